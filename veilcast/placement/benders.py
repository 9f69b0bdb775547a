"""Generalised Benders decomposition with dual cuts. It can be stopped at any time, with a valid bound."""

import math

import numpy as np

from ..delivery.arrays import Reals
from .catalogue import State, moved
from .coverage import least_unavailable
from .evaluation import SOLVE_TOLERANCE
from .incumbent import Incumbent
from .master import Master, is_tractable
from .objective import Objective
from .swaps import neighbourhood

GAP_TOLERANCE = 2 * SOLVE_TOLERANCE
"""The search ends at this relative gap, since each slot's power is known no better."""

MASTER_SHARE = 0.9
"""Of the time left, what one master problem may take. The rest suffices to examine what it proposes."""

WALK_CEILING = 1.05
"""Between masters, the search crosses placements whose bound is up to this multiple of the incumbent's cost."""


class Benders:
    """Lowers an incumbent on the whole history, and raises `bound_w` under every placement."""

    def __init__(self, incumbent: Incumbent, rng: np.random.Generator) -> None:
        self._incumbent, self._objective, self._rng = incumbent, incumbent.objective, rng
        self.iterations, self.bound_w = 0, 0.0
        self._raise(least_unavailable(self._objective.catalogue) * self._objective.price_w)

    def _raise(self, bound_w: float) -> None:
        self.bound_w = self._objective.budget.lower_bound_w = max(self.bound_w, bound_w)

    @property
    def closed(self) -> bool:
        return self.bound_w >= (1 - GAP_TOLERANCE) * self._incumbent.cost_w

    def run(self) -> None:
        """Until the gap is closed, or as small as the solver's verdicts allow, or the stage is over."""
        objective, budget = self._objective, self._objective.budget
        if objective.catalogue.always_available:
            with budget.stage("bound", 0.3 if is_tractable(objective) else 1.0):
                self._floors()
        self._incumbent.offer(thorough=True)
        if self.closed or not is_tractable(objective):
            return
        master = Master(objective, self._incumbent.cost_w)
        examined, excluded_w = set[State](), math.inf
        while not self.closed:
            budget.check()
            self.iterations += 1
            began = budget.seconds
            proposal = master.solve(MASTER_SHARE * budget.seconds_left)
            master_s = budget.seconds - began
            self._raise(min(proposal.bound_w, excluded_w))
            if self.closed or not proposal.states or proposal.bound_w >= (1 - GAP_TOLERANCE) * self._incumbent.cost_w:
                return
            state = proposal.states[0]
            if state in examined:
                # Its slots have no more to teach. Leave it out, and answer for it with the bound that it has.
                master.exclude(state)
                excluded_w = min(excluded_w, objective.standing(state).proved_w)
                continue
            self._incumbent.offer([state], thorough=True)
            examined.add(state)
            with budget.stage("bound", min(0.5, master_s / max(budget.seconds_left, 1e-9))):
                self._incumbent.offer(proposal.states[1:], thorough=True)
                self._explore(state)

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

    def _floors(self) -> None:
        """With the library at one station, no slot needs less power than with every layer everywhere."""
        objective, catalogue = self._objective, self._objective.catalogue
        floors_w = _own_floors_w(objective)
        waiting = [slot for slot, record in enumerate(objective.records) if record.items]
        while True:
            self._raise(float(floors_w.mean()))
            waiting = [slot for slot in waiting if floors_w[slot] < objective.price_w]
            if not waiting:
                return
            size = objective.solves.batch_size
            batch, waiting = waiting[:size], waiting[size:]
            records = [objective.records[slot] for slot in batch]
            wanted = [(record, tuple(catalogue.eligible[item] for item in record.items)) for record in records]
            for slot, result in zip(batch, objective.solves.run(wanted, "floor"), strict=True):
                if result is not None:
                    floors_w[slot] = max(floors_w[slot], min(result["lower_w"], objective.price_w))


def _own_floors_w(objective: Objective) -> Reals:
    objective.focus(tuple(objective.catalogue.eligible))
    return np.minimum(objective.screen.own_power_w(), objective.price_w)
