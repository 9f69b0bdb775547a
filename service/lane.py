"""A thread of its own for a connection that carries slots.

On the event loop a slot wakes three threads in turn: the loop, a solver thread, and the loop again. Each waking costs
tenths of a millisecond, and now and then several. So once a connection has carried a slot, its socket moves to a lane,
where one thread reads, solves and replies, through the same ASGI application.

A lane takes only the plainest requests. At anything else, and after a second without a slot, the connection goes back
to uvicorn with all bytes that are unread or unsent. Errors of HTTP, time-outs and closing thus remain uvicorn's.
"""

import os
import re
import select
import threading
import time
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import httptools
from starlette.types import ASGIApp, Message, Scope
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol
from uvicorn.server import ServerState

from .exchange import ARRIVED, ON_LANE, SLOT_APP, SMALL_BODY_BYTES

__all__ = ["LaneProtocol"]

# A hundred slots. This is also the longest that an idle lane delays the controller's stop.
IDLE_S = 1.0

# Far more connections than one process can serve at a slot every 10 ms. Those beyond it stay on the event loop.
MAX_LANES = 64

MAX_HEAD_BYTES = 8_192
READ_BYTES = 65_536

_SLOT_LINE = re.compile(rb"POST (/v1/networks/[^/?#\x00-\x20\x7f-\xff]+/slots)(?:\?([^#\x00-\x20]*))? HTTP/1\.1\r\n")
_LEFT_TO_UVICORN = frozenset((b"expect", b"transfer-encoding", b"upgrade"))

_free_lanes = threading.Semaphore(MAX_LANES)


class LaneProtocol(HttpToolsProtocol):
    """Uvicorn's HTTP protocol, which lends its socket to a lane between two requests."""

    _lane: "_Lane | None" = None
    _within_request = False

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self.scope[ARRIVED] = time.perf_counter()  # type: ignore[literal-required]
        self._within_request = True

    def on_message_complete(self) -> None:
        super().on_message_complete()
        self._within_request = False

    def on_response_complete(self) -> None:
        # With a pipelined request, or a reply that is not all written, the loop still has business on the socket.
        busy = self._within_request or self.pipeline or self.transport.get_write_buffer_size()
        super().on_response_complete()
        app: Any = self.scope.get(SLOT_APP)
        if app is None or busy or self.transport.is_closing() or not _free_lanes.acquire(blocking=False):
            return
        self.transport.pause_reading()
        self._unset_keepalive_if_required()
        self._lane = _Lane(self.transport.get_extra_info("socket").fileno(), app, self.server_state)
        # A daemon, so that a solve which outlasts the drain cannot keep the process from ending.
        threading.Thread(target=self._lend, args=(self._lane,), name="lane", daemon=True).start()

    def shutdown(self) -> None:
        if self._lane is None:
            super().shutdown()
        else:
            self._lane.closing = True

    def _lend(self, lane: "_Lane") -> None:
        try:
            lane.run()
        finally:
            _free_lanes.release()
            with suppress(RuntimeError):  # The loop has closed.
                self.loop.call_soon_threadsafe(self._take_back, lane)

    def _take_back(self, lane: "_Lane") -> None:
        self._lane = None
        self.transport.write(lane.unsent)
        if self.transport.is_closing():
            return
        self.transport.resume_reading()
        super().on_response_complete()  # It starts the keep-alive timer.
        if lane.unread:
            self.data_received(lane.unread)
        if lane.closing:
            self.shutdown()


class _Lane:
    """Answers slots on a non-blocking socket that nobody else touches, for as long as plain ones keep coming."""

    def __init__(self, socket: int, app: ASGIApp, server: ServerState) -> None:
        self.closing = False
        self.unread = self.unsent = b""
        self._socket, self._app, self._server = socket, app, server
        self._poll = select.poll()
        self._poll.register(socket, select.POLLIN)
        self._parser = httptools.HttpRequestParser(self)
        self._headers: list[tuple[bytes, bytes]] = []
        self._body = self._head = b""

    def run(self) -> None:
        # Whatever went wrong, uvicorn meets it too when it goes on with the same bytes and the same socket.
        with suppress(OSError, EOFError, httptools.HttpParserError, httptools.HttpParserUpgrade):
            while not (self.closing or self.unsent) and (scope := self._next_slot()) is not None:
                # Nothing that the application awaits on a lane ever waits, so one step runs it to its end.
                with suppress(StopIteration):
                    self._app(scope, self._receive, self._send).send(None)  # type: ignore[attr-defined]

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers.append((name.lower(), value.rstrip(b" \t")))

    def _next_slot(self) -> Scope | None:
        """Take a whole request from `unread`, if it is a plain slot."""
        give_up_at = time.perf_counter() + IDLE_S
        if not self.unread:
            self._read(give_up_at)
        arrived = time.perf_counter()
        while (head_end := self.unread.find(b"\r\n\r\n", 0, MAX_HEAD_BYTES)) < 0:
            if len(self.unread) >= MAX_HEAD_BYTES:
                return None
            self._read(give_up_at)
        if (line := _SLOT_LINE.match(self.unread)) is None:
            return None
        body_start, self._headers = head_end + 4, []
        self._parser.feed_data(self.unread[:body_start])
        headers = dict(self._headers)
        size = int(headers.get(b"content-length", 0))
        if not (0 < size <= SMALL_BODY_BYTES and self._parser.should_keep_alive()) or headers.keys() & _LEFT_TO_UVICORN:
            return None
        end = body_start + size
        while len(self.unread) < end:
            self._read(give_up_at)
        self._body, self.unread = self.unread[body_start:end], self.unread[end:]
        self._parser.feed_data(self._body)
        return {
            "type": "http",
            "method": "POST",
            "path": unquote(line[1].decode()),
            "raw_path": line[1],
            "query_string": line[2] or b"",
            "headers": self._headers,
            ARRIVED: arrived,
            ON_LANE: True,
        }

    def _read(self, give_up_at: float) -> None:
        if not self._poll.poll(max(0.0, 1e3 * (give_up_at - time.perf_counter()))):
            raise TimeoutError
        if not (data := os.read(self._socket, READ_BYTES)):
            raise EOFError
        self.unread += data

    async def _receive(self) -> Message:
        return {"type": "http.request", "body": self._body}

    async def _send(self, message: Message) -> None:
        """A slot's reply, or its refusal, has a Content-Length and one body. It leaves in one write with its head."""
        if message["type"] == "http.response.start":
            closing = [(b"connection", b"close")] if self.closing else []
            lines = [b"%s: %s\r\n" % pair for pair in (*self._server.default_headers, *message["headers"], *closing)]
            self._head = b"".join([STATUS_LINE[message["status"]], *lines, b"\r\n"])
            return
        self.unsent = self._head + message["body"]
        with suppress(OSError):
            self.unsent = self.unsent[os.write(self._socket, self.unsent) :]
