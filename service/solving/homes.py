"""Which of the processes of one `veilcast serve` solves each network's slots: a table in a file that they all map.

A network's warm start and what it has learned live in one process, and a busy network wants that process to itself. A
wrong entry costs only speed, so the table is read without a lock, and nobody ever waits for the lock to write it.
"""

import fcntl
import hashlib
import mmap
import os
import time
from functools import lru_cache
from pathlib import Path

import numpy as np

__all__ = ["Homes"]

# Beyond so many networks, the one that has been quiet the longest loses its home.
MAX_HOMES = 1024
MAX_PROCESSES = 256
# A process that has not reported for this long is taken to be gone.
ALIVE_S = 3.0
# A network counts as busy for this long after a slot.
BUSY_S = 1.0
# How often a busy network's load is written, and its home is thought over.
REVIEW_S = 0.25
# The load that any busy network counts for. A load is the share of the time in which it has a slot in the works.
LEAST_LOAD = 0.01
# A move loses what was learned. So it is made only for a process that is free, or whose load is lower by this much.
WORTH_MOVING = 0.3

_HOME = np.dtype([("key", "i8"), ("process", "i8"), ("since", "f8"), ("last", "f8"), ("load", "f8")])
_BYTES = MAX_HOMES * _HOME.itemsize + 8 * MAX_PROCESSES


@lru_cache(maxsize=MAX_HOMES)
def _key(network_id: str) -> int:
    return int.from_bytes(hashlib.blake2b(network_id.encode(), digest_size=8).digest(), signed=True) or 1


class Homes:
    """As the process of this `number` sees them. But for `report`, use it from the event loop only."""

    def __init__(self, folder: Path, number: int) -> None:
        self.folder, self.number = folder, number
        self._file = os.open(folder / "homes", os.O_RDWR | os.O_CREAT, 0o600)
        os.ftruncate(self._file, _BYTES)
        shared = mmap.mmap(self._file, _BYTES)
        self._table = np.frombuffer(shared, _HOME, MAX_HOMES)
        self._reported = np.frombuffer(shared, np.float64, offset=self._table.nbytes)
        self._keys, self._processes, self._last = (self._table[name] for name in ("key", "process", "last"))
        self._spent_s = np.zeros(MAX_HOMES)  # here, since each entry was last written
        self.strike(number)

    def report(self) -> None:
        """This process takes slots. It must say so again within `ALIVE_S`."""
        self._reported[self.number] = time.monotonic() + ALIVE_S

    def strike(self, process: int) -> None:
        """That process takes no slots, until it reports again."""
        self._reported[process] = 0

    def process_for(self, network_id: str) -> int:
        """Who should solve this network's slot: its home, or else this process, unless only another is ready."""
        now, row = time.monotonic(), self._row(network_id)
        if row is not None and self._reported[home := int(self._processes[row])] > now:
            return home
        latest = int(self._reported.argmax())
        return latest if self._reported[self.number] <= now < self._reported[latest] else self.number

    def note(self, network_id: str, seconds: float) -> None:
        """This process has spent so long on a slot of a network that exists. The network may get a new home."""
        now, row = time.monotonic(), self._row(network_id)
        if row is not None:
            self._spent_s[row] += seconds
            if now - self._last[row] < REVIEW_S and self._reported[self._processes[row]] > now:
                return
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return  # The next slot tries again.
        try:
            self._review(network_id, time.monotonic())
        finally:
            fcntl.flock(self._file, fcntl.LOCK_UN)

    def close(self) -> None:
        self.strike(self.number)
        os.close(self._file)

    def _row(self, network_id: str) -> int | None:
        row = int((self._keys == (key := _key(network_id))).argmax())
        return row if self._keys[row] == key else None

    def _review(self, network_id: str, now: float) -> None:
        table, row = self._table, self._row(network_id)
        if row is None:
            row = int(self._last.argmin())
            table[row] = _key(network_id), self.number, 0, -np.inf, 0
        key, home, since, last, load = table[row].item()
        if now - last > BUSY_S:
            since, load = now, 0.0
        else:
            load = (load + min(self._spent_s[row] / max(now - last, REVIEW_S), 1.0)) / 2
        others = table[(self._last > now - BUSY_S) & (self._keys != key)]
        crowding = np.bincount(others["process"], np.maximum(others["load"], LEAST_LOAD), MAX_PROCESSES).astype(float)
        crowding[self._reported <= now] = np.inf
        best = self.number if crowding[self.number] == crowding.min() else int(crowding.argmin())
        # Of two that share a process, the one that came later moves.
        came_later = (others["since"][others["process"] == home] <= since).any()
        if crowding[home] == np.inf or (came_later and crowding[best] <= max(crowding[home] - WORTH_MOVING, 0)):
            home = best
        table[row], self._spent_s[row] = (key, home, since, now, load), 0
