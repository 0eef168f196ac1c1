"""What phones and cameras write: HEIC, AVIF and RAW. These need the extra `camera`."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from deblur.errors import InputError, missing_extra
from deblur.files.atomic import Output
from deblur.files.photos import pillow
from deblur.files.photos.jpeg import QUALITY
from deblur.files.photos.tags import carried, photograph, widened
from deblur.files.picture import Picture, with_alpha
from deblur.files.request import Request
from deblur.files.tiff import photo_tags

# The numbers are those of ITU-T H.273.
_USUAL_PRIMARIES = (0, 1, 2, 5, 6)
_HDR_CURVES = (16, 18)
_SRGB_PRIMARIES = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06)
_D65 = (0.3127, 0.3290)


def read_heic(path: Path, request: Request) -> Picture:
    """The primary picture. The decoder has turned it, whatever its EXIF says."""
    library = _library("pi_heif", "HEIC")
    library.options.DISABLE_SECURITY_LIMITS = True  # ours hold instead
    file = library.open_heif(path, convert_hdr_to_8bit=False)
    request.admit((*file.size[::-1], 4 if file.has_alpha else 3), 4)
    stated = file.info.get("nclx_profile", {})
    colours = stated.get("color_primaries", 1), stated.get("transfer_characteristics", 1)
    metadata = _unusual(*colours, file.info) | {"premultiplied": file.premultiplied_alpha}
    return photograph(np.array(file), file.info, is_upright=True, **metadata)


def read_avif(path: Path, request: Request) -> Picture:
    decoder, raw = _library("PIL.AvifImagePlugin", "AVIF").AvifImageFile, path.read_bytes()
    # Pillow gives only 8 bits. The third byte of the box av1C tells of 10 and of 12.
    deep = re.search(rb"av1C\x81.(.)", raw, re.DOTALL)
    bits = {0x40: 10, 0x60: 12}.get(deep[1][0] & 0x60, 8) if deep else 8
    if bits == 8:
        samples, info = pillow.decoded(decoder, path, request)
    else:
        with decoder(path) as header:
            pillow.admit(header, request)
            samples, info = widened(imagecodecs.avif_decode(raw), bits), header.info
    stated = re.search(rb"colrnclx\0(.)\0(.)", raw, re.DOTALL)
    metadata = _unusual(stated[1][0], stated[2][0], info) if stated else {}
    return photograph(samples, info, **metadata)


def check_avif(path: Path, like: Picture, dtype: np.dtype[Any]) -> None:
    _library("PIL.AvifImagePlugin", "AVIF")


def write_avif(output: Output, picture: Picture, note: str) -> None:
    options = carried(picture) | {"quality": QUALITY, "subsampling": "4:4:4"}
    pillow.save(output, with_alpha(picture)[0], "AVIF", **options)


def read_raw(path: Path, request: Request) -> Picture:
    """Developed to linear sRGB in 16 bits, with the camera's white balance and no brightening."""
    rawpy = _library("rawpy", "camera RAW")
    try:
        with rawpy.RawPy() as raw:
            raw.open_file(str(path))
            request.admit((raw.sizes.raw_height, raw.sizes.raw_width, 3), 8)
            raw.unpack()
            samples = raw.postprocess(
                gamma=(1, 1),
                output_bps=16,
                use_camera_wb=True,
                no_auto_bright=True,
                adjust_maximum_thr=0,
            )
    except rawpy.LibRawFileUnsupportedError:
        raise InputError(
            "it is no RAW file that LibRaw knows: it may be damaged, or from a newer camera"
        ) from None
    except (rawpy.LibRawUnsufficientMemoryError, rawpy.LibRawTooBigError):
        raise MemoryError from None
    info = {"exif": photo_tags.exif_of(path)}
    if samples.shape[-1] == 1:
        samples = samples[..., 0]
        info["icc_profile"] = imagecodecs.cms_profile("gray", whitepoint=_D65, gamma=1.0)
    else:
        info["icc_profile"] = imagecodecs.cms_profile(
            "rgb", whitepoint=_D65, primaries=_SRGB_PRIMARIES, gamma=1.0
        )
    return photograph(samples, info, is_upright=True, linear=True)


def _unusual(primaries: int, curve: int, info: Any) -> dict[str, Any]:
    """Colours that only these numbers state, and that would look wrong if taken as sRGB."""
    usual = primaries in _USUAL_PRIMARIES and curve not in _HDR_CURVES
    return {} if usual or info.get("icc_profile") else {"cicp": (primaries, curve)}


def _library(name: str, feature: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise missing_extra(feature, "camera") from None
