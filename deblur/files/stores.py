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
_KINDS = {"T": "time", "C": "channel", "S": "channel", "Z": "space", "Y": "space", "X": "space"}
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
    node, names, spacing = zarr.open(str(path.resolve()), mode="r"), None, {}
    if isinstance(node, zarr.Group) and _pyramid(node.attrs) is None:
        node = node[
            request.choose({k: v.shape for k, v in node.members(None) if hasattr(v, "shape")})
        ]
    metadata = {"zarr_attributes": dict(node.attrs), "zarr_format": node.metadata.zarr_format}
    if isinstance(node, zarr.Group):
        pyramid = _pyramid(node.attrs)
        levels = [node[level["path"]] for level in pyramid["datasets"]]
        axes = [a if isinstance(a, dict) else {"name": a} for a in pyramid.get("axes", "tczyx")]
        node, names, metadata["zarr_levels"] = (
            levels[0],
            [a["name"] for a in axes],
            [v.shape for v in levels],
        )
        sizes = np.array([_NANOMETRES.get(a.get("unit", ""), 0) for a in axes], float)
        for holder in (pyramid, pyramid["datasets"][0]):
            for step in holder.get("coordinateTransformations", ()):
                sizes *= step.get("scale", 1)
        spacing = {
            name.upper(): size for name, size in zip(names, sizes.tolist(), strict=True) if size
        }
    names = (
        names
        or getattr(node.metadata, "dimension_names", None)
        or node.attrs.get("_ARRAY_DIMENSIONS", ())
    )
    letters = "".join(str(n).upper() if str(n).upper() in _KINDS else "Q" for n in names)
    metadata["zarr_chunks"] = node.chunks
    return Picture(
        da.from_zarr(node), letters * ({"Y", "X"} <= set(letters)), None, spacing, metadata
    )


def write_zarr(path: Path, picture: Picture, note: str) -> None:
    """An OME-Zarr's smaller levels are made anew, as means of the first."""
    da, zarr = libraries()
    known, data = picture.metadata, da.asarray(picture.data)
    attributes = copy.deepcopy(known.get("zarr_attributes", {})) | (
        {"deblur": note} if note else {}
    )
    version = known.get("zarr_format", 3)
    letters = (
        picture.axes
        or ("Q" * data.ndim + "YX" + "S" * (data.shape[-1] <= 4 and data.ndim > 2))[-data.ndim :]
    )
    chunks = known.get("zarr_chunks") or tuple(
        min(_CHUNK.get(a, 1), n) for a, n in zip(letters, data.shape, strict=True)
    )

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
            factors = dict(
                enumerate(max(round(n / m), 1) for n, m in zip(data.shape, shape, strict=True))
            )
            means = da.coarsen(np.mean, data, factors, trim_excess=True)
            data = (means if data.dtype.kind == "f" else means.round()).astype(data.dtype)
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


def _pyramid(attributes: Any) -> Any:
    """OME's description of the levels, where version 0.4 or 0.5 puts it; or None."""
    return attributes.get("ome", attributes).get("multiscales", [None])[0]
