"""Generalised Benders decomposition with dual cuts. It can be stopped at any time, with a valid bound."""

import math

import numpy as np

from ...budget import Exhausted
from ...catalogue import State, moved
from ...evaluation.tasks import SOLVE_TOLERANCE
from ...objective.best_so_far import BestSoFar
from ...objective.coverage import least_unavailable
from ...objective.power import PowerCost, charges_w, mean_cost_w
from ..swaps import neighbourhood
from .power_master import PowerMaster, blocks_needed

GAP_TOLERANCE = 2 * SOLVE_TOLERANCE
"""The search ends at this relative gap, since each slot's power is known no better."""

MASTER_SHARE = 0.9
"""Of the time left, what one master problem may take. The rest suffices to examine what it proposes."""

FLOORS_SHARE = 0.3
"""Of the time, for the slots' floors where a master follows. Without a master they are the whole bound."""

MIN_BLOCK_SECONDS = 0.5
"""A master needs about this long for its first bound. Better some blocks with one than all without."""

WALK_CEILING = 1.05
"""Between masters, the search crosses placements whose bound is up to this multiple of the incumbent's cost."""


def floor_w(cost: PowerCost) -> float:
    """A bound without a solve: the layers that cannot all fit or, beside the library, each stream's own power."""
    if not cost.catalogue.always_available:
        return least_unavailable(cost.catalogue) * cost.price_w
    cost.focus(tuple(cost.catalogue.eligible))
    return mean_cost_w(0.0, charges_w(cost.screen.own_power_w(), cost.price_w, bound=True))


class Benders:
    """Lowers an incumbent on the whole history, and raises `bound_w` under every placement."""

    def __init__(self, incumbent: BestSoFar, rng: np.random.Generator) -> None:
        self._incumbent, self._objective, self._rng = incumbent, incumbent.objective, rng
        self.iterations, self.bound_w = 0, 0.0
        self._master: PowerMaster | None = None
        self._examined: set[State] = set()
        self._excluded_w, self._exhausted = math.inf, False
        self._floors_w: dict[int, float] = {}
        self._block_bounds_w: dict[int, float] = {}
        self._coverage_w = least_unavailable(self._objective.catalogue) * self._objective.price_w
        self._raise(self._coverage_w)

    def _raise(self, bound_w: float) -> None:
        self.bound_w = self._objective.budget.lower_bound_w = max(self.bound_w, bound_w)

    def _proves(self, bound_w: float) -> bool:
        return bound_w >= (1 - GAP_TOLERANCE) * self._incumbent.cost_w

    def run(self) -> None:
        """Until the gap is as small as the solver's verdicts allow, or the stage is over. A further call goes on."""
        objective, budget = self._objective, self._objective.budget
        blocks = blocks_needed(objective)
        if objective.catalogue.always_available:
            with budget.stage("bound", FLOORS_SHARE if blocks else 1.0):
                self._floors()
        if blocks and blocks > 1:
            self._blockwise(blocks)
            return
        self._incumbent.offer(thorough=True)
        while blocks and not self._exhausted and not self._proves(self.bound_w):
            budget.check()
            self._iterate()

    def _iterate(self) -> None:
        objective, budget = self._objective, self._objective.budget
        self._master = self._master or PowerMaster(objective, self._incumbent.cost_w)
        self.iterations += 1
        began = budget.spent
        solved = self._master.solve(MASTER_SHARE * budget.seconds_left)
        master_s = budget.spent - began
        self._raise(min(solved.bound_w, self._excluded_w))
        if self._proves(solved.bound_w):
            self._exhausted = True
            return
        if not solved.states:
            raise Exhausted
        state = solved.states[0]
        if state in self._examined:
            # Its slots have no more to teach. Leave it out, and answer for it with the bound that it has.
            self._master.exclude(state)
            self._excluded_w = min(self._excluded_w, objective.standing(state).proved_w)
            return
        self._incumbent.offer([state], thorough=True)
        self._examined.add(state)
        # Cuts are gathered for as long as the master took. After one that was cut short, another would be too.
        with budget.stage("bound", min(0.5, master_s / max(budget.seconds_left, 1e-9)) if solved.optimal else 1.0):
            self._incumbent.offer(solved.states[1:], thorough=True)
            self._explore(state)
        if not solved.optimal:
            raise Exhausted

    def _explore(self, state: State) -> None:
        """Walk among the placements of lowest bound and examine them, which spares the master an iteration for each."""
        objective, visited = self._objective, {state}
        while True:
            objective.focus(state)
            cutoff_w = objective.standing(self._incumbent.state).cutoff_w
            bounds_w = {}
            for move in neighbourhood(objective, state, self._rng)[0]:
                objective.budget.check()
                bounds_w[move] = objective.preview(move, WALK_CEILING * cutoff_w)[0]
            ranked = sorted(bounds_w, key=bounds_w.__getitem__)
            self._incumbent.offer((moved(state, move) for move in ranked if bounds_w[move] < cutoff_w), thorough=True)
            onward = (moved(state, move) for move in ranked if bounds_w[move] < WALK_CEILING * cutoff_w)
            if (state := next((each for each in onward if each not in visited), state)) in visited:
                return
            visited.add(state)

    def _blockwise(self, blocks: int) -> None:
        """Bound a long history by the mean of its blocks' bounds, as if each could have a placement of its own."""
        objective, budget, bounds_w = self._objective, self._objective.budget, self._block_bounds_w
        parts = [objective.records[first::blocks] for first in range(blocks)]
        known_w = self._incumbent.cost_w
        for done, number in enumerate(sorted(range(blocks), key=lambda number: bounds_w.get(number, 0.0))):
            budget.check()
            master = PowerMaster(PowerCost(objective.solves, parts[number], objective.price_w), known_w)
            solved = master.solve(max(budget.seconds_left / (blocks - done), MIN_BLOCK_SECONDS))
            self.iterations += 1
            bounds_w[number] = max(bounds_w.get(number, self._coverage_w), solved.bound_w)
            each_w = [bounds_w.get(number, self._coverage_w) for number in range(blocks)]
            self._raise(float(np.average(each_w, weights=list(map(len, parts)))))

    def _floors(self) -> None:
        """With the library at one station, no slot needs less power than with every layer everywhere."""
        objective, catalogue = self._objective, self._objective.catalogue
        objective.focus(tuple(catalogue.eligible))
        floors_w = charges_w(objective.screen.own_power_w(), objective.price_w, bound=True)
        floors_w[list(self._floors_w)] = list(self._floors_w.values())
        open_slots = np.flatnonzero((floors_w > 0) & (floors_w < objective.price_w)).tolist()
        while True:
            self._raise(float(floors_w.mean()))
            batch = [slot for slot in open_slots if slot not in self._floors_w][: objective.solves.batches.size]
            if not batch:
                return
            records = [objective.records[slot] for slot in batch]
            wanted = [(record, tuple(catalogue.eligible[item] for item in record.items)) for record in records]
            for slot, result in zip(batch, objective.solves.run(wanted, "floor"), strict=True):
                if result is not None:
                    floor_w = min(result["lower_w"], objective.price_w)
                    floors_w[slot] = self._floors_w[slot] = max(floors_w[slot], floor_w)
