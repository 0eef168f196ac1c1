"""`method="photo"`: total variation, and then a polish that gives back the texture.

The polish is a trained network, or else shrinkage in the DCT.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from deblur import progress
from deblur.backend import Array, per_member
from deblur.errors import InputError
from deblur.methods.base import Outcome
from deblur.methods.restraint import notes_on, safe_share
from deblur.methods.tv import PreparedTv, Variational, fitted
from deblur.priors import dct, learned, network
from deblur.priors.conditions import Conditions
from deblur.priors.fitness import obstacle_to_network, suits_network
from deblur.psf.placed import Psf
from deblur.report import Details
from deblur.sensor.doubt import PsfDoubt
from deblur.sensor.observation import Observation
from deblur.sensor.survey import Survey
from deblur.variational import gentle, tv
from deblur.variational.data_term import DataTerm
from deblur.variational.domain import Domain
from deblur.variational.outskirts import COARSER, unseen_share
from deblur.variational.sketch import sketch, with_loose_ceiling
from deblur.variational.stages import Scales, run_stages
from deblur.windows import Shape

# The network needs only a rough start, and so few steps do best with a higher penalty in ADMM.
BRIEF_PENALTY = 0.12
# The steps mostly serve to fill in what was not seen: beyond the border, and behind clipped lights.
_FEWEST_STEPS, _MOST_STEPS = 5, 16
_WIDE, _MOST_IF_WIDE = 80, 7  # pixels; under a field of such PSFs, more cost much and gain 0.1 dB
_STEPS_BY_SHARE = 100  # tuned for time as well; times the share that lies beyond the border
_QUIET = 0.005  # of the contrast
# JPEG takes a clipped pixel below its ceiling: by about so many times the noise that is not white,
# but by no more than this share of the contrast.
_LOOSE_SIGMAS, _LOOSEST = 1.5, 0.035
# Of the grid's size, and the second for each channel. The tests hold these against the peak.
_NETWORK_ARRAYS, _STAGE_ARRAYS = 34, 17


@dataclass(frozen=True)
class PreparedPhoto(PreparedTv):
    loose_ceiling: np.ndarray  # a datum above this counts as clipped
    share: np.ndarray  # of the change to each member that is applied; see `restraint`
    conditions: Conditions | None  # if the network is to polish
    steps: int  # of total variation
    doubt: PsfDoubt


@dataclass(frozen=True, kw_only=True)
class Photo(Variational[PreparedPhoto]):
    name = "photo"
    finds_curve = True

    prior: str = "auto"

    def __post_init__(self) -> None:
        if self.prior == "learned" and self.denoiser:
            raise InputError("denoiser is of no use to prior learned; it takes the place of dct")

    def memory(self, window: Shape, taps: Shape, channels: int) -> int:
        plain = super().memory(window, taps, channels)
        if not self._may_learn or len(window) != 2:
            return plain
        grid = Domain.around(window, taps, self.boundary, step=network.SIDE_STEP).shape
        values = math.prod(learned.padded(side) for side in grid)
        return max(plain, (_NETWORK_ARRAYS + _STAGE_ARRAYS * channels) * values)

    def leaner(self) -> Self:
        return replace(self, prior="dct") if self.prior == "auto" else self

    def kinds(self, survey: Survey) -> np.ndarray:
        if not self._may_learn:
            return super().kinds(survey)
        return np.column_stack([suits_network(survey), _is_quiet(survey)])

    def prepare(self, survey: Survey) -> PreparedPhoto:
        plain, misfit = self.prepare_plain(survey), survey.measured.misfit
        loose = plain.ceiling - np.minimum(_LOOSE_SIGMAS * misfit, _LOOSEST)
        share = np.ones(len(loose)) if self.denoiser else safe_share(survey)
        prepared = PreparedPhoto(
            **vars(plain),
            loose_ceiling=loose,
            share=share,
            conditions=None,
            steps=tv.STEPS,
            doubt=survey.doubt,
        )
        if self.denoiser:
            return prepared
        if self._learns(survey):
            return replace(prepared, conditions=Conditions.of(survey), steps=_brief_steps(survey))
        grid = Domain.around(survey.source.space, survey.psf.taps, self.boundary).shape
        has_blocks = len(grid) > 1 and grid[-2] >= dct.BLOCK  # a signal or a thin strip has none
        return replace(prepared, denoiser=dct.denoise if has_blocks else None)

    def foreseen(self, prepared: PreparedPhoto) -> Details:
        if prepared.conditions:
            return Details(polished=True, prior="learned")
        known = super().foreseen(prepared)
        return known._replace(prior="dct") if prepared.denoiser is dct.denoise else known

    def run(self, seen: Observation, prepared: PreparedPhoto, strength: float) -> Outcome:
        doubt, conditions = prepared.doubt, prepared.conditions
        noise = prepared.joint_noise(gentle.calmer(strength, doubt.misfit))
        psf = seen.psf if len(seen.space) == 2 and not self.denoiser else None
        step = network.SIDE_STEP if conditions else 1 if psf is None else COARSER
        domain = Domain.around(seen.space, seen.taps, self.boundary, step=step)
        term = with_loose_ceiling(DataTerm.of(seen, domain), prepared.loose_ceiling)
        settings = self.settings(seen, domain, noise, prepared.steps)
        if conditions:
            settings = settings._replace(data_penalty=BRIEF_PENALTY)
            scene = _learned(term, settings, noise, prepared.ceiling, seen.psf, conditions)
        else:
            scene = fitted(term, settings, noise, prepared, psf)

        if doubt.is_snapshot:
            scene = gentle.with_grain(scene, term, noise)
        image = gentle.held_back(scene[domain.inside], seen.data, doubt.misfit)
        if (prepared.share < 1).any():
            image = image + per_member(1 - prepared.share, image) * (seen.data - image)
        details = [
            [one._replace(notes=notes_on(share))] * seen.channels
            for one, share in zip(self.details(settings, prepared), prepared.share, strict=True)
        ]
        return Outcome(image, details)

    @property
    def _may_learn(self) -> bool:
        """Between mirrors the DCT measures better, so `auto` keeps to it there."""
        is_open = self.prior == "auto" and not self.denoiser and self.boundary != "reflect"
        return is_open or self.prior == "learned"

    def _learns(self, survey: Survey) -> bool:
        obstacle = obstacle_to_network(survey)
        if self.prior != "learned":
            return self._may_learn and not obstacle and bool(suits_network(survey).all())
        if obstacle:
            raise InputError(f"prior learned is not for {obstacle}; leave prior out, or use dct")
        return True


def _is_quiet(survey: Survey) -> np.ndarray:
    """For each member and channel. With little noise, the errors along the border stand out."""
    return survey.noise.total < _QUIET


def _brief_steps(survey: Survey) -> int:
    if survey.lit.any():
        return _MOST_STEPS
    steps = _STEPS_BY_SHARE * unseen_share(survey.source.space, survey.psf.taps)
    if _is_quiet(survey).all():
        steps *= 2
    is_dear = survey.psf.varies and survey.psf.area > _WIDE
    return round(np.clip(steps, _FEWEST_STEPS, _MOST_IF_WIDE if is_dear else _MOST_STEPS))


def _learned(
    term: DataTerm,
    settings: tv.Settings,
    noise: np.ndarray,
    ceiling: np.ndarray,
    psf: Psf,
    conditions: Conditions,
) -> Array:
    weights = learned.shipped(term.backend, term.data.shape[1])
    with progress.part(0, 0.35):
        first = sketch(term, settings, ceiling, noise, psf)
    start, excess = first.apart_from_lights()
    with progress.part(0.35, 1):
        net = learned.Network(weights, conditions.rows(noise))
        scene = run_stages(first.term, start, Scales.for_noise(noise), net)
    return _without_tint(scene if excess is None else scene + excess, term)


def _without_tint(scene: Array, term: DataTerm) -> Array:
    """The network would leave a faint one on a grey picture that is stored as RGB."""
    if scene.shape[1] == 1:
        return scene
    is_grey = term.backend.sums(term.data[:, 1:] != term.data[:, :1]) == 0
    if not term.backend.any(is_grey):
        return scene
    grey = scene.mean(axis=1, keepdims=True)
    return term.backend.xp.where(is_grey[:, None, None, None], grey, scene)


METHOD = Photo
