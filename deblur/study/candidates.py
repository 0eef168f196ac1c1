"""A sheet of an estimate's candidates: each kernel, above a crop that it has restored."""

import textwrap
import warnings
from typing import Any, BinaryIO

import numpy as np
from matplotlib.figure import Figure

from deblur.errors import DeblurWarning, InputError
from deblur.estimate.result import PsfEstimate, percent
from deblur.files.picture import Picture
from deblur.job.axes import NamedImage
from deblur.restorer import Restorer
from deblur.windows import window_with_most_edges

_CROP = 320  # pixels, at least
_CROP_BY_KERNEL = 4  # and so many times the chosen kernel's side
_COLUMNS, _TITLE = 4, 48  # and the letters in a line of a title
_INCHES, _DPI = 3.4, 100  # of a column


def save_candidates(
    picture: Picture, estimate: PsfEstimate, device: str, file: BinaryIO, suffix: str
) -> None:
    """Of a batch, the middle picture is shown."""
    if estimate.psf.ndim != 2:
        raise InputError("--sheet is for pictures, not for stacks")
    layout = NamedImage.of(picture).layout(2)
    frames = np.asarray(layout.frames(picture.data)[layout.members // 2, :3])
    plane = Picture(np.moveaxis(frames, 0, -1), "YXS") if len(frames) == 3 else Picture(frames[0])
    plane = Picture(plane.data, plane.axes, gamma=picture.gamma)
    side = max(_CROP, _CROP_BY_KERNEL * max(estimate.psf.shape))
    window = window_with_most_edges(frames, [min(n, side) for n in frames.shape[1:]])
    shown = estimate.candidates or ([estimate] if estimate.psf.size > 1 else [])
    top = float(np.nanmax(frames)) or 1

    columns, rows = min(1 + len(shown), _COLUMNS), len(shown) // _COLUMNS + 1
    figure = Figure(
        figsize=(_INCHES * max(columns, 2), (_INCHES + 0.5) * rows), layout="constrained"
    )
    figure.suptitle(f"Chosen: {estimate}")
    cells = figure.subplots(rows, columns, squeeze=False).ravel()
    for cell in cells:
        cell.set_axis_off()
    _draw(cells[0], plane.data[window] / top, "as it is\n")
    with warnings.catch_warnings():  # the titles say how sure each is
        warnings.simplefilter("ignore", DeblurWarning)
        for number, (cell, one) in enumerate(zip(cells[1:], shown, strict=False), 1):
            image = Restorer(plane, one, device=device).restore(window).image
            title = textwrap.fill(f"{number}: {one}", _TITLE)
            _draw(cell, image / top, f"{title}\nconfidence {percent(one.confidence)}")
            inset = cell.inset_axes((0, 0.72, 0.28, 0.28))
            inset.imshow(np.sqrt(one.psf.clip(0)), "gray", interpolation="nearest")
            inset.set_axis_off()
    figure.savefig(file, format=suffix[1:].lower(), dpi=_DPI)


def _draw(cell: Any, image: np.ndarray, title: str) -> None:
    cell.imshow(
        np.nan_to_num(image).clip(0, 1), "gray", vmin=0, vmax=1, interpolation="antialiased"
    )
    cell.set_title(title, fontsize=9)
