"""A plain TIFF, an ImageJ hyperstack or an OME-TIFF."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffWriter

from deblur.errors import InputError, warn_about
from deblur.files.atomic import Output
from deblur.files.formats import split_name
from deblur.files.picture import Picture, in_order, with_alpha, with_depth, with_names
from deblur.files.tiff import colours, imagej, ome_writing, photo_tags, tags
from deblur.files.tiff.reading import opened

_CLASSIC = 2**32 - 2**25  # the most bytes of pixels in a TIFF that is no BigTIFF


def check_tiff(path: Path, like: Picture, dtype: np.dtype[Any]) -> None:
    _kind(path, with_names(like), dtype)


def write_tiff(output: Output, picture: Picture, note: str) -> None:
    picture, known = with_names(picture), picture.metadata
    kind = _kind(output.path, picture, picture.data.dtype)
    if kind == "imagej":
        picture = in_order(with_depth(picture), imagej.ORDER)
    elif not picture.axes.endswith("SYX"):
        picture = in_order(picture, "YXS")
    samples, axes = with_alpha(picture)
    with ExitStack() as stack:
        others = _other_series(stack, output, picture, kind)
        large = samples.nbytes + sum(series.nbytes for series in others.values()) > _CLASSIC
        directories = {} if large else photo_tags.parts_of(known.get("exif"))[1]
        options = tags.options(known, photo_tags.stand_ins(directories))
        options |= _colour_options(picture, samples, axes)
        options["software"] = note.encode("unicode_escape").decode("ascii") or "deblur"
        if kind == "imagej":
            options |= imagej.options(picture) | {"description": None}
        elif kind == "ome":
            xml = ome_writing.describe(picture, samples, axes, list(others))
            options |= {"description": xml, "metadata": None}
        elif options["description"] and axes.strip("YXS") in ("", "Q") and not others:
            options["metadata"] = None  # the pages tell the shape, and a tag should stand once
        else:
            options["metadata"] = known.get("tifffile", {}) | {"axes": axes}
        file = stack.enter_context(output.open())
        how = {"imagej": kind == "imagej", "bigtiff": large and kind != "imagej"}
        with TiffWriter(file, byteorder="<", ome=False, **how) as writer:
            _write_samples(writer, samples, axes, options)
            for series in others.values():
                _copy(writer, series, kind)
        if directories:
            photo_tags.append(file, directories)


def _kind(path: Path, picture: Picture, dtype: np.dtype[Any]) -> str:
    """The one that the name asks for; else the input's, or the first that keeps a calibration."""
    known, named, suffix = picture.metadata, with_depth(picture), split_name(path)[1].lower()
    all_named = "Q" not in named.axes or "ome" in known
    fits_ome = all_named and dtype.name in ome_writing.TYPES
    fits_imagej = imagej.suits(named, dtype)
    what = f"{dtype.name} values with the axes {picture.axes}"
    if picture.alpha is not None:
        what += " and alpha"
    if suffix.startswith(".ome."):
        if not fits_ome:
            raise InputError(f"OME-TIFF cannot hold {what}; write a .tif")
        return "ome"
    if suffix.startswith(".ij."):
        if not fits_imagej:
            raise InputError(f"ImageJ cannot hold {what}; write a .ome.tif")
        return "imagej"
    if not (picture.spacing or picture.optics or known.keys() & {"ome", "imagej", "channels"}):
        return "plain"
    ordered = named.axes == "".join(letter for letter in imagej.ORDER if letter in named.axes)
    if fits_imagej and ordered and not known.keys() & {"ome", "microscope"}:
        return "imagej"
    return "ome" if fits_ome else "plain"


def _colour_options(picture: Picture, samples: np.ndarray, axes: str) -> dict[str, Any]:
    known = picture.metadata
    count = samples.shape[axes.index("S")] if "S" in axes else 1
    rgb = count >= 3 and known.get("rgb", True)
    extras = [EXTRASAMPLE.UNSPECIFIED] * (count - (3 if rgb else 1))
    if picture.alpha is not None:
        premultiplied = known.get("premultiplied")
        extras[-1] = EXTRASAMPLE.ASSOCALPHA if premultiplied else EXTRASAMPLE.UNASSALPHA
    grey = "miniswhite" if known.get("white_is_zero") else "minisblack"
    options = {
        "photometric": "rgb" if rgb else grey,
        "planarconfig": None if count == 1 else "contig" if axes[-1] == "S" else "separate",
        "extrasamples": extras or None,
        "bitspersample": known.get("bits"),
    }
    if "lookup" in known and count == 1 and samples.dtype == np.uint8:
        options |= {"photometric": "palette", "colormap": known["lookup"] * np.uint16(256)}
    return options


def _write_samples(writer: Any, samples: np.ndarray, axes: str, options: dict[str, Any]) -> None:
    """Page by page, since tifffile copies what it is given."""
    stacked = samples.shape[: len(axes.rstrip("YXS"))]
    if not stacked or options["bitspersample"]:
        writer.write(samples, **options)
        return
    pages: Iterator[np.ndarray] = (samples[place] for place in np.ndindex(stacked))
    writer.write(pages, shape=samples.shape, dtype=samples.dtype, **options)


def _other_series(stack: ExitStack, output: Output, picture: Picture, kind: str) -> dict[int, Any]:
    """The input's other pictures, by their numbers. They follow ours, in a file of their kind."""
    carried = picture.metadata.get("ome")
    if "tiff_others" not in picture.metadata:
        return {}
    source, changed, numbers = picture.metadata["tiff_others"]
    as_it_was = source.exists() and source.stat().st_mtime_ns == changed
    if kind != ("ome" if carried else "plain") or not as_it_was:
        warn_about(output.path, f"the other pictures in {source.name} were left out")
        return {}
    file = stack.enter_context(opened(source, carried and carried.xml))
    return {number: file.series[number] for number in numbers}


def _copy(writer: Any, series: Any, kind: str) -> None:
    page = series.keyframe
    decoded = page.photometric == PHOTOMETRIC.YCBCR and not colours.is_ycbcr(page)
    options = tags.options(tags.read(page)[0] | {"exif": None})
    if kind != "ome" and not page.is_shaped:
        options["description"] = page.description.encode()
    writer.write(
        series.asarray(),
        photometric=PHOTOMETRIC.RGB if decoded else page.photometric,
        planarconfig=page.planarconfig if page.samplesperpixel > 1 else None,
        extrasamples=page.extrasamples or None,
        colormap=page.colormap if page.photometric == PHOTOMETRIC.PALETTE else None,
        metadata=None if kind == "ome" else {"axes": series.axes},
        **options,
    )
