"""The noise and the scene's spectrum in a blurred picture whose PSF is known.

The scene follows a power law with a bend and a few terms in the direction. Without those, the ε
term of the model in `whittle` would take up the scene's own shape too. Where that model does not
fit, it gets two more parts: fine texture in the scene, and noise that neighbours share.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from deblur.members import PerMember
from deblur.sensor import whittle
from deblur.sensor.periodogram import direction_terms
from deblur.sensor.power import Bins, Power

_LOWEST_FREQUENCY = 2**-5  # cycles per pixel; below it a scene follows no power law
_TELLING_FREQUENCY = 0.2  # tuned; the ε term counts as white noise of its power here
_USUAL_SLOPE = -2.5  # of the spectra of natural scenes, which lie between about -2 and -3
_USUAL_LEAK = -9  # log ε², for a PSF that is 1% wrong
_TOLERANCE = 1e-7  # of the loss, so that a picture gets the same noise alone and in a batch
_NOTHING = 2 * math.log(1e-7)  # the logarithm of a power: the rounding of float32
# Each parameter's bounds, which are wider than any real picture needs.
_LOW, _HIGH = np.transpose(
    [
        (_NOTHING, 5),  # log σ²
        (-20, -3),  # log ε²
        (-40, 15),  # log S at the telling frequency
        (-4.5, -1),  # its slope
        (-0.6, 0),  # its bend, which only ever steepens it
        *[(-1.5, 1.5)] * 4,  # the terms in the direction
    ]
)

_SHARED_OVER = np.array([0.5, 0.8, 1.2, 1.8, 2.7])  # pixels: Gaussians that may smooth the noise
_BETTER = 0.01  # the loss by which the further parts must improve the fit
_PASSED = 0.1  # |K|² from which on a frequency shows the scene
_UNEXPLAINED = 3  # times the most that a scene and white noise could give, to be shared noise
_SOME = 0.01  # of the frequencies must show that
_STOPPED = 0.01  # |K|² below which a frequency shows little but the noise
_ENOUGH = 200  # frequencies, to compare fits
_FEW = 0.15  # of the frequencies; with fewer stopped, the noise is hard to tell from texture
_LESS_NOISE = np.array([0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1])  # shares of σ² to try then
_AS_GOOD = 0.003  # a loss that is worse by no more than this


@dataclass(frozen=True)
class Spectrum(PerMember):
    """The fitted model, for each member."""

    sigma: np.ndarray  # of the noise in one pixel
    shared: np.ndarray  # the white noise that is as harmful as that, if neighbours share it
    noise: np.ndarray  # the same with the ε term
    leak: np.ndarray  # ε²
    doubt: np.ndarray  # the σ of what counts as white texture, though it may be noise
    lost: np.ndarray  # about the mean square by which the blur has changed the scene
    scene: np.ndarray  # S: (members, bins)
    bins: Bins

    @property
    def own_share(self) -> np.ndarray:
        """Of the variance, the part that is the sensor's, and not left unexplained by the PSF."""
        return (self.shared / self.noise) ** 2

    @property
    def amplification(self) -> float:
        """What the exact inverse of the blur does to white noise."""
        sizes = self.bins.sizes
        return math.sqrt(sizes @ (1 / self.bins.response) / sizes.sum()) if len(sizes) else 1

    def or_else(self, other: "Spectrum", chosen: np.ndarray) -> "Spectrum":
        """With `other` for the chosen members. It must have the same bins."""
        names = "sigma", "shared", "noise", "leak", "doubt", "lost", "scene"
        parts = (np.where(chosen, getattr(other, n).T, getattr(self, n).T).T for n in names)
        return Spectrum(**dict(zip(names, parts, strict=True)), bins=self.bins)


def fit_spectrum(power: Power, psf: np.ndarray) -> Spectrum:
    response = power.response(psf)
    bins, values = power.binned(psf)
    is_fine = bins.frequency >= _LOWEST_FREQUENCY
    fitted, scene = _fitted(bins.only(is_fine), values[:, is_fine]), np.empty_like(values)
    scene[:, is_fine] = fitted.scene
    above_noise = np.maximum(values[:, ~is_fine] - fitted.shared[:, None] ** 2, 0)
    scene[:, ~is_fine] = above_noise / np.maximum(bins.response[~is_fine], _PASSED)
    # Bins are too coarse for this where |K| is near 1.
    losses = (1 - np.sqrt(response)) ** 2 / np.maximum(response, _PASSED) / max(len(response), 1)
    lost = np.maximum(power.weighed(losses) - fitted.shared**2 * losses.sum(), 0)
    return replace(fitted, lost=lost, scene=scene, bins=bins)


def _fitted(bins: Bins, values: np.ndarray) -> Spectrum:
    if len(bins.sizes) == 0:  # a picture of one pixel
        nothing = np.full(len(values), math.exp(_NOTHING / 2))
        none = np.zeros(len(values))
        return Spectrum(nothing, nothing, nothing, nothing**2, none, none, values, bins)
    log_frequency = np.log(bins.frequency / _TELLING_FREQUENCY)
    terms = np.array(
        [log_frequency**0, log_frequency, log_frequency**2, *direction_terms(bins.turn)]
    )
    shares = bins.sizes / bins.sizes.sum()
    problem = whittle.Problem(values, shares, bins.response, terms, _LOW, _HIGH)
    floor = np.quantile(values, 0.1, axis=1)
    start = whittle.first_guess(problem, floor, _USUAL_LEAK, _USUAL_SLOPE)
    plain = whittle.fit(problem, start, _TOLERANCE)
    if shares @ (bins.response < _STOPPED) < _FEW and bins.sizes.sum() >= _ENOUGH:
        return _with_least_noise(problem, plain, bins)

    spectrum = _described(plain, problem, bins)
    is_shared = _shows_shared_noise(problem, bins, spectrum.sigma)
    is_flat = plain.parameters[:, whittle.SLOPE] > _HIGH[whittle.SLOPE] - 1e-6
    if (is_shared | is_flat).any():
        problem, start = _widened(problem, plain, bins, is_shared)
        wide = whittle.fit(problem, start, _TOLERANCE)
        better = (is_shared | is_flat) & (wide.loss < plain.loss - _BETTER)
        other = _described(wide, problem, bins)
        # Shared noise may pass for a PSF's error, which does more harm.
        better &= ~is_shared | (other.noise > spectrum.noise)
        spectrum = spectrum.or_else(other, better)
    return spectrum


def _shows_shared_noise(problem: whittle.Problem, bins: Bins, sigma: np.ndarray) -> np.ndarray:
    """Whether there is power that the PSF cannot have let through, and that is not white.

    A scene has no more power at a high frequency than at the highest ones that the PSF passes.
    """
    passed = np.flatnonzero(bins.response > _PASSED)
    if len(passed) == 0:
        return np.zeros(len(sigma), bool)
    edge = np.average(bins.frequency[passed], weights=bins.sizes[passed])
    highest = passed[bins.frequency[passed] >= edge * (1 - 1e-9)]
    scene = np.average(problem.power[:, highest] / bins.response[highest], 1, bins.sizes[highest])
    most = scene[:, None] * bins.response + sigma[:, None] ** 2
    return (
        (problem.power > _UNEXPLAINED * most) & (bins.frequency > edge)
    ) @ problem.shares > _SOME


def _widened(
    problem: whittle.Problem, plain: whittle.Fit, bins: Bins, is_shared: np.ndarray
) -> tuple[whittle.Problem, np.ndarray]:
    """With white texture, and with shared noise for the members that show it; and a start."""
    smoothed = np.exp(-((2 * np.pi * np.outer(_SHARED_OVER, bins.frequency)) ** 2))
    further = np.vstack([bins.response, smoothed])
    room = (problem.power[:, None] / np.maximum(further, 1e-30)).min(axis=2)
    allowed = np.column_stack([np.ones_like(is_shared), *[is_shared] * len(smoothed)])
    low = np.append(_LOW, np.full(len(further), _NOTHING))
    high = np.hstack([np.tile(_HIGH, (len(room), 1)), np.where(allowed, 15, _NOTHING)])
    start = np.hstack([plain.parameters, np.log(room / 2)])
    return problem._replace(low=low, high=high, further=further), start


def _with_least_noise(problem: whittle.Problem, plain: whittle.Fit, bins: Bins) -> Spectrum:
    """Under a PSF that stops little, texture looks much like noise, and gets the benefit.

    To smooth texture away does more harm than to sharpen a little noise, and `doubt` lets a method
    hold back.
    """
    problem, start = _widened(problem, plain, bins, np.zeros(len(plain.loss), bool))
    tries, members = len(_LESS_NOISE), np.arange(len(start))
    high, start = np.tile(problem.high, (tries, 1)), np.tile(start, (tries, 1))
    most = np.outer(_LESS_NOISE, np.exp(plain.parameters[:, whittle.VARIANCE]))
    high[:, whittle.VARIANCE] = np.log(np.maximum(most.ravel(), math.exp(_NOTHING)))
    # Only frequencies that the PSF nearly stops show its own error, or bound the noise.
    passes_all = bins.response.min() > _PASSED
    may_leak = 0 if passes_all else len(members)
    high[: len(high) - may_leak, whittle.LEAK] = _LOW[whittle.LEAK]
    problem = problem._replace(power=np.tile(problem.power, (tries, 1)), high=high)
    fits = whittle.fit(problem, start, _AS_GOOD / 100)
    losses = fits.loss.reshape(tries, -1)
    will_do = losses <= losses.min(axis=0) + _AS_GOOD
    chosen = will_do.argmax(axis=0) * len(members) + members
    spectrum = _described(whittle.Fit(*(part[chosen] for part in fits)), problem, bins)
    bound = np.maximum(most[-1], passes_all * np.quantile(problem.power[members], 0.1, axis=1))
    return replace(spectrum, doubt=np.sqrt(bound - most.ravel()[chosen]))


def _described(fit: whittle.Fit, problem: whittle.Problem, bins: Bins) -> Spectrum:
    variance, leak, telling = np.exp(fit.parameters[:, : whittle.SLOPE].T)
    scene, harmful = fit.scene, variance
    if problem.further is not None:
        factors = np.exp(fit.parameters[:, problem.of_terms.stop :])
        scene = scene + factors[:, :1]
        density = variance[:, None] + factors[:, 1:] @ problem.further[1:]
        # Each frequency counts by how much Wiener's filter amplifies it.
        gain = bins.sizes * bins.response * (scene / (bins.response * scene + density)) ** 2
        harmful = (gain * density).sum(axis=1) / gain.sum(axis=1)
        variance = np.minimum(density @ problem.shares, harmful)
    total = np.sqrt(harmful + leak * telling)
    none = np.zeros_like(leak)
    return Spectrum(np.sqrt(variance), np.sqrt(harmful), total, leak, none, none, scene, bins)
