"""Several methods on one picture: their results and their scores."""

import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from deblur.assembly import Assembly, Subject
from deblur.errors import DeblurWarning, InputError, check_choice
from deblur.files.depths import full_scale
from deblur.files.picture import Picture
from deblur.job.arrangement import Arrangement
from deblur.job.axes import NamedImage
from deblur.job.options import checked
from deblur.job.selection import takers_of
from deblur.krylov.catalog import PRECONDITIONERS, users_of
from deblur.methods import METHODS
from deblur.report import Report, Restoration
from deblur.study.history import History
from deblur.study.simulation import blurred

Choice = tuple[str, str]  # a method and a preconditioner

USUAL = "auto,wiener,rl,lsqr,gmres,tikhonov,tsvd:M1"


@dataclass
class Entry:
    label: str
    image: np.ndarray | None = None
    report: Report | None = None
    scores: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    seconds: float | None = None
    residuals: list[float] = field(default_factory=list)  # see `History`
    errors: list[float] = field(default_factory=list)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.report.warnings if self.report else ()

    @property
    def precond(self) -> str | None:
        """All pictures of a run have the same one."""
        return str(self.report.precond) if self.report and self.report.precond else None

    @property
    def full_label(self) -> str:
        """With the preconditioner, even if that was left to `restore`."""
        return f"{self.label.partition(':')[0]}:{self.precond}" if self.precond else self.label


def choices(methods: Iterable[str], preconds: Iterable[str]) -> list[Choice]:
    """`tsvd:M1` is one choice; a plain Krylov method is paired with each of `preconds`."""
    known, found = ["auto", *PRECONDITIONERS], []
    preconds = [check_choice("precond", name, known) for name in preconds] or ["auto"]
    for text in methods:
        name, _, own = text.partition(":")
        method = check_choice("method", name, ["auto", *METHODS])
        takes = method in takers_of("precond")
        if own:
            found.append((method, check_choice("precond", own, known)))
        else:
            found += [(method, precond) for precond in (preconds if takes else ["auto"])]
    return list(dict.fromkeys(found))


def shared_out(chosen: list[Choice], tuning: dict[str, Any]) -> list[dict[str, Any]]:
    """For each choice, the options in `tuning`, such as `kp`, that its preconditioner takes.

    An option that no named preconditioner takes goes to the runs that name none. There it selects
    its preconditioner, as it does in `restore`.
    """
    shares: list[dict[str, Any]] = [{} for _ in chosen]
    for name, value in tuning.items():
        if value is None:
            continue
        checked({name: value})
        users = users_of(name)
        able = [
            (precond, share)
            for (method, precond), share in zip(chosen, shares, strict=True)
            if method in takers_of(name)
        ]
        takers = [share for precond, share in able if precond in users]
        takers = takers or [share for precond, share in able if precond == "auto" and not share]
        if not takers:
            raise InputError(
                f"{name} is of no use to any of these runs; it is for the preconditioners "
                f"{', '.join(users)}, as in tsvd:{users[0]}"
            )
        for share in takers:
            share[name] = value
    return shares


class Comparison:
    """The input is the first entry, and `add` runs one more."""

    def __init__(
        self, picture: Picture, psf: Any, truth: Picture | None, options: dict[str, Any]
    ) -> None:
        self.picture, self.psf, self.options = picture, psf, options
        self.layout = Arrangement.of(NamedImage.of(picture), psf).layout
        if self.layout.ndim < 2:
            raise InputError("compare needs a picture, with a PSF of 2 or 3 axes")
        self.truth = None if truth is None else _in_units_of(picture, truth)
        self.white = _white(picture, self.truth)
        self.entries = [Entry("input", picture.data, scores=self._scores(picture.data))]

    @property
    def runs_with_history(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.residuals]

    def add(self, method: str, precond: str, **own_options: Any) -> None:
        label = method if precond == "auto" else f"{method}:{precond}"
        options = self.options | own_options | {"method": method, "precond": precond}
        frames = None if self.truth is None else self.layout.frames(self.truth)
        history = History(frames, self._as_scored)
        start = time.perf_counter()
        try:
            with warnings.catch_warnings(action="ignore", category=DeblurWarning):
                subject = Subject.of(self.picture, options)
                assembly = Assembly(subject, self.psf)
                result = assembly.restore(None, subject.options["strength"], watcher=history)
        except (InputError, MemoryError, ArithmeticError, np.linalg.LinAlgError) as error:
            self.entries.append(Entry(label, error=str(error)))
            return
        seconds = time.perf_counter() - start - history.seconds
        self.entries.append(
            Entry(
                label,
                result.image,
                result.report,
                {"residual": self._residual(result)} | self._scores(result.image),
                seconds=seconds,
                residuals=history.residuals,
                errors=history.errors,
            )
        )

    def _as_scored(self, image: np.ndarray) -> np.ndarray:
        """Clipped as it would be written."""
        image = np.nan_to_num(image.astype(float))
        return image.clip(0, self.white) if self.picture.data.dtype.kind == "u" else image

    def _residual(self, result: Restoration[Any]) -> float:
        """Relative, and away from the border, so that all methods are judged alike."""
        data, frames = self.picture.data, self.layout.frames
        refit = blurred(Picture(result.image, self.picture.axes), result.field or result.psf)[0]
        sides = zip(np.shape(result.psf)[-self.layout.ndim :], self.layout.space, strict=True)
        margins = [min(taps // 2, (n - 1) // 2) for taps, n in sides]
        inside = (..., *(slice(margin, -margin or None) for margin in margins))
        gap, size = (np.linalg.norm(np.nan_to_num(frames(a)[inside])) for a in (refit - data, data))
        return float(gap / (size or 1))

    def _scores(self, image: np.ndarray) -> dict[str, float]:
        if self.truth is None:
            return {}
        from skimage import metrics

        image = self._as_scored(image)
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = {
                "error": metrics.normalized_root_mse(self.truth, image),
                "psnr": metrics.peak_signal_noise_ratio(self.truth, image, data_range=self.white),
            }
        if min(shape := self.layout.space[-2:]) >= 7:
            planes = (self.layout.frames(a).reshape(-1, *shape) for a in (self.truth, image))
            scores["ssim"] = metrics.structural_similarity(
                *planes, data_range=self.white, channel_axis=0
            )
        return {name: float(score) for name, score in scores.items() if np.isfinite(score)}


def _in_units_of(picture: Picture, truth: Picture) -> np.ndarray:
    if truth.data.shape != picture.data.shape:
        raise InputError(
            f"truth has shape {truth.data.shape}, but the image has {picture.data.shape}"
        )
    both_whole = "f" not in (truth.data.dtype.kind, picture.data.dtype.kind)
    rescale = both_whole or min(truth.data.max(), np.nanmax(picture.data)) <= 2
    return truth.data * (full_scale(picture) / full_scale(truth) if rescale else 1.0)


def _white(picture: Picture, truth: np.ndarray | None) -> float:
    if picture.data.dtype.kind != "f":
        return full_scale(picture)
    if truth is None:
        return float(np.nanmax(picture.data)) or 1
    top = float(truth.max())
    return max(top, 1) if top > 0.1 else top or 1
