"""A comparison's contact sheet: each picture above a zoomed detail."""

from typing import Any, BinaryIO

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from deblur.study.comparison import Comparison, Entry
from deblur.study.convergence import plot_residuals
from deblur.windows import Window, window_with_most_edges

_DETAIL = (57, 96)  # the height and width of the zoomed detail, in pixels
_COLUMNS = 4


def save_sheet(comparison: Comparison, file: BinaryIO, suffix: str) -> None:
    """With no truth, and so no figure of the convergence, the residuals are drawn below."""
    entries = list(comparison.entries)
    plotted = comparison.runs_with_history if comparison.truth is None else []
    if comparison.truth is not None:
        entries.append(Entry("truth", comparison.truth))
    columns, rows = min(len(entries), _COLUMNS), -(-len(entries) // _COLUMNS)
    first = _view(comparison, comparison.picture.data)
    channels_first = np.moveaxis(np.atleast_3d(first), -1, 0)
    window = window_with_most_edges(channels_first, _DETAIL)
    aspect = float(np.clip(first.shape[0] / first.shape[1], 0.4, 1.5))
    heights = [aspect, _DETAIL[0] / _DETAIL[1]] * rows
    if plotted:
        heights.append(0.9)
    figure = Figure(figsize=(max(3.4 * columns, 8), 3.5 * sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for i, entry in enumerate(entries):
        row, column = divmod(i, columns)
        whole, detail = (figure.add_subplot(grid[2 * row + k, column]) for k in (0, 1))
        whole.set_title(_title(entry))
        whole.set_axis_off()
        detail.set_axis_off()
        if entry.image is not None:
            _show(whole, detail, _view(comparison, entry.image), window)
    if plotted:
        axes = figure.add_subplot(grid[-1, :])
        plot_residuals(axes, plotted)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(plotted) // 12)
    figure.savefig(file, format=suffix[1:].lower(), dpi=100)


def _title(entry: Entry) -> str:
    if entry.error is not None:
        return f"{entry.label}: failed"
    parts = [entry.full_label]
    if "psnr" in entry.scores:
        parts.append(f"{entry.scores['psnr']:.1f} dB")
    if entry.warnings:
        parts.append("with a warning")
    return ", ".join(parts)


def _view(comparison: Comparison, image: np.ndarray) -> np.ndarray:
    """The middle plane of the first picture, in [0, 1]. A dim one is stretched."""
    frames = comparison.layout.frames(image)[0]
    planes = frames[:, frames.shape[1] // 2] if comparison.layout.ndim == 3 else frames
    shown = np.moveaxis(planes[:3], 0, -1) if len(planes) >= 3 else planes.mean(axis=0)
    top = np.nanmax(comparison.picture.data)
    white = comparison.white if top > comparison.white / 4 else top or 1
    return np.nan_to_num(shown / white).clip(0, 1)


def _show(whole: Any, detail: Any, view: np.ndarray, window: Window) -> None:
    y, x = window
    whole.imshow(view, "gray", vmin=0, vmax=1, interpolation="antialiased")
    frame = Rectangle((x.start, y.start), x.stop - x.start, y.stop - y.start, fill=False, color="y")
    whole.add_patch(frame)
    detail.imshow(view[window], "gray", vmin=0, vmax=1, interpolation="nearest")
