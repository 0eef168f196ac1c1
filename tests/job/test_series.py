"""One plan for all the pictures of a series."""

import dask.array as da
import numpy as np
import pytest

from deblur import Picture, restore
from deblur.methods import METHODS
from tests import scenes
from tests.scenes import HOOK, relative
from tests.stack.specimens import CELL, PSF, SPECIMEN, SPOTS, exposed, spot_flux

SCENE = scenes.grey(70, 84)
FILM = np.stack([scenes.photographed(s * SCENE, HOOK, seed=7)[0] for s in (0.3, 1, 0.6)])


def restored(scenes, lamps):
    pairs = enumerate(zip(scenes, lamps, strict=True))
    stacks = np.stack([exposed(scene, seed=i, lamp=lamp) for i, (scene, lamp) in pairs])
    return restore(stacks, PSF, axes="TZYX")


def test_constant_spots_stay_constant():
    result = restored([2e4 * SPOTS + level * CELL for level in (0, 100, 3000)], [1, 1, 1])
    peaks = [spot_flux(frame, 0) for frame in result.image]
    assert max(peaks) < 1.15 * min(peaks)
    assert isinstance(result.report.gain, float)


def test_bleaching_is_kept_though_the_background_fades_too():
    shares = np.array([1, 0.4, 0.15])
    result = restored([SPECIMEN + 200] * 3, shares)
    grounds = np.median(result.image[:, 7:12, :18], axis=(1, 2, 3), keepdims=True)
    fluxes = [spot_flux(frame) for frame in result.image - grounds + 120]
    assert fluxes / shares == pytest.approx(2e4, rel=0.2)
    assert grounds.ravel() - 100 == pytest.approx(2 * 210 * shares, rel=0.15)


def test_a_blank_time_point_does_not_change_the_plan():
    stacks = np.stack([0 * exposed(SPECIMEN), exposed(SPECIMEN)])
    series, alone = restore(stacks, PSF, axes="TZYX"), restore(stacks[1], PSF)
    assert relative(series.image[1], alone.image) < 1e-5
    assert abs(series.image[0]).max() < 1e-3


@pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_follows_the_picture_with_the_most_contrast(method):
    options = {"method": method, "axes": "TYX", "iterations": 4}
    result = restore(FILM, HOOK, **options)
    assert len({one.noise for one in result.reports}) == 1
    assert len({one.noise for one in restore(FILM, HOOK, series=False, **options).reports}) == 3
    assert relative(restore(FILM[::-1], HOOK, **options).image[::-1], result.image) < 1e-4
    lazy = restore(da.from_array(FILM, (1, 40, 40)), HOOK, **options)
    assert relative(lazy.image.compute(), result.image) < 1e-4
    assert lazy.reports[2].noise == pytest.approx(result.reports[2].noise)


def test_a_series_has_one_method_and_only_time_makes_one():
    dark = scenes.counted(scenes.stars(SCENE.shape, 8), scenes.bell(1.5, 5))[0]
    photo = scenes.photographed(SCENE, scenes.bell(1.5, 5))[0]
    size = tuple(map(slice, np.minimum(dark.shape, photo.shape)))
    frames = np.stack([dark[size] / dark.max(), photo[size]])
    for axes, series, count in (("QYX", None, 2), ("QYX", True, 1), ("TYX", None, 1)):
        result = restore(Picture(frames, axes), scenes.bell(1.5, 5), series=series)
        assert len({one.method for one in result.reports}) == count
