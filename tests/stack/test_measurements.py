"""What `stack` does to the things that a microscopist measures."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from deblur import Picture, Restorer, make_psf, restore
from deblur.stack.stretch import stretched
from tests.scenes import relative
from tests.stack.specimens import (
    CELL,
    DARK,
    OPTICS,
    PSF,
    SPECIMEN,
    SPOTS,
    error_of,
    exposed,
    photons_of,
    spot_flux,
)

STACK = exposed(SPECIMEN)


@pytest.fixture(scope="module")
def result():
    return restore(STACK, PSF)


def test_auto_picks_it_and_it_finds_the_cameras_gain(result):
    report = result.report
    assert (report.method, report.stop, report.outliers) == ("stack", "tolerance", 0)
    assert report.gain == pytest.approx(2, rel=0.15)
    assert 95 < report.background < DARK
    assert error_of(result.image) < error_of(STACK) / 2.5


def test_a_solid_cell_has_its_level_and_no_rim(result):
    photons = photons_of(result.image)
    assert photons[CELL > 0].max() < 1.25 * 800
    assert photons[ndimage.binary_erosion(CELL)].mean() == pytest.approx(800, rel=0.05)


def test_more_steps_change_little(result):
    assert relative(restore(STACK, PSF, iterations=200).image - DARK, result.image - DARK) < 0.1


@pytest.mark.parametrize("flux", [2e3, 3e4])
def test_a_spot_keeps_its_flux_beside_a_dim_cell_that_stays_smooth(flux):
    image = restore(exposed(flux * SPOTS + 25 * CELL), PSF).image
    assert spot_flux(image) == pytest.approx(flux, rel=0.12)
    assert photons_of(image)[ndimage.binary_erosion(CELL, iterations=2)].std() < 0.25 * 25


@pytest.mark.parametrize("photons", [0.15, 3])
def test_single_photons_are_no_clipping_and_keep_their_sum(photons, random):
    psf = make_psf(f"confocal:{OPTICS}")
    counts = random.poisson(photons * ndimage.convolve(CELL, psf)).astype(np.uint8)
    result = restore(counts, psf)
    assert result.report.saturation is None
    assert result.report.gain == pytest.approx(1, rel=0.4)
    assert result.image.sum() == pytest.approx(counts.sum(), rel=0.07)


def test_haze_that_was_cut_off_is_named_and_stretches_nothing():
    stack = exposed(3000 * CELL, psf := make_psf(f"widefield:{OPTICS},size=61,depth=35"))
    with pytest.warns(UserWarning, match="raw stack|does not explain"):
        report = restore((stack - np.median(stack)).clip(0), psf).report
    assert "raw stack" in report.warnings[0]
    assert not any("along z" in note for note in report.notes)


def test_strength_smooths_and_stated_levels_are_used(result):
    smooth = restore(STACK, PSF, strength=5).image
    inside = ndimage.binary_erosion(CELL, iterations=2)
    assert smooth[inside].std() < 0.8 * result.image[inside].std()
    stated = restore(STACK, PSF, gain=2, background=110)
    assert (stated.report.method, stated.report.gain) == ("stack", 2)
    assert stated.image.min() >= 110


def test_a_noise_map_takes_the_weight_from_a_spoilt_part(random):
    spoilt, sigma = STACK.astype(float), np.sqrt(2 * (STACK - 95.0))
    spoilt[7] += random.normal(0, 400, STACK[7].shape)
    sigma[7] = 400
    errors = [error_of(restore(spoilt, PSF, noise=noise).image) for noise in (sigma, None)]
    assert errors[0] < 0.8 * errors[1]


def test_noise_that_neighbours_share_is_not_sharpened():
    def resampled(x):
        return ndimage.gaussian_filter(x.astype(float), (0, 0.7, 0.7))

    image = restore(resampled(exposed(25 * CELL)), resampled(PSF)).image
    assert photons_of(image)[ndimage.binary_erosion(CELL, iterations=2)].std() < 0.3 * 25


def test_thick_slices_are_smoothed_less_along_z():
    layers = 300 * CELL * (np.arange(len(CELL)) % 3 == 0)[:, None, None]
    stack, spacing = exposed(layers), {"Z": 600, "Y": 110, "X": 110}
    known, unknown = (restore(Picture(stack, "ZYX", spacing=s), PSF).image for s in (spacing, {}))
    assert error_of(known, layers) < 0.9 * error_of(unknown, layers)


def test_tiles_and_dask_leave_no_seam():
    wide = exposed(np.tile(SPECIMEN, (1, 1, 3))[2:16, :, 10:-10])
    whole, tiled = (restore(wide, PSF, tile=tile) for tile in (None, 80))
    lazy = restore(da.from_array(wide, (5, 30, 40)), PSF, tile=80).image.compute()
    assert tiled.report.tiles == 2
    assert relative(tiled.image - DARK, whole.image - DARK) < 0.04
    assert relative(lazy, tiled.image) < 1e-5


def test_dyes_do_not_leak_even_as_colours(result):
    dim = exposed(20 * CELL, seed=1)
    both = restore(np.stack([STACK, dim, STACK], axis=-1), PSF).image
    assert relative(both[..., 0], result.image) < 1e-5
    assert relative(both[..., 1], restore(dim, PSF).image) < 1e-5


def test_a_model_reaches_through_the_stack_and_leaves_no_slabs():
    stack = exposed(3000 * CELL, make_psf(f"widefield:{OPTICS},depth=35"))
    result = restore(stack, f"widefield:{OPTICS}")
    means = photons_of(result.image).mean(axis=(1, 2))
    assert len(result.psf) == 35
    assert max(means[0], means[-1]) < 0.03 * means[9]
    assert not any("along z" in note for note in result.report.notes)


def test_a_cone_of_the_wrong_angle_is_mended():
    """The lens passes fewer steep rays than its aperture says."""
    narrow = make_psf(f"widefield:{OPTICS},size=61,depth=35".replace("na=1.2", "na=1.02"))
    stack, given = exposed(3000 * CELL, narrow), make_psf(f"widefield:{OPTICS},size=61,depth=35")
    mended, literal = (restore(stack, given, iterations=n) for n in (None, 60))
    assert "times as long along z" in mended.report.notes[0]
    assert error_of(mended.image, 3000 * CELL) < 0.7 * error_of(literal.image, 3000 * CELL)


def test_a_stretch_is_a_model_with_closer_slices():
    closer = make_psf(f"widefield:{OPTICS},size=25,depth=13".replace("step=300", "step=200"))
    assert relative(stretched(PSF, 1.5), closer) < 0.05


def test_a_psf_that_is_far_too_wide_is_named():
    with pytest.warns(UserWarning, match="does not explain"):
        Restorer(STACK, ndimage.zoom(PSF, (1, 3, 3), order=1), iterations=50).restore()
