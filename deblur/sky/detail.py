"""Sharpens what is left of a sky without its stars: galaxies, nebulae and dust.

The filter is linear, since a bound such as Richardson-Lucy's draws a galaxy's light into strings.
Each of its bands acts only where it stands out from its noise.
"""

from deblur.backend import Array, backend_of, per_member
from deblur.sky.filters import closed, filtered, highest, lowest, opened, smoothed
from deblur.sky.frame import Frame
from deblur.sky.optics import Optics, noise_gain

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
    if is_unblurred.any():
        gate *= 1 - smoothed(highest(is_unblurred, _RINGING * fwhm).astype(rest.dtype), fwhm)
    for taps in optics.bands:
        band = filtered(rest, taps)
        sigmas = band / (frame.noise * per_member(noise_gain(taps), rest) + _SMALL)
        power = (sigmas.clip(-_BEYOND_DOUBT, _BEYOND_DOUBT) ** 2).mean(axis=1, keepdims=True)
        power = xp.maximum(smoothed(power, 0.8 * fwhm), _SIGNIFICANT)
        gate = xp.minimum(1 - _SIGNIFICANT / power, gate)
        change += gate * band
    limited = _without_rings(change, rest, fwhm)
    return rest + limited + _shared_out(-limited, among=abs(limited), sigma=_BALANCE * fwhm)


def _without_rings(change: Array, rest: Array, fwhm: float) -> Array:
    """Only a peak may rise above its neighbours, and only a pit or a lane may sink below them."""
    xp, smooth = backend_of(rest).xp, smoothed(rest, fwhm / 4)
    peaks, pits = smooth - opened(smooth, fwhm), closed(smooth, fwhm) - smooth
    most = highest(smooth, fwhm / 2) - smooth + 2 * peaks
    least = lowest(smooth, fwhm / 2) - smooth - pits
    deepest = _DEEPEST * (lowest(smooth, _SKY_REACH * fwhm) - smooth)
    return xp.clip(change, xp.maximum(least, deepest), most)


def _shared_out(light: Array, among: Array, sigma: float) -> Array:
    """The same light in all, moved to the pixels near by in proportion to `among`."""
    shares = light / (smoothed(among, sigma) + 1e-3 * abs(light) + _SMALL)
    return among * smoothed(shares, sigma).clip(-1, 1)
