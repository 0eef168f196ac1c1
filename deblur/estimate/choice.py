"""Which kind of PSF a picture has, if any."""

import numpy as np
from scipy import ndimage

from deblur.backend import Array, backend_of
from deblur.errors import InputError
from deblur.estimate.families import Fit, Likelihood
from deblur.estimate.points import half_widths, mean_point
from deblur.estimate.result import PsfEstimate
from deblur.estimate.shake import shake_kernel
from deblur.psf.spec import from_spec

MOST_SIZE = 127  # of a kernel, unless the caller says more; the time grows with it

# These were set on simulated blur, and on sharp photographs that must be left alone.
_LEAST_SIDE = 32  # of a picture; a smaller one holds too few edges
_SHARP = 0.8  # pixels; a PSF whose standard deviation is below this in every direction is a lens's
_SIMPLER = 0.025  # a model wins unless a free kernel's loss is lower by this
_DIFFUSE = 0.15  # a kernel whose largest tap is below this
_LEAST_POINTS = 4  # fewer may be lamps or glints, and no stars


def estimated(image: Array, kind: str, size: int | None) -> PsfEstimate:
    """For a grey picture of contrast 1 without bad pixels; or, from points, for a stack."""
    sample, nothing = backend_of(image).to_host(image), np.ones((1,) * image.ndim)
    if kind == "points" or image.ndim == 3:
        found = _from_points(sample, size, wary=kind == "auto")
        if found is None and kind != "auto":
            raise InputError("no isolated, unclipped star or bead was found in the picture")
        return found or PsfEstimate(nothing, "unknown")
    if min(image.shape) < _LEAST_SIDE or not _has_structure(sample):
        return PsfEstimate(nothing, "unknown")
    if kind == "auto" and (found := _from_points(sample, size, wary=True)):
        return found
    bound = min(size or MOST_SIZE, min(image.shape) // 3)
    if kind not in ("auto", "shake"):
        return _from_model(getattr(Likelihood(image, bound), kind)())
    kernel = shake_kernel(image, _noise(sample), bound)
    if kind == "shake":
        return PsfEstimate(kernel, "shake")
    return _best_explanation(image, kernel, bound) or PsfEstimate(nothing, "sharp")


def _best_explanation(image: Array, kernel: np.ndarray, bound: int) -> PsfEstimate | None:
    """Of the spectrum: the free kernel, a model, or no blur at all."""
    spread, angle = _widest(kernel)
    if spread < _SHARP:
        return None
    likelihood = Likelihood(image, min(int(1.5 * max(kernel.shape)) + 3, bound))
    fits = [
        likelihood.gaussian(),
        likelihood.disk(),
        likelihood.motion([(12**0.5 * spread, angle)]),
    ]
    # Even a sharp photograph has its lens's softness, and a free kernel leaves that out.
    lens = min(likelihood.fit(f"gaussian:sigma={sigma}") for sigma in (0.1, 0.4, 0.55, 0.7))
    softened = ndimage.convolve(np.pad(kernel, 3), from_spec(lens.model), mode="constant")
    loss = min(likelihood.loss(kernel), likelihood.loss(softened))
    best = min(fits)
    about_as_good = best.loss < loss + min(_SIMPLER, 0.1 * abs(lens.loss - loss))
    if about_as_good and best.loss < lens.loss - _SIMPLER / 2:
        return _from_model(best) if _widest(from_spec(best.model))[0] >= _SHARP else None
    # Edges alone seldom give a diffuse kernel, so there the spectrum need only not object.
    doubt = -_SIMPLER if kernel.max() < _DIFFUSE else _SIMPLER
    return PsfEstimate(kernel, "shake") if loss < lens.loss - doubt else None


def _from_model(fit: Fit) -> PsfEstimate:
    return PsfEstimate(from_spec(fit.model), fit.model.partition(":")[0], fit.model)


def _from_points(image: np.ndarray, size: int | None, wary: bool) -> PsfEstimate | None:
    """If `wary`, only where the picture is mostly empty, and its points are mostly alike."""
    if wary:
        low, middle, high = np.percentile(image, [10, 50, 90])
        if high - middle > 2 * (middle - low) + 0.03 or high - low > 0.25 + 2.6 * _noise(image):
            return None
    found = mean_point(image, size)
    if found is None or (wary and found.used < max(_LEAST_POINTS, min(found.found / 5, 30))):
        return None
    fwhm = tuple(half_widths(found.psf).tolist())
    return PsfEstimate(found.psf, "points", points=found.used, fwhm=fwhm)


def _noise(image: np.ndarray) -> float:
    return float(np.median(abs(np.diff(np.diff(image, axis=-1), axis=-2)))) / 1.349


def _has_structure(image: np.ndarray) -> bool:
    """Whether there is more at middle scales than white noise and a smooth ramp would give."""
    bands = ndimage.gaussian_filter(image, 2) - ndimage.gaussian_filter(image, 4)
    return bool(bands[8:-8, 8:-8].std() > 0.13 * _noise(image) + 1e-4)


def _widest(psf: np.ndarray) -> tuple[float, float]:
    """The standard deviation in the widest direction, and that direction's angle."""
    moments = np.cov(np.indices(psf.shape).reshape(2, -1), aweights=psf.ravel(), ddof=0)
    variances, directions = np.linalg.eigh(moments)
    down, right = directions[:, 1]
    return float(np.sqrt(max(variances[1], 0))), float(np.degrees(np.arctan2(-down, right)))
