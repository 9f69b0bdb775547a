"""Which streams to serve: the best set of base layers that fits, then as many further layers.

Base layers are added by falling priority and then prospect, and each is kept if the Newton solver finds beams for the
set. A success shows within a few steps, so the search starts from the set that is likely to fit and moves out from
there. It is anytime: whatever it has adopted can be sent.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Flags, Integers, Reals
from ...clock import Clock
from ...incumbent import Incumbent, Rank
from ...problem.conic import Problem
from ...problem.prospects import DOUBTFUL, LIKELY, PROMISING, prospects
from ...problem.solution import one_beam_each
from ...problem.task import Task
from ..floor.search import ROUNDS_BEFORE_SEARCH, Floor
from ..protocol import Proofs
from ..sdp.interior_point import solve_sdp
from . import cost
from .attempt import RESTART_GAP, Attempt, End, Goal
from .settings import NEWTON, Tuning
from .tracking import WarmPoint
from .via_sdp import BACKUP_UNITS, sdp_is_quick, through_relaxation

QUICK = Goal(inf, 12, least_step=0.05)
PATIENT = Goal(inf, 30, patience=1e3, least_step=0.05)
# Of an attempt.
SET_UP_UNITS = 250
# What a set is expected to take until it is feasible, and until its power is near the least.
STEPS_TO_FEASIBLE, STEPS_TO_GOOD = 2.5, 7
# Of the whole slot, that must be left for the search to go back over its failures.
STEPS_TO_SPARE = 100
# For a proof that base layers do not fit, between the quick attempt and the patient one.
STEPS_FOR_PROOF = 80
EXCHANGES = 12


class Candidate(NamedTuple):
    kept: Flags
    attempt: Attempt  # has feasible columns
    warm: bool


class AddingSearch:
    """possible: the streams that are not ruled out. adopt: takes each attempt that has found beams for a better set."""

    def __init__(
        self,
        task: Task,
        proofs: Proofs,
        incumbent: Incumbent,
        adopt: Callable[[Attempt], None],
        possible: Flags,
        clock: Clock,
        floor: Floor,
        start: WarmPoint | None,
    ) -> None:
        self.problem = problem = task.problem
        self.refuter, self.possible, self._incumbent, self._tell = proofs, possible, incumbent, adopt
        self.clock, self._floor, self._precedence = clock, floor, problem.table.precedence
        self.best: Candidate | None = None
        self.kept = np.zeros(problem.streams, bool)
        self.failed = np.zeros(problem.streams, bool)  # was tried to the end, and did not fit
        self.iterations = self.fallbacks = 0
        self._start, self._least_w = start, task.least_w
        self._failures: dict[tuple[bytes, Goal], tuple[End, Reals]] = {}
        self._price = np.zeros(problem.streams)  # of each stream's rate, in the last attempt that failed

    @cached_property
    def _prospect(self) -> Reals:
        return prospects(self.problem)

    @cached_property
    def _difficulty(self) -> Reals:
        return np.where(self.problem.layer == 0, -self._prospect, self._least_w)

    @cached_property
    def _hopeful(self) -> bool:
        """Whether every base layer is likely to fit."""
        return bool(self._prospect[self.possible & (self.problem.layer == 0)].min() > LIKELY)

    @property
    def thorough(self) -> bool:
        """Whether there is time to go back over failures."""
        return self._has_time(self.possible, STEPS_TO_SPARE)

    def run(self) -> None:
        """With time to spare, the slot before comes first. Otherwise the floor does, as nothing else may be found."""
        resumed = self.thorough and self._resume()
        if not resumed:
            if self._floor.fit(self.possible, self._take_over):
                return
            resumed = self._resume()
            if not (resumed or self._has_time(self.possible, 2 * STEPS_TO_GOOD)):
                self._floor.refit(self.possible)
            if not (resumed or self._has_time(self._floor.kept & (self.problem.layer == 0), STEPS_TO_FEASIBLE)):
                return
        may_run_out = not self.thorough and self._has_time(self.possible, 2 * STEPS_TO_GOOD)
        if may_run_out and not resumed and (self._floor.kept != self.possible).any():
            self._floor.lower_power(ROUNDS_BEFORE_SEARCH)
        if (self.kept if resumed else self._floor.kept)[self.possible].all():
            return self._take_floor()
        if resumed:
            self.kept = self.kept & (self.problem.layer == 0)
        else:
            if self._hopeful and self._has_time(self.possible, 2 * STEPS_TO_FEASIBLE) and self._all_fit():
                return
            self._first_base_layers(self._waiting(0))
        self._further_base_layers()
        if self.thorough:
            self._exchange()
        self._take_floor()
        if self.best:
            self.kept = self.best.kept
        self._upper_layers()
        if self.thorough and (self.problem.jammers() & self.kept).any():
            # An upper layer that one untrusted station sends can mask from another, as no artificial noise could.
            before = self.kept
            self._further_base_layers()
            if self.kept is not before:
                self._upper_layers()

    def _take_over(self) -> bool:
        """From a floor that is slow, if Newton steps find beams for everything."""
        return self._hopeful and self._has_time(self.possible, STEPS_TO_GOOD) and self._fits(self.possible)

    def _take_floor(self) -> None:
        """Make the floor's beams the best attempt's start, unless the search has found more."""
        kept = self._floor.kept
        if not kept.any() or (self.best and self._rank(kept) <= self._rank(self.best.kept)):
            return
        self.best, self.kept = None, kept
        if not self._has_time(kept, STEPS_TO_GOOD) or (found := self._floor.found()) is None:
            return
        part = self.problem.with_codes(found.codes) if found.codes.any_free else self.problem
        part = part if kept.all() else part.restrict(kept)
        start = one_beam_each(found.columns * sqrt(self.problem.unit_w / part.unit_w), part.streams)
        attempt = Attempt(part, start, NEWTON.cold(part.split).regapped(RESTART_GAP))
        end = attempt.run(QUICK, self.clock)
        if end not in (End.REACHED, End.DEADLINE):
            attempt.restart(None, NEWTON.patient)
            end = attempt.run(PATIENT, self.clock)
        self.iterations += attempt.iterations
        beams = attempt if end is End.REACHED else None
        if end not in (End.REACHED, End.DEADLINE) and sdp_is_quick(part, self.clock, needed=end is End.BROKE_DOWN):
            self.fallbacks += 1
            beams = self._through_relaxation(part, self.clock.for_work(BACKUP_UNITS))
        if beams:
            self.best = Candidate(kept, beams, False)
            self._tell(beams)

    def _through_relaxation(self, part: Problem, clock: Clock) -> Attempt | None:
        found = through_relaxation(part, solve_sdp, clock)
        self.iterations += found.iterations
        return found.attempt

    def _rank(self, kept: Flags) -> Rank:
        return self._incumbent.rank(np.flatnonzero(kept))

    def _units(self, kept: Flags, steps: float) -> float:
        return SET_UP_UNITS + steps * cost.expected_units(self.problem, kept)

    def _has_time(self, kept: Flags, steps: float) -> bool:
        return self.clock.allows(self._units(kept, steps))

    def _having(self, streams: Integers | list[int] | int) -> Flags:
        kept = self.kept.copy()
        kept[streams] = True
        return kept

    def _waiting(self, layer: int) -> Integers:
        """The streams of a layer that could be added, by precedence and then the easiest first."""
        waiting = self.possible & self.problem.table.next_in_line(self.kept) & (self.problem.layer == layer)
        streams = np.flatnonzero(waiting)
        return streams[np.lexsort((self._difficulty[streams], self._precedence[streams]))]

    def _with_upper_layers(self) -> Flags:
        return np.asarray(self.possible & self.kept[self.problem.table.base])

    def _adopt(self, kept: Flags, attempt: Attempt, warm: bool = False) -> None:
        self.kept = kept
        if warm or self._incumbent.improves(attempt.problem.table.number):
            self.best = Candidate(kept, attempt, warm)
            self._tell(attempt)

    def _resume(self) -> bool:
        """Adopt the streams of the slot before, if they still fit and keep out nobody of a higher priority."""
        start, base, self._start = self._start, self.problem.layer == 0, None
        if start is None or (start.kept & ~self.possible).any() or not self._has_time(start.kept, 2):
            return False
        if self._rank(start.kept) < self._rank(self._floor.kept):
            return False
        if (self._precedence[self.possible & ~start.kept & base] < self._precedence[start.kept & base].max()).any():
            return False
        attempt = Attempt(start.problem, start)
        end = attempt.run(QUICK, self.clock)
        self.iterations += attempt.iterations
        if end is End.REACHED:
            self._adopt(start.kept, attempt, warm=True)
        return end is End.REACHED

    def _attempt(self, kept: Flags, goal: Goal, tuning: Tuning | None = None) -> End:
        """Look for beams for a set that is better than the present one, and adopt them."""
        key = kept.tobytes(), goal
        if key in self._failures:
            end, self._price = self._failures[key]
            return end
        if not self._has_time(kept, STEPS_TO_FEASIBLE):
            return End.DEADLINE
        attempt = Attempt(self.problem if kept.all() else self.problem.restrict(kept), None, tuning)
        end = attempt.run(goal, self.clock)
        self.iterations += attempt.iterations
        if end is End.REACHED:
            self._adopt(kept, attempt)
            return end
        if attempt.iterations:
            self._price = np.zeros(self.problem.streams)
            self._price[kept] = attempt.solver.prices()
        self._failures[key] = end, self._price
        return end

    def _quick(self, kept: Flags) -> End:
        return self._attempt(kept, QUICK)

    def _patient(self, kept: Flags) -> End:
        return self._attempt(kept, PATIENT, NEWTON.patient)

    def _fits(self, kept: Flags) -> bool:
        return self._quick(kept) is End.REACHED

    def _all_fit(self) -> bool:
        """A quick attempt that stalls has not shown that they do not, and building the set up takes many more."""
        end = self._quick(self.possible)
        return (self._patient(self.possible) if end is End.STALLED and self.thorough else end) is End.REACHED

    def _first_base_layers(self, bases: Integers) -> None:
        count = int(np.logical_and.accumulate(self._prospect[bases] > LIKELY).sum())
        while count > 1 and not self._has_time(self._having(bases[:count]), STEPS_TO_FEASIBLE):
            count = count * 2 // 3
        # Of the floor's users, those may stay who keep out nobody of a higher priority.
        floor = self._floor.kept[bases]
        floor &= self._precedence[bases] <= self._precedence[bases[~floor]].min(initial=self._precedence.max())
        while count > np.count_nonzero(floor):
            if self._fits(self._having(bases[:count])):
                return
            count -= 1
        self.kept = self._having(bases[floor])

    def _further_base_layers(self) -> None:
        waiting, precedence = self._waiting(0).tolist(), self._precedence
        for stream in waiting:
            # A long shot must leave time for the upper layers of those who are already in. Nobody below may pass it.
            long_shot = self.kept.any() and (self.failed.any() or self._prospect[stream] < DOUBTFUL)
            long_shot = long_shot and precedence[stream] == precedence[waiting[-1]]
            if not long_shot or self._has_time(self._with_upper_layers(), STEPS_TO_GOOD + 2):
                self._add(stream)

    def _fails_alone(self, stream: int) -> bool:
        alone = np.arange(self.problem.streams) == stream
        unpromising = not self.problem.layer[stream] and self._prospect[stream] < PROMISING
        return unpromising and self.refuter.refute(alone, self.clock)

    def _add(self, stream: int) -> None:
        kept, thorough = self._having(stream), self.thorough
        if thorough and self._prospect[stream] < DOUBTFUL and self._fails_alone(stream):
            self.failed[stream] = True
            return
        # An upper layer comes here at the edge of what fits, where a quick attempt would be wasted.
        end = End.STALLED if thorough and self.problem.layer[stream] else self._quick(kept)
        if thorough and end is not End.REACHED:
            end = self._insist(stream, kept)
        self.failed[stream] = end not in (End.REACHED, End.DEADLINE)

    def _insist(self, stream: int, kept: Flags) -> End:
        """After a quick attempt has failed: a proof that it had to, a patient attempt, and then the SDP solver.

        That costs as much as ten slots, so it is asked only where it is needed or has a point to find.
        """
        for_proof = self.clock.for_work(self._units(kept, STEPS_FOR_PROOF))
        if not self.problem.layer[stream] and (self._fails_alone(stream) or self.refuter.refute(kept, for_proof)):
            return End.DIVERGED
        end = self._patient(kept)
        if end is End.REACHED or end is End.DEADLINE:
            return end
        part, needed = self.problem.restrict(kept), end is End.BROKE_DOWN or not self.kept.any()
        if not sdp_is_quick(part, self.clock, needed=needed):
            return end
        if self.refuter.refute(kept, self.clock) or not (needed or self.refuter.has_point(kept)):
            return end
        self.fallbacks += 1
        clock = self.clock.for_work(BACKUP_UNITS)
        if self.refuter.refute(kept, clock, sdp=True):
            return end
        if (attempt := self._through_relaxation(part, clock)) is None:
            return end
        self._adopt(kept, attempt)
        return End.REACHED

    def _exchange(self) -> None:
        """One user out and two in, where two were turned away that could each be served alone."""
        waiting = self._waiting(0).tolist()
        outside = [stream for stream in waiting if len(waiting) > 1 and not self._fails_alone(stream)]
        inside = sorted(np.flatnonzero(self.kept).tolist(), key=lambda stream: -self._difficulty[stream])
        order = self._precedence
        pairs = combinations(outside, 2)  # the first of a pair has the higher priority
        exchanges = [(leaving, pair) for pair in pairs for leaving in inside if order[leaving] >= order[pair[0]]]
        for leaving, pair in exchanges[:EXCHANGES]:
            kept = self._having(list(pair))
            kept[leaving] = False
            if self._fits(kept):
                self.failed[leaving] = True
                return

    def _upper_layers(self) -> None:
        everything = self._with_upper_layers()
        if (everything == self.kept).all():
            return
        # After the slot before, only what it left out is missing, and that is likely to fail again.
        resumed = self.best is not None and self.best.warm
        if not resumed and self._has_time(everything, STEPS_TO_FEASIBLE) and self._fits(everything):
            return
        for layer in range(1, int(self.problem.layer.max()) + 1):
            for stream in self._waiting(layer).tolist() if resumed else self._shed(self._waiting(layer).tolist()):
                self._add(stream)

    def _shed(self, streams: list[int]) -> list[int]:
        """Adopt as many of these as fit, by leaving out the dearest in each failure. Returns those left out."""
        left_out: list[int] = []
        while streams:
            kept, thorough = self._having(streams), self.thorough
            if (
                self._has_time(kept, STEPS_TO_FEASIBLE)
                and (self._patient if thorough else self._quick)(kept) is End.REACHED
            ):
                break
            streams.sort(key=self._price.__getitem__)
            count = len(streams) - 1 if thorough else len(streams) * 2 // 3
            streams, left_out = streams[:count], streams[count:] + left_out
        return left_out
