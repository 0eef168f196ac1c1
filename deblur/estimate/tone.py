"""Which tone curve a photograph has, once its kernel is known."""

from typing import NamedTuple

import numpy as np

from deblur.estimate.canvas import Canvas
from deblur.estimate.frame import Frame
from deblur.estimate.panel import Hearing
from deblur.estimate.pyramid import Level
from deblur.estimate.ripple import Ripple
from deblur.estimate.stage import Stage
from deblur.report import Gamma

_MILD = 1.6  # the exponent halfway between no curve and the usual one
# A steeper curve is taken if the ripples are this deep under it, for their depth before.
_DEEPER, _DEEPER_IF_JPEG = 1.02, 0.96
_BLOCK, _BLOCKY = 8, 1.08  # JPEG's side; and how much rougher a picture is along their seams
_SAMPLE = 1024  # pixels along each side, on which blocks are sought
_ROUGHEST = 0.015  # of the contrast; an edge of the scene counts no more than this


class Toned(NamedTuple):
    gamma: Gamma
    canvas: Canvas  # in the light that this curve gives


def tone_under(stage: Stage, hearing: Hearing) -> Toned:
    """As the judges say, if the kernel has left marks to go by.

    But a curve makes more of the echoes in the shadows, and a real kernel always leaves some. A
    camera also adds contrast, which undoes a part of its curve. So where the judges find none in
    what may be a camera's picture, ripples alone decide, and may take a mild one.
    """
    frame = stage.frame
    is_bent = hearing.is_bent if hearing.marks.are_telling else frame.is_bent
    if is_bent or not frame.is_bent:
        return Toned(frame.gamma(is_bent), stage.canvases[is_bent])
    parts, plain = stage.parts, stage.canvases[False]
    mild = Canvas(in_light(parts, frame, _MILD), False, plain.margin)
    ripples = stage.judges[False].ripple, Ripple(mild), stage.judges[True].ripple
    without, under, fully = (one.depth(hearing.kernel) for one in ripples)
    if under <= without * (_DEEPER_IF_JPEG if _shows_blocks(frame) else _DEEPER):
        return Toned(1.0, plain)
    if fully <= _DEEPER * under:
        return Toned(_MILD, mild)
    return Toned(frame.curve, stage.canvases[True])


def in_light(level: Level, frame: Frame, gamma: Gamma | None) -> Level:
    """With light for its stored values, under a curve that `tone_under` has found."""
    if gamma == frame.curve:
        return level._replace(stored=level.straightened)
    if gamma == _MILD:
        return level._replace(stored=(level.stored.clip(0) * level.straightened.clip(0)) ** 0.5)
    return level


def _shows_blocks(frame: Frame) -> bool:
    """Whether it has been through JPEG, as few pictures in linear light have."""
    sample = frame.backend.to_host(frame.pyramid.parts(0, _SAMPLE**2, _SAMPLE).stored[0])
    for rows in (sample, sample.T):
        roughness = abs(np.diff(rows, 3)).clip(max=_ROUGHEST).mean(axis=0)
        in_block = [roughness[place::_BLOCK].mean() for place in range(_BLOCK)]
        if max(in_block) <= _BLOCKY * np.median(in_block):
            return False
    return True
