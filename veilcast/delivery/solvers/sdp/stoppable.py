"""Calls that end at a deadline although their code never looks at the clock, by running in a process of their own.

The process is kept for the next call, which then need not import anything. It ends when it has been idle for a while,
and when its input is closed, as it is even if the caller is killed.
"""

import atexit
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from time import perf_counter
from typing import Any, TypeVar

from ...clock import Clock

Result = TypeVar("Result")

MAX_IDLE_S = 120.0
# How soon it is noticed that the caller has left.
POLL_S = 0.05


def serve() -> None:
    """The other process: make each call that comes on the input, and write its result to the output."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Solvers print.
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            pickle.dump(pickle.loads(calls.get(timeout=MAX_IDLE_S))(), results)
            results.flush()
    except (queue.Empty, BrokenPipeError):
        pass
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


class _Process:
    def __init__(self) -> None:
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        self.popen = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        self.last_used = perf_counter()

    def exchange(self, call: bytes, results: queue.SimpleQueue[Any]) -> None:
        """Put the call's result, or None if the process ends without one."""
        assert self.popen.stdin is not None and self.popen.stdout is not None
        try:
            pickle.dump(call, self.popen.stdin)
            self.popen.stdin.flush()
            results.put(pickle.load(self.popen.stdout))
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            results.put(None)

    def end(self) -> None:
        self.popen.kill()
        with suppress(OSError), self.popen:
            pass


# By the id of the process that started them: a fork must not share its parent's.
_idle: dict[int, list[_Process]] = defaultdict(list)


@atexit.register
def _end_idle() -> None:
    for process in _idle.pop(os.getpid(), []):
        process.end()


def _take() -> _Process:
    with suppress(IndexError):
        while True:
            process = _idle[os.getpid()].pop(0)
            # One that has been idle for long might end just as the call reaches it.
            if process.popen.poll() is None and perf_counter() - process.last_used < MAX_IDLE_S / 2:
                return process
            process.end()
    return _Process()


def _awaited(results: queue.SimpleQueue[Result], clock: Clock) -> Result:
    while clock.left > POLL_S:
        with suppress(queue.Empty):
            return results.get(timeout=POLL_S)
    return results.get(timeout=clock.left)


def call_until(clock: Clock, function: Callable[[], Result]) -> Result | None:
    """The function's result, or None if there is none in time. The function and its result are pickled."""
    call, result = pickle.dumps(function), None
    try:
        process = _take()
    except OSError as error:
        logging.getLogger(__name__).warning(f"A solver's process could not be started: {error}")
        return None
    results: queue.SimpleQueue[Result | None] = queue.SimpleQueue()
    try:
        threading.Thread(target=process.exchange, args=(call, results), daemon=True).start()
        result = _awaited(results, clock)
        if result is None:
            logging.getLogger(__name__).warning("A solver's process ended without a result.")
    except queue.Empty:
        pass
    finally:
        if result is None:
            process.popen.kill()
            # A large process takes a while to go.
            threading.Thread(target=process.end, daemon=True).start()
        else:
            process.last_used = perf_counter()
            _idle[os.getpid()].append(process)
    return result
