"""Long work makes way for realtime slots, with which it shares the interpreter's lock and the cores.

A solve asks at every step whether its caller has left. That question is where a long one waits: while realtime slots
are coming in, long solves take turns, and the one whose turn it is stands aside for each such slot. Other requests
stand aside between the pieces of their long loops.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from time import perf_counter

__all__ = ["RightOfWay"]

# A solve counts as long after this. An exact slot of the paper's size is over by then.
LONG_S = 0.05
# Realtime slots count as coming in for this long after the last one.
RECENT_S = 1.0
TURN_S = 0.05
# After standing aside, a solve goes on for this long, so that realtime slots without a pause cannot stop it for good.
LEAST_RUN_S = 0.002
# How soon a waiting solve notices that its client has left or its time is up.
POLL_S = 0.1


class RightOfWay:
    """Any thread may use it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._line: deque[_LongSolve] = deque()  # it is the turn of the first
        self._realtime, self._last_realtime, self._last_deadline = 0, -inf, -inf
        self._clear = threading.Event()
        self._clear.set()

    @contextmanager
    def realtime(self, deadline: float) -> Iterator[None]:
        with self._lock:
            self._last_deadline = max(self._last_deadline, deadline)
            self._realtime, self._last_realtime = self._realtime + 1, perf_counter()
            self._clear.clear()
        try:
            yield
        finally:
            with self._lock:
                self._realtime -= 1
                if not self._realtime:
                    self._clear.set()

    @contextmanager
    def yielding(self, client_left: threading.Event, deadline: float) -> Iterator[threading.Event]:
        """The `stop` of a solve that may turn out long. It never waits past `deadline`, of `perf_counter`."""
        solve = _LongSolve(self, client_left, deadline)
        try:
            yield solve
        finally:
            self._leave_line(solve)

    def bystander(self) -> Callable[[], None]:
        """What one request or chore calls between its pieces."""
        runs_until = perf_counter() + LEAST_RUN_S

        def stand_aside() -> None:
            nonlocal runs_until
            # Not past the slots' deadlines: a slot may be waiting for the very state that this thread is loading.
            if not self._clear.is_set() and runs_until < (now := perf_counter()) < self._last_deadline:
                self._clear.wait(self._last_deadline - now)
                runs_until = perf_counter() + LEAST_RUN_S

        return stand_aside

    def _leave_line(self, solve: "_LongSolve") -> None:
        with self._lock:
            if solve in self._line:
                self._line.remove(solve)
                solve.has_turn.clear()
                if self._line:
                    self._line[0].has_turn.set()

    def _join_line(self, solve: "_LongSolve") -> None:
        with self._lock:
            self._line.append(solve)
            self._line[0].has_turn.set()


class _LongSolve(threading.Event):
    """The event of the client's leaving, but for the waiting in `is_set`."""

    def __init__(self, way: RightOfWay, client_left: threading.Event, deadline: float) -> None:
        super().__init__()
        self.has_turn = threading.Event()
        self._way, self._client_left, self._deadline = way, client_left, deadline
        self._runs_until, self._turn_ends = perf_counter() + LONG_S, -inf

    def is_set(self) -> bool:
        now = perf_counter()
        if now > self._runs_until:
            self._make_way(now)
        return self._client_left.is_set()

    def set(self) -> None:
        self._client_left.set()

    def wait(self, timeout: float | None = None) -> bool:
        return self._client_left.wait(timeout)

    def _make_way(self, now: float) -> None:
        way = self._way
        if now - way._last_realtime > RECENT_S:
            return way._leave_line(self)
        if now > self._turn_ends:
            way._leave_line(self)
            way._join_line(self)
            while not self._waited_for(self.has_turn) and self._may_wait():
                pass
            self._turn_ends = perf_counter() + TURN_S
        if not way._clear.is_set():
            self._waited_for(way._clear)
            self._runs_until = perf_counter() + LEAST_RUN_S

    def _waited_for(self, event: threading.Event) -> bool:
        return event.wait(min(POLL_S, max(0.0, self._deadline - perf_counter())))

    def _may_wait(self) -> bool:
        now = perf_counter()
        return not self._client_left.is_set() and now < min(self._deadline, self._way._last_realtime + RECENT_S)
