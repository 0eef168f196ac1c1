"""Richardson (1972) and Lucy (1974), with Nesterov's momentum, and the rule that stops it.

The momentum is as in Wang and Miller (2014). The division by each point's coverage, which keeps
the border right, is from Bertero and Boccacci (2005).
"""

import itertools
from collections.abc import Iterator

import numpy as np

from deblur import progress
from deblur.backend import Array, per_member
from deblur.sensor.spectrum import Spectrum
from deblur.variational.data_term import DataTerm

MOST_STEPS = 150  # bounds the time; with momentum this is worth thousands of plain steps

_LEAST_STEPS = 3  # the first steps only move from a flat start to the blurred picture
_BEYOND_LINEAR = 1.3  # tuned; positivity holds the noise back for longer than a linear method can
_HELD_OUT = 0.08  # of the pixels: enough for a steady score, and too few to change the fit
_PATIENCE = 1.2  # the search ends this many times later than its best step so far
_SPARE_STEPS = 4  # and so many steps after that, since momentum makes the score wobble
_LEAST_PEAK = 0.7  # tuned; a scene explains a datum if it gives this share of it
_PEAK_SIGMAS = 5  # that noise may have added to the brightest one
_STEPS_TO_GATHER = 7  # in which a lone star rises from the flat start
_LEAST_AHEAD = 0.1  # momentum leaves a pixel this share of its value, since a zero never recovers
_LEAST_COVER = 1e-3  # scene points that the data barely see move less


def iterates(counts: DataTerm, pedestal: np.ndarray) -> Iterator[tuple[Array, Array]]:
    """Yield, before each step, the scene and the blur that the step starts from.

    The next step overwrites both. The data are counts above the background. `pedestal`, one for
    each member and channel, is added to both the data and the model, so their ratio is positive.
    """
    backend, blur, pedestals = counts.backend, counts.blur, per_member(pedestal, counts.data)
    x = _flat_start(counts)
    ahead = x.copy()
    scale = 1 / backend.xp.maximum(counts.coverage(), _LEAST_COVER)
    for step in itertools.count():
        model = blur.apply(ahead)
        yield x, model
        backend.excess_ratio(model, counts.data, counts.weights, counts.bounds, pedestals=pedestals)
        backend.multiply_update(
            x, ahead, blur.adjoint(model), scale=scale, momentum=_momentum(step), least=_LEAST_AHEAD
        )


def richardson_lucy(counts: DataTerm, pedestal: np.ndarray, steps: np.ndarray) -> Array:
    """The scene after each member's and channel's own number of steps."""
    last = int(steps.max())
    finished_early: dict[tuple[int, int], Array] = {}
    for step, (x, _) in enumerate(iterates(counts, pedestal)):
        progress.report(step / last)
        if step == last:
            break
        for member, channel in np.argwhere(steps == step).tolist():
            finished_early[member, channel] = x[member, channel].copy()
    for place, scene in finished_early.items():
        x[place] = scene
    return x


def noise_gain(counts: DataTerm, steps: int) -> float:
    """How much so many steps amplify white noise. They act much like a damping of 4 / steps²."""
    power = counts.blur.power
    return float((power / (power + 4 / steps**2) ** 2).mean()) ** 0.5


def most_steps(spectrum: Spectrum, sigma: np.ndarray | None) -> np.ndarray:
    """For each member, somewhat more steps than are best for a linear iteration on its spectrum.

    `sigma` takes the place of the noise that was fitted.
    """
    bins, scene = spectrum.bins, spectrum.scene
    if sigma is None:
        variance = spectrum.shared[:, None] ** 2 + spectrum.leak[:, None] * scene
    else:
        variance = sigma[:, None] ** 2 * np.ones_like(scene)
    missing = _still_missing(bins.response)
    errors = scene @ (bins.sizes * missing**2).T
    errors += variance @ (bins.sizes * (1 - missing) ** 2 / bins.response).T
    steps = np.ceil(_BEYOND_LINEAR * errors.argmin(axis=1))
    return steps.clip(_LEAST_STEPS, MOST_STEPS).astype(int)


def best_steps(counts: DataTerm, pedestal: np.ndarray, most: np.ndarray) -> np.ndarray:
    """For each member and channel, the number of steps that best predicts pixels held out.

    It is the later of two: by the squared error, which the bright sources decide; and by Poisson's
    deviance, which a wrong PSF does not mislead. It needs the bound `most`, since noise that
    neighbours share can be predicted too.

    The pixels held out may miss a small subject, and then favour a scene without it. So a scene
    that does not explain the brightest datum gets some steps in any case.
    """
    backend, xp = counts.backend, counts.backend.xp
    held = np.random.default_rng(0).random(counts.domain.shape) < _HELD_OUT
    places, shift = backend.asarray(np.flatnonzero(held)), backend.asarray(pedestal[..., None])

    def held_out(x: Array) -> Array:
        return x.reshape(*most.shape, -1)[..., places]

    data = held_out(counts.data) + shift
    weights = held_out(counts.weights) * (held_out(counts.bounds) == 0)
    is_exact = (counts.weights > 0) & (counts.bounds == 0)

    def peak(model: Array) -> np.ndarray:
        return backend.to_host(backend.maxima(model * is_exact, keep=2))

    least_peak = _LEAST_PEAK * (peak(counts.data) - _PEAK_SIGMAS * pedestal)
    falls_short = least_peak > 0
    counts = counts.only(backend.asarray(~held))

    best_step, least_error = np.ones((2, *most.shape), int), np.full((2, *most.shape), np.inf)
    searching = np.ones(most.shape, bool)
    for step, (_, blurred) in enumerate(iterates(counts, pedestal)):
        model = xp.maximum(held_out(blurred), 0) + shift
        squared = (weights * (model - data) ** 2).sum(axis=-1)
        deviance = (weights * (model - data * xp.log(model))).sum(axis=-1)
        errors = backend.to_host(xp.stack([squared, deviance]))
        better = searching & (errors < least_error)
        best_step[better], least_error[better] = step, errors[better]
        if (is_open := falls_short & better.any(axis=0)).any():
            falls_short &= ~is_open | (peak(blurred) < least_peak)
        searching &= step < np.minimum(_PATIENCE * best_step.max(axis=0) + _SPARE_STEPS, most)
        if not searching.any():
            break
    return np.maximum(best_step.max(axis=0), np.where(falls_short, _STEPS_TO_GATHER, 1))


def _flat_start(counts: DataTerm) -> Array:
    """Each channel's mean, all over the grid; that of the first guess, if nothing was seen."""
    xp, data, weights = counts.backend.xp, counts.data, counts.weights
    total, seen, guessed = (counts.backend.sums(x, keep=2) for x in (data * weights, weights, data))
    mean = xp.where(seen > 0, total / xp.maximum(seen, 1), guessed / counts.domain.size)
    return xp.maximum(mean, 0)[(..., *[None] * (data.ndim - 2))] * xp.ones_like(data)


def _still_missing(response: np.ndarray) -> np.ndarray:
    """The share of each frequency that a linear iteration lacks after each step: (steps, bins)."""
    missing = np.ones((MOST_STEPS + 1, len(response)))
    ahead = missing[0]
    for step in range(MOST_STEPS):
        missing[step + 1] = ahead * (1 - np.minimum(response, 1))
        ahead = missing[step + 1] + _momentum(step) * (missing[step + 1] - missing[step])
    return missing


def _momentum(step: int) -> float:
    return step / (step + 3)
