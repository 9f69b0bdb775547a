"""Writes answered slots to the history and the live page, in batches, long after their replies have left."""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

from redis import Redis, RedisError

from veilcast.store.connection import memory_use
from veilcast.store.history import HistoryEntry, HistoryStore
from veilcast.store.live import RECENT_SLOTS, LiveStore

from ..solving.solve import AnsweredSlot
from .summaries import RecentSlot, summarise

__all__ = ["Recorder"]

# What may wait for a store that is away: a minute of the paper's slots, in all, and two seconds of 30 networks'.
MAX_WAITING_BYTES = 32_000_000

# About what Python needs to hold one waiting entry, apart from its data.
ENTRY_OVERHEAD_BYTES = 200

# Histories stop growing at this share of the store's memory limit. The rest is for changes of trust, and for jobs.
MAX_STORE_SHARE = 0.9
MEMORY_CHECK_S = 1.0


class _Answered(NamedTuple):
    solved: AnsweredSlot
    at: float
    seconds: float


class Recorder:
    """`add` costs a slot one append. `on_lost` is told how many slots could not be offered to their history."""

    def __init__(self, redis: Redis, history: HistoryStore, on_lost: Callable[[int], object]) -> None:
        self._redis = redis
        self._history = history
        self._live = LiveStore(redis)
        self._on_lost = on_lost
        self._answered: deque[_Answered] = deque()
        self._waiting: defaultdict[str, list[HistoryEntry]] = defaultdict(list)
        self._waiting_bytes = 0
        self._has_room, self._room_checked_at = True, -MEMORY_CHECK_S
        self._lock = threading.Lock()

    def add(self, solved: AnsweredSlot, seconds: float) -> None:
        self._answered.append(_Answered(solved, time.time() - seconds, seconds))

    def flush(self) -> None:
        """Write all that was added. What the store does not take now waits for the next call."""
        with self._lock:
            by_network: defaultdict[str, list[_Answered]] = defaultdict(list)
            for _ in range(len(self._answered)):
                answered = self._answered.popleft()
                by_network[answered.solved.request.network_id].append(answered)
                self._queue_for_history(answered)
            try:
                self._write_histories()
                for network_id, slots in by_network.items():
                    self._write_live(network_id, slots)
            except RedisError:
                return  # The state cache reports on the store. The live page loses these slots, and only the page.

    def _queue_for_history(self, answered: _Answered) -> None:
        solved, request = answered.solved, answered.solved.request
        if not request.options.record:
            return
        entry = self._history.entry(solved.slot, solved.network, request.body, request.body_type, answered.at)
        if entry is None or (self._waiting and self._waiting_bytes + len(entry.data) > MAX_WAITING_BYTES):
            self._on_lost(1)
            return
        self._waiting[request.network_id].append(entry)
        self._waiting_bytes += len(entry.data) + ENTRY_OVERHEAD_BYTES

    def _write_histories(self) -> None:
        for network_id, entries in list(self._waiting.items()):
            if self._store_has_room():
                self._history.add(network_id, entries)
            else:
                self._on_lost(len(entries))
            del self._waiting[network_id]
            self._waiting_bytes -= sum(len(entry.data) + ENTRY_OVERHEAD_BYTES for entry in entries)

    def _store_has_room(self) -> bool:
        if time.monotonic() - self._room_checked_at >= MEMORY_CHECK_S:
            used, limit = memory_use(self._redis)
            self._has_room, self._room_checked_at = not limit or used < MAX_STORE_SHARE * limit, time.monotonic()
        return self._has_room

    def _write_live(self, network_id: str, slots: list[_Answered]) -> None:
        recent = [
            RecentSlot(
                at=at,
                seconds=seconds,
                deadline_ms=solved.deadline_ms,
                slot_ms=solved.network.slot_ms,
                status=solved.answer.status,
                power_w=solved.answer.power_w,
            )
            for solved, at, seconds in slots[-RECENT_SLOTS:]
        ]
        solved, at, _ = slots[-1]
        last = summarise(solved.network, solved.slot, solved.answer, at)
        self._live.record(
            network_id, last.model_dump_json().encode(), [slot.model_dump_json().encode() for slot in recent]
        )
