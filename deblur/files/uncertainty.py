"""What a FITS file or astropy's `NDData` says of a picture's noise: its gain, and error maps."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from deblur.files.picture import Picture, positive

ERRORS_NOTE = "the error map holds only for the input, so its extension is renamed to end in _INPUT"

_SUFFIX = "_INPUT"
_CARD = 80  # bytes
# By an extension's name or astropy's, the power that turns its values into standard deviations.
_POWERS = {
    **dict.fromkeys(["ERR", "ERROR", "SIGMA", "RMS", "UNCERT", "STD", "STDDEVUNCERTAINTY"], 1.0),
    **dict.fromkeys(["VAR", "VARIANCE", "STAT", "VARIANCEUNCERTAINTY"], 0.5),
    **dict.fromkeys(["WHT", "WEIGHT", "WGT", "IVAR", "INVVAR", "INVERSEVARIANCE"], -0.5),
}


def gain_of(header: Any) -> float | None:
    """The picture's units for one photon. Headers state the inverse.

    A CMOS camera's `GAIN` is only a setting, and its `EGAIN` the figure.
    """
    for keyword in ("EGAIN", "GAIN", "egain", "gain"):
        with suppress(Exception):  # a card that astropy cannot parse
            if electrons := positive(header.get(keyword)):
                return 1 / electrons
    return None


def power_of(name: object) -> float | None:
    """None if this is not the name of an error map."""
    return _POWERS.get(str(name).upper())


def describes_another(name: str) -> bool:
    """Whether an extension of this name is an error map or a mask, and no picture of its own."""
    name = name.upper().removesuffix(_SUFFIX)
    return name in _POWERS or name in ("MASK", "DQ")


def as_sigmas(values: Any, power: float) -> np.ndarray:
    """A weight of 0 gives infinity, and a negative value NaN."""
    values = np.asarray(values)
    with np.errstate(all="ignore"):
        return (np.where(values >= 0, values, np.nan) ** power).astype(np.float32)


def sigmas_of(image: Any) -> np.ndarray | None:
    """Of an `NDData`, if it has any."""
    uncertainty = image.uncertainty
    power = power_of(type(uncertainty).__name__)
    if power is None or np.shape(uncertainty.array) != image.data.shape:
        return None
    return as_sigmas(uncertainty.array, power)


def has_stale_errors(like: Picture, image: np.ndarray) -> bool:
    """Whether `like` has error maps, and they do not hold for `image`."""
    has_errors = bool(like.metadata.get("fits_error_headers"))
    return has_errors and not np.array_equal(image, like.data, equal_nan=True)


def with_errors_renamed(picture: Picture) -> Picture:
    """So that no program takes them for the result's. Their values stay as they are."""
    before, after = picture.metadata["fits_around"]
    units = bytearray(before + after)
    for name, start, end in picture.metadata["fits_error_headers"]:
        for at in range(start, end, _CARD):
            if units.startswith(b"EXTNAME =", at):
                card = f"EXTNAME = '{name}{_SUFFIX}' / of the picture before it was changed"
                units[at : at + _CARD] = card.ljust(_CARD).encode()
            elif units.startswith(b"CHECKSUM=", at):
                units[at : at + _CARD] = b" " * _CARD
    around = bytes(units[: len(before)]), bytes(units[len(before) :])
    return replace(picture, metadata={**picture.metadata, "fits_around": around})
