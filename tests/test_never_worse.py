"""With its true PSF, the default is never 0.5 dB below its input. `CASES=1000` runs more."""

import os

import pytest

from deblur import restore
from tests.generated import case, gain


@pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("CASES", "100"))))
def test_the_default_is_never_worse_than_its_input(seed):
    name, image, psf, truth = case(seed)
    assert gain(restore(image, psf).image, image, truth) > -0.5, name
