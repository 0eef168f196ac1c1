"""What a restoration did, in one line."""

import math
from typing import Any

import numpy as np

from deblur.estimate.result import percent
from deblur.job.options import UNCHANGED
from deblur.report import Report


def summary(report: Report, clipped: int, arcseconds: float | None = None) -> str:
    if report.method == UNCHANGED:
        return f"unchanged, because {report.estimate}" if report.estimate else "unchanged, as asked"
    method = _names(report.method)
    if report.precond not in (None, "none"):
        method += f" with {_names(report.precond)}"
    parts = [method]
    if len(_each(report.confidence)) > 1:
        ends = map(percent, np.percentile(np.array(report.confidence, float), [0, 100]))
        parts.insert(0, f"found several PSFs (confidence {' to '.join(dict.fromkeys(ends))})")
    elif report.estimate:
        parts.insert(0, f"found {report.estimate} (confidence {percent(report.confidence)})")
    if priors := [name for name in _each(report.prior) if name != "None"]:
        parts.append(f"prior {' and '.join(priors)}")
    if curves := [name for name in _each(report.gamma) if name not in ("None", "1")]:
        parts.append(f"gamma {' and '.join(curves[:3])}")
    if report.target is not None:
        parts.append(_widths(report, arcseconds))
    if report.steps is not None:
        steps = _span(report.steps)
        parts.append("1 step" if steps == "1" else f"{steps} steps")
    parts.append(f"noise {_span(report.noise)}")
    if report.batch:
        parts.append(f"each of {math.prod(report.batch)} planes or stacks on its own")
    if report.tiles > 1:
        parts.append(f"{report.tiles} tiles")
    if clipped:
        parts.append(f"{clipped} values clipped (a .tif or .fits with --depth 32 keeps them)")
    return ", ".join([*parts, f"{report.seconds:.2f} s on {report.device}"])


def _widths(report: Report, arcseconds: float | None) -> str:
    """Of the stars, before and after."""
    before, after = (np.nanmedian(np.array(one, float)) for one in (report.fwhm, report.target))
    text = f"FWHM from {before:.2f} to {after:.2f} pixels"
    if arcseconds is None:
        return text
    return f"{text} ({before * arcseconds:.3g} to {after * arcseconds:.3g} arcseconds)"


def _names(values: Any) -> str:
    return " and ".join(_each(values))


def _each(values: Any) -> list[str]:
    """The different ones, as text."""
    flat = np.array(values, object).ravel()
    return list(dict.fromkeys(f"{one:g}" if isinstance(one, float) else str(one) for one in flat))


def _span(values: Any) -> str:
    """Pictures of a batch that are left unchanged have no figure."""
    figures = np.array(values, float)
    ends = (f"{v:.2g}" if v < 10 else f"{v:.0f}" for v in (np.nanmin(figures), np.nanmax(figures)))
    return " to ".join(dict.fromkeys(ends))
