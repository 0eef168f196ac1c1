"""The first fit of a photograph: its lights, and total variation for the rest.

Both work in light. What they hand on is in stored values, for a polish or for the network.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur import progress
from deblur.backend import Array, per_member
from deblur.psf.placed import Psf
from deblur.variational import tv
from deblur.variational.data_term import DataTerm
from deblur.variational.lights import Lights, split_off_lights
from deblur.variational.outskirts import with_outskirts


class Sketch(NamedTuple):
    term: DataTerm  # without the lights
    scene: Array  # which fits that
    lights: Lights | None  # in light

    def with_lights(self, scene: Array) -> Array:
        """`scene` is this one, or a better one."""
        curve = self.term.curve
        if self.lights is None:
            return scene
        if curve is None:
            return self.lights.put_back(scene)
        return curve.stored(self.lights.put_back(curve.light(scene)))

    def apart_from_lights(self) -> tuple[Array, Array | None]:
        """The scene with the lights, but only so far as the term has them; and the rest of them."""
        if self.lights is None:
            return self.scene, None
        whole, bright, curve = self.with_lights(self.scene), self.lights.bright, self.term.curve
        limit = per_member(curve.stored_level(bright) if curve else bright, whole)
        kept = self.term.backend.xp.minimum(whole, limit)
        return kept, whole - kept


def sketch(
    term: DataTerm,
    settings: tv.Settings,
    ceiling: np.ndarray,
    noise: np.ndarray,
    psf: Psf | None = None,
) -> Sketch:
    """Each member has a noise, and each of its channels a clipping level, which may be infinite.

    With a `psf`, the fit starts from a guess of the `outskirts`.
    """
    curve = term.curve
    if curve:
        slope = curve.slope.mean(axis=1)
        ceiling, noise = curve.light_level(ceiling), slope * noise
        settings = settings._replace(
            weight=slope * settings.weight, tolerance=slope * settings.tolerance
        )
    begin = 0.4 if np.isfinite(ceiling).any() else 0
    with progress.part(0, begin):
        rest, lights = split_off_lights(term.in_light(), ceiling, noise)
    with progress.part(begin, 1):
        guessed = rest if psf is None else with_outskirts(rest, psf, noise)
        scene = tv.total_variation(guessed, settings)
    if curve is None:
        return Sketch(rest, scene, lights)
    return Sketch(rest.through(curve) if lights else term, curve.scene(scene), lights)


def with_loose_ceiling(term: DataTerm, level: np.ndarray) -> DataTerm:
    """Each datum above its channel's `level` counts as clipped."""
    if not np.isfinite(level).any():
        return term
    is_high = (term.data > per_member(level, term.data)) & (term.weights > 0)
    return replace(term, bounds=term.bounds | is_high)
