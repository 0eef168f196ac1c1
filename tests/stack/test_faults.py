"""What goes wrong while a stack is taken, and what only looks as if it had."""

import numpy as np
import pytest
from scipy import ndimage

from deblur import DeblurWarning, make_psf, restore
from deblur.stack.notes import BLANK
from tests.stack.specimens import PSF, SPECIMEN, X, Y, Z, error_of, exposed

STACK = exposed(SPECIMEN)


@pytest.fixture(scope="module")
def usual():
    return error_of(restore(STACK, PSF).image)


@pytest.mark.parametrize(
    ("slices", "kind"), [([0], "shut"), ([7], "shut"), ([12], "zero"), ([15, 16, 17], "zero")]
)
def test_blank_slices_are_left_out(usual, slices, kind):
    stack = STACK.copy()
    stack[slices] = 0 if kind == "zero" else exposed(SPECIMEN, lamp=0)[slices]
    result = restore(stack, PSF)
    assert BLANK in result.report.notes
    assert result.report.outliers == stack[slices].size
    assert error_of(result.image) < 1.3 * usual


def test_a_flickering_lamp_is_levelled(usual, random):
    stack = exposed(SPECIMEN, lamp=random.normal(1, 0.12, (len(STACK), 1, 1)))
    with pytest.warns(DeblurWarning, match="flickering lamp"):
        levelled = restore(stack, PSF).image
    assert error_of(levelled) < 1.25 * usual


@pytest.mark.parametrize("step", [150, 700])
def test_a_confocal_stack_of_flat_layers_has_no_fault(step, random):
    psf = make_psf(f"confocal:na=1.2,wavelength=520,index=1.33,pixel=110,step={step}")
    layers = np.isin(Z, [5, 11]) * ndimage.gaussian_filter(random.uniform(0, 900, Z.shape), 1)
    report = restore(exposed(layers, psf), psf).report
    assert report.outliers == 0


def test_bad_pixels_and_rays_are_filled_in(usual):
    stack = STACK.copy()
    stack[:, 20, 8] += 700
    stack[:, 33, 30] = 0
    stack[3, 22, 30:45] += 4000
    result = restore(stack, PSF)
    assert result.report.outliers == 2 * len(stack) + 15
    assert error_of(result.image) < 1.05 * usual
    assert restore(stack, PSF, despike=False, iterations=20).report.outliers == 0


@pytest.mark.parametrize("method", ["stack", "rl"])
def test_beads_are_no_hot_pixels(method):
    psf = make_psf(
        "widefield:na=1.4,wavelength=520,index=1.515,pixel=160,step=300,size=21,depth=11"
    )
    stack = exposed(1e5 * (Z == 9) * (Y % 17 == 8) * (X % 19 == 9), psf)
    image = restore(stack, psf, method=method, iterations=30).image
    assert image[9, 8::17, 9::19].min() > 0.7 * 2e5
