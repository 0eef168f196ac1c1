"""A card is only as fast as the host lets it be: by few launches, and by few waits."""

from functools import partial

import numpy as np
import pytest

from deblur import Restorer, restore
from tests import scenes
from tests.gpu.demands import demands_of

pytestmark = pytest.mark.cuda
LINE = np.eye(17) / 17


def photograph(height, width):
    scene = np.pad(scenes.grey(340, 340), [(0, height - 324), (0, width - 324)], "symmetric")
    return scenes.photographed(scene, LINE)[0].astype(np.float32)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("home", ["card", "host"])
def test_the_default_on_a_megapixel(emulated, random, home, masked):
    image, mask = photograph(1024, 1024), random.random((1024, 1024)) < 0.001
    mask[300:340, 500:560] = True
    place = emulated.asarray if home == "card" else np.asarray
    job = partial(restore, place(image), LINE, mask=place(mask) if masked else None, device="cuda")
    results = []
    demands = demands_of(lambda: results.append(job()))
    assert demands.launches <= 250
    assert demands.waits <= 8
    expected = restore(image, LINE, mask=mask if masked else None, device="cpu")
    found = results[0].image if home == "host" else emulated.asnumpy(results[0].image)
    assert expected.report.prior == "learned"
    assert scenes.relative(found, expected.image) < 1e-4


def test_the_counts_see_each_launch_and_wait(emulated):
    x = emulated.asarray(np.ones((4, 6), np.float32))
    assert demands_of(lambda: x[1:].reshape(-1).T) == (0, 0, 0)
    assert demands_of(lambda: x.T.reshape(-1) + x.ravel()) == (2, 0, 0)
    assert demands_of(lambda: bool((x * emulated.asarray(np.ones(6))).max())) == (2, 1, 1)
    assert demands_of(lambda: emulated.nonzero(x)).waits == 1


def test_only_samples_of_a_large_picture_cross_to_the_host(emulated, monkeypatch):
    sizes, fetch = [], emulated.asnumpy
    monkeypatch.setattr(emulated, "asnumpy", lambda x: sizes.append(x.nbytes) or fetch(x))
    image = photograph(2000, 2200)
    assert demands_of(lambda: Restorer(emulated.asarray(image), LINE)).waits <= 8
    assert sum(sizes) < image.nbytes / 3
