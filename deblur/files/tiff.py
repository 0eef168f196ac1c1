"""TIFF, with ImageJ's and OME's axes and calibration."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from deblur.errors import InputError
from deblur.files import tiff_metadata
from deblur.files.picture import Picture, Request, split_alpha, upright, with_alpha

_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")


def read_tiff(path: Path, request: Request) -> Picture:
    with tifffile.TiffFile(path) as file:
        number = _series_number(file, request)
        series: Any = file.series[number]
        page = series.keyframe
        request.admit(series.shape, series.dtype.itemsize)
        _check_whole(file, series)
        samples, axes = series.asarray(), "".join(a if a in "TZCYXS" else "Q" for a in series.axes)
        metadata, spacing = tiff_metadata.read(file, page, number)
        photometric = page.photometric
        if file.is_imagej and photometric in (PHOTOMETRIC.PALETTE, PHOTOMETRIC.MINISWHITE):
            photometric = PHOTOMETRIC.MINISBLACK  # to ImageJ these are only tints
        if photometric == PHOTOMETRIC.PALETTE:
            samples, axes = _palette(page)[samples.astype(np.intp)], axes + "S"
        elif photometric == PHOTOMETRIC.SEPARATED and samples.dtype == np.uint8 and axes == "YXS":
            samples = _from_cmyk(samples, metadata.pop("icc_profile", None))
        elif photometric in (PHOTOMETRIC.SEPARATED, PHOTOMETRIC.CIELAB, PHOTOMETRIC.CFA):
            raise InputError(f"its colours are {photometric.name}; save it as RGB")
        elif samples.dtype.kind in "bu":
            white = 2**page.bitspersample - 1
            if photometric == PHOTOMETRIC.MINISWHITE:
                samples = (white - samples.astype(np.int64)).astype(samples.dtype)
            if page.bitspersample < 8:
                samples = np.rint(samples * (255 / white)).astype(np.uint8)
            elif page.bitspersample < 8 * samples.itemsize:
                metadata["bits"] = page.bitspersample
        has_alpha = bool(page.extrasamples) and page.extrasamples[-1] in _ALPHAS
        metadata["rgb"] = "S" in axes and page.photometric != PHOTOMETRIC.MINISBLACK
        metadata["alpha_kind"] = page.extrasamples[-1] if has_alpha else EXTRASAMPLE.UNASSALPHA
        spacing = {a: size for a, size in spacing.items() if a in axes.replace("Q", "Z")}
        picture = split_alpha(samples, axes, has_alpha, spacing=spacing, metadata=metadata)
        return upright(picture, page.tags.valueof("Orientation", 1)) if "Y" in axes else picture


def write_tiff(path: Path, picture: Picture, note: str) -> None:
    if not picture.named:
        data = np.atleast_2d(picture.data)
        colour = data.ndim >= 3 and data.shape[-1] in (3, 4)
        letters = "Q" * (data.ndim - 2 - colour) + "YX" + "S" * colour
        picture = replace(picture, data=data, axes=letters)
    (samples, axes), known = with_alpha(picture), picture.metadata
    order = sorted(range(len(axes)), key=lambda a: "YXS".find(axes[a]))
    if axes.endswith("SYX"):
        order = list(range(len(axes)))
    samples, axes = samples.transpose(order), "".join(axes[a] for a in order)
    count = samples.shape[axes.index("S")] if "S" in axes else 1
    rgb = count >= 3 and known.get("rgb", True)
    extras = [EXTRASAMPLE.UNSPECIFIED] * (count - (3 if rgb else 1))
    if picture.alpha is not None:
        extras[-1] = known.get("alpha_kind", EXTRASAMPLE.UNASSALPHA)
    options = tiff_metadata.tags(known) | {
        "photometric": "rgb" if rgb else "minisblack",
        "planarconfig": None if count == 1 else "contig" if axes[-1] == "S" else "separate",
        "extrasamples": extras or None,
        "software": note.encode("unicode_escape").decode("ascii") or "deblur",
        "bitspersample": known.get("bits"),
        "metadata": {"axes": axes},
    }
    imagej = "imagej" in known and _suits_imagej(samples, axes) and "bits" not in known
    if imagej:
        options["metadata"] = tiff_metadata.imagej(known["imagej"], samples.dtype) | {"axes": axes}
    elif "ome" in known and known["ome_axes"] == axes.replace("S", ""):
        options |= {"description": tiff_metadata.ome(known["ome"], samples), "metadata": None}
    elif "description" in known:
        options["description"] = known["description"]
    big = samples.nbytes > 2**32 - 2**25 and not imagej
    tifffile.imwrite(path, samples, imagej=imagej, ome=False, bigtiff=big, **options)


def _series_number(file: Any, request: Request) -> int:
    """Thumbnails, which are far smaller than the picture or marked as such, are no choice."""
    sizes = [0 if series.keyframe.is_reduced else math.prod(series.shape) for series in file.series]
    shapes = {
        str(number): series.shape
        for number, series in enumerate(file.series)
        if request.key is not None or 3 * sizes[number] >= max(sizes)
    }
    return int(request.choose(shapes))


def _check_whole(file: Any, series: Any) -> None:
    """tifffile fills in missing planes with zeros, and makes do with a broken chain of pages."""
    pages = list(series.pages) if series.dataoffset is None else []
    ends = (
        offset + count
        for page in pages
        if page is not None and page.parent is file
        for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True)
    )
    cut_short = None in pages or max(ends, default=0) > file.filehandle.size
    promised = (file.imagej_metadata or {}).get("images", 0) * math.prod(series.keyframe.shape)
    if cut_short or _last_page_points_on(file) or promised > series.size * len(file.series):
        raise ValueError("some of its planes are missing")


def _last_page_points_on(file: Any) -> bool:
    last, form, handle = file.pages[-1], file.tiff, file.filehandle
    handle.seek(last.offset)
    tags = int.from_bytes(handle.read(form.tagnosize), "little" if file.byteorder == "<" else "big")
    handle.seek(last.offset + form.tagnosize + tags * form.tagsize)
    return any(handle.read(form.offsetsize))


def _palette(page: Any) -> np.ndarray:
    """TIFF gives a palette 16 bits, and writers put 8-bit colours there in three ways."""
    table = page.colormap.T
    if table.max() <= 255:
        return table.astype(np.uint8)
    if (table % 257 == 0).all() or (table % 256 == 0).all():
        return (table >> 8).astype(np.uint8)
    return table


def _from_cmyk(samples: np.ndarray, profile: bytes | None) -> np.ndarray:
    from PIL import Image

    from deblur.files.photos import cmyk_to_rgb

    inks = Image.frombytes("CMYK", samples.shape[1::-1], samples[..., :4].tobytes())
    return np.dstack([np.asarray(cmyk_to_rgb(inks, profile)), samples[..., 4:]])


def _suits_imagej(samples: np.ndarray, axes: str) -> bool:
    in_order = axes == "".join(letter for letter in "TZCYXS" if letter in axes)
    colour_fits = "S" not in axes or (samples.dtype == np.uint8 and samples.shape[-1] == 3)
    return in_order and colour_fits and samples.dtype.name in _IMAGEJ_TYPES
