"""Keeps a set of child processes running, and stops them in order."""

import logging
import signal
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from ..model import VeilcastError

__all__ = ["Child", "NotYet", "Supervisor"]

Process = subprocess.Popen[bytes]

POLL_S = 0.1
# A child that ends this soon after its start waits twice as long as last time before the next, up to the limit.
STEADY_S = 10.0
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.1, 5.0
# A child that gives up this many times in a row, and not on a signal, will not get better by being started again.
MAX_FAILED_STARTS = 5
# Long enough for the controller to drain. Whatever is left then is killed.
STOP_GRACE_S = 25.0
SAME_SIGNAL_S = 1.0
# Between tries of a child that waits for something outside, such as room on a disk.
RETRY_S = 0.5

logger = logging.getLogger("veilcast.serve")


class NotYet(VeilcastError):
    """A child cannot start for a cause that may pass, such as a full disk. It is tried again without end."""


@dataclass
class Child:
    name: str
    start: Callable[[], Process]
    # For a server whose `start` returns only once it works: why it ended. Its end is then never a failed start.
    last_words: Callable[[], str] | None = None
    watch: Callable[[], object] = lambda: None
    process: Process | None = None
    started_at: float = 0.0
    restart_at: float = 0.0
    pause_s: float = FIRST_PAUSE_S
    failed_starts: int = 0
    waiting_for: str | None = None


class Supervisor:
    """Use it as a context manager. From then on SIGINT, SIGTERM and SIGHUP ask it to stop, and a second one hurries."""

    def __init__(self) -> None:
        self._children: list[Child] = []
        self._kept: list[Child] = []
        self._signalled_at: float | None = None
        self._hurry = False

    def __enter__(self) -> Self:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            # Under nohup a hang-up is to be ignored.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._on_signal)
        return self

    def __exit__(self, *_: object) -> None:
        running = [child.process for child in self._children if child.process is not None]
        for process in running:
            process.terminate()
        deadline = time.monotonic() + STOP_GRACE_S
        while any(process.poll() is None for process in running) and time.monotonic() < deadline and not self._hurry:
            time.sleep(POLL_S / 4)
        for process in running:
            process.kill()
            process.wait()

    def add(self, name: str, start: Callable[[], Process]) -> None:
        self._children.append(Child(name, start))

    def keep(self, child: Child) -> bool:
        """Start a child now, and leave it running at the end for the caller to stop. Return False on a signal.

        At this first start, any error but `NotYet` is raised at once.
        """
        while self._signalled_at is None:
            try:
                _start(child)
            except NotYet as cause:
                _wait(child, cause)
                time.sleep(RETRY_S)
            else:
                self._kept.append(child)
                return True
        return False

    def run(self, until: Callable[[], bool] = lambda: False) -> bool:
        """Start the children and restart any that end. Return True once `until()` holds, or False on a signal."""
        while self._signalled_at is None:
            for child in (*self._kept, *self._children):
                _tend(child)
            if until():
                return True
            time.sleep(POLL_S)
        return False

    def _on_signal(self, *_: object) -> None:
        if self._signalled_at is None:
            self._signalled_at = time.monotonic()
        # A wrapper may pass on a Ctrl-C that the terminal has already sent us, and that is not a second one.
        self._hurry = time.monotonic() - self._signalled_at > SAME_SIGNAL_S


def _tend(child: Child) -> None:
    child.watch()
    if child.process is None and time.monotonic() >= child.restart_at:
        try:
            _start(child)
        except NotYet as error:
            _wait(child, error)
        except (VeilcastError, OSError) as error:
            _note_end(child, failed=True, cause=str(error))
    elif child.process is not None and (status := child.process.poll()) is not None:
        cause = f"exit status {status}" if status >= 0 else f"signal {-status}"
        if child.last_words is None:
            _note_end(child, failed=status > 0, cause=cause)
        else:
            _note_end(child, failed=False, cause=f"{cause}; {child.last_words()}")


def _start(child: Child) -> None:
    child.started_at = time.monotonic()
    child.process = child.start()
    if child.waiting_for is not None:
        logger.info(f"The {child.name} has started, after waiting", extra={"role": child.name})
        child.waiting_for = None


def _wait(child: Child, cause: NotYet) -> None:
    if child.waiting_for != str(cause):
        message = f"The {child.name} cannot start, and will be tried until it can"
        logger.error(message, extra={"role": child.name, "cause": str(cause)})
    child.waiting_for, child.failed_starts, child.restart_at = str(cause), 0, time.monotonic() + RETRY_S


def _note_end(child: Child, *, failed: bool, cause: str) -> None:
    now = time.monotonic()
    if now - child.started_at > STEADY_S:
        child.pause_s, child.failed_starts = FIRST_PAUSE_S, 0
    child.failed_starts = child.failed_starts + 1 if failed else 0
    if child.failed_starts >= MAX_FAILED_STARTS:
        raise VeilcastError(f"the {child.name} failed {MAX_FAILED_STARTS} times in a row: {cause}")
    logger.warning("A process ended, and will be started again", extra={"role": child.name, "cause": cause})
    child.process, child.restart_at = None, now + child.pause_s
    child.pause_s = min(2 * child.pause_s, LONGEST_PAUSE_S)
