"""What a PSF from a file or a camera may need: a second look, a clean-up, another size."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy  # its submodules load on first use, which most runs never get to

from deblur.errors import InputError
from deblur.psf.cone import with_cone
from deblur.psf.sampling import check_volume, offsets

_CORE = 0.2  # of the peak; what lies above it locates the PSF
_LEAST_WRAPPED = 7  # taps; a narrower PSF has no middle that could be empty
_FINE_GRID = 128  # points along a side, to measure a width to about 1%
_LEAST_FRAME = 9  # taps; a narrower PSF shows no floor beside its core
_RIVAL, _GAP = 0.15, 0.1  # of the peak: the height of a second bead, and of what lies between
_ROUND = 0.4  # of the square around it, a bead fills more than this, and a stretch of shake less
_HINT = "if it is a measured PSF, use --psf-clean (psf_clean=True)"


def normalized(psf: np.ndarray) -> np.ndarray:
    """With sum 1. The sum must stand out from the values, or the result would be noise."""
    if not psf.any():
        raise InputError("psf is all zeros")
    psf = psf / abs(psf).max()
    if psf.sum() <= 1e-6 * abs(psf).sum():
        raise InputError(f"psf must have a positive sum; {_HINT}")
    return psf / psf.sum()


def trimmed(psf: np.ndarray, picture: Sequence[int] | None = None) -> np.ndarray:
    """Without black margins, or taps too far out to link two pixels. The centre stays."""
    for axis, taps in enumerate(psf.shape):
        used = np.flatnonzero(np.moveaxis(psf, axis, 0).reshape(taps, -1).any(axis=1)) - taps // 2
        reach = min(abs(used).max(initial=0), picture[axis] - 1 if picture else taps)
        psf = psf.take(np.flatnonzero(abs(np.arange(taps) - taps // 2) <= reach), axis)
    return psf


def fwhm_of(psf: np.ndarray) -> float:
    """Of a plane: the diameter of a disk as large as the part that exceeds half of the peak."""
    rows, columns = np.nonzero(np.pad(psf, 3) > psf.max() / 4)
    core = np.pad(psf, 3)[rows.min() - 3 : rows.max() + 4, columns.min() - 3 : columns.max() + 4]
    zoom = math.ceil(_FINE_GRID / max(core.shape))
    fine = scipy.ndimage.zoom(core, zoom, order=3, grid_mode=True, mode="grid-constant")
    return math.sqrt(4 / math.pi * np.count_nonzero(fine > fine.max() / 2)) / zoom


def doubts(psf: np.ndarray) -> list[str]:
    """What makes this look unlike a clean PSF."""
    peak, middle = psf.max(), np.median(psf)
    corners = psf[np.ix_(*([0, -1] for _ in psf.shape))]
    if psf.size >= 25 and min(middle, corners.min()) > 0.8 * peak > 1.6 * psf.min():
        return ["the PSF looks black on white; it should be bright on black"]
    if in_fft_order(psf):
        return [
            "the PSF seems to be in FFT order, with its centre in the corners; "
            "--psf-clean (psf_clean=True) moves it to the middle"
        ]
    found, rim = [], np.median(_rim(psf))
    if psf[psf < 0].sum() < -0.01 * psf[psf > 0].sum():
        found.append("negative values")
    elif 0.75 * middle < rim < 0.3 * peak and rim * psf.size > 0.05 * psf.sum() and psf.size >= 49:
        found.append("a floor")
    core, centre = np.argwhere(psf >= _CORE * peak), np.array(psf.shape) // 2
    if (core.min(axis=0) > centre).any() or (core.max(axis=0) < centre - 1).any():
        found.append("its peak off centre")
    return [f"the PSF has {' and '.join(found)}; {_HINT}"] if found else []


def in_fft_order(psf: np.ndarray) -> bool:
    """Whether its light is cut by its own border, and would not be with the halves swapped."""
    light = psf.clip(0) ** 2  # the square is blind to a floor
    axes = [axis for axis, taps in enumerate(psf.shape) if taps >= _LEAST_WRAPPED]
    at_end, at_middle = (
        sum(one.take([0, -1], axis).sum() for axis in axes)
        for one in (light, np.fft.fftshift(light))
    )
    wraps = any(light.take(0, axis).any() and light.take(-1, axis).any() for axis in axes)
    is_cut = at_end > 0.02 * light.sum() and at_middle < 0.01 * at_end
    return bool(wraps and is_cut and np.count_nonzero(psf) > 2)


def cleaned(psf: np.ndarray) -> np.ndarray:
    """Subtract the floor, cut where the signal ends, and put the core at the centre.

    Clipping the noise at zero would add a halo of false light. So the faint part is smoothed, and
    the wings, where no pixel stands out, become the mean of their ring.
    """
    if in_fft_order(psf):
        psf = np.fft.fftshift(psf)
    if psf.ndim == 3 and min(psf.shape[1:]) >= _LEAST_FRAME and (noise := _grain(psf)):
        return _cleaned_stack(psf, noise)
    rim = _rim(psf)
    floor, noise = np.median(rim), 1.4826 * np.median(abs(rim - np.median(rim)))
    quiet = abs(rim - floor) <= 4 * max(noise, float(rim.std()) / 4)
    if floor < 0.5 * psf.max():  # or else the PSF fills its frame, and shows no floor
        floor, noise = (rim[quiet].mean(), rim[quiet].std()) if noise else (floor, 0)
        psf = psf - floor
    smooth = scipy.ndimage.gaussian_filter(psf, 1) if noise else psf
    if not smooth.max() > 0:
        raise InputError("psf has no peak above its floor")
    labels, _ = scipy.ndimage.label(smooth > noise, np.ones((3,) * psf.ndim))
    body = labels == labels.flat[smooth.argmax()] if noise else psf != 0
    core = np.where(body & (smooth >= _CORE * smooth.max()), smooth, 0)
    centre = np.rint(scipy.ndimage.center_of_mass(core)).astype(int)
    squares = sum(
        d**2 for d in np.ix_(*(np.arange(n) - c for n, c in zip(psf.shape, centre, strict=True)))
    )
    ring = np.rint(np.sqrt(squares)).astype(int)
    count, total = np.bincount(ring.ravel()), np.bincount(ring.ravel(), psf.ravel())
    # A ring shows wings that are too faint for one pixel. They end at the first that shows none.
    faint = (total <= 2 * noise * np.sqrt(count)) & (np.arange(len(count)) > ring[body].max())
    if noise:
        rest = np.bincount(ring.ravel(), (psf * ~body).ravel()) / np.maximum(
            np.bincount(ring.ravel(), ~body.ravel()), 1
        )
        psf = np.maximum(np.where(body, np.where(smooth > 4 * noise, psf, smooth), rest[ring]), 0)
    psf = psf * (ring < (faint.argmax() if faint.any() else len(count)))
    return trimmed(_around(psf, centre))


def _grain(psf: np.ndarray) -> float:
    """The σ of a stack's noise, from the steps on the rim of its sharpest slice."""
    steps = _rim(np.diff(psf[psf.max(axis=(1, 2)).argmax()]))
    return float(np.median(abs(steps))) / (0.6745 * 2**0.5)


def _cleaned_stack(psf: np.ndarray, noise: float) -> np.ndarray:
    """Its rim is no floor, since the cone crosses it."""
    smooth = scipy.ndimage.gaussian_filter(psf, 0.7)
    centre = np.array(np.unravel_index(smooth.argmax(), psf.shape))
    sigma = _around(np.full(psf.shape, noise), centre, np.inf)
    clean = with_cone(_around(psf, centre), sigma) * np.isfinite(sigma)
    if not clean.any():
        raise InputError("psf has no peak above its floor")
    return trimmed(clean)


def _around(psf: np.ndarray, centre: np.ndarray, fill: float = 0) -> np.ndarray:
    """Padded, so that this is its centre."""
    pads = [
        (max(n - 1 - 2 * c, 0), max(2 * c + 1 - n, 0))
        for n, c in zip(psf.shape, centre, strict=True)
    ]
    return np.pad(psf, pads, constant_values=fill)


def has_second_bead(psf: np.ndarray) -> bool:
    """Whether, seen along z, it has two round spots with a dark gap between them."""
    if psf.ndim < 2 or min(psf.shape[-2:]) < _LEAST_FRAME:
        return False
    psf = np.fft.fftshift(psf) if in_fft_order(psf) else psf
    view = scipy.ndimage.gaussian_filter(psf.reshape(-1, *psf.shape[-2:]).max(axis=0), 0.7)
    view = view - np.median(view)
    labels, _ = scipy.ndimage.label(view > _GAP * view.max(), np.ones((3, 3)))
    boxes, spots = scipy.ndimage.find_objects(labels), 0
    for label in np.unique(labels[view > _RIVAL * view.max()]):
        own = labels[boxes[label - 1]] == label
        spots += own.sum() > _ROUND * max(own.shape) ** 2
    return bool(spots > 1)


def resampled(psf: np.ndarray, zooms: Sequence[float]) -> np.ndarray:
    """On pixels `zooms` times smaller along each axis. Mass moves by area, and is kept."""
    for axis, (taps, zoom) in enumerate(zip(psf.shape, zooms, strict=True)):
        if abs(zoom - 1) > 0.01 and taps > 1:
            centres = offsets((taps // 2 + 0.5) * zoom)
            check_volume(centres, psf.take(0, axis).ravel())
            edges = np.arange(taps + 1) - taps // 2 - 0.5
            mass = scipy.interpolate.PchipInterpolator(
                edges, np.insert(psf.cumsum(axis), 0, 0, axis), axis
            )
            new_edges = (np.append(centres, centres[-1] + 1) - 0.5) / zoom
            psf = np.diff(mass(new_edges.clip(edges[0], edges[-1])), axis=axis)
    return psf


def _rim(psf: np.ndarray) -> np.ndarray:
    """The values on the frame around the last two axes."""
    inner = np.zeros(psf.shape, bool)
    widths = [1 + n // 16 if n > 2 else 0 for n in psf.shape[-2:]]
    frame: tuple[Any, ...] = (..., *(slice(width, -width or None) for width in widths))
    inner[frame] = True
    return psf[~inner] if not inner.all() else psf.ravel()
