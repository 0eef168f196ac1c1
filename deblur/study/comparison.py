"""Several methods on one picture: their scores, and a contact sheet."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from deblur.errors import DeblurWarning, InputError, check_choice
from deblur.files.depths import full_scale
from deblur.files.picture import Picture
from deblur.krylov.catalog import PRECONDITIONERS
from deblur.pipeline.arrangement import arranged
from deblur.pipeline.catalog import METHODS
from deblur.pipeline.report import Report
from deblur.pipeline.restore import restore
from deblur.study.simulation import blurred

Choice = tuple[str, str]  # a method and a preconditioner

USUAL = "auto,wiener,rl,lsqr,gmres,tikhonov,tsvd:M1"
_DETAIL = 96  # the side of the zoomed detail, in pixels
_COLUMNS = 4


@dataclass
class Entry:
    label: str
    image: np.ndarray | None = None
    report: Report | None = None
    scores: dict[str, float] = field(default_factory=dict)
    error: str | None = None


def choices(methods: Iterable[str], preconds: Iterable[str]) -> list[Choice]:
    """`tsvd:M1` is one choice; a plain Krylov method is paired with each of `preconds`."""
    known, found = ["auto", *PRECONDITIONERS], []
    preconds = [check_choice("precond", name, known) for name in preconds] or ["auto"]
    for text in methods:
        name, _, own = text.partition(":")
        method = check_choice("method", name, ["auto", *METHODS])
        takes = method in METHODS and "precond" in METHODS[method].options
        found += [
            (method, p)
            for p in (
                [check_choice("precond", own, known)] if own else preconds if takes else ["auto"]
            )
        ]
    return list(dict.fromkeys(found))


class Comparison:
    """The input is the first entry, and `add` runs one more."""

    def __init__(
        self, picture: Picture, psf: Any, truth: Picture | None, options: dict[str, Any]
    ) -> None:
        self.picture, self.psf, self.options = picture, psf, options
        self.layout, self.truth = arranged(picture, psf, None, "auto")[1], None
        if self.layout.ndim < 2:
            raise InputError("compare needs a picture, with a PSF of 2 or 3 axes")
        self.white = (
            full_scale(picture)
            if picture.data.dtype.kind != "f"
            else float(np.nanmax(picture.data)) or 1
        )
        if truth is not None:
            if truth.data.shape != picture.data.shape:
                raise InputError(
                    f"truth has shape {truth.data.shape}, but the image has {picture.data.shape}"
                )
            both_whole = "f" not in (truth.data.dtype.kind, picture.data.dtype.kind)
            rescale = both_whole or min(truth.data.max(), np.nanmax(picture.data)) <= 2
            self.truth = truth.data * (full_scale(picture) / full_scale(truth) if rescale else 1.0)
            if picture.data.dtype.kind == "f":
                self.white = (
                    max(float(self.truth.max()), 1)
                    if self.truth.max() > 0.1
                    else float(self.truth.max()) or 1
                )
        self.entries = [Entry("input", picture.data, scores=self._scores(picture.data))]

    def add(self, method: str, precond: str) -> None:
        label = method if precond == "auto" else f"{method}:{precond}"
        try:
            with warnings.catch_warnings(action="ignore", category=DeblurWarning):
                result = restore(
                    self.picture, self.psf, method=method, precond=precond, **self.options
                )
        except (InputError, MemoryError, ArithmeticError, np.linalg.LinAlgError) as error:
            self.entries.append(Entry(label, error=str(error)))
            return
        refit = blurred(Picture(result.image, self.picture.axes), result.psf)[0]
        margins = [
            min(p // 2, (n - 1) // 2)
            for p, n in zip(
                np.shape(result.psf)[-self.layout.ndim :], self.layout.spatial, strict=True
            )
        ]
        inside = (..., *(slice(m, -m or None) for m in margins))
        gap, data = (
            np.nan_to_num(self.layout.frames(a)[inside])
            for a in (refit - self.picture.data, self.picture.data)
        )
        residual = float(np.linalg.norm(gap) / (np.linalg.norm(data) or 1))
        self.entries.append(
            Entry(
                label,
                result.image,
                result.report,
                {"residual": residual} | self._scores(result.image),
            )
        )

    def _scores(self, image: np.ndarray) -> dict[str, float]:
        if self.truth is None:
            return {}
        from skimage import metrics

        image = np.nan_to_num(image.astype(float))
        if self.picture.data.dtype.kind == "u":  # as it would be written
            image = image.clip(0, self.white)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = {
                "error": metrics.normalized_root_mse(self.truth, image),
                "psnr": metrics.peak_signal_noise_ratio(self.truth, image, data_range=self.white),
            }
        if min(shape := self.layout.spatial[-2:]) >= 7:
            planes = (self.layout.frames(a).reshape(-1, *shape) for a in (self.truth, image))
            scores["ssim"] = metrics.structural_similarity(
                *planes, data_range=self.white, channel_axis=0
            )
        return {name: float(score) for name, score in scores.items() if np.isfinite(score)}

    def save_sheet(self, path: Path) -> None:
        """Each picture above its zoomed detail, and the Krylov methods' residuals below."""
        from matplotlib.figure import Figure

        entries = self.entries + ([] if self.truth is None else [Entry("truth", self.truth)])
        columns, rows = min(len(entries), _COLUMNS), -(-len(entries) // _COLUMNS)
        first = self._view(self.picture.data)
        aspect = float(np.clip(first.shape[0] / first.shape[1], 0.4, 1.5))
        window = _busiest(first, (int(_DETAIL * 0.6), _DETAIL))
        heights = [aspect, 0.6] * rows + [0.9]
        figure = Figure(figsize=(max(3.4 * columns, 8), 3.5 * sum(heights)), layout="constrained")
        grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
        for i, entry in enumerate(entries):
            whole, detail = (
                figure.add_subplot(grid[2 * (i // columns) + k, i % columns]) for k in (0, 1)
            )
            psnr = f", {entry.scores['psnr']:.1f} dB" if "psnr" in entry.scores else ""
            whole.set_title(entry.label + (psnr if entry.error is None else ": failed"))
            for axes, part in ((whole, (slice(None),)), (detail, window)):
                axes.set_axis_off()
                if entry.image is not None:
                    style = "nearest" if axes is detail else "antialiased"
                    axes.imshow(
                        self._view(entry.image)[part], "gray", vmin=0, vmax=1, interpolation=style
                    )
            y, x = window
            whole.plot(
                [x.start, x.stop, x.stop, x.start, x.start],
                [y.start, y.start, y.stop, y.stop, y.start],
                "y",
                lw=0.8,
                scalex=False,
                scaley=False,
            )
        _plot_histories(figure.add_subplot(grid[-1, :]), entries)
        figure.savefig(path, dpi=100)

    def _view(self, image: np.ndarray) -> np.ndarray:
        """The middle plane of the first picture, in [0, 1]."""
        frames = self.layout.frames(image)[0]
        planes = frames[:, frames.shape[1] // 2] if self.layout.ndim == 3 else frames
        shown = np.moveaxis(planes[:3], 0, -1) if len(planes) >= 3 else planes.mean(axis=0)
        white = (
            self.white if self.picture.data.max() > self.white / 4 else self.picture.data.max() or 1
        )
        return np.nan_to_num(shown / white).clip(0, 1)


def _busiest(view: np.ndarray, size: tuple[int, int]) -> tuple[slice, slice]:
    grey = view.mean(axis=2) if view.ndim == 3 else view
    edges = ndimage.uniform_filter(
        ndimage.gaussian_gradient_magnitude(grey, 2), size, mode="constant"
    )
    corner = (np.array(np.unravel_index(edges.argmax(), edges.shape)) - np.array(size) // 2).clip(0)
    y, x = (
        slice(at, min(at + side, n)) for at, side, n in zip(corner, size, grey.shape, strict=True)
    )
    return y, x


def _plot_histories(axes: Any, entries: list[Entry]) -> None:
    for entry in entries:
        history = entry.report and entry.report.residuals
        while isinstance(history, list):  # the first picture's first channel
            history = history[0]
        if history:
            axes.semilogy(range(1, len(history) + 1), history, ".-", label=entry.label)
    axes.axhline(1, color="grey", linestyle="--", label="noise level")
    axes.set(
        xlabel="step", ylabel="least residual / target", title="Convergence of the Krylov methods"
    )
    axes.legend(ncols=2)
