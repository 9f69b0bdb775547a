"""The master problem of Benders' decomposition: the placement whose cost the cuts and the reach bounds leave lowest.

    minimise  price of unavailable layers + mean of α_t,   α_t ≥ v · (1 − Σ over items of what their holders take of v)

Its optimum is a lower bound on every placement's cost, and so is the bound at which HiGHS is stopped.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .catalogue import Catalogue, State
from .columns import Holdings, Linear, Patterns, state_at
from .cuts import MAX_TABLE_CACHES, Cut, Term
from .milp import Milp
from .objective import Objective

MAX_COLUMNS = 12_000
MAX_STREAMS = 8_000
"""Past these sizes HiGHS spends a search's whole time on the first relaxation, and overruns its time limit."""

BLOCK_STREAMS = 1_200
"""A hundred of the paper's slots."""

MAX_CUTS = 5_000
"""Further cuts still screen moves, but stay out of the master."""


class Proposal(NamedTuple):
    bound_w: float  # on every placement that was not excluded
    states: list[State]  # the most promising first
    optimal: bool


def _encoding(catalogue: Catalogue) -> type[Patterns | Holdings]:
    return Patterns if len(catalogue.stations) <= MAX_TABLE_CACHES else Holdings


def blocks_needed(objective: Objective) -> int | None:
    """Into how many blocks the slots must be split for each to have a master. None if there are too many layers."""
    catalogue, streams = objective.catalogue, sum(len(record.items) for record in objective.records)
    if _encoding(catalogue).size(catalogue) > MAX_COLUMNS:
        return None
    return 1 if streams <= MAX_STREAMS else min(math.ceil(streams / BLOCK_STREAMS), len(objective.records))


class Master:
    """`known_w` is the cost of some placement, and is the model's unit."""

    def __init__(self, objective: Objective, known_w: float) -> None:
        self._objective, self._unit_w, slots = objective, known_w, len(objective.records)
        # One charge of twice the known cost rules a placement out. Larger ones would only spoil the scaling.
        self._most_w = min(objective.price_w, 2 * slots * known_w)
        self._milp = Milp(objective.budget)
        self._power = self._milp.add_columns([1 / slots] * slots, binary=False)
        unavailable = np.minimum(objective.unavailable_w / known_w, 2.0)
        self._columns = _encoding(objective.catalogue)(self._milp, objective.catalogue, unavailable)
        self.cuts = 0
        for item in range(len(objective.catalogue.items)):
            for slot, bound_w in self._columns.reach_rows(item, objective.reach, self._most_w):
                self._add_bound(slot, bound_w)

    def _add_bound(self, slot: int, bound_w: Linear) -> None:
        row = {column: -value_w / self._unit_w for column, value_w in bound_w[0].items() if value_w}
        self._milp.add_row({**row, self._power[slot]: 1.0}, least=bound_w[1] / self._unit_w)

    def _add_cut(self, slot: int, cut: Cut) -> None:
        value_w, items = min(cut.value_w, self._most_w), self._objective.records[slot].items
        terms: dict[int, list[Term]] = defaultdict(list)
        for stream, term in cut.terms.items():
            terms[items[stream]].append(term)
        row, kept = dict[int, float](), 1.0
        for item, of_item in terms.items() if value_w > 0 else ():
            shares, constant = self._columns.shortfall(item, of_item, value_w)
            row |= {column: -value_w * share for column, share in shares.items()}
            kept -= constant
        self._add_bound(slot, (row, value_w * kept))

    def exclude(self, state: State) -> None:
        """Leave one placement out. The bounds that follow say nothing of it."""
        row, constant = self._columns.distance(state)
        self._milp.add_row(row, least=1 - constant)

    def solve(self, seconds: float) -> Proposal:
        """With all cuts so far."""
        for slot, cut in self._objective.screen.cuts[self.cuts : MAX_CUTS]:
            self._add_cut(slot, cut)
            self.cuts += 1
        outcome = self._milp.solve(min(seconds, self._objective.budget.seconds_left))
        states = dict.fromkeys(state_at(self._columns.holds, point) for point in outcome.points)
        return Proposal(outcome.bound * self._unit_w, list(states), outcome.optimal)
