"""The clock of a placement search: its limits, its progress reports and its cancellation."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from ..model import VeilcastError

REPORT_INTERVAL_S = 0.25
"""Quick enough for a progress bar and a cancel button, and slow enough for a report that goes to a store."""

GRACE_SHARE = 0.01
"""Of the time limit."""


class Cancelled(VeilcastError):
    """The caller asked for the search to stop."""


class Exhausted(Exception):
    """A stage has used its time. The stage's `Budget.stage` block absorbs it."""


@dataclass(frozen=True)
class Progress:
    """Where a search stands. Until the last stage, the two costs are those of the slots that are being searched."""

    stage: str
    incumbent_w: float | None
    lower_bound_w: float | None
    solves: int
    seconds: float
    time_limit_s: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


class Budget:
    """Time, handed out to nested stages."""

    def __init__(
        self,
        time_limit_s: float = math.inf,
        progress: Callable[[Progress], object] | None = None,
        cancelled: Callable[[], bool] | None = None,
        spent_s: float = 0.0,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self.time_limit_s = time_limit_s
        self.solves = 0
        self.incumbent_w: float | None = None
        self.lower_bound_w: float | None = None
        self._progress, self._cancelled, self._clock = progress, cancelled, clock
        self._started = self._clock() - spent_s
        self._deadline = self._started + time_limit_s
        self._stage = "start"
        self._reported = -math.inf

    @property
    def seconds(self) -> float:
        return self._clock() - self._started

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - self._clock())

    @property
    def seconds_to_solve(self) -> float:
        """A solve that has begun may run a little past its stage, so as not to be wasted, but never past the limit."""
        return min(self.seconds_left + GRACE_SHARE * self.time_limit_s, self.time_limit_s - self.seconds)

    @contextmanager
    def stage(self, name: str, share: float = 1.0) -> Iterator[None]:
        """Run a block on `share` of the time that is left. The block ends quietly where that runs out."""
        outer = self._stage, self._deadline
        self._stage, self._deadline = name, self._clock() + share * self.seconds_left
        try:
            yield
        except Exhausted:
            pass
        finally:
            self._stage, self._deadline = outer

    def check(self) -> None:
        """Report, and raise `Exhausted` when the stage's time is over."""
        self.report()
        if self._clock() >= self._deadline:
            raise Exhausted

    def report(self, *, now: bool = False) -> None:
        """Tell the caller, if it is time to, and raise `Cancelled` if the caller wants that."""
        seconds = self.seconds
        if not now and seconds - self._reported < REPORT_INTERVAL_S:
            return
        self._reported = seconds
        if self._cancelled is not None and self._cancelled():
            raise Cancelled("the placement search was cancelled")
        if self._progress is not None:
            self._progress(
                Progress(self._stage, self.incumbent_w, self.lower_bound_w, self.solves, seconds, self.time_limit_s)
            )
