"""Zarr and OME-Zarr, as Dask arrays. A store gets its name only once it is whole."""

import copy
from pathlib import Path
from typing import Any

import numpy as np

from deblur import progress
from deblur.backend import threads
from deblur.errors import InputError, missing_extra
from deblur.files.picture import Picture, Request

_NANOMETRES = {"angstrom": 0.1, "nanometer": 1, "micrometer": 1e3, "millimeter": 1e6}
_LETTERS = ("T", "C", "S", "Z", "Y", "X")
_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_CHUNK = {"Z": 32, "Y": 1024, "X": 1024, "S": 4}


def libraries() -> tuple[Any, Any]:
    try:
        import dask.array
        import zarr
    except ImportError:
        raise missing_extra("Zarr or a cluster", "dask") from None
    return dask.array, zarr


def is_store(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _MARKERS)


def read_zarr(path: Path, request: Request) -> Picture:
    """Nothing is decoded here, so there is no limit on the size."""
    da, zarr = libraries()
    if not is_store(path):
        raise InputError("it is not a Zarr store")
    node = zarr.open(str(path.resolve()), mode="r")
    if isinstance(node, zarr.Group) and _pyramid(node.attrs) is None:
        shapes = {name: part.shape for name, part in node.members(None) if hasattr(part, "shape")}
        node = node[request.choose(shapes)]
    metadata = {"zarr_attributes": dict(node.attrs), "zarr_format": node.metadata.zarr_format}
    names: Any = None
    spacing: dict[str, float] = {}
    if isinstance(node, zarr.Group):
        pyramid = _pyramid(node.attrs)
        names, spacing = _axes_of(pyramid)
        levels = [node[level["path"]] for level in pyramid["datasets"]]
        node, metadata["zarr_levels"] = levels[0], [level.shape for level in levels]
    names = names or getattr(node.metadata, "dimension_names", None)
    names = names or node.attrs.get("_ARRAY_DIMENSIONS", ())
    letters = "".join(str(n).upper() if str(n).upper() in _LETTERS else "Q" for n in names)
    metadata["zarr_chunks"] = node.chunks
    axes = letters if {"Y", "X"} <= set(letters) else ""
    return Picture(da.from_zarr(node), axes, None, spacing, metadata)


def write_zarr(path: Path, picture: Picture, note: str) -> None:
    """An OME-Zarr's smaller levels are made anew, as means of the first."""
    da, zarr = libraries()
    known, data = picture.metadata, da.asarray(picture.data)
    attributes = copy.deepcopy(known.get("zarr_attributes", {}))
    if note:
        attributes["deblur"] = note
    version = known.get("zarr_format", 3)
    colour = data.ndim > 2 and data.shape[-1] <= 4
    letters = picture.axes or ("Q" * data.ndim + "YX" + "S" * colour)[-data.ndim :]
    chunks = known.get("zarr_chunks") or [_CHUNK.get(letter, 1) for letter in letters]

    def stored(array: Any, name: str | None, **options: Any) -> Any:
        if version == 3 and picture.named and "Q" not in letters:
            options["dimension_names"] = list(letters.lower())
        sides = tuple(np.minimum(chunks, array.shape).tolist())
        target = zarr.create_array(
            str(path),
            name=name,
            shape=array.shape,
            dtype=array.dtype,
            chunks=sides,
            zarr_format=version,
            **options,
        )
        computed(da.store(array.rechunk(sides), target, lock=False, compute=False))
        return target

    if "zarr_levels" not in known:
        stored(data, None, attributes=attributes)
        return
    zarr.create_group(str(path), zarr_format=version, attributes=attributes)
    keys = {"chunk_key_encoding": {"name": "v2", "separator": "/"}} if version == 2 else {}
    for level, shape in zip(_pyramid(attributes)["datasets"], known["zarr_levels"], strict=True):
        if shape != data.shape:
            data = _shrunk(data, shape)
        if not (path / level["path"]).resolve().is_relative_to(path.resolve()):
            raise InputError(f"the level {level['path']!r} lies outside its store")
        with progress.listening(None) if shape != picture.data.shape else progress.part(0, 1):
            data = da.from_zarr(stored(data, level["path"], **keys))


def computed(lazy: Any) -> Any:
    """Compute with Dask's current scheduler; the local ones report their progress."""
    from dask import config
    from dask.callbacks import Callback

    def tell(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        left = sum(len(state[name]) for name in ("ready", "waiting", "running"))
        progress.report(len(state["finished"]) / (len(state["finished"]) + left))

    # Tiles are sized for one on each core. Dask starts four threads more unless it is called from
    # the thread that imported it.
    workers = config.get("num_workers", None) or threads.cores()
    with Callback(posttask=tell), config.set(num_workers=workers):
        return lazy.compute()


def _shrunk(data: Any, shape: tuple[int, ...]) -> Any:
    factors = (max(round(n / m), 1) for n, m in zip(data.shape, shape, strict=True))
    means = libraries()[0].coarsen(np.mean, data, dict(enumerate(factors)), trim_excess=True)
    return (means if data.dtype.kind == "f" else means.round()).astype(data.dtype)


def _axes_of(pyramid: Any) -> tuple[list[str], dict[str, float]]:
    """Their names, and the first level's voxel size in nm where it is known."""
    axes = [a if isinstance(a, dict) else {"name": a} for a in pyramid.get("axes", "tczyx")]
    names = [axis["name"].upper() for axis in axes]
    sizes = np.array([_NANOMETRES.get(axis.get("unit", ""), 0) for axis in axes], float)
    for holder in (pyramid, pyramid["datasets"][0]):
        for step in holder.get("coordinateTransformations", ()):
            sizes *= step.get("scale", 1)
    return names, {name: size for name, size in zip(names, sizes.tolist(), strict=True) if size}


def _pyramid(attributes: Any) -> Any:
    """OME's description of the levels, where version 0.4 or 0.5 puts it; or None."""
    return attributes.get("ome", attributes).get("multiscales", [None])[0]
