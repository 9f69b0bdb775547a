"""The best placement so far on one objective."""

import itertools
from collections.abc import Iterable

from ..catalogue import State
from .power import PowerCost


class BestSoFar:
    """`trail` lists every placement that has been the best, the latest last."""

    def __init__(self, objective: PowerCost, state: State) -> None:
        self.objective, self.trail = objective, [state]

    @property
    def state(self) -> State:
        return self.trail[-1]

    @property
    def cost_w(self) -> float:
        """An upper bound for as long as some of its slots are unsolved."""
        return self.objective.standing(self.state).cost_w

    def offer(self, states: Iterable[State] = (), *, thorough: bool = False, first: bool = False) -> bool:
        """Take the best of `states`, or the `first` that is better, solving no more than it takes to tell."""
        objective, before = self.objective, self.state
        objective.settle([before], thorough=thorough)
        standing = objective.standing(before)
        objective.budget.incumbent_w = standing.cost_w
        improvements = objective.better(states, standing.cutoff_w, thorough=thorough)
        for state, cost_w in itertools.islice(improvements, 1 if first else None):
            self.trail.append(state)
            objective.budget.incumbent_w = cost_w
        return self.state != before
