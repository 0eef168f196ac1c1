"""Richardson-Lucy with Nesterov's momentum, and the rule that stops it."""

from collections.abc import Iterator

import numpy as np

from deblur import progress
from deblur.backend import Array
from deblur.noise import Spectrum
from deblur.variational.grid import SEEN, UNSEEN, Grid

MOST_STEPS = 150
_BEYOND_LINEAR = 1.3  # positivity holds the noise back for longer
_HELD_OUT = 0.08  # of the pixels, to be predicted from the others
_LEAST_AHEAD = 0.1  # momentum leaves a pixel at least this share of its value
_LEAST_COVER = 1e-3  # scene points that the data barely see move less


def iterates(
    grid: Grid, pedestal: np.ndarray, momentum: bool = True
) -> Iterator[tuple[Array, Array]]:
    """Yield, before each step, the scene and the blur that the step starts from.

    The grid's data are counts above the background. `pedestal`, one for each member and channel,
    is added to both the data and the model, so that their ratio is positive.
    """
    xp, seen = grid.backend.xp, (grid.kinds != UNSEEN).astype(grid.dtype)
    pedestals, rows_each = grid.each(pedestal), grid.rows // pedestal.size
    mean = (grid.data * seen).sum(grid.axes, keepdims=True) / xp.maximum(
        seen.sum(grid.axes, keepdims=True), 1
    )
    x = xp.maximum(mean, 0) * xp.ones_like(seen)
    scale = 1 / xp.maximum(grid.blur_adjoint(seen), _LEAST_COVER)
    ahead, step = x.copy(), 0
    del seen
    while True:
        model = grid.blur(ahead)
        yield x, model
        grid.launch("excess_ratio", model, grid.data, grid.kinds, pedestals, rows_each)
        push = _momentum(step) if momentum else 0.0
        grid.launch(
            "multiply_update", x, ahead, grid.blur_adjoint(model), scale, push, _LEAST_AHEAD
        )
        step += 1


def richardson_lucy(grid: Grid, pedestal: np.ndarray, steps: np.ndarray) -> Array:
    """The scene after each member's and channel's own number of steps."""
    last, early = int(steps.max()), dict[tuple[int, int], Array]()
    for step, (x, _) in enumerate(iterates(grid, pedestal)):
        progress.report(step / last)
        if step == last:
            break
        early |= {(m, c): x[m, c].copy() for m, c in np.argwhere(steps == step).tolist()}
    for place, scene in early.items():
        x[place] = scene
    return x


def noise_gain(grid: Grid, steps: int) -> float:
    """How much so many steps amplify white noise. They act much like a damping of 4 / steps²."""
    return float((grid.power / (grid.power + 4 / steps**2) ** 2).mean()) ** 0.5


def most_steps(spectrum: Spectrum, sigma: np.ndarray | None) -> np.ndarray:
    """For each member, somewhat more steps than are best for a linear iteration on its spectrum.

    `sigma` takes the place of the noise that was fitted.
    """
    bins, left = spectrum.bins, np.ones((MOST_STEPS + 1, len(spectrum.bins.count)))
    ahead = left[0]
    for step in range(MOST_STEPS):
        left[step + 1] = ahead * (1 - np.minimum(bins.response, 1))
        ahead = left[step + 1] + _momentum(step) * (left[step + 1] - left[step])
    scene = spectrum.scene
    variance = spectrum.sigma[:, None] ** 2 + spectrum.leak[:, None] * scene
    if sigma is not None:
        variance = sigma[:, None] ** 2 * np.ones_like(scene)
    errors = scene @ (bins.count * left**2).T
    errors += variance @ (bins.count * (1 - left) ** 2 / bins.response).T
    return np.clip(np.ceil(_BEYOND_LINEAR * errors.argmin(axis=1)), 3, MOST_STEPS).astype(int)


def best_steps(grid: Grid, pedestal: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The number of steps that best predicts pixels held out of the fit. This spoils the grid.

    It is the later of two: by the squared error, which the bright sources decide; and by Poisson's
    deviance, which a wrong PSF does not mislead. It needs the bound `most`, since noise that
    neighbours share can be predicted too.
    """
    backend, xp, members = grid.backend, grid.backend.xp, grid.data.shape[:2]
    held = np.flatnonzero(np.random.default_rng(0).random(grid.shape).ravel() < _HELD_OUT)
    places, kinds = backend.asarray(held), grid.kinds.reshape(*members, -1)
    shift = backend.asarray(pedestal[..., None])
    data, seen = grid.data.reshape(*members, -1)[..., places] + shift, kinds[..., places] == SEEN
    kinds[..., places] = UNSEEN
    best, least = np.ones((2, *members), int), np.full((2, *members), np.inf)
    going = np.ones(members, bool)
    for step, (_, blurred) in enumerate(iterates(grid, pedestal)):
        model = xp.maximum(blurred.reshape(*members, -1)[..., places], 0) + shift
        terms = (model - data) ** 2, model - data * xp.log(model)
        errors = backend.to_host(xp.stack([(seen * term).sum(axis=-1) for term in terms]))
        better = going & (errors < least)
        best, least = np.where(better, step, best), np.where(better, errors, least)
        going &= step < np.minimum(1.2 * best.max(axis=0) + 4, most)
        if not going.any():
            break
    return np.maximum(best.max(axis=0), 1)


def _momentum(step: int) -> float:
    return step / (step + 3)
