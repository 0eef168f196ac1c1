"""Ways to call the package that `test_on_device.py` does not take, against the CPU."""

import numpy as np
import pytest

from deblur import Restorer, estimate_psf, restore
from tests import fields, scenes
from tests.scenes import HOOK, relative

pytestmark = pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
BLURRED = scenes.photographed(scenes.grey(40, 47), HOOK)[0]
DEVICES = "cuda", "cpu"


@pytest.mark.parametrize("method", ["auto", "rl", "tsvd"])
def test_a_signal(cupy, method):
    psf = scenes.bell(2, 6, ndim=1)
    signal = scenes.photographed(scenes.grey(8, 150).ravel(), psf)[0]
    found, expected = (restore(signal, psf, method=method, iterations=4, device=d) for d in DEVICES)
    assert relative(found.image, expected.image) < 1e-3


def test_another_psf_and_a_denoiser_of_ones_own(cupy):
    options = {"denoiser": lambda x, sigma: 0.9 * x + 0.1 * x.mean(), "iterations": 3}
    found, expected = (
        Restorer(BLURRED, "disk:radius=2", device=d, **options).with_psf(HOOK).restore()
        for d in DEVICES
    )
    assert relative(found.image, expected.image) < 1e-3


@pytest.mark.parametrize("kind", ["disk", "motion"])
def test_estimating_a_model(cupy, kind):
    psf = scenes.LINE[1:-1, 1:-1] * 9 / 7 if kind == "motion" else scenes.bell(1.5, 3)
    image = scenes.photographed(scenes.grey(70, 75), psf)[0]
    found, expected = (estimate_psf(cupy.asarray(image), kind, 11, device=d).psf for d in DEVICES)
    assert scenes.likeness(found, expected) > 0.98


def test_a_field_from_stars(cupy):
    image = fields.star_frame((220, 250), along=2.4)
    found, expected = (
        estimate_psf(cupy.asarray(image), "points", field=True, device=d).field for d in DEVICES
    )
    assert relative(found.psfs, expected.psfs) < 1e-3


def test_a_burst_whose_pictures_have_estimates_of_their_own(cupy):
    burst = np.stack(
        [scenes.photographed(scenes.grey(70, 75), scenes.bell(s, 4))[0] for s in (1.2, 2)]
    )
    options = {"method": "wiener", "iterations": 2}
    found, expected = (restore(cupy.asarray(burst), "auto", device=d, **options) for d in DEVICES)
    assert found.psfs[0].max() != found.psfs[1].max()
    assert relative(cupy.asnumpy(found.image), cupy.asnumpy(expected.image)) < 0.05
