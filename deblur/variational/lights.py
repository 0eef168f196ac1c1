"""Lights far above the clipping level or the rest of the picture, kept apart from it.

A linear step spreads such a light's error over its neighbourhood, as rings. Richardson-Lucy does
not, since it keeps the scene positive. So it finds the lights, the data that they swamp are left
out of the main fit, and its result stands in where too little data is left. The idea is from
Whyte, Sivic and Zisserman (2014), "Deblurring shaken and partially saturated images".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur.backend import Array, per_member
from deblur.sensor.inpainting import filled
from deblur.sensor.levels import GLARE
from deblur.variational import rl
from deblur.variational.data_term import DataTerm

_GLARING = 1.5  # where the data glare, whatever exceeds this in the scene is a light
_ON_BRIGHT = 0.5  # of such a light must fall on data that are as bright
_STEPS = 40  # tuned for time as well; a light must gather its trail, and more steps still gain
_BRIGHT = 1.05  # a light exceeds this many times the clipping level, which white paper does not
_BRIGHT_SIGMAS = 3  # plus this many times the amplified noise
_GLOW_SIGMAS = 2.0  # tuned
_SWAMPED = 0.02  # tuned; a datum with this much of the lights in it is left out
_LEAST_COVER = 0.03  # tuned; the main fit begins to count where this share of the data is left
_FULL_COVER = 0.15  # tuned; and it alone counts from this share on
_NO_COVER = 1e-3  # keeps the share finite where there never were data


class Lights(NamedTuple):
    places: Array  # true where the main fit does not count alone. The others hold only those
    scene: Array  # as Richardson-Lucy has it
    trust: Array  # in the main fit, from 0 to 1
    bright: np.ndarray  # for each member and channel: whatever exceeds this has left the data

    def put_back(self, x: Array) -> Array:
        """The main fit `x`, with the lights in it."""
        x = x.copy()
        x[self.places] = self.scene + self.trust * (x[self.places] - self.scene)
        return x


def split_off_lights(
    term: DataTerm, ceiling: np.ndarray, noise: np.ndarray
) -> tuple[DataTerm, Lights | None]:
    """The data without the lights, and the lights if there can be any.

    Each member has a noise, and each of its channels a clipping level, which may be infinite.
    """
    xp, each_channel = term.backend.xp, np.ones(term.data.shape[:2], int)
    glares = term.backend.to_host(term.backend.maxima(term.data, keep=2)) > GLARE
    ceiling = np.where(glares, np.minimum(ceiling, _GLARING), ceiling)
    if not np.isfinite(ceiling).any():
        return term, None
    scene = rl.richardson_lucy(term, noise[:, None] * each_channel, _STEPS * each_channel)
    bright = _BRIGHT * ceiling + _BRIGHT_SIGMAS * noise[:, None] * rl.noise_gain(term, _STEPS)
    excess = xp.maximum(scene - per_member(bright, scene), 0)
    # Richardson-Lucy turns noise into bright specks too, but their glow is lost in that noise.
    excess *= term.blur.adjoint(term.blur.apply(excess)) > per_member(_GLOW_SIGMAS * noise, scene)
    if glares.any():  # and it rings around a glaring light, where the data are not bright at all
        is_bright = (term.data > _GLARING) | (term.bounds > 0)
        is_ring = term.blur.adjoint(is_bright.astype(scene.dtype)) < _ON_BRIGHT
        excess *= ~(is_ring & (per_member(glares, scene) > 0))
    glow = term.blur.apply(excess)
    is_light, is_clear = excess > 0, glow < _SWAMPED
    rest = term.only(is_clear).minus(xp.minimum(glow, _SWAMPED))
    del excess, glow  # the rest makes several more arrays
    cover = (rest.coverage() + _NO_COVER) / (term.coverage() + _NO_COVER)
    trust = ((cover - _LEAST_COVER) / (_FULL_COVER - _LEAST_COVER)).clip(0, 1)
    if glares.any():  # Richardson-Lucy digs a moat around such a light, so its surroundings fill in
        glaring = per_member(glares, scene) > 0
        around = filled(rest.data, ~glaring | is_clear, len(term.domain.shape))
        rest, trust = replace(rest, data=around), xp.where(glaring, 1, trust)
    trust *= ~is_light
    places = trust < 1
    return rest, Lights(places, scene[places], trust[places], bright)
