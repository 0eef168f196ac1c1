"""Work that runs on a thread, tells the page of its steps, and ends when the page hangs up.

The answer is a row of frames. Each is the length of a JSON object in four bytes, that object, and
as many further bytes as its `bytes` says.
"""

import asyncio
import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from deblur.viewer.remarks import error_remark

_BETWEEN_REPORTS = 0.1  # seconds


class Cancelled(BaseException):
    """The page no longer wants this work. No `except Exception` on the way may stop that."""


class Line:
    """One piece of work's connection to the page."""

    def __init__(self, deliver: Callable[[bytes], object]) -> None:
        self._deliver, self._reported = deliver, 0.0
        self.is_open = True

    def check(self) -> None:
        if not self.is_open:
            raise Cancelled

    def send(self, payload: bytes = b"", **fields: Any) -> None:
        self.check()
        header = json.dumps({**fields, "bytes": len(payload)}, allow_nan=False).encode()
        self._deliver(len(header).to_bytes(4) + header + payload)

    def progress(self, share: float) -> None:
        self.check()
        if time.monotonic() - self._reported > _BETWEEN_REPORTS:
            self._reported = time.monotonic()
            self.send(progress=share)


Work = Callable[[Line], object]


class Lane:
    """It does one piece of work at a time, which bounds the memory however fast requests come."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="deblur-view")
        self._lines: set[Line] = set()

    def start(self, work: Work, line: Line, finish: Callable[[], object]) -> None:
        def run() -> None:
            with suppress(Cancelled):
                try:
                    line.check()
                    work(line)
                except Exception as error:
                    line.send(error=error_remark(error))
                line.check()
                finish()
            self._lines.discard(line)

        self._lines.add(line)
        self._thread.submit(run)

    def close(self) -> None:
        """Cancel all work, and wait until it has cleaned up."""
        for line in list(self._lines):
            line.is_open = False
        self._thread.shutdown()


class Frames(Response):
    """The answer to a request whose `work` runs in this lane."""

    def __init__(self, lane: Lane, work: Work) -> None:
        self._lane, self._work = lane, work

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        loop, frames = asyncio.get_running_loop(), asyncio.Queue[bytes]()

        def deliver(frame: bytes) -> None:
            loop.call_soon_threadsafe(frames.put_nowait, frame)

        line = Line(deliver)
        hang_up = asyncio.ensure_future(receive())  # the body has been read, so only that is left
        hang_up.add_done_callback(lambda _: frames.put_nowait(b""))
        self._lane.start(self._work, line, finish=lambda: deliver(b""))
        try:
            headers = [(b"content-type", b"application/octet-stream")]
            await send({"type": "http.response.start", "status": 200, "headers": headers})
            while frame := await frames.get():
                await send({"type": "http.response.body", "body": frame, "more_body": True})
            await send({"type": "http.response.body"})
        finally:
            line.is_open = False
            hang_up.cancel()
