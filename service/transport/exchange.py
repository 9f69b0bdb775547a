"""One HTTP request and its reply: id, arrival time, bounded body, query and content negotiation."""

import asyncio
import random
import re
import time
from functools import lru_cache
from typing import Any, TypeVar, cast
from urllib.parse import parse_qsl

from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send

from veilcast.model import Document, InvalidInput, wire

from .problems import Refusal, Unavailable

__all__ = ["ARRIVED", "CLIENT_LEFT", "BodyLimit", "Exchange"]

# Keys of scope["state"] that protocol.py sets: the perf_counter() of a request's first byte, and an event that is set
# when its connection closes.
ARRIVED, CLIENT_LEFT = "veilcast.arrived", "veilcast.client_left"

# Slots and placements are smaller than this, and must not be refused because someone uploads a history.
SMALL_BODY_BYTES = 1_000_000

# A client that stalls in a large body holds room that others need.
BODY_TIMEOUT_S = 120.0

_REQUEST_ID = re.compile(rb"[A-Za-z0-9._:-]{1,64}")

# Not the module's shared generator: ids must differ between processes, whoever seeds that.
_RANDOM = random.Random()

Query = TypeVar("Query", bound=Document)


class BodyLimit:
    """The limit on one body. All large bodies in flight share the same amount, which caps the process's memory."""

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.in_flight = 0

    def check(self, size: int) -> None:
        if size > self.max_bytes:
            cause = f"is too large: the limit is {self.max_bytes / 1e6:g} MB (--max-body-mb)"
            raise Refusal(413, f"body: {cause}", field="body")


class Exchange:
    __slots__ = ("_limit", "_receive", "_reserved", "_send", "body", "headers", "id", "scope", "started", "status")

    def __init__(self, scope: Scope, receive: Receive, send: Send, limit: BodyLimit) -> None:
        self.started: float = scope.get("state", {}).get(ARRIVED) or time.perf_counter()
        self.scope = scope
        self.headers: dict[bytes, bytes] = dict(scope["headers"])
        given = self.headers.get(b"x-request-id")
        self.id = given.decode() if given and _REQUEST_ID.fullmatch(given) else f"{_RANDOM.getrandbits(64):016x}"
        self.body = b""
        self.status = 0
        self._receive, self._send = receive, send
        self._limit, self._reserved = limit, 0

    @property
    def body_type(self) -> str:
        """Anything but MessagePack is read as JSON, since `curl -d` and MATLAB label JSON as a form."""
        return _media_type(self.headers.get(b"content-type"))

    @property
    def reply_type(self) -> str:
        return _media_type(self.headers.get(b"accept"))

    async def read_body(self) -> None:
        if self.headers.get(b"content-encoding", b"identity").lower() != b"identity":
            raise Refusal(415, "Content-Encoding: send the body uncompressed", field="Content-Encoding")
        self._limit.check(int(self.headers.get(b"content-length", 0)))
        self.body, more = await self._chunk(0)
        if more:
            chunks, size = [self.body], len(self.body)
            try:
                async with asyncio.timeout(BODY_TIMEOUT_S):
                    while more:
                        chunk, more = await self._chunk(size)
                        chunks.append(chunk)
                        size += len(chunk)
            except TimeoutError:
                raise Refusal(408, f"body: did not arrive within {BODY_TIMEOUT_S:g} s", field="body") from None
            self.body = b"".join(chunks)
        announced = b"transfer-encoding" in self.headers or int(self.headers.get(b"content-length", 0))
        if announced and not self.body and b"upgrade" in self.headers:
            # Under a server without protocol.py. To go on would queue a job with the default settings.
            raise Refusal(400, "Upgrade: the server dropped the body; send it without this header", field="Upgrade")

    def document(self) -> Any:
        """The body, as lists and dicts."""
        return wire.decode(self.body, self.body_type)

    def query(self, kind: type[Query]) -> Query:
        """The query string as a document. A parameter with an empty value counts as left out."""
        return cast(Query, _parse_query(kind, self.scope["query_string"]))

    def reply(self, value: object, status: int = 200) -> Response:
        return Response(wire.encode(value, self.reply_type), status, {"Vary": "Accept"}, self.reply_type)

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            message["headers"] = [*message.get("headers", ()), (b"x-request-id", self.id.encode())]
        await self._send(message)

    def close(self) -> None:
        if self._reserved:
            self._limit.in_flight -= self._reserved
        self._reserved, self.body = 0, b""

    async def _chunk(self, size_before: int) -> tuple[bytes, bool]:
        message = await self._receive()
        if message["type"] != "http.request":
            raise Refusal(400, "body: the client left before it had sent all of it", field="body")
        chunk = message.get("body", b"")
        size = size_before + len(chunk)
        self._limit.check(size)
        if size > SMALL_BODY_BYTES:
            self._limit.in_flight += size - self._reserved
            self._reserved = size
            if self._limit.in_flight > self._limit.max_bytes:
                self.close()  # At once, so that the other bodies can finish.
                raise Unavailable("overload", "the controller is busy with other large bodies")
        return chunk, message.get("more_body", False)


@lru_cache(maxsize=64)
def _media_type(header: bytes | None) -> str:
    return wire.media_type_of(None if header is None else header.decode("latin-1"))


@lru_cache(maxsize=64)
def _parse_query(kind: type[Document], query: bytes) -> Document:
    parameters: dict[str, str] = {}
    for name, value in parse_qsl(query.decode(errors="replace")):
        if parameters.setdefault(name, value) != value:
            raise InvalidInput(name[:100], "is given twice in the query, with different values")
    return kind.from_dict(parameters)
