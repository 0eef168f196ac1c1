"""What photographs of any format carry: a profile, a resolution, EXIF and XMP."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from deblur.files import exif, xmp
from deblur.files.picture import Picture, split_alpha, upright

CARRIED = ("icc_profile", "dpi", "exif", "xmp")


def photograph(
    samples: np.ndarray, info: Mapping[Any, Any], is_upright: bool = False, **metadata: Any
) -> Picture:
    """The picture as a viewer shows it. `info` has Pillow's names for what is carried."""
    metadata |= {name: info[name] for name in CARRIED if info.get(name)}
    orientation = None
    for name, kind in (("xmp", xmp), ("exif", exif)):  # where both state one, EXIF's holds
        if name in metadata:
            metadata[name], stated = kind.made_upright(metadata[name])
            orientation = stated or orientation
    has_alpha = samples.shape[2:] in ((2,), (4,))
    picture = split_alpha(samples, "YXS"[: samples.ndim], has_alpha, metadata=metadata)
    return picture if is_upright else upright(picture, orientation)


def carried(picture: Picture, most_dpi: float = 5e7) -> dict[str, Any]:
    """Options for Pillow's `save`. A resolution that the format's field cannot hold is left out."""
    options = {name: value for name in CARRIED if (value := picture.metadata.get(name))}
    if not all(0.5 < dots <= most_dpi for dots in options.get("dpi", ())):
        del options["dpi"]
    return options


def widened(samples: np.ndarray, bits: int) -> np.ndarray:
    """Samples of 9 to 15 bits, with white at 65535."""
    if bits in (8, 16):
        return samples
    return (samples << (16 - bits)) | (samples >> (2 * bits - 16))
