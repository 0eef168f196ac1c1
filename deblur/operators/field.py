"""A PSF that varies over the picture, and the share that each of its cells has in each pixel."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from deblur.backend import Array, adopt, backend_of
from deblur.errors import InputError, check_count

MOST_CELLS = 64  # along a side. A field is smooth, and each cell has a cost of its own
_TOO_MANY_AXES = (
    "; a field for a 3-D stack is not supported, and one for each channel goes in a list, "
    "or in a file's array named fields"
)


class PsfField:
    """PSFs for the centres of equal cells that tile a picture.

    A point of the scene spreads by the bilinear mix of its nearest cells' PSFs. Beyond the outer
    centres the PSF stays as it is. `Blur` and `restore` take a field in place of a PSF.

    Args:
        psfs: Real, of shape (rows, columns, height, width). Each is centred on `shape // 2`.
        frame: The height and width of the picture that it is for. `restore` warns of any other.

    Attributes:
        psfs: A read-only copy on the host.

    Example:
        >>> PsfField(np.ones((2, 3, 5, 5)))
        <PsfField of 2 x 3 cells, with PSFs of 5 x 5 pixels>
    """

    def __init__(self, psfs: Any, *, frame: Sequence[int] | None = None) -> None:
        if frame is not None and np.shape(frame) != (2,):
            raise InputError(f"a field's frame must be a height and a width; got {frame}")
        self.frame = None if frame is None else tuple(check_count("frame", n) for n in frame)
        psfs = _as_array(psfs.psfs if isinstance(psfs, PsfField) else psfs)
        if psfs.ndim != 4 or psfs.size == 0:
            in_depth = _TOO_MANY_AXES if psfs.ndim > 4 else ""
            raise InputError(
                "a field must have the shape (rows, columns, height, width); "
                f"got {psfs.shape}{in_depth}"
            )
        if max(psfs.shape[:2]) > MOST_CELLS:
            raise InputError(
                f"a field may have at most {MOST_CELLS} rows and columns of cells; its shape, "
                f"(rows, columns, height, width), is {psfs.shape}"
            )
        if psfs.dtype.kind not in "biuf":
            raise InputError(f"a field must hold real numbers; its type is {psfs.dtype}")
        dtype = np.float32 if psfs.dtype.char == "f" else np.float64
        self.psfs: np.ndarray = backend_of(psfs).to_host(psfs).astype(dtype)
        self.psfs.flags.writeable = False
        refuse_cells(~np.isfinite(self.psfs).all(axis=(2, 3)), "holds NaN or infinite values")
        refuse_cells(~self.psfs.any(axis=(2, 3)), "is empty; give it its neighbours' PSF")

    def __repr__(self) -> str:
        return f"<PsfField of {self}>"

    def __str__(self) -> str:
        return "{} x {} cells, with PSFs of {} x {} pixels".format(*self.psfs.shape)


def _as_array(psfs: Any) -> Array:
    if isinstance(psfs, str | os.PathLike):
        raise InputError("a field is made from an array, such as np.load(path)['field']")
    try:
        return adopt(psfs)
    except InputError as error:
        raise InputError(f"a field's PSFs must all have one size; {error}") from None


def refuse_cells(is_bad: Any, fault: str) -> None:
    if is_bad.any():
        row, column = np.argwhere(is_bad)[0]
        raise InputError(f"the field's cell [{row}, {column}] {fault}")


def centres_of(cells: Sequence[int], shape: Sequence[int]) -> tuple[np.ndarray, ...]:
    """Along each axis, where the cells' centres lie in a picture. Its first pixel is at 0."""
    if len(shape) != 2:
        raise InputError(f"a field is for pictures of two axes; this one has {len(shape)}")
    if np.greater(cells, shape).any():
        raise InputError(
            f"the field has {cells[0]} x {cells[1]} cells, but the picture only "
            f"{shape[0]} x {shape[1]} pixels"
        )
    return tuple(
        (np.arange(count) + 0.5) * n / count - 0.5 for count, n in zip(cells, shape, strict=True)
    )


def shares_at(centres: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Along one axis: (cells, places). Each column has the sum 1."""
    return np.array([np.interp(places, centres, own) for own in np.eye(len(centres))])


class Mix(NamedTuple):
    """A field on the points of one grid. Its blur is Σ psfs[i, j] ∗ (down[i] · across[j] · x)."""

    psfs: np.ndarray  # (rows, columns, height, width)
    down: np.ndarray  # each row's share in each line of the grid
    across: np.ndarray  # and each column's

    @classmethod
    def of(
        cls, psfs: np.ndarray, centres: Sequence[np.ndarray], places: Sequence[np.ndarray]
    ) -> "Mix":
        """The grid's points lie at `places` along each axis. Cells with no share are left out."""
        down, across = map(shares_at, centres, places)
        rows, columns = down.any(axis=1), across.any(axis=1)
        return cls(psfs[rows][:, columns], down[rows], across[columns])

    @property
    def grid(self) -> tuple[int, int]:
        return self.down.shape[1], self.across.shape[1]

    @property
    def mean(self) -> np.ndarray:
        """The PSF, averaged over the grid."""
        weights = np.outer(self.down.mean(axis=1), self.across.mean(axis=1))
        return np.tensordot(weights, self.psfs).astype(self.psfs.dtype)

    def on(self, lines: np.ndarray, columns: np.ndarray) -> "Mix":
        """For a grid that is made of these lines and columns of its own."""
        return Mix(self.psfs, self.down[:, lines], self.across[:, columns])
