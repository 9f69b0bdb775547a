"""Uvicorn's HTTP protocol, with what ASGI does not tell: when a request began, and that its connection has closed.

It also keeps the body of a request with `Upgrade: h2c`, which Java's default client and `curl --http2` send. Should a
release of uvicorn stop using the parser given here, `Exchange` refuses such a request, and all else works as before.
"""

import threading
import time
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from .exchange import ARRIVED, CLIENT_LEFT

__all__ = ["Protocol"]


class Protocol(HttpToolsProtocol):
    def __init__(self, *, app_state: dict[str, Any], **others: Any) -> None:
        self._client_left = threading.Event()
        state = {**app_state, CLIENT_LEFT: self._client_left}  # Each request gets a copy, as scope["state"].
        super().__init__(app_state=state, **others)
        self.parser = _Parser(self, state)  # type: ignore[assignment]

    def connection_lost(self, exc: Exception | None) -> None:
        self._client_left.set()
        super().connection_lost(exc)


class _Parser:
    """httptools takes all that follows a head with `Upgrade` for another protocol's bytes. A server may ignore that
    header (RFC 9110, section 7.8), so such a head is held back from the protocol, and parsed again without it.
    """

    def __init__(self, protocol: HttpToolsProtocol, state: dict[str, Any]) -> None:
        self._protocol, self._state = protocol, state
        self.on_body = protocol.on_body
        self._restart()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("on_"):  # httptools asks which callbacks there are.
            raise AttributeError(name)
        return getattr(self._parser, name)

    def feed_data(self, data: bytes) -> None:
        while True:
            try:
                return self._parser.feed_data(data)
            except httptools.HttpParserUpgrade as upgrade:
                if not self._held_back:
                    raise
                start = b"%s %s HTTP/%s" % (self.get_method(), self._target, self.get_http_version().encode())
                headers = [b"%s: %s" % header for header in self._headers if header[0].lower() != b"upgrade"]
                data = b"\r\n".join([start, *headers, b"", data[upgrade.args[0] :]])
                self._restart()

    def on_message_begin(self) -> None:
        self._state[ARRIVED] = time.perf_counter()
        self._target = b""
        self._headers: list[tuple[bytes, bytes]] = []
        self._protocol.on_message_begin()

    def on_url(self, part: bytes) -> None:
        self._target += part
        self._protocol.on_url(part)

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers.append((name, value))
        self._protocol.on_header(name, value)

    def on_headers_complete(self) -> None:
        self._held_back = self._parser.should_upgrade() and self.get_method() != b"CONNECT"
        if not self._held_back:
            self._protocol.on_headers_complete()

    def on_message_complete(self) -> None:
        if not self._held_back:
            self._protocol.on_message_complete()

    def _restart(self) -> None:
        self._held_back = False
        self._parser: httptools.HttpRequestParser = httptools.HttpRequestParser(self)
        # As uvicorn does, so that a request with `Connection: close` is answered whatever follows it.
        self._parser.set_dangerous_leniencies(lenient_data_after_close=True)
