"""Hands a call to a thread, and its outcome back to the event loop."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

__all__ = ["SolverThreads"]

Result = TypeVar("Result")
_Inbox = SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any]] | None]


class SolverThreads:
    """A thread for every call in flight, so the caller bounds their number. Use it from the event loop only.

    `run_in_executor` would do, but its two futures and their locks more than double the time of the hand-over. Its
    threads also take turns, where here the one that worked last, whose memory is still warm, works next.
    """

    def __init__(self) -> None:
        self._idle: list[_Inbox] = []

    def run(self, call: Callable[[], Result]) -> asyncio.Future[Result]:
        if self._idle:
            inbox = self._idle.pop()
        else:
            inbox = SimpleQueue()
            # A daemon, so that a solve which outlasts the drain cannot keep the process from ending.
            threading.Thread(target=self._serve, args=(inbox,), name="solver", daemon=True).start()
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        inbox.put((call, future))
        return future

    def close(self) -> None:
        while self._idle:
            self._idle.pop().put(None)

    def _serve(self, inbox: _Inbox) -> None:
        while (work := inbox.get()) is not None:
            self._call(inbox, *work)
            del work  # Or an idle thread would keep its last slot's body.

    def _call(self, inbox: _Inbox, call: Callable[[], Any], future: asyncio.Future[Any]) -> None:
        with suppress(RuntimeError):  # The loop has closed, and nobody waits any more.
            hand_back = future.get_loop().call_soon_threadsafe
            try:
                result = call()
            except Exception as error:
                hand_back(self._finish, inbox, future, future.set_exception, error)
            else:
                hand_back(self._finish, inbox, future, future.set_result, result)

    def _finish(self, inbox: _Inbox, future: asyncio.Future[Any], settle: Callable[[Any], None], outcome: Any) -> None:
        self._idle.append(inbox)
        if not future.cancelled():
            settle(outcome)
