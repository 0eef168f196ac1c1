"""From a TIFF's samples to grey or RGB values."""

from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from deblur.errors import InputError
from deblur.files.picture import Channel, Picture, split_alpha, upright

_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_PLAIN = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD, 8, 32946)
_UNREAD = ("SEPARATED", "CIELAB", "ICCLAB", "ITULAB", "CFA")


def is_ycbcr(page: Any) -> bool:
    """JPEG's decoders give RGB. Other YCbCr comes as it is stored."""
    return page.photometric == PHOTOMETRIC.YCBCR and page.compression in _PLAIN


def from_ycbcr(pages: list[Any]) -> np.ndarray:
    """Each page in RGB. libtiff knows their subsampling, coefficients and range."""
    raw, first = Path(pages[0].parent.filehandle.path).read_bytes(), pages[0].keyframe
    flips = (first.tags.valueof("Orientation", 1) - 1) % 4 + 1  # it applies these, but no turn
    planes = (imagecodecs.tiff_decode(raw, index=page.index, asrgb=True) for page in pages)
    return np.stack([upright(Picture(plane[..., :3], "YXS"), flips).data for plane in planes])


def picture_of(
    samples: np.ndarray, axes: str, page: Any, known: dict[str, Any], measured: bool
) -> Picture:
    """In a `measured` picture, ImageJ's or OME's, a table or an inversion only tints the values."""
    kind, known = page.photometric, dict(known)
    has_alpha = bool(page.extrasamples) and page.extrasamples[-1] in _ALPHAS
    if kind == PHOTOMETRIC.SEPARATED and samples.dtype == np.uint8 and axes == "YXS":
        samples = _from_cmyk(samples, known.pop("icc_profile", None))
    elif getattr(kind, "name", "") in _UNREAD:
        raise InputError(f"its colours are {kind.name}; save it as RGB")
    picture = split_alpha(samples, axes, has_alpha)
    data, axes, alpha = picture.data, picture.axes, picture.alpha
    table = None if page.colormap is None else _palette(page)
    if measured and table is not None and _is_gradient(table):
        table = table.T if table.dtype == np.uint8 else (table.T >> 8).astype(np.uint8)
        if (table != np.arange(256)).any():
            known["lookup"] = table
            if len(channels := known.get("channels") or [Channel()]) == 1:
                known["channels"] = (channels[0]._replace(colour=tuple(table[:, -1].tolist())),)
    elif kind == PHOTOMETRIC.PALETTE and table is not None:
        data, axes = table[data.astype(np.intp)], axes + "S"
        if alpha is not None and alpha.itemsize < data.itemsize:
            alpha = alpha * np.uint16(257)
    elif data.dtype.kind in "bu":
        white = 2**page.bitspersample - 1
        if kind == PHOTOMETRIC.MINISWHITE and not measured:
            data, kind = white - data.astype(np.promote_types(data.dtype, "u1")), None
        if page.bitspersample < 8:
            data = np.rint(data * (255 / white)).astype(np.uint8)
            alpha = None if alpha is None else np.rint(alpha * (255 / white)).astype(np.uint8)
        elif page.bitspersample < 8 * data.itemsize:
            known["bits"] = page.bitspersample
    known["white_is_zero"] = kind == PHOTOMETRIC.MINISWHITE
    known["rgb"] = page.photometric not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
    known["premultiplied"] = has_alpha and page.extrasamples[-1] == EXTRASAMPLE.ASSOCALPHA
    return Picture(data, axes, alpha, metadata=known)


def _palette(page: Any) -> np.ndarray:
    """TIFF gives a palette 16 bits, and writers put 8-bit colours there in three ways."""
    table = page.colormap.T
    if table.max() <= 255:
        return table.astype(np.uint8)
    if (table % 257 == 0).all() or (table % 256 == 0).all():
        return (table >> 8).astype(np.uint8)
    return table


def _is_gradient(table: np.ndarray) -> bool:
    """Whether a palette is a lookup table, or the unordered colours of an "8-bit Color" picture.

    A table passes through its range of colours a few times at most: ImageJ's Spectrum twice. Chosen
    colours jump to and fro, and if they are few, black fills the rest.
    """
    if len(table) != 256:
        return False
    steps = np.abs(np.diff(table.astype(float), axis=0))
    padded = not table[-32:].any()
    return bool(steps.sum() <= 8 * np.ptp(table, axis=0).sum()) and not padded


def _from_cmyk(samples: np.ndarray, profile: bytes | None) -> np.ndarray:
    from PIL import Image

    from deblur.files.photos.pillow import cmyk_to_rgb

    inks = Image.frombytes("CMYK", samples.shape[1::-1], samples[..., :4].tobytes())
    return np.dstack([np.asarray(cmyk_to_rgb(inks, profile)), samples[..., 4:]])
