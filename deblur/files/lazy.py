"""Dask, for pictures that are read or computed block by block."""

from typing import Any

import numpy as np

from deblur import progress
from deblur.backend import fetched, threads
from deblur.errors import imported


def libraries() -> tuple[Any, Any]:
    """`dask.array` and `zarr`."""
    need = "Zarr or a cluster", "dask"
    return imported("dask.array", *need), imported("zarr", *need)


def on_host(lazy: Any) -> Any:
    """With blocks of NumPy's, wherever they are computed."""
    return lazy.map_blocks(fetched, meta=np.empty((0,) * lazy.ndim, lazy.dtype))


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
