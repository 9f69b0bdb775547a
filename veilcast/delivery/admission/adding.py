"""Which streams to serve: the best audience of base layers that fits, then as many further layers.

Base layers are added by falling priority and then prospect, and each is kept if the Newton solver finds beams for the
set. A success shows within a few steps, so the search starts from the set that is likely to fit and moves out from
there. It is anytime: whatever it has adopted can be sent.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Flags, Integers, Reals
from ..clock import Clock
from ..problem.screening import prospects
from ..problem.solution import Columns
from ..solvers.newton import cost
from ..solvers.newton.attempt import Attempt, End, Goal
from ..solvers.newton.settings import NEWTON, Tuning
from ..solvers.sdp.interior_point import solve_sdp
from .infeasibility import Refuter
from .settings import ADMISSION
from .via_sdp import sdp_is_quick, through_relaxation

ADDING, SCREEN = ADMISSION.adding, ADMISSION.screen


class Candidate(NamedTuple):
    kept: Flags
    attempt: Attempt  # has feasible columns
    warm: bool


class AddingSearch:
    """possible: the streams that are not ruled out. start: columns for some set of them, from an earlier slot.

    An attempt may go on from the deadline of `clock` to that of `last_moment` only while there is nothing else to send.
    """

    def __init__(
        self,
        refuter: Refuter,
        possible: Flags,
        least_power: Reals,
        clock: Clock,
        last_moment: Clock,
        start: tuple[Flags, Columns] | None,
    ) -> None:
        problem = refuter.problem
        self.problem, self.refuter, self.possible = problem, refuter, possible
        self._clock, self._last_moment = clock, last_moment
        self.candidates: list[Candidate] = []  # the last few, each better than the one before
        self.cut_short: tuple[Flags, Attempt] | None = None  # the unfinished attempt with the best audience
        self.kept = np.zeros(problem.streams, bool)
        self.failed = np.zeros(problem.streams, bool)  # was tried to the end, and did not fit
        self.iterations = self.fallbacks = 0
        self._start, self._prospect = start, prospects(problem, SCREEN.balls_in_use)
        self._difficulty = np.where(problem.layer == 0, -self._prospect, least_power)
        self._failures: dict[tuple[bytes, Goal], End] = {}
        self._timed_out = False

    @property
    def clock(self) -> Clock:
        return self._clock if self.candidates or self._timed_out else self._last_moment

    def run(self) -> None:
        bases = self._waiting(0)
        worst = self._prospect[bases].min()
        steps = ADDING.steps_when_sure if worst > SCREEN.sure else ADDING.steps_to_salvage
        if worst > SCREEN.likely and self._has_time(self.possible, steps) and self._fits(self.possible):
            return
        self._first_base_layers(bases)
        self._further_base_layers()
        if self._has_time(self.possible, ADDING.steps_to_spare):
            self._exchange()
        self._upper_layers()
        if self._has_time(self.possible, ADDING.steps_to_spare) and (self.problem.jammers() & self.kept).any():
            # An upper layer that one untrusted station sends can mask from another, as no artificial noise could.
            before = self.kept
            self._further_base_layers()
            if self.kept is not before:
                self._upper_layers()

    def _units(self, kept: Flags, steps: float) -> float:
        return ADDING.set_up_units + steps * cost.expected_units(self.problem, kept)

    def _has_time(self, kept: Flags, steps: float) -> bool:
        return self.clock.allows(self._units(kept, steps))

    def _having(self, streams: Integers | list[int] | int) -> Flags:
        kept = self.kept.copy()
        kept[streams] = True
        return kept

    def _waiting(self, layer: int) -> Integers:
        """The streams of a layer that could be added, the easiest first. Base layers go by priority before that."""
        waiting = self.possible & ~self.kept & (self.problem.layer == layer)
        if layer:
            waiting[1:] &= self.kept[:-1]
        streams = np.flatnonzero(waiting)
        return streams[np.lexsort((self._difficulty[streams], -self.problem.priority[streams] * (not layer)))]

    def _with_upper_layers(self) -> Flags:
        return np.asarray(self.possible & self.kept[np.arange(self.problem.streams) - self.problem.layer])

    def _attempt(self, kept: Flags, goal: Goal, tuning: Tuning, start: Columns | None = None) -> End:
        """Look for beams for a set that is better than the present one, and adopt them."""
        key = kept.tobytes(), goal
        if start is None and key in self._failures:
            return self._failures[key]
        if not self._has_time(kept, 2):
            return End.DEADLINE
        attempt = Attempt(self.problem if kept.all() else self.problem.restrict(kept), start, tuning)
        end = attempt.run(goal, self.clock)
        self.iterations += attempt.iterations
        if end is End.REACHED:
            warm = self._start is not None and start is self._start[1]
            self.kept, self.candidates = kept, [*self.candidates[-2:], Candidate(kept, attempt, warm)]
            return end
        if start is None:
            self._failures[key] = end
        if attempt.iterations:
            self._keep_for_salvage(kept, attempt, end)
        return end

    def _keep_for_salvage(self, tried: Flags, attempt: Attempt, end: End) -> None:
        """Note a failed attempt whose base layers there is no time to try by themselves."""
        bases = tried & (self.problem.layer == 0)
        if end is End.DEADLINE:
            self._timed_out = True
        elif self._has_time(bases, ADDING.steps_to_feasible):
            return
        if self.cut_short is None or self.problem.audience(bases) > self.problem.audience(self.cut_short[0]):
            self.cut_short = tried, attempt

    def _quick(self, kept: Flags) -> End:
        if self._start is not None and (self._start[0] == kept).all():
            end, self._start = self._attempt(kept, ADDING.quick, NEWTON.warm, self._start[1]), None
            if end is End.REACHED:
                return end
        return self._attempt(kept, ADDING.quick, NEWTON.quick)

    def _fits(self, kept: Flags) -> bool:
        return self._quick(kept) is End.REACHED

    def _first_base_layers(self, bases: Integers) -> None:
        count = int(np.logical_and.accumulate(self._prospect[bases] > SCREEN.likely).sum())
        while count > 1 and not self._has_time(self._having(bases[:count]), ADDING.steps_to_feasible):
            count = count * 2 // 3
        while count and not self._fits(self._having(bases[:count])):
            count -= 1

    def _further_base_layers(self) -> None:
        waiting, priority = self._waiting(0).tolist(), self.problem.priority
        for stream in waiting:
            # A long shot must leave time for the upper layers of those who are already in. Nobody below may pass it.
            long_shot = self.kept.any() and (self.failed.any() or self._prospect[stream] < SCREEN.doubtful)
            long_shot = long_shot and priority[stream] == priority[waiting[-1]]
            if not long_shot or self._has_time(self._with_upper_layers(), ADDING.steps_to_good + 2):
                self._add(stream)

    def _fails_alone(self, stream: int) -> bool:
        alone = np.arange(self.problem.streams) == stream
        return not self.problem.layer[stream] and self.refuter.refute(alone, self.clock)

    def _add(self, stream: int) -> None:
        kept, thorough = self._having(stream), self._has_time(self.possible, ADDING.steps_to_spare)
        if thorough and self._prospect[stream] < SCREEN.doubtful and self._fails_alone(stream):
            self.failed[stream] = True
            return
        end = self._quick(kept)
        if thorough and end is not End.REACHED:
            end = self._insist(stream, kept)
        self.failed[stream] = end not in (End.REACHED, End.DEADLINE)

    def _insist(self, stream: int, kept: Flags) -> End:
        """After a quick attempt has failed: a proof that it had to, a patient attempt, and then the SDP solver."""
        for_proof = self.clock.within(self.clock.seconds(self._units(kept, ADDING.steps_for_proof)))
        if not self.problem.layer[stream] and (self._fails_alone(stream) or self.refuter.refute(kept, for_proof)):
            return End.DIVERGED
        end = self._attempt(kept, ADDING.patient, NEWTON.patient)
        if end is End.REACHED or end is End.DEADLINE:
            return end
        part, needed = self.problem.restrict(kept), end is End.BROKE_DOWN or not self.kept.any()
        if not sdp_is_quick(part, self.clock, needed=needed):
            return end
        self.fallbacks += 1
        clock = self.clock.within(self.clock.seconds(ADMISSION.backup.units))
        if self.refuter.refute(kept, clock, sdp=True):
            return end
        found = through_relaxation(part, solve_sdp, clock)
        self.iterations += found.iterations
        if found.attempt is None:
            return end
        self.kept, self.candidates = kept, [*self.candidates[-2:], Candidate(kept, found.attempt, False)]
        return End.REACHED

    def _exchange(self) -> None:
        """One user out and two in, where two were turned away that could each be served alone."""
        waiting = self._waiting(0).tolist()
        outside = [stream for stream in waiting if len(waiting) > 1 and not self._fails_alone(stream)]
        inside = sorted(np.flatnonzero(self.kept).tolist(), key=lambda stream: -self._difficulty[stream])
        priority = self.problem.priority
        pairs = combinations(outside, 2)  # the first of a pair has the higher priority
        exchanges = [(leaving, pair) for pair in pairs for leaving in inside if priority[leaving] <= priority[pair[0]]]
        for leaving, pair in exchanges[: ADDING.exchanges]:
            kept = self._having(list(pair))
            kept[leaving] = False
            if self._fits(kept):
                self.failed[leaving] = True
                return

    def _upper_layers(self) -> None:
        everything = self._with_upper_layers()
        if (everything == self.kept).all() or (
            self._has_time(everything, ADDING.steps_to_feasible) and self._fits(everything)
        ):
            return
        for layer in range(1, int(self.problem.layer.max()) + 1):
            streams = self._waiting(layer)
            count = len(streams)
            while count:
                kept = self._having(streams[:count])
                if self._has_time(kept, ADDING.steps_to_feasible) and self._fits(kept):
                    break
                count = count * 2 // 3
            for stream in streams[count:].tolist():
                self._add(stream)
