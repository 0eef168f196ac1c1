"""Which of a TIFF's pages make the picture, and what their axes are."""

import json
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile

from deblur.files.picture import Picture, spacing_of, upright
from deblur.files.request import Request
from deblur.files.tiff import colours, imagej, ome_files, ome_reading, tags


def read_tiff(path: Path, request: Request) -> Picture:
    xml = ome_files.description(path, every_image=request.key is not None)
    with opened(path, xml) as file:
        pages = [] if request.key or file.is_ome else _loose_pages(file)
        number = 0 if pages else _series_number(file, request)
        series: Any = file.series[number]
        samples, axes = _samples(file, series, pages, request)
        page = pages[0] if pages else series.keyframe
        known, orientation = tags.read(page)
        if xml and series.kind == "ome":
            stated = ome_reading.read(xml, number, axes, samples.shape)
        elif file.is_imagej:
            stated = imagej.read(file.imagej_metadata, known, axes, samples)
        else:
            stated = Picture(None, metadata=_description(page))
        if not pages and (others := _others(file, number)):
            known["tiff_others"] = path.absolute(), path.stat().st_mtime_ns, others
            known["has_company"] = True
        measured = file.is_imagej or series.kind == "ome"
        picture = colours.picture_of(samples, axes, page, {**known, **stated.metadata}, measured)
    picture = replace(
        picture,
        spacing=spacing_of(stated.spacing, picture.axes),
        optics=stated.optics,
        metadata={**picture.metadata, "stated_spacing": stated.spacing},
    )
    return upright(picture, orientation) if "Y" in axes else picture


def opened(path: Path, xml: str | None) -> Any:
    """Micro-Manager's own index would join every position's files, so OME's is used."""
    return TiffFile(path, omexml=xml, is_mmstack=False) if xml else TiffFile(path)


def _description(page: Any) -> dict[str, Any]:
    """A plain TIFF's text, and what a user has added to tifffile's own note of the shape."""
    known: dict[str, Any] = {}
    if page.description and page.description != page.shaped_description and not page.is_ome:
        known["description"] = page.description.encode()
    with suppress(TypeError, ValueError):
        said = json.loads(page.shaped_description).items()
        known["tifffile"] = {key: value for key, value in said if key not in ("shape", "truncated")}
    return known


def _samples(file: Any, series: Any, pages: list[Any], request: Request) -> tuple[np.ndarray, str]:
    """Those of `pages`, or else of the series."""
    page = pages[0] if pages else series.keyframe
    shape = (len(pages), *page.shape) if pages else series.shape
    letters = "Q" + page.axes if pages else series.axes
    if file.is_imagej:  # to ImageJ a plain stack is slices
        letters = letters.replace("I", "Z")
    request.admit(shape, page.dtype.itemsize * (4 if page.colormap is not None else 1))
    _check_whole(file, series, pages)
    axes = "".join(letter if letter in "TZCYXS" else "Q" for letter in letters)
    if colours.is_ycbcr(page):
        planes = colours.from_ycbcr(pages or list(series.pages))
        return planes.reshape(*shape[:-3], *planes.shape[1:]), axes[:-3] + "YXS"
    if pages:
        return file.asarray(key=[one.index for one in pages]).reshape(shape), axes
    return series.asarray(), axes


def _loose_pages(file: Any) -> list[Any]:
    """The planes of a stack that was written page by page, each as if it were a file of its own."""
    if any(one.size != one.keyframe.size for one in file.series) or _is_ours(file):
        return []
    pages = [page.aspage() for page in file.pages]
    pages = [page for page in pages if not page.is_reduced]
    kinds = {(page.shape, page.dtype, page.photometric) for page in pages}
    return pages if len(pages) > 1 and len(kinds) == 1 else []


def _is_ours(file: Any) -> bool:
    """Then its first series is the restored picture, and any others were carried."""
    return bool(file.pages.first.software.startswith("deblur"))


def _series_number(file: Any, request: Request) -> int:
    """Thumbnails, which are far smaller than the picture or marked as such, are no choice."""
    sizes = [0 if series.keyframe.is_reduced else math.prod(series.shape) for series in file.series]
    ours = "0" if _is_ours(file) else None
    shapes = {
        str(number): series.shape
        for number, series in enumerate(file.series)
        if request.key is not None or ours or 3 * sizes[number] >= max(sizes)
    }
    titles = {str(number): series.name for number, series in enumerate(file.series)}
    return int(request.choose(shapes, restored=ours, titles=titles))


def _others(file: Any, number: int) -> list[int]:
    """The other series that lie in this file, but for those that are marked as smaller copies."""
    return [
        other
        for other, series in enumerate(file.series)
        if other != number and series.keyframe.parent is file and not series.keyframe.is_reduced
    ]


def _check_whole(file: Any, series: Any, loose: list[Any]) -> None:
    """tifffile fills in missing planes with zeros, and makes do with a broken chain of pages."""
    pages = loose or (list(series.pages) if series.dataoffset is None else [])
    cut_short = None in pages or any(
        offset + count > page.parent.filehandle.size
        for page in pages
        for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True)
    )
    images = 0 if series.kind == "ome" else (file.imagej_metadata or {}).get("images", 0)
    promised = images * math.prod(series.keyframe.shape)
    if cut_short or _last_page_points_on(file) or promised > series.size * len(file.series):
        raise ValueError("some of its planes are missing")


def _last_page_points_on(file: Any) -> bool:
    last, form, handle = file.pages[-1], file.tiff, file.filehandle
    handle.seek(last.offset)
    tags = int.from_bytes(handle.read(form.tagnosize), "little" if file.byteorder == "<" else "big")
    handle.seek(last.offset + form.tagnosize + tags * form.tagsize)
    return any(handle.read(form.offsetsize))
