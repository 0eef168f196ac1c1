"""The PSFs of a picture's channels as one `Psf`, ready for a method."""

import numpy as np

from deblur.errors import InputError
from deblur.operators.field import refuse_cells
from deblur.psf import measured
from deblur.psf.placed import Psf
from deblur.windows import Shape


def stacked(channels: list[np.ndarray], picture: Shape, clean: bool) -> tuple[Psf, list[str]]:
    """Cut, normalized and brought to one size; and any doubts about them.

    Each channel has (rows, columns, *taps). Only its middle cell raises doubts.
    """
    rows, columns = grid = channels[0].shape[:2]
    if grid != (1, 1):
        for cells in channels:
            refuse_cells((cells.sum(axis=(2, 3)) <= 0) & (not clean), "must have a positive sum")
    every = [cells[at] for cells in channels for at in np.ndindex(grid)]
    middles = slice(rows // 2 * columns + columns // 2, None, rows * columns)
    stack, doubts = _of_one_size(every, middles, picture, clean)
    stack = stack.reshape(len(channels), *grid, *stack.shape[1:])
    return Psf.over(stack[:1] if (stack == stack[0]).all() else stack, picture), doubts


def _of_one_size(
    psfs: list[np.ndarray], judged: slice, picture: Shape, clean: bool
) -> tuple[np.ndarray, list[str]]:
    swapped = np.greater(measured.trimmed(psfs[0]).shape, picture).all()
    swapped &= not (_is_cone(psfs[0]) or (clean and psfs[0].ndim == 3))
    is_measured = clean or psfs[0].ndim == 3  # a kernel of shake has many peaks
    has_neighbour = is_measured and any(map(measured.has_second_bead, psfs[judged]))
    if clean:
        psfs = [measured.cleaned(taps) if taps.any() else taps for taps in psfs]
    psfs = [measured.normalized(taps) for taps in psfs]
    doubts = [] if clean else [doubt for taps in psfs[judged] for doubt in measured.doubts(taps)]
    if has_neighbour:
        doubts.append(
            "the PSF seems to hold a second bead or star, which would put a ghost beside every "
            "detail; crop it out, or make the PSF from a field of them with deblur estimate"
        )
    if swapped:
        doubts.append("the PSF is larger than the picture; are the two swapped?")

    psfs = [measured.trimmed(taps, picture) for taps in psfs]
    if not all(taps.any() for taps in psfs):
        raise InputError("psf has all its light farther from its centre than the picture is wide")
    common = np.max([taps.shape for taps in psfs], axis=0)
    stack = np.array([centred(measured.normalized(taps), common) for taps in psfs])
    return stack, list(dict.fromkeys(doubts))


def _is_cone(psf: np.ndarray) -> bool:
    """Whether it is a stack with its peak on its axis. Such a PSF may well be the larger."""
    _, *across = np.subtract(np.unravel_index(psf.argmax(), psf.shape), np.array(psf.shape) // 2)
    return psf.ndim == 3 and bool(np.abs(across).max() <= 1)


def centred(psf: np.ndarray, shape: np.ndarray) -> np.ndarray:
    before = shape // 2 - np.array(psf.shape) // 2
    return np.pad(psf, list(zip(before, shape - psf.shape - before, strict=True)))
