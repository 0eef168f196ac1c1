"""The connection to a dask.distributed scheduler."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from deblur.errors import InputError
from deblur.files.lazy import libraries

_PATIENCE = 10  # seconds


@contextmanager
def cluster(address: str | None) -> Iterator[Callable[[], None]]:
    """Inside the block, Dask computes on the cluster at `address`, if one is given.

    It yields a function that raises `ConnectionError` if the scheduler is gone.
    """
    if address is None:
        yield lambda: None
        return
    libraries()
    from dask.distributed import Client

    def check() -> None:
        try:
            client.sync(client.scheduler.identity, callback_timeout=_PATIENCE / 3)
        except Exception:  # a dead connection fails in many ways
            raise ConnectionError(f"the Dask scheduler at {address} was lost") from None

    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)  # one line of ours says it all
    try:
        client = Client(address, timeout=_PATIENCE)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield check
