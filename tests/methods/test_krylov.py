"""The paper's methods on pictures: each restores, or says that it did not and what would."""

import warnings

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from deblur import Blur, DeblurWarning, restore
from deblur.krylov.catalog import PRECONDITIONERS
from tests import dense, scenes
from tests.scenes import HOOK, LINE, photographed, psnr

ARNOLDI = ["gmres", "tikhonov", "tsvd", "rrgmres"]
CIRCULANTS = ["C1", "C2", "C3"]
DIAGONAL = np.eye(17) / 17
SAMPLE, SHARP = photographed(data.camera() / 255, DIAGONAL, sigma=0.003)
SHAKEN, TRUTH = photographed(scenes.grey(), HOOK)


def with_warnings(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=DeblurWarning):
        result = restore(*arguments, **options)
    return result, " ".join(result.report.warnings)


def test_the_main_job_gains_5_db_in_25_products(monkeypatch):
    products, blur = [], Blur.apply_into
    monkeypatch.setattr(Blur, "apply_into", lambda *call: products.append(call[0]) or blur(*call))
    result = restore(SAMPLE, DIAGONAL, method="tsvd", precond="M1")
    assert psnr(result.image, SHARP) > psnr(SAMPLE, SHARP) + 5
    assert result.report.stop == "discrepancy"
    whole = [A for A in products if np.greater(A.image_shape, SAMPLE.shape).all()]
    assert result.report.kp <= len(whole) <= 25


def test_the_main_job_leaves_no_ripples_along_the_border():
    """In the plain sky and the plain coat, noise averages out along the border. Ripples do not."""
    error = restore(SAMPLE, DIAGONAL, precond="M1").image - SHARP
    for band in (error[:20, 250:], error[-40:, :50], error[-130:-50, :30].T):
        assert band.mean(axis=1).std() < 0.005


@pytest.mark.parametrize("boundary", ["auto", "reflect"])
@pytest.mark.parametrize("precond", CIRCULANTS)
@pytest.mark.parametrize("method", ARNOLDI)
def test_circulants_restore_diagonal_motion(random, method, precond, boundary):
    truth = scenes.grey()
    blurred = ndimage.convolve(truth, LINE) + 0.004 * random.standard_normal(truth.shape)
    result = restore(blurred, LINE, method=method, precond=precond, boundary=boundary)
    assert psnr(result.image, truth) > psnr(blurred, truth) + 6
    assert result.report.steps < (5 if boundary == "auto" else 25)


@pytest.mark.parametrize("precond", CIRCULANTS)
def test_circulants_restore_a_picture_that_breaks_the_reflective_rule(precond):
    blurred, truth = photographed(scenes.grey(250, 300), LINE)
    result = restore(blurred, LINE, precond=precond, boundary="reflect")
    assert psnr(result.image, truth) > psnr(blurred, truth) + 4


@pytest.mark.parametrize("method", ["tsvd", "gmres"])
def test_less_noise_never_gives_a_worse_picture(method):
    """An unsettled guess at the scene beyond the border would stripe the clean one."""
    pairs = [photographed(scenes.grey(), np.ones((1, 15)) / 15, sigma) for sigma in (0, 0.002)]
    clean, noisy = (psnr(restore(b, np.ones((1, 15)), method=method).image, x) for b, x in pairs)
    assert clean > noisy


@pytest.mark.parametrize("psf", [HOOK, scenes.bell(2, 6), np.ones((1, 11)) / 11])
@pytest.mark.parametrize("sigma", [0.003, 0.03])
def test_gmres_with_a_circulant_comes_near_the_quadratic_fit(psf, sigma):
    blurred, truth = photographed(scenes.grey(), psf, sigma)
    found, fit = (restore(blurred, psf, method=method).image for method in ("gmres", "wiener"))
    assert psnr(found, truth) > psnr(fit, truth) - 1


@pytest.mark.parametrize("precond", ["none", *CIRCULANTS])
@pytest.mark.parametrize("boundary", ["reflect", "periodic", "zero", "nearest", "antireflect"])
def test_a_named_boundary_is_taken_literally(random, boundary, precond):
    blurred = dense.convolved(TRUTH, HOOK, boundary) + 0.004 * random.standard_normal(TRUTH.shape)
    method = "lsqr" if precond == "none" else "gmres"
    options = {"method": method, "precond": precond, "noise": 0.004, "saturation": np.inf}
    result = restore(blurred, HOOK, boundary=boundary, **options)
    residual = (dense.convolved(result.image, HOOK, boundary) - blurred).std()
    assert residual == pytest.approx(1.01 * 0.004 * result.report.residual, rel=0.02)
    assert psnr(result.image, TRUTH) > psnr(blurred, TRUTH) + 4


@pytest.mark.parametrize("psf", [LINE, HOOK])
@pytest.mark.parametrize("precond", PRECONDITIONERS)
def test_every_preconditioner_restores_and_none_at_all_needs_a_symmetric_psf(precond, psf):
    blurred, truth = photographed(scenes.grey(), psf)
    result, warning = with_warnings(blurred, psf, precond=precond)
    gain = psnr(result.image, truth) - psnr(blurred, truth)
    if precond == "none" and psf is HOOK:
        assert "only partly restored" in warning
        assert gain > 0.1
    else:
        assert "restored" not in warning
        assert gain > 5


def test_m1_runs_on_the_flipped_blur_for_a_lopsided_psf_unless_the_boundary_is_named():
    with pytest.warns(DeblurWarning, match="M1 needs a nearly symmetric PSF, so it ran"):
        assert psnr(restore(SHAKEN, HOOK, precond="M1").image, TRUTH) > psnr(SHAKEN, TRUTH) + 5
    with pytest.warns(DeblurWarning, match="only partly restored; use boundary auto"):
        assert restore(SHAKEN, HOOK, precond="M1", boundary="reflect").report.stop == "unreachable"


def test_a_missed_discrepancy_names_a_choice_that_works():
    with pytest.warns(DeblurWarning, match="only partly restored; use precond C1"):
        assert restore(SHAKEN, HOOK, precond="none").report.stop == "unreachable"
    assert restore(SHAKEN, HOOK, precond="C1").report.stop == "discrepancy"


@pytest.mark.parametrize(
    ("psf", "sigma", "options", "remedy"),
    [
        (scenes.bell(2, 6), 0.03, {"method": "gmres", "precond": "none"}, "use precond C1"),
        (DIAGONAL, 0.004, {"precond": "C1", "damping": 0, "boundary": "reflect"}, "leave damping"),
        (DIAGONAL, 0.004, {"method": "lsqr", "iterations": 1}, "allow more iterations"),
        (LINE, 0.004, {"method": "tsvd", "noise": 2}, "leave noise out"),
        (LINE, 0.004, {"method": "lsqr", "strength": 15}, "leave strength at 1"),
    ],
)
def test_a_result_that_is_the_input_is_reported_as_not_restored(psf, sigma, options, remedy):
    blurred, truth = photographed(scenes.grey(), psf, sigma)
    result, warning = with_warnings(blurred, psf, **options)
    assert psnr(result.image, truth) == pytest.approx(psnr(blurred, truth), abs=0.5)
    assert f"the picture is not restored; {remedy}" in warning


@pytest.mark.parametrize("method", [*ARNOLDI, "lsqr"])
def test_nothing_to_restore_is_no_fault(method):
    assert not restore(SHAKEN, [[1.0]], method=method, precond="none").report.warnings
    assert not restore(np.full((40, 50), 0.3), HOOK, method=method).report.warnings


def test_a_history_that_breaks_down_does_not_end_in_zero():
    result, _ = with_warnings(SHAKEN, HOOK, precond="M1", boundary="reflect", kp=8)
    assert len(result.report.residuals) == result.report.steps
    assert min(result.report.residuals) > 1


@pytest.mark.parametrize("precond", ["none", "C1", "M1"])
def test_in_a_batch_one_picture_going_wrong_leaves_the_other_as_it_is(precond):
    psf = scenes.bell(2, 6)
    batch = np.stack([photographed(scenes.grey(), psf, sigma)[0] for sigma in (0.001, 0.03)])
    together, _ = with_warnings(batch, psf, method="gmres", precond=precond, dtype="f8")
    for picture, found in zip(batch, together.image, strict=True):
        alone, _ = with_warnings(picture, psf, method="gmres", precond=precond, dtype="f8")
        assert scenes.relative(found, alone.image) < 1e-6
