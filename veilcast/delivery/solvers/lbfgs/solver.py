"""The solver for large flat slots: it thins the streams out under L-BFGS, and then lowers their power."""

from contextlib import suppress
from math import inf
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Complexes, Flags, Integers, Reals
from ...clock import Clock, OutOfTime
from ...incumbent import Incumbent, Served
from ...problem.task import Task
from ..floor.search import ROUNDS_BEFORE_SEARCH, Floor
from ..protocol import Proofs
from .power import lower_power
from .search import Search
from .starts import floor_plan, warm_plan
from .thinning import resume, thin_out

# In Newton steps of this many units, the two solvers are as quick on slots of 8 to 14 users.
CROSSOVER_UNITS = 2_000
# With time for fewer steps than this, L-BFGS serves up to twice the layers, and 2% fewer users,
CROSSOVER_STEPS = 7
# where a step is dearer than this.
LEAST_CROSSOVER_UNITS = 1_300
# About what an evaluation takes beyond one of the floor's.
EVALUATION_UNITS = 400
# With time for fewer evaluations of the whole slot than these, the floor's cheaper ones do better.
FEW_EVALUATIONS = 40
# With time for these, the slot before comes first, and the floor only if that fails.
AMPLE_EVALUATIONS = 100
# With less, but time for these, the search takes over from a floor that is slow.
TAKE_OVER_EVALUATIONS = 20


class State(NamedTuple):
    streams: Integers  # their numbers in the slot's table
    beams: Complexes  # (streams, N), in √W
    noise: Complexes
    cap: Reals  # (streams,), as in `Codes`


class LbfgsSolver:
    may_jam, fallbacks = False, 0

    def __init__(self, task: Task, incumbent: Incumbent, proofs: Proofs, clock: Clock) -> None:
        self._task, self._incumbent, self._clock = task, incumbent, clock
        self._floor = Floor(task.problem, incumbent, clock)
        self._units = self._floor.evaluation_units(len(task.streams.user)) + EVALUATION_UNITS
        self._search: Search | None = None
        self._start: State | None = None
        self._recalled: Integers | None = None
        self.warm, self.iterations = False, 0

    @staticmethod
    def cost(task: Task, clock: Clock) -> float:
        """That of the Newton step at which the two solvers serve as much."""
        if not task.is_flat or task.mode == "reference":
            return inf
        return min(max(clock.left / clock.seconds(CROSSOVER_STEPS), LEAST_CROSSOVER_UNITS), CROSSOVER_UNITS)

    def restore(self, state: State, earlier: Integers) -> None:
        """Among tens of users some come and go in every slot, so those who stay keep their beams."""
        back = np.flatnonzero(self._task.streams.decodable(np.isin(earlier, state.streams)))
        if 2 * len(back) > len(state.streams):
            places = state.streams.searchsorted(earlier[back])
            self._start = State(back, state.beams[places], state.noise, state.cap[places])

    def fit(self, wanted: Flags) -> Flags:
        if ample := self._clock.allows(AMPLE_EVALUATIONS * self._units):
            self._resume(self._new_search(wanted), wanted)
        if not self.warm:
            taken = self._floor.fit(
                wanted, lambda: not ample and self._clock.allows(TAKE_OVER_EVALUATIONS * self._units)
            )
            if not (taken or self._clock.allows(FEW_EVALUATIONS * self._units)):
                self._floor.refit(wanted)
                self._search, self.iterations = None, self._floor.evaluations
                return np.zeros(len(wanted), bool)
            if not taken and self._search is None and (self._floor.kept != wanted).any():
                self._floor.lower_power(ROUNDS_BEFORE_SEARCH)
        search = self._search or self._new_search(wanted)
        if found := self._floor.found():
            search.take(floor_plan(search.problem, self._task.problem.unit_w, found))
        late, failed = thin_out(search), wanted.copy()
        self.iterations, failed[wanted] = self._floor.evaluations + search.evaluations, ~late
        return failed

    def _new_search(self, wanted: Flags) -> Search:
        self._search = Search(self._task.problem.restrict(wanted), self._clock, self._incumbent)
        return self._search

    def _resume(self, search: Search, wanted: Flags) -> None:
        if self._start and (stays := wanted[self._start.streams]).any():
            streams, beams, noise, cap = self._start
            places = search.problem.table.number.searchsorted(streams[stays])
            if resume(search, warm_plan(search, places, beams[stays], noise, cap[stays])):
                self.warm, self._recalled = True, search.plan.streams

    def lower_power(self) -> None:
        search, hurried = self._search, not self._clock.allows(FEW_EVALUATIONS * self._units)
        if search is None or not len(search.plan.streams) or (hurried and not search.has_claimed):
            return self._floor.lower_power()
        problem, streams = search.problem, search.plan.streams
        with suppress(OutOfTime):
            bound = lower_power(search, warm=self._recalled is not None and np.array_equal(self._recalled, streams))
            self._incumbent.note_bound(problem.table.number[streams], bound * problem.unit_w)
        self.iterations = self._floor.evaluations + search.evaluations

    def save(self, served: Served) -> State:
        streams, beams, noise, *_ = served.transmission
        return State(streams, beams[:, 0].copy(), noise[0], served.certificate.leak)
