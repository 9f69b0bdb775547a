"""The master problem of Benders' decomposition: the placement whose cost the cuts and the reach bounds leave lowest.

    minimise  price of unavailable layers + mean of α_t,   α_t ≥ v · (1 − Σ over items of what their holders take of v)

Its optimum is a lower bound on every placement's cost, and so is the bound at which HiGHS is stopped.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...catalogue import State
from ...evaluation.cuts import Cut, Term
from ...objective.power import PowerCost
from .encodings import MAX_VARIABLES, Linear, encoding_for, state_at
from .milp import Milp

MAX_STREAMS = 8_000
"""Past this HiGHS spends a search's whole time on the first relaxation, and overruns its time limit."""

BLOCK_STREAMS = 1_200
"""A hundred of the paper's slots."""

MAX_CUTS = 5_000
"""Further cuts still screen moves, but stay out of the master."""


class MasterSolution(NamedTuple):
    bound_w: float  # on every placement that was not excluded
    states: list[State]  # the most promising first
    optimal: bool


def blocks_needed(objective: PowerCost) -> int | None:
    """Into how many blocks the slots must be split for each to have a master. None if there are too many layers."""
    catalogue, streams = objective.catalogue, sum(len(record.items) for record in objective.records)
    if encoding_for(catalogue).size(catalogue) > MAX_VARIABLES:
        return None
    return 1 if streams <= MAX_STREAMS else min(math.ceil(streams / BLOCK_STREAMS), len(objective.records))


class PowerMaster:
    """`known_w` is the cost of some placement, and is the model's unit."""

    def __init__(self, objective: PowerCost, known_w: float) -> None:
        self._objective, self._unit_w, slots = objective, known_w, len(objective.records)
        # One charge of twice the known cost rules a placement out. Larger ones would only spoil the scaling.
        self._most_w = min(objective.price_w, 2 * slots * known_w)
        self._milp = Milp(objective.budget)
        self._power = self._milp.add_variables([1 / slots] * slots, binary=False)
        unavailable = np.minimum(objective.unavailable_w / known_w, 2.0)
        self._encoding = encoding_for(objective.catalogue)(self._milp, objective.catalogue, unavailable)
        self.cuts = 0
        for item in range(len(objective.catalogue.items)):
            for slot, bound_w in self._encoding.reach_rows(item, objective.reach, self._most_w):
                self._add_bound(slot, bound_w)

    def _add_bound(self, slot: int, bound_w: Linear) -> None:
        row = {variable: -value_w / self._unit_w for variable, value_w in bound_w[0].items() if value_w}
        self._milp.add_row({**row, self._power[slot]: 1.0}, least=bound_w[1] / self._unit_w)

    def _add_cut(self, slot: int, cut: Cut) -> None:
        value_w, items = min(cut.value_w, self._most_w), self._objective.records[slot].items
        terms: dict[int, list[Term]] = defaultdict(list)
        for stream, term in cut.terms.items():
            terms[items[stream]].append(term)
        row, kept = dict[int, float](), 1.0
        for item, of_item in terms.items() if value_w > 0 else ():
            shares, constant = self._encoding.shortfall(item, of_item, value_w)
            row |= {variable: -value_w * share for variable, share in shares.items()}
            kept -= constant
        self._add_bound(slot, (row, value_w * kept))

    def exclude(self, state: State) -> None:
        """Leave one placement out. The bounds that follow say nothing of it."""
        row, constant = self._encoding.distance(state)
        self._milp.add_row(row, least=1 - constant)

    def solve(self, seconds: float) -> MasterSolution:
        """With all cuts so far."""
        for slot, cut in self._objective.screen.cuts[self.cuts : MAX_CUTS]:
            self._add_cut(slot, cut)
            self.cuts += 1
        solution = self._milp.solve(min(seconds, self._objective.budget.seconds_left))
        states = dict.fromkeys(state_at(self._encoding.holds, point) for point in solution.points)
        return MasterSolution(solution.bound * self._unit_w, list(states), solution.optimal)
