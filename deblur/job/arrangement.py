"""A caller's image and PSF, checked and matched to each other."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from deblur.backend import Array, backend_of
from deblur.errors import InputError
from deblur.job import psfs
from deblur.job.axes import NamedImage
from deblur.job.layout import Layout
from deblur.operators.field import PsfField, centres_of
from deblur.report import Storage
from deblur.windows import Shape


@dataclass(frozen=True)
class Arrangement:
    """`psfs` holds one PSF, or one for each channel, as the caller gave them.

    Each is (rows, columns, *taps), with one cell unless it `is_field`.
    """

    image: NamedImage
    layout: Layout
    psfs: list[np.ndarray]
    is_field: bool
    doubts: list[str]

    @classmethod
    def of(cls, image: NamedImage, psf: Any, deep: bool = True) -> "Arrangement":
        psf = psfs.opened(psf)
        found = psfs.gather(psf, image, deep)
        given = [one.psfs if isinstance(one, PsfField) else one[None, None] for one in found]
        ndim, doubts = given[0].ndim - 2, []
        if image.has_lone_channel and ndim == image.array.ndim:  # then that axis is one in space
            image = image.without_channels()
        if image.unnamed and ndim > image.most_space:
            layout = image.unnamed.layout(ndim)
            doubts.append(
                f"the psf has {ndim} axes, but the dimensions {image.dimensions} name only "
                f"{image.most_space} in space, so their names are ignored; axes= names them anew"
            )
        else:
            layout = image.layout(ndim, psfs.has_names(psf))
        if len(given) not in (1, layout.channels):
            raise InputError(
                f"psf has {len(given)} channels, but the image {layout.shape} has {layout.channels}"
            )
        if len({taps.ndim for taps in given}) > 1:
            raise InputError("the PSFs of all channels must have the same number of axes")
        fields = [one for one in found if isinstance(one, PsfField)]
        grids = {one.psfs.shape[:2] for one in fields}
        if len(grids) > 1:
            raise InputError(f"the fields of all channels must have the same cells; got {grids}")
        for grid in grids:
            centres_of(grid, layout.space)  # or else the picture cannot have them
            given = [np.broadcast_to(one, (*grid, *one.shape[2:])).astype(float) for one in given]
        doubts += dict.fromkeys(one for each in fields for one in _doubts_about(each, layout.space))
        return cls(image, layout, given, bool(grids), doubts)

    @property
    def frames(self) -> Array:
        with backend_of(self.image.array).active():
            return self.layout.frames(self.image.array)

    def as_given(self, psf: np.ndarray) -> np.ndarray:
        """A copy of a PSF of the frames, with its axes as they must be to pass it in again."""
        if self.image.dimensions:
            return psf.transpose(np.argsort(self.layout.spatial_axes)).copy()
        return psf.copy()


def storage_of(array: Array) -> Storage:
    dtype = array.dtype.newbyteorder("=")
    if dtype.kind != "f":
        return Storage(dtype)
    with backend_of(array).active():
        beyond = ((array < 0) | (array > 1)) & backend_of(array).xp.isfinite(array)
        return Storage(dtype, within_unit=~backend_of(array).any(beyond))


def precision_for(array: Array, dtype: Any) -> np.dtype[Any]:
    """The type to compute in."""
    if dtype is None:
        is_double = array.dtype.kind == "f" and array.dtype.itemsize >= 8
        return np.dtype("float64" if is_double else "float32")
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = None
    if name not in ("float32", "float64"):
        raise InputError(f"dtype must be float32 or float64; got {dtype!r}")
    return np.dtype(name)


def _doubts_about(field: PsfField, space: Shape) -> Iterator[str]:
    if field.frame not in (None, space):
        yield (
            "the field is for a picture of {} x {} pixels, so its PSFs do not lie where they "
            "should in this one of {} x {}".format(*field.frame or (), *space)
        )
    by_cell, by_tap = (field.psfs.sum(axis=axes) for axes in ((2, 3), (0, 1)))
    if by_cell.min() < 0.5 * by_cell.max() and np.allclose(by_tap, 1, atol=1e-3):
        yield f"the field is read as {field}; its axes must be (rows, columns, height, width)"
