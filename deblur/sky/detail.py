"""Sharpens what is left of a sky without its stars: galaxies, nebulae and dust.

The filter is linear, since a bound such as Richardson-Lucy's draws a galaxy's light into strings.
Each of its bands acts only where it stands out from its noise.
"""

from deblur.backend import Array, backend_of
from deblur.sky.filters import closed, highest, lowest, opened, smoothed
from deblur.sky.frame import Frame
from deblur.sky.optics import Optics

_SIGNIFICANT = 2.2  # times the power of its noise
_BEYOND_DOUBT = 100  # in σ
_DEEPEST = 0.8  # of the way down to the sky, which is the darkest place within
_SKY_REACH = 8  # FWHM
_RINGING = 4.5  # in FWHM; how far a saturated star or a step would ring
_BALANCE = 4  # a σ, in FWHM; so far around, as much light is lost as is gained
_SMALL = 1e-20


def sharpened(rest: Array, starlit: Array, frame: Frame, optics: Optics) -> Array:
    xp, fwhm = backend_of(rest).xp, optics.fwhm
    is_unblurred = (frame.steps | frame.is_saturated).any(axis=1, keepdims=True)
    change, gate = xp.zeros_like(rest), 1 - starlit
    if backend_of(rest).any(is_unblurred):
        gate *= 1 - smoothed(highest(is_unblurred, _RINGING * fwhm).astype(rest.dtype), fwhm)
    for taps in optics.bands:
        band = optics.filtered(rest, taps)
        sigmas = band / (frame.noise * optics.noise_gain(taps, rest) + _SMALL)
        power = (sigmas.clip(-_BEYOND_DOUBT, _BEYOND_DOUBT) ** 2).mean(axis=1, keepdims=True)
        power = xp.maximum(smoothed(power, 0.8 * fwhm), _SIGNIFICANT)
        gate = xp.minimum(1 - _SIGNIFICANT / power, gate)
        change += gate * band
    return rest + _balanced(_without_rings(change, rest, frame.noise, fwhm), _BALANCE * fwhm)


def _without_rings(change: Array, rest: Array, noise: Array, fwhm: float) -> Array:
    """Only a peak may rise above its neighbours, and only a pit or a lane may sink below them."""
    xp, smooth = backend_of(rest).xp, smoothed(rest, fwhm / 4)
    peaks, pits = smooth - opened(smooth, fwhm), closed(smooth, fwhm) - smooth
    most = highest(smooth, fwhm / 2) - smooth + 2 * peaks
    level = xp.minimum(smooth, rest + noise)  # smoothing raises the foot of a steep slope
    sky = lowest(smooth, _SKY_REACH * fwhm) + noise
    least = xp.maximum(lowest(smooth, fwhm / 2) - pits - level, _DEEPEST * (sky - level))
    return xp.clip(change, least.clip(None, 0), most)


def _balanced(change: Array, sigma: float) -> Array:
    """With its gains or its losses cut, until it neither adds light nor takes any."""
    gains, losses = change.clip(0), change.clip(None, 0)
    gained, lost = smoothed(gains, sigma).clip(_SMALL), (-smoothed(losses, sigma)).clip(_SMALL)
    spare_gains = smoothed((1 - lost / gained).clip(0), sigma)
    spare_losses = smoothed((1 - gained / lost).clip(0), sigma)
    return change - gains * spare_gains - losses * spare_losses
