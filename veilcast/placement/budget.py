"""The clock of a placement search: its limits, its progress reports and its cancellation."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from ..model import Objective, ServiceFigures, VeilcastError

MAX_TIME_LIMIT_S = 1e9

REPORT_INTERVAL_S = 0.25
"""Quick enough for a progress bar and a cancel button, and slow enough for a report that goes to a store."""

SECONDS_PER_WORK = 0.02
"""Where work is counted and not timed, one unit of it, which is a slot's solve, stands for this long."""

CHECK_WORK = 0.01
"""What a search does between two checks of its budget, such as screening a move."""

GRACE_SHARE = 0.01
"""Of the time limit."""


class Cancelled(VeilcastError):
    """The caller asked for the search to stop."""


class Exhausted(Exception):
    """A stage has used its time. The stage's `SearchBudget.stage` block absorbs it."""


@dataclass(frozen=True)
class Progress:
    """Where a search stands. Until the last stage, its figures are those of the slots that have been tried."""

    stage: str
    incumbent_w: float | None
    lower_bound_w: float | None
    solves: int
    seconds: float
    time_limit_s: float
    objective: Objective = "power"
    service: ServiceFigures | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


class SearchBudget:
    """Time, handed out to nested stages. If `counted`, it passes only as work is charged, whatever the machine does."""

    def __init__(
        self,
        time_limit_s: float = math.inf,
        progress: Callable[[Progress], object] | None = None,
        cancelled: Callable[[], bool] | None = None,
        spent_s: float = 0.0,
        clock: Callable[[], float] = time.perf_counter,
        counted: bool = False,
    ) -> None:
        self.time_limit_s, self.counted, self._work = time_limit_s, counted, 0.0
        self.solves = 0
        self.incumbent_w: float | None = None
        self.lower_bound_w: float | None = None
        self.objective: Objective = "power"
        self.service: ServiceFigures | None = None
        self._progress, self._cancelled, self._clock = progress, cancelled, clock
        self._started = self._clock() - spent_s
        self._deadline = time_limit_s
        self._stage = "start"
        self._reported = -math.inf

    @property
    def seconds(self) -> float:
        return self._clock() - self._started

    @property
    def spent(self) -> float:
        """Of the limit."""
        return self._work * SECONDS_PER_WORK if self.counted else self.seconds

    def charge(self, work: float) -> None:
        self._work += work

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - self.spent)

    @property
    def seconds_to_solve(self) -> float:
        """A solve that has begun may run a little past its stage, so as not to be wasted, but never past the limit."""
        if self.counted:
            return MAX_TIME_LIMIT_S
        return min(self.seconds_left + GRACE_SHARE * self.time_limit_s, self.time_limit_s - self.seconds)

    @contextmanager
    def stage(self, name: str, share: float = 1.0) -> Iterator[None]:
        """Run a block on `share` of the time that is left. The block ends quietly where that runs out."""
        outer = self._stage, self._deadline
        self._stage, self._deadline = name, self.spent + share * self.seconds_left
        try:
            yield
        except Exhausted:
            pass
        finally:
            self._stage, self._deadline = outer

    def check(self) -> None:
        """Report, and raise `Exhausted` when the stage's time is over."""
        self.report()
        self.charge(CHECK_WORK)
        if self.spent >= self._deadline:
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
            costs, times = (self.incumbent_w, self.lower_bound_w), (self.spent, self.time_limit_s)
            self._progress(Progress(self._stage, *costs, self.solves, *times, self.objective, self.service))
