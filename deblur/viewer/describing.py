"""What the page is told, as plain values: of the options, a picture, an estimate and a result."""

import base64
import io
from dataclasses import replace
from typing import Any, get_args

import numpy as np
from PIL import Image

from deblur.estimate.result import PsfEstimate, percent
from deblur.files.appearance import ROWS_NOTE
from deblur.files.picture import channels_of
from deblur.job.options import OPTIONS, UNCHANGED, Boundary, Prior
from deblur.job.selection import takers_of
from deblur.job.values import AUTO
from deblur.krylov.catalog import PRECONDITIONERS, users_of
from deblur.methods import METHODS
from deblur.operators.field import PsfField
from deblur.outputs.summary import summary
from deblur.outputs.writing import notes_to_tell
from deblur.psf.chart import chart_of
from deblur.report import PictureReport
from deblur.viewer.blocks import Restored
from deblur.viewer.display import Display
from deblur.viewer.document import MOST_IN_VIEW, Document
from deblur.viewer.recipe import OFFERED
from deblur.viewer.remarks import remarks

_THUMBNAIL = 192  # pixels, about
_MOST_DRAWN = 4  # PSFs of channels
_FLAT = (
    "each slice is taken on its own; to restore a microscope's stack in depth, choose the model "
    "widefield or confocal, or a 3-D PSF file"
)
_CLOCKWISE = (
    "FITS has its first row at the bottom, so this PSF is upside down and angles run clockwise"
)
_CHOICES = {
    "method": (AUTO, *METHODS, UNCHANGED),
    "precond": (AUTO, *PRECONDITIONERS),
    "prior": get_args(Prior),
    "boundary": get_args(Boundary),
}


def options() -> dict[str, Any]:
    """Each with the methods and the preconditioners that take it, where only some do."""
    return {
        name: {
            "choices": _CHOICES.get(name),
            "methods": takers_of(name) if OPTIONS[name].selects else None,
            "preconds": users_of(name) or None,
        }
        for name in OFFERED
    }


def picture(document: Document, display: Display) -> dict[str, Any]:
    own, letters = document.picture, document.named.letters
    names = ["Red", "Green", "Blue", None] if display.is_colour else None
    names = names or [one.name for one in channels_of(own)]
    count = display.channels
    depth_step, pixel = own.spacing.get("Z"), own.spacing.get("X")
    return {
        "name": document.file.path.name,
        "isUploaded": document.file.upload is not None,
        "key": document.key,
        "axes": document.axes,
        "letters": letters,
        "shape": document.shape,
        "type": own.data.dtype.name,
        "channelAxis": document.named.channel_axis,
        "depthAxis": document.depth_axis,
        "channels": [(names[c] if c < len(names) else None) or f"{c + 1}" for c in range(count)],
        "isColour": display.is_colour,
        "rowsRunUp": own.metadata.get("rows") == "up",
        "stretch": display.usual_stretch,
        "optics": {
            "na": own.optics.get("na"),
            "index": own.optics.get("index"),
            "wavelength": next(filter(None, own.optics.get("wavelengths", ())), None),
            "pixel": pixel,
            "step": depth_step,
        },
        "mostInView": MOST_IN_VIEW,
        "remarks": remarks("warning", document.doubts, "file"),
    }


def estimate(found: PsfEstimate) -> dict[str, Any]:
    """The chosen kernel has no number. It is not listed again among the others."""
    others = [
        _candidate(one, number)
        for number, one in enumerate(found.candidates, 1)
        if found.field or not np.array_equal(one.psf, found.psf)
    ]
    return {"candidates": [_candidate(found, None), *others]}


def findings(restored: Restored, index: tuple[int, ...], document: Document) -> dict[str, Any]:
    """About the picture of the batch that holds this index."""
    result, (report, psf) = restored.result, restored.member_at(index)
    own = [text for text in result.report.warnings if text not in restored.psf_doubts]
    notes = notes_to_tell(result.report)
    on_psf = [_CLOCKWISE] if ROWS_NOTE in notes else []
    if restored.layout.ndim == 2 and document.depth_axis is not None:
        on_psf.append(_FLAT)
    has_own_estimate = report.estimate and psf is not result.psf
    return {
        "isFinal": restored.is_final,
        "method": report.method,
        "reason": report.reason,
        "summary": _summary(report, document),
        "ownEstimate": _own_estimate(report) if has_own_estimate else None,
        "psf": _drawn(result.field or psf),
        "convergence": _convergence(report),
        "remarks": [
            *remarks("warning", restored.psf_doubts, "psf"),
            *remarks("warning", own),
            *remarks("note", on_psf, "psf"),
            *remarks("note", [text for text in notes if text != ROWS_NOTE]),
        ],
    }


def _summary(report: PictureReport, document: Document) -> str:
    """The PSF's own panel says what was estimated."""
    if report.method == UNCHANGED:
        return "The picture is left as it is."
    return (
        f"Restored with {summary(replace(report, estimate=None), 0, document.picture.arcseconds)}."
    )


def _own_estimate(report: PictureReport) -> dict[str, Any]:
    """Of a picture of a batch that the middle picture's PSF does not fit."""
    has_kernel = report.method != UNCHANGED
    return {
        "text": report.estimate,
        "confidence": percent(report.confidence) if has_kernel else None,
    }


def _candidate(one: PsfEstimate, number: int | None) -> dict[str, Any]:
    has_kernel = one.psf.size > 1
    return {
        "number": number,
        "text": str(one),
        "model": one.model,
        "confidence": percent(one.confidence) if has_kernel else None,
        "picture": _drawn(one.field or one.psf) if has_kernel else None,
    }


def _convergence(report: PictureReport) -> dict[str, Any] | None:
    """Of a Krylov method. Each channel has a history, unless all have the same."""
    if report.precond is None:
        return None
    each = report.to_dict()
    histories = each["residuals"] or []
    if histories and not isinstance(histories[0], list):
        histories = [histories]
    stops = each["stop"] if isinstance(each["stop"], list) else [each["stop"]]
    return {"precond": report.precond, "histories": histories, "stops": list(dict.fromkeys(stops))}


def _drawn(psfs: Any) -> str:
    """A PNG, as an address for an `img`. A 3-D PSF is drawn from above and from the side."""
    fields = []
    for psf in psfs[:_MOST_DRAWN] if isinstance(psfs, list) else [psfs]:
        if isinstance(psf, PsfField):
            fields.append(psf.psfs)
        else:
            planes = [psf.max(axis=0), psf.max(axis=1)] if psf.ndim == 3 else [np.atleast_2d(psf)]
            fields += [plane[None, None] for plane in planes]
    file = io.BytesIO()
    Image.fromarray(chart_of(fields, _THUMBNAIL * len(fields))).save(file, "PNG")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
