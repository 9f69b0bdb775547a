"""Two ways to write a placement in binary columns, each with C1, C2 and the price of unavailable layers.

A layer that cannot be decoded changes no cost, so neither way lets a cache hold one.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..numerics.arrays import Reals
from .catalogue import UNAVAILABLE, Catalogue, State, caches_in, mask_of
from .cuts import Term
from .milp import Milp
from .reach import Reach

Linear = tuple[dict[int, float], float]
"""Coefficients by column, and a constant."""


def add_capacities(milp: Milp, catalogue: Catalogue, holds: Sequence[dict[int, int]]) -> None:
    """C2. `holds` has, for each item, the caches that each of its columns puts it in."""
    rows: dict[int, dict[int, float]] = defaultdict(dict)
    for size_mb, columns in zip(catalogue.size_mb, holds, strict=True):
        for column, mask in columns.items():
            for cache in caches_in(mask):
                rows[cache][column] = size_mb / catalogue.capacity_mb[cache]
    room_mb = catalogue.room_mb(catalogue.empty)
    for cache, row in rows.items():
        milp.add_row(row, most=room_mb[cache] / catalogue.capacity_mb[cache])


def possible_holders(catalogue: Catalogue) -> list[int]:
    """For each item, the caches that may hold it (C1) and are large enough."""
    room_mb = catalogue.room_mb(catalogue.empty)
    return [
        mask_of(cache for cache in caches_in(eligible) if size_mb <= room_mb[cache])
        for size_mb, eligible in zip(catalogue.size_mb, catalogue.eligible, strict=True)
    ]


def state_at(holds: Sequence[dict[int, int]], point: Reals) -> State:
    return tuple(sum(mask for column, mask in columns.items() if point[column] > 0.5) for columns in holds)


class Patterns:
    """x[i, S] = 1 when exactly the caches S hold item i. A term of a cut is then linear, whatever its values."""

    def __init__(self, milp: Milp, catalogue: Catalogue, unavailable_cost: Reals) -> None:
        self.holds: list[dict[int, int]] = []
        self._nowhere = 0 if catalogue.always_available else UNAVAILABLE
        for item, possible in enumerate(possible_holders(catalogue)):
            masks = [mask for mask in range(possible + 1) if not mask & ~possible]
            costs = [0.0 if mask or catalogue.always_available else unavailable_cost[item] for mask in masks]
            columns = milp.add_columns(costs, binary=True)
            milp.add_row(dict.fromkeys(columns, 1.0), 1, 1)
            if catalogue.items[item][1] and not catalogue.always_available:
                milp.add_row({columns[0]: 1, min(self.holds[-1]): -1}, least=0)
            self.holds.append(dict(zip(columns, masks, strict=True)))
        add_capacities(milp, catalogue, self.holds)

    @staticmethod
    def size(catalogue: Catalogue) -> int:
        return sum(1 << eligible.bit_count() for eligible in catalogue.eligible)

    def shortfall(self, item: int, terms: list[Term], value_w: float) -> Linear:
        """At least what the terms of one item take from a cut's value, as a share of that value."""
        row = {}
        for column, mask in self.holds[item].items():
            if (least_w := min(term.at(mask or self._nowhere) for term in terms)) < value_w:
                row[column] = 1 - least_w / value_w
        return row, 0.0

    def reach_rows(self, item: int, reach: Reach, most_w: float) -> Iterator[tuple[int, Linear]]:
        """For each slot that asks for an item, a linear bound on its power in watts."""
        columns, slots = self.holds[item], reach.where(item)[1]
        powers_w = np.array([reach.power_w(item, mask or self._nowhere) for mask in columns.values()])
        for slot in np.unique(slots).tolist():
            total_w = np.minimum(powers_w[:, slots == slot].sum(axis=1), most_w)
            yield slot, (dict(zip(columns, total_w.tolist(), strict=True)), 0.0)

    def distance(self, state: State) -> Linear:
        """Zero at `state`, and at least one elsewhere."""
        pairs = zip(self.holds, state, strict=True)
        return {column: 1.0 for columns, here in pairs for column, mask in columns.items() if mask != here}, 0.0


class Holdings:
    """q[i, j] = 1 when cache j holds item i, and u[i] = 1 when the item is unavailable. For many caches."""

    def __init__(self, milp: Milp, catalogue: Catalogue, unavailable_cost: Reals) -> None:
        self.holds: list[dict[int, int]] = []
        self._missing = range(0)
        if not catalogue.always_available:
            self._missing = milp.add_columns(unavailable_cost.tolist(), binary=True)
        for item, possible in enumerate(possible_holders(catalogue)):
            columns = milp.add_columns([0.0] * possible.bit_count(), binary=True)
            self.holds.append({column: 1 << cache for column, cache in zip(columns, caches_in(possible), strict=True)})
            if self._missing:
                missing = self._missing[item]
                milp.add_row(dict.fromkeys([missing, *columns], 1.0), least=1)
                milp.add_row({missing: len(columns), **dict.fromkeys(columns, 1.0)}, most=len(columns))
                if catalogue.items[item][1]:
                    milp.add_row({missing: 1, missing - 1: -1}, least=0)
        add_capacities(milp, catalogue, self.holds)

    @staticmethod
    def size(catalogue: Catalogue) -> int:
        return sum(1 + eligible.bit_count() for eligible in catalogue.eligible)

    def shortfall(self, item: int, terms: list[Term], value_w: float) -> Linear:
        row: dict[int, float] = defaultdict(float)
        constant = 0.0
        for term in terms:
            if self._missing and term.needed:
                row[self._missing[item]] = 1.0
            share = max(0.0, 1 - term.outside_w / value_w)
            if term.box is None:
                constant += share
                continue
            required, allowed = term.box
            constant += share * required.bit_count()
            for column, bit in self.holds[item].items():
                if bit & required or not bit & allowed:
                    row[column] += -share if bit & required else share
        return row, constant

    def reach_rows(self, item: int, reach: Reach, most_w: float) -> Iterator[tuple[int, Linear]]:
        """An available layer that only faint caches hold makes its slot infeasible."""
        for position, slot in enumerate(reach.where(item)[1].tolist()):
            if (faint := reach.too_weak(item, position)) is not None:
                row = {column: -most_w for column, bit in self.holds[item].items() if not bit & faint}
                if self._missing:
                    row[self._missing[item]] = -most_w
                yield slot, (row, most_w)

    def distance(self, state: State) -> Linear:
        pairs = zip(self.holds, state, strict=True)
        row = {column: -1.0 if bit & here else 1.0 for columns, here in pairs for column, bit in columns.items()}
        return row, sum(mask.bit_count() for mask in state)
