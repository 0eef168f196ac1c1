"""The tone curve that a file states."""

import math

import numpy as np

from deblur.errors import EXPONENTS
from deblur.files import exif
from deblur.files.formats import Format
from deblur.files.picture import Picture
from deblur.report import Gamma

# By their numbers in ITU-T H.273. Video's curve is about a square. PQ and HLG are like no power.
_NUMBERED: dict[int, Gamma] = {1: 2.0, 4: 2.2, 5: 2.8, 6: 2.0, 8: 1.0, 13: "srgb", 14: 2.0, 15: 2.0}
_FROM_CAMERAS = ("JPEG", "HEIC", "AVIF", "WebP")

# A profile is asked for the light at these values.
_PROBES = np.array([0.1, 0.5], np.float32)
_SRGB_LIGHT = ((_PROBES + 0.055) / 1.055) ** 2.4
_D50 = 0.3457, 0.3585


def stated_gamma(picture: Picture, form: Format) -> Gamma | None:
    """From the first of these that it has, which is the order in which PNG ranks them."""
    known = picture.metadata
    chunks = dict(known.get("png_chunks", ()))
    if known.get("linear"):
        return 1.0
    if known.get("white_is_zero"):
        return None
    if "cicp" in known or len(chunks.get(b"cICP", b"")) > 1:
        return _NUMBERED.get((known.get("cicp") or chunks[b"cICP"])[1])
    if known.get("icc_profile") and (gamma := _of_profile(known["icc_profile"])):
        return gamma
    if b"sRGB" in chunks:
        return "srgb"
    if inverse := int.from_bytes(chunks.get(b"gAMA", b"")[:4]):
        return _if_plausible(1e5 / inverse)
    is_from_camera = form.name in _FROM_CAMERAS and exif.names_camera(known.get("exif", b""))
    return "srgb" if is_from_camera else None


def _of_profile(profile: bytes) -> Gamma | None:
    """By what it makes of two greys. None if it is damaged, or is for neither RGB nor grey."""
    import imagecodecs

    space = {b"RGB ": "rgb", b"GRAY": "gray"}.get(profile[16:20])
    if space is None:
        return None
    greys = np.tile(_PROBES[:, None, None], 3) if space == "rgb" else _PROBES[:, None]
    linear = imagecodecs.cms_profile("gray", whitepoint=_D50, gamma=1.0)
    try:
        light = imagecodecs.cms_transform(
            greys, profile, linear, colorspace=space, outcolorspace="gray"
        ).ravel()
    except imagecodecs.CmsError:
        return None
    if np.allclose(light, _SRGB_LIGHT, rtol=0.03):
        return "srgb"
    return _if_plausible(-math.log2(light[1])) if light[1] > 0 else None


def _if_plausible(exponent: float) -> float | None:
    return round(exponent, 2) if EXPONENTS[0] <= exponent <= EXPONENTS[1] else None
