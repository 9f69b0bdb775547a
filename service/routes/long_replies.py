"""Replies that can list a whole library or history, encoded in pieces so that slots can go on in between."""

from collections.abc import Iterator

import msgpack
from fastapi import Response

from veilcast.model import Network, limits, wire
from veilcast.model.pieces import in_pieces, pause

from .common import Call

__all__ = ["long_reply"]


def long_reply(call: Call, document: object) -> Response:
    """As `call.reply`. An iterator in the document stands for a list of small values."""
    return Response(b"".join(_encode(document, call.reply_type)), 200, {"Vary": "Accept"}, call.reply_type)


def _encode(value: object, media_type: str) -> list[bytes]:
    # Only a table of files has more keys than there can be stations, and its values are small.
    if isinstance(value, dict) and len(value) > limits.MAX_STATIONS:
        entries = [[_entries(dict(piece), media_type)] for piece in in_pieces(value.items())]
        return _container(entries, len(value), True, media_type)
    if isinstance(value, dict):
        colon = b":" if media_type == wire.JSON else b""
        entries = [[wire.encode(name, media_type), colon, *_encode(part, media_type)] for name, part in value.items()]
        return _container(entries, len(value), True, media_type)
    if isinstance(value, list):
        return _container([_encode(part, media_type) for part in value], len(value), False, media_type)
    if isinstance(value, Iterator):
        pieces = [(len(piece), _entries(piece, media_type)) for piece in in_pieces(value)]
        return _container([[data] for _, data in pieces], sum(count for count, _ in pieces), False, media_type)
    if isinstance(value, Network):
        return _encode({**value.members(), "files": iter(value.files)}, media_type)
    pause()
    return [wire.encode(value, media_type)]


def _entries(piece: dict[str, object] | list[object], media_type: str) -> bytes:
    data = wire.encode(piece, media_type)
    return data[1:-1] if media_type == wire.JSON else data[len(_header(len(piece), isinstance(piece, dict))) :]


def _container(entries: list[list[bytes]], count: int, is_map: bool, media_type: str) -> list[bytes]:
    if media_type == wire.MSGPACK:
        return [_header(count, is_map), *(part for entry in entries for part in entry)]
    separated = [part for entry in entries for part in (b",", *entry)][1:]
    return [b"{", *separated, b"}"] if is_map else [b"[", *separated, b"]"]


def _header(count: int, is_map: bool) -> bytes:
    packer = msgpack.Packer()
    return bytes(packer.pack_map_header(count) if is_map else packer.pack_array_header(count))
