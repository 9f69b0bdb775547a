"""Which streams to serve: as many base layers as fit, then as many further layers.

Base layers are added in order of falling prospect, and each is kept if the beam solver finds beams for the set. A
success shows within a few steps, so the search starts from the set that is likely to fit and moves out from there.
"""

from itertools import combinations
from math import inf
from time import perf_counter
from typing import NamedTuple

import numpy as np

from .arrays import Flags, Integers
from .attempt import Attempt, End, Goal, regapped
from .beam import pace
from .beam.solver import CAUTIOUS, TUNING, Tuning
from .problem import Problem
from .refutation import Refuter
from .screening import DOUBTFUL, LIKELY, Screening
from .solution import Columns

QUICK = Goal(inf, 12)
PATIENT = Goal(inf, 40, patience=1e3)
PATIENT_START = regapped(600.0, CAUTIOUS)
# Steps that a set is expected to take until it is feasible, and until its power is near the least.
STEPS_TO_FEASIBLE = 4
STEPS_TO_GOOD = 8
# Steps of the whole slot that must be left for the search to try again where it failed, and to try exchanges.
STEPS_TO_SPARE = 100
MAX_EXCHANGES = 12


class Candidate(NamedTuple):
    kept: Flags
    attempt: Attempt  # has feasible columns


class Selection:
    def __init__(self, problem: Problem, screening: Screening, possible: Flags, refuter: Refuter, deadline: float):
        self.problem, self.prospect, self.possible = problem, screening.prospect, possible.copy()
        self.refuter, self.deadline = refuter, deadline
        self.candidates: list[Candidate] = []  # each better than the one before
        self.kept = np.zeros(problem.streams, bool)
        self.failed = np.zeros(problem.streams, bool)  # was tried in full, and did not fit
        self.iterations = 0
        self._failures: dict[tuple[bytes, Goal], End] = {}
        self._ease = -np.where(problem.layer == 0, screening.prospect, -screening.least_power)

    def step_seconds(self, kept: Flags) -> float:
        return pace.seconds(pace.expected_units(self.problem, kept))

    def has_time(self, kept: Flags, steps: float) -> bool:
        return perf_counter() + steps * self.step_seconds(kept) < self.deadline

    def attempt(self, kept: Flags, goal: Goal = QUICK, tuning: Tuning = TUNING, start: Columns | None = None) -> End:
        """Look for beams for a set that is better than the present one."""
        key = kept.tobytes(), goal
        if key in self._failures:
            return self._failures[key]
        if not self.has_time(kept, 2.5):
            return End.DEADLINE
        attempt = Attempt(self.problem.restrict(kept), start, tuning)
        end = attempt.run(goal, self.deadline)
        self.iterations += attempt.iterations
        if end is End.REACHED:
            self.adopt(kept, attempt)
        elif start is None:
            self._failures[key] = end
        return end

    def adopt(self, kept: Flags, attempt: Attempt) -> None:
        self.kept, self.candidates = kept, [*self.candidates[-2:], Candidate(kept, attempt)]

    def having(self, streams: Integers | list[int] | int) -> Flags:
        kept = self.kept.copy()
        kept[streams] = True
        return kept

    def waiting(self, layer: int) -> Integers:
        """The streams of a layer that could be added, the easiest first."""
        below = np.roll(self.kept, 1) if layer else True
        streams = np.flatnonzero(self.possible & ~self.kept & (self.problem.layer == layer) & below)
        return streams[np.argsort(self._ease[streams], kind="stable")]

    def with_upper_layers(self, kept: Flags) -> Flags:
        users = self.problem.link[: self.problem.streams]
        return np.asarray(self.possible & np.isin(users, users[kept]))

    def run(self) -> None:
        bases = self.waiting(0)
        if self.kept.any() or not len(bases):
            return
        hopeful = self.prospect[bases[-1]] > LIKELY and self.has_time(self.possible, STEPS_TO_GOOD)
        if hopeful and self.attempt(self.possible) is End.REACHED:
            return
        self._first_base_layers(bases)
        self._further_base_layers()
        if self.has_time(self.possible, STEPS_TO_SPARE):
            self._exchange()
        self._upper_layers()

    def _first_base_layers(self, bases: Integers) -> None:
        count = max(1, int((self.prospect[bases] > LIKELY).sum()))
        while count > 1 and not self.has_time(self.having(bases[:count]), STEPS_TO_FEASIBLE + 1):
            count = count * 2 // 3
        while count and self.attempt(self.having(bases[:count])) is not End.REACHED:
            count -= 1

    def _further_base_layers(self) -> None:
        for stream in self.waiting(0).tolist():
            # A long shot must leave time for the upper layers of those who are already in.
            needed = STEPS_TO_GOOD + 3 if self.failed.any() or self.prospect[stream] < DOUBTFUL else 0
            if not self.kept.any() or self.has_time(self.with_upper_layers(self.kept), needed):
                self._add(stream)

    def _add(self, stream: int) -> None:
        base, alone = self.problem.layer[stream] == 0, np.arange(self.problem.streams) == stream
        doubtful = base and self.prospect[stream] < DOUBTFUL
        if not (doubtful and self.refuter.refute(alone, self.deadline)):
            end = self.attempt(self.having(stream))
            if end is End.REACHED or end is End.DEADLINE:
                return
            if self.has_time(self.possible, STEPS_TO_SPARE) and not (
                base and self.refuter.refute(alone, self.deadline)
            ):
                self.failed[stream] = self.attempt(self.having(stream), PATIENT, PATIENT_START) is not End.REACHED
                return
        self.failed[stream] = True

    def _exchange(self) -> None:
        """One user out and two in, where two were turned away that could each be served alone."""
        everyone = np.arange(self.problem.streams)
        outside = [s for s in self.waiting(0).tolist() if not self.refuter.refute(everyone == s, self.deadline)]
        inside = sorted(np.flatnonzero(self.kept).tolist(), key=self._ease.__getitem__, reverse=True)
        exchanges = [(leaving, pair) for pair in combinations(outside, 2) for leaving in inside]
        for leaving, pair in exchanges[:MAX_EXCHANGES]:
            if self.attempt(self.having(list(pair)) & (everyone != leaving)) is End.REACHED:
                self.failed[leaving] = True
                return

    def _upper_layers(self) -> None:
        everything = self.with_upper_layers(self.kept)
        if (everything == self.kept).all():
            return
        if self.has_time(everything, STEPS_TO_FEASIBLE) and self.attempt(everything) is End.REACHED:
            return
        for layer in range(1, int(self.problem.layer.max()) + 1):
            streams = self.waiting(layer)
            count = len(streams)
            while count and not (
                self.has_time(kept := self.having(streams[:count]), STEPS_TO_FEASIBLE)
                and self.attempt(kept) is End.REACHED
            ):
                count //= 2
            for stream in streams[count:].tolist():
                self._add(stream)
