"""The learned polish: a step toward the data and a stage of the network, in turn.

This is half-quadratic splitting, unrolled and trained as a whole, as in Zhang, Van Gool and Timofte
(2020), "Deep unfolding network for image super-resolution". `training/model.py` is its twin.
"""

from typing import NamedTuple

import numpy as np

from deblur import progress
from deblur.backend import Array, backend_of, per_member
from deblur.priors import network
from deblur.priors.colours import OPPONENT, mixed
from deblur.priors.conditions import unit_for
from deblur.priors.learned import Network
from deblur.variational.data_term import DataTerm

# From red, green and blue to their mean and two chromas, and back.
TO_OPPONENT = OPPONENT / np.sqrt(3)
TO_COLOURS = 3 * TO_OPPONENT.T

FLATTEST = 0.02  # added to the Laplacian, so that the mean has a penalty too
USUAL_TILT = 0.15  # a step's penalty grows with about this power of the Laplacian
BRIGHTNESS_RANGE = -0.2, 1.3
_TOLERATED_SIGMAS, _TOLERATED_ERROR = 4, 0.05  # a datum further from the model loses weight


class Scales(NamedTuple):
    """For each member."""

    unit: np.ndarray  # of what the network sees and writes
    penalty: np.ndarray  # the usual one on a step, which the network scales and tilts
    tolerance: np.ndarray

    @classmethod
    def for_noise(cls, noise: np.ndarray) -> "Scales":
        unit = unit_for(noise)
        return cls(unit, (noise / unit) ** 2 / 2, _TOLERATED_SIGMAS * noise + _TOLERATED_ERROR)


def run_stages(term: DataTerm, start: Array, scales: Scales, net: Network) -> Array:
    """The polished scene, for grey pictures or for three colours."""
    xp, (members, channels, *shape) = term.backend.xp, start.shape
    unit = per_member(scales.unit, start)
    roughness = term.domain.laplacian(start)
    planes = xp.empty((members, 2 + 2 * channels, *shape), start.dtype)
    planes[:, 1:2] = lacking(term)

    x = mixed(start, TO_OPPONENT) if channels > 1 else start.copy()
    for stage in range(network.STAGES):
        factor, tilt = net.penalties[:, stage][..., [0, 1, 1][:channels]].swapaxes(0, 1)
        penalty = _tilted(roughness, scales.penalty[:, None] * np.exp(factor), USUAL_TILT + tilt)
        residual = term.residual(mixed(x, TO_COLOURS), scales.tolerance)
        residual = mixed(residual, TO_OPPONENT, in_place=True)
        step = term.step_for(residual, penalty)
        term.backend.take_step(x, step, units=unit, limits=BRIGHTNESS_RANGE, planes=planes)
        del penalty, residual, step  # the network needs the room
        x = term.domain.tied(_with_change(x, net.change(stage, planes), unit))
        progress.report((stage + 1) / network.STAGES)
    return mixed(x, TO_COLOURS, in_place=True)


def _tilted(roughness: Array, factor: np.ndarray, tilt: np.ndarray) -> Array:
    """factor · (roughness + FLATTEST) ** tilt, for each member and channel."""
    backend = backend_of(roughness)
    curves = np.stack(np.broadcast_arrays(-FLATTEST, FLATTEST, tilt, factor, 0), axis=-1)
    each = backend.asarray(backend.xp.broadcast_to(roughness, (*tilt.shape, *roughness.shape)))
    out = backend.xp.empty_like(each)
    backend.bend(each, curves=backend.asarray(curves, each.dtype), out=out)
    return out


def _with_change(x: Array, change: Array, unit: Array) -> Array:
    """It overwrites both, since fresh arrays of this size are slow to get."""
    change *= unit
    x += change
    return x


def lacking(term: DataTerm) -> Array:
    """For each point of the scene, the share of its light that no exact datum has recorded."""
    exact = term.weights * (term.bounds == 0)
    if exact.shape[1] > 1:
        exact = exact.mean(axis=1, keepdims=True)
    return 1 - term.domain.copies * term.blur.adjoint(exact)
