"""Loops over a whole library or history, in pieces between which more urgent work can have the interpreter."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextvars import ContextVar
from itertools import chain, islice
from typing import TypeVar

__all__ = ["between_pieces", "in_pieces", "paced", "pause"]

# A few tenths of a millisecond of encoding, parsing or comparing files.
PIECE_ENTRIES = 400

between_pieces: ContextVar[Callable[[], None]] = ContextVar("between_pieces", default=lambda: None)
"""Called after each piece. The controller waits there for its realtime slots."""

Entry = TypeVar("Entry")


def pause() -> None:
    between_pieces.get()()


def in_pieces(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    rest = iter(entries)
    while piece := list(islice(rest, PIECE_ENTRIES)):
        yield piece
        pause()


def paced(entries: Collection[Entry]) -> Iterable[Entry]:
    """The entries one by one. A short collection costs nothing more."""
    return entries if len(entries) <= PIECE_ENTRIES else chain.from_iterable(in_pieces(entries))
