"""The one clock of a solve: its deadline, the machine's pace, and whether the caller has left.

Work is counted in units of about a microsecond of a 3.7 GHz core. Each solver says what its steps cost in them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from math import inf
from threading import Event
from time import perf_counter

# A step that took longer than this many times the estimate was interrupted, and counts as if it had not.
MAX_SURPRISE = 1.5
# The weight of the latest step in the running mean.
LEARNING_RATE = 0.1
# A solve with more time than this keeps what it learns to itself. Many such solves at once are slow, and realtime slots
# would take the machine for slow too.
LONG_S = 1.0
# Any process is held up now and then, so work that gains little leaves this share of the time, up to so long.
SAFETY_SHARE, MAX_SAFETY_S = 0.15, 0.005
# A solve that has nothing to send may be late by this share of the time that it had, up to so long.
GRACE_SHARE, MAX_GRACE_S = 0.25, 0.002
# No answer could be near a deadline that is shorter than this, so none is owed.
LEAST_OWED_S = 0.0005


def check_units(bands: int, columns: int, antennas: int) -> float:
    """What every solver must leave for the certificate, as fitted to timings.

    bands: one for each rate, and one for each set of shares at a listener.
    """
    return 50 + bands * antennas * (0.3 + columns * (0.005 + 2.2e-4 * antennas))


class OutOfTime(Exception):
    """Ends a search from wherever it is, as its next piece of work would not end in time."""


class Pace:
    """The time on a machine, and how long a unit of work takes there, as learnt from the steps that it has taken."""

    def __init__(self) -> None:
        self.seconds_per_unit = 1e-6

    def now(self) -> float:
        return perf_counter()

    def record(self, units: float, seconds: float) -> None:
        seen = min(seconds / units, MAX_SURPRISE * self.seconds_per_unit)
        self.seconds_per_unit += LEARNING_RATE * (seen - self.seconds_per_unit)


MACHINE = Pace()


@dataclass(slots=True)
class _Allowance:
    units: float


class Clock:
    """deadline: a time of `now`. stop: set by a caller who has left, after which no time is left.

    asked_s: the time that the caller gave, of which reading the slot may have taken most.
    """

    __slots__ = ("_allowance", "_grace_s", "_owes", "deadline", "pace", "stop")

    def __init__(
        self, deadline: float = inf, stop: Event | None = None, pace: Pace | None = None, asked_s: float = inf
    ) -> None:
        if pace is None:
            pace = copy(MACHINE) if LONG_S < deadline - MACHINE.now() < inf else MACHINE
        self.deadline, self.stop, self.pace = deadline, stop, pace
        self._allowance, self._grace_s = _Allowance(inf), min(GRACE_SHARE * self.left, MAX_GRACE_S)
        self._owes = asked_s >= LEAST_OWED_S and pace.now() < deadline + MAX_GRACE_S

    def now(self) -> float:
        return self.pace.now()

    @property
    def left(self) -> float:
        """Seconds until the deadline."""
        return 0.0 if self.stop is not None and self.stop.is_set() else max(0.0, self.deadline - self.pace.now())

    @property
    def safety_s(self) -> float:
        """What to keep, from now on, for a process that is held up."""
        return min(SAFETY_SHARE * self.left, MAX_SAFETY_S)

    def seconds(self, units: float) -> float:
        return units * self.pace.seconds_per_unit

    def allows(self, units: float) -> bool:
        """Whether this much work is within the allowance, and would end before the deadline."""
        return self.affords(units) and self.seconds(units) < self.left

    def affords(self, units: float) -> bool:
        """Whether this much work is within the allowance."""
        return units < self._allowance.units

    def charge(self, units: float) -> None:
        self._allowance.units -= units

    def record(self, units: float, seconds: float) -> None:
        """Charge for work, and learn the machine's pace from it."""
        self.charge(units)
        self.pace.record(units, seconds)

    @contextmanager
    def spending(self, units: float, reserve: float = 0.0) -> Iterator[None]:
        """Time a piece of work, or raise `OutOfTime` unless it and `reserve` more units fit."""
        if not self.allows(units + reserve):
            raise OutOfTime
        began = self.now()
        yield
        self.record(units, self.now() - began)

    def for_work(self, units: float) -> "Clock":
        """The clock of a task with an allowance of its own. Work is counted, so a busy machine does no less of it."""
        clock = self.earlier(0.0)
        clock._allowance = _Allowance(units)
        return clock

    def earlier(self, seconds: float) -> "Clock":
        """The clock of a task that must leave this much time for what follows."""
        clock = Clock.__new__(Clock)
        clock.deadline, clock.stop, clock.pace = self.deadline - seconds, self.stop, self.pace
        clock._allowance, clock._grace_s, clock._owes = self._allowance, self._grace_s, self._owes
        return clock

    @property
    def owes_an_answer(self) -> bool:
        """Whether a solver with nothing to send takes its least step towards something, even past the deadline.

        A late answer is worth more than an empty one, unless it was overdue at the start, or its caller has left.
        """
        return self._owes and not (self.stop is not None and self.stop.is_set())

    def with_grace(self) -> "Clock":
        """The clock of the further steps that a first answer may need."""
        return self.earlier(-self._grace_s)


UNHURRIED = Clock()
