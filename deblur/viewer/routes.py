"""Which address does what, and on which thread."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route

from deblur.errors import InputError
from deblur.viewer.lanes import Frames, Lane
from deblur.viewer.remarks import error_remark
from deblur.viewer.sitting import Sitting

_PAGE = Path(__file__).with_name("page")
# Not the system's table, which on Windows may call a script plain text.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_MOST_JSON = 1 << 16  # bytes

# The methods of `Sitting`, by lane. Those of one lane wait for each other.
_LANES = (
    ("start", "value", "command"),
    ("open", "before"),
    ("estimate",),
    ("after",),
    ("whole", "save"),
)


class Routes:
    def __init__(self, sitting: Sitting) -> None:
        self._sitting = sitting
        self._lanes = {names: Lane() for names in _LANES}

    def app(self) -> Starlette:
        routes = [
            Route("/alive", self._alive),
            Route("/saved", self._saved),
            Route("/uploads", self._begin_upload, methods=["POST"]),
            Route("/uploads/{number:int}", self._upload, methods=["PUT", "POST"]),
        ]
        for path in _PAGE.iterdir():
            address = "/" if path.name == "index.html" else f"/page/{path.name}"
            routes.append(Route(address, partial(_asset, path)))
        for names, lane in self._lanes.items():
            for name in names:
                work = partial(_work, lane, getattr(self._sitting, name))
                routes.append(Route(f"/{name}", work, methods=["POST"]))
        handlers = dict.fromkeys([InputError, ClientDisconnect], _refused)
        return Starlette(routes=routes, exception_handlers=handlers)

    def close(self) -> None:
        for lane in self._lanes.values():
            lane.close()

    async def _alive(self, request: Request) -> Response:
        return Response(status_code=204)

    async def _saved(self, request: Request) -> Response:
        path = self._sitting.saved
        if path is None or not path.is_file():
            return Response(status_code=404)
        name = path.name.encode(errors="replace").decode()
        return FileResponse(path, media_type="application/octet-stream", filename=name)

    async def _begin_upload(self, request: Request) -> Response:
        return _json({"upload": self._sitting.begin_upload()})

    async def _upload(self, request: Request) -> Response:
        """PUT adds a file to an upload. POST makes one of its files or folders an input."""
        inputs, number = self._sitting.inputs, request.path_params["number"]
        name = request.query_params.get("name", "")
        if request.method == "POST":
            return _json({"file": inputs.add_uploaded(number, name)})
        announced = int(request.headers.get("content-length", 0))
        await inputs.receive(number, name, announced, request.stream())
        return _json({})


async def _asset(path: Path, request: Request) -> Response:
    return FileResponse(path, media_type=_TYPES[path.suffix])


async def _work(lane: Lane, method: Callable[..., None], request: Request) -> Response:
    text = b""
    async for chunk in request.stream():
        text += chunk
        if len(text) > _MOST_JSON:
            raise InputError("the request is too long")
    return Frames(lane, lambda line: method(json.loads(text), line))


async def _refused(request: Request, error: Exception) -> Response:
    return _json({"error": error_remark(error)}, 400)


def _json(fields: dict[str, Any], status: int = 200) -> Response:
    """In ASCII, since a file's name may hold bytes that are no text."""
    return Response(json.dumps(fields), status, media_type="application/json")
