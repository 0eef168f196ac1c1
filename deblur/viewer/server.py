"""Starts the server, and ends it with nothing left behind."""

import os
import secrets
import socket
import tempfile
import threading
import webbrowser
from collections.abc import Sequence
from pathlib import Path

import uvicorn

from deblur.errors import InputError
from deblur.viewer.guard import HOST, Guard
from deblur.viewer.inputs import Inputs
from deblur.viewer.routes import Routes
from deblur.viewer.sitting import Sitting

_PATIENCE = 1  # seconds that running requests get after Ctrl-C


def serve(
    path: Path | None,
    psfs: Sequence[str],
    key: str | None,
    axes: str | None,
    port: int,
    opens_browser: bool,
) -> None:
    """Until it is interrupted. With `port` 0, the system picks a free one."""
    with _listener(port) as listener, tempfile.TemporaryDirectory(prefix="deblur-") as folder:
        sitting = Sitting(Inputs(Path(folder)))
        if path:
            sitting.begin_with(path, key, axes, psfs)
        port, token = listener.getsockname()[1], secrets.token_urlsafe(32)
        routes = Routes(sitting)
        config = uvicorn.Config(
            Guard(routes.app(), port, token),
            lifespan="off",
            ws="none",
            proxy_headers=False,
            log_level="critical",  # the page shows each error, and a log would hold the token
            timeout_graceful_shutdown=_PATIENCE,
        )
        address = f"http://{HOST}:{port}/?token={token}"
        print(address, flush=True)
        if opens_browser:  # a browser that runs in the terminal would not return
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        try:
            uvicorn.Server(config).run([listener])
        finally:
            routes.close()


def _listener(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"port {port}: {cause}; leave --port out to get a free one") from None
