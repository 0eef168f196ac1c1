"""The camera path whose kernels best turn the edges of all spots into their slopes.

The misfit is quadratic in the times spent in each pose, as in Hirsch and others (2011), "Fast
removal of non-uniform camera shake". Its matrix is a convolution along the turns too. Free times
alone gather a haze or shrink to a point, so they only propose a path, which is then bent to fit.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from deblur.backend import Array
from deblur.estimate import taps
from deblur.estimate.camera import POSES, CameraPath, sideways
from deblur.estimate.edges import EdgeFit, Recipe
from deblur.estimate.spots import Spots
from deblur.operators.evaluation import fast_length

_ROOM = 2  # pixels, to grow in one round
_STIFFNESS, _SHORT = 1e-5, 6  # tuned; of a path, for its length. And the least length, in pixels
_STEPS = 12  # of L-BFGS
_FIRST_STEP, _SMOOTHING = 0.3, 10  # of its first step: pixels, and times the stiffness


def refined(path: CameraPath, spots: Spots, recipe: Recipe) -> CameraPath:
    fit = EdgeFit(spots.canvas, recipe, path.boxed().kernels(spots.places))
    longest = spots.canvas.level.shape[0] / 2
    for price in np.geomspace(*recipe.prices, recipe.rounds).tolist():
        path = path.boxed()
        shape = 2 * (np.ceil(path.poses.max(axis=0)).astype(int) + _ROOM) + 1
        spectra = fit.spectra(path.kernels(spots.places), price)
        misfit = _Misfit.of(spots, *spectra, shape, recipe)
        if misfit.cross.max() <= 0 or shape.max() > 1.5 * longest:
            break
        free = taps.nonnegative(*misfit, 0, _Cloud.of(path.poses, shape).times, recipe.steps)
        starts = path, CameraPath.through(taps.pruned(free))
        _, path = min((misfit.lowered(one) for one in starts), key=lambda found: found[0])
    return path


class _Cloud(NamedTuple):
    """Poses as times on a grid. Each is spread by the quadratic B-spline, which has slopes."""

    shares: list[np.ndarray]  # for each axis: (poses, side)
    slopes: list[np.ndarray]

    @classmethod
    def of(cls, poses: np.ndarray, shape: np.ndarray) -> "_Cloud":
        cloud = cls([], [])
        for points, reach in zip(poses.T, np.array(shape) // 2, strict=True):
            x = np.arange(-reach, reach + 1) - points.clip(0.5 - reach, reach - 0.5)[:, None]
            x = x.astype(np.float32)
            is_inner, outer = abs(x) < 0.5, (1.5 - abs(x)).clip(0)
            cloud.shares.append(np.where(is_inner, 0.75 - x**2, outer**2 / 2))
            cloud.slopes.append(np.where(is_inner, 2 * x, np.sign(x) * outer))
        return cloud

    @property
    def times(self) -> np.ndarray:
        turns, down, across = self.shares
        return np.tensordot(turns, down[:, :, None] * across[:, None], (0, 0)) / POSES

    def gradient(self, by_times: np.ndarray) -> np.ndarray:
        """By the poses."""
        (turns, down, across), slopes = self
        level, sloped = by_times @ across.T, by_times @ slopes[2].T
        terms = (slopes[0], down, level), (turns, slopes[1], level), (turns, down, sloped)
        return np.column_stack([np.einsum("pt,py,typ->p", *one) for one in terms]) / POSES


class _Misfit(NamedTuple):
    """The normal equations for the times, as `taps.nonnegative` takes them."""

    auto: np.ndarray
    cross: np.ndarray

    @classmethod
    def of(
        cls, spots: Spots, scene: Array, picture: Array, shape: np.ndarray, recipe: Recipe
    ) -> "_Misfit":
        """A turn shifts each spot's correlations its own way. Then they are added up."""
        canvas, backend, reverse = spots.canvas, spots.canvas.backend, scene.conj()
        calm = 1 / (1 + recipe.calm * canvas.laplacian)
        auto, cross = ((one * reverse).sum(axis=(0, 2)) * calm for one in (scene, picture))
        auto += recipe.ridge * auto.real.mean(axis=(1, 2), keepdims=True) + 0.01
        frequencies = np.ix_(fft.fftfreq(canvas.grid[0]), fft.rfftfreq(canvas.grid[1]))
        moves = sideways(spots.places).T[..., None, None]

        def shift(turn: int) -> Array:
            down, across = (
                backend.asarray(np.exp(2j * np.pi * turn * move * along), np.complex64)
                for move, along in zip(moves, frequencies, strict=True)
            )
            return down * across

        def by_turn(products: Array, reaches: np.ndarray) -> np.ndarray:
            sums, step = [], shift(1)
            for _ in range(shape[0]):
                sums.append(products.sum(axis=0))
                products *= step
            return taps.lags_of(canvas, backend.xp.stack(sums), reaches)

        onward = by_turn(auto, shape[1:] - 1)
        cross = by_turn(cross * shift(-(shape[0] // 2)), shape[1:] // 2)
        return cls(np.concatenate([np.flip(onward[1:]), onward]), cross)

    def lowered(self, start: CameraPath) -> tuple[float, CameraPath]:
        """With its loss. The edges' contrast is left free, and bends and changes of pace cost."""
        shape, size = self.cross.shape, [fast_length(n, real=True) for n in self.auto.shape]
        matrix, valid = fft.rfftn(self.auto, size), tuple(slice(n - 1, 2 * n - 1) for n in shape)
        bends, length = np.diff(np.eye(POSES), 2, axis=0), max(max(shape) - 2 * _ROOM - 1, _SHORT)
        stiffness = _STIFFNESS * POSES**3 / length**2 * bends.T @ bends
        metric = np.eye(POSES) / POSES + _SMOOTHING * stiffness
        moves = _FIRST_STEP * np.linalg.cholesky(np.linalg.inv(metric))

        def poses_at(unknowns: np.ndarray) -> np.ndarray:
            return start.poses + moves @ unknowns.reshape(POSES, 3)

        def loss(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
            poses = poses_at(unknowns)
            cloud, tension = _Cloud.of(poses, np.array(shape)), stiffness @ poses
            times = cloud.times
            product = fft.irfftn(matrix * fft.rfftn(times, size), size)[valid]
            energy, match = (max(float(np.vdot(one, times)), 1e-9) for one in (product, self.cross))
            gradient = 2 * (cloud.gradient(product / energy - self.cross / match) + tension)
            return np.log(energy / match**2) + np.vdot(poses, tension), (moves.T @ gradient).ravel()

        options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS}
        best = optimize.minimize(
            loss, np.zeros(3 * POSES), method="L-BFGS-B", jac=True, options=options
        )
        return best.fun, CameraPath(poses_at(best.x))
