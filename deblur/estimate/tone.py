"""Which tone curve a photograph has, once its kernel is known."""

from typing import NamedTuple

import numpy as np

from deblur.estimate.canvas import Canvas
from deblur.estimate.frame import Frame
from deblur.estimate.panel import Hearing
from deblur.estimate.ripple import Ripple
from deblur.estimate.stage import Stage
from deblur.report import Gamma

_MILD = 1.5  # about the exponent of the mean of stored values and straightened ones
# The depth of the ripples counts so much: without a curve, under the mild one, and under the usual.
_ODDS, _JPEG_ODDS = (1, 0.97, 0.945), (1, 1.04, 1.01)
_BLOCK, _BLOCKY = 8, 1.08  # JPEG's side; and how much rougher a picture is along their seams
_SAMPLE = 1024  # pixels along each side, on which blocks are sought
_ROUGHEST = 0.015  # of the contrast; an edge of the scene counts no more than this


class Toned(NamedTuple):
    gamma: Gamma
    canvas: Canvas  # in the light that this curve gives


def tone_under(stage: Stage, hearing: Hearing) -> Toned:
    """As the judges say, if the kernel has left marks to go by.

    But a curve makes more of the echoes in the shadows, and a real kernel always leaves some. So
    where the judges find no curve in what may be a camera's picture, ripples alone decide. A
    camera's curve is often milder than the usual one, since it adds contrast.
    """
    frame = stage.frame
    is_bent = hearing.is_bent if hearing.marks.are_telling else frame.is_bent
    if is_bent or not frame.is_bent:
        return Toned(frame.gamma(is_bent), stage.canvases[is_bent])
    parts = stage.parts
    halfway = parts._replace(straightened=(parts.stored + parts.straightened) / 2)
    choices = [
        Toned(1.0, stage.canvases[False]),
        Toned(_MILD, Canvas(halfway, True, stage.canvas.margin)),
        Toned(frame.curve, stage.canvases[True]),
    ]
    depths = [Ripple(one.canvas).depth(hearing.kernel) for one in choices]
    odds = _JPEG_ODDS if _shows_blocks(frame) else _ODDS
    return choices[np.argmax(np.multiply(depths, odds))]


def _shows_blocks(frame: Frame) -> bool:
    """Whether it has been through JPEG, as few pictures in linear light have."""
    sample = frame.backend.to_host(frame.pyramid.parts(0, _SAMPLE**2, _SAMPLE).stored[0])
    for rows in (sample, sample.T):
        roughness = abs(np.diff(rows, 3)).clip(max=_ROUGHEST).mean(axis=0)
        in_block = [roughness[place::_BLOCK].mean() for place in range(_BLOCK)]
        if max(in_block) <= _BLOCKY * np.median(in_block):
            return False
    return True
