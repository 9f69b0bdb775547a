"""What is known of a placement's slots without solving them: a bound from the cuts, and a guess for ordering moves."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ...numerics.arrays import Reals
from ..catalogue import UNAVAILABLE
from ..evaluation.cuts import INFEASIBLE, Cut, Term
from .reach import Reach

TYPICAL_OVERHEAD = 30.0
"""A slot's power over the sum of its streams' own: interference and artificial noise, in the paper's scenario."""

INFEASIBLE_MARGIN = 3.0
"""An infeasible slot is guessed to stay so until its streams' own power has fallen by this factor."""

NEARNESS_WEIGHT = 1e-3
"""Among placements that leave the same slots infeasible, the guess prefers those with fewer streams out of reach."""

MAX_CACHED = 20_000
"""Of (item, mask) pairs. It bounds the memory when there are many caches."""


class CutScreen:
    """Evaluates all cuts at one placement, the focus, and at placements that differ from it in a few items."""

    def __init__(self, reach: Reach, items: int, slots: int, price_w: float) -> None:
        self.cuts: list[tuple[int, Cut]] = []
        self.overhead = np.full(slots, TYPICAL_OVERHEAD)
        self._reach, self._price_w = reach, price_w
        self._masks = [UNAVAILABLE] * items
        self._own = np.zeros((max(reach.width, 1), slots))  # each stream's own power at the focus
        self._terms = np.empty((reach.width + 1, 0))  # each cut's value and terms at the focus
        self._cut_slot = np.empty(0, np.int64)
        self._terms_of: dict[int, list[Term]] = defaultdict(list)
        self._cells_of: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._cell_arrays: dict[int, tuple[np.ndarray, ...]] = {}
        self._own_cache: dict[tuple[int, int], Reals] = {}
        self._term_cache: dict[tuple[int, int], Reals] = {}

    def add(self, slot: int, cut: Cut, items: Sequence[int]) -> None:
        """A cut on the slot whose streams carry `items`."""
        number = len(self.cuts)
        self.cuts.append((slot, cut))
        if number == self._terms.shape[1]:
            self._terms = np.pad(self._terms, ((0, 0), (0, number + 64)), constant_values=INFEASIBLE)
            self._cut_slot = np.pad(self._cut_slot, (0, number + 64))
        self._cut_slot[number], self._terms[0, number] = slot, cut.value_w
        for row, (stream, term) in enumerate(cut.terms.items(), 1):
            item = items[stream]
            self._terms[row, number] = term.at(self._masks[item])
            self._terms_of[item].append(term)
            self._cells_of[item].append((row, number))
            self._cell_arrays.pop(item, None)

    def focus(self, masks: Sequence[int]) -> None:
        self.shift({item: mask for item, (mask, old) in enumerate(zip(masks, self._masks, strict=True)) if mask != old})

    def shift(self, masks: Mapping[int, int]) -> dict[int, int]:
        """Move the focus. Shifting by what is returned moves it back."""
        before = {item: self._masks[item] for item, mask in masks.items() if mask != self._masks[item]}
        if len(self._own_cache) > MAX_CACHED:
            self._own_cache.clear()
            self._term_cache.clear()
        for item in before:
            mask = self._masks[item] = masks[item]
            if (item, mask) not in self._own_cache:
                self._own_cache[item, mask] = self._reach.power_w(item, mask)
            self._own[self._reach.where(item)] = self._own_cache[item, mask]
            if item in self._terms_of:
                if item not in self._cell_arrays:
                    self._cell_arrays[item] = tuple(np.array(self._cells_of[item]).T)
                self._terms[self._cell_arrays[item]] = self._term_values(item, mask)
        return before

    def _term_values(self, item: int, mask: int) -> Reals:
        values, terms = self._term_cache.get((item, mask), np.empty(0)), self._terms_of[item]
        if len(values) < len(terms):
            values = self._term_cache[item, mask] = np.append(values, [t.at(mask) for t in terms[len(values) :]])
        return values

    def bounds_w(self) -> Reals:
        """(T,) a lower bound on each slot's power at the focus, which may be INFEASIBLE."""
        bounds: Reals = np.minimum(self._own.sum(axis=0), INFEASIBLE)
        count = len(self.cuts)
        np.maximum.at(bounds, self._cut_slot[:count], self._terms[:, :count].min(axis=0))
        return bounds

    def own_power_w(self) -> Reals:
        """(T,) the sum of the streams' own powers at the focus, each capped at the price."""
        total: Reals = np.minimum(self._own, self._price_w).sum(axis=0)
        return total

    def stranded(self) -> float:
        """Available layers a slot that are out of their user's reach at the focus, or lie above one that is."""
        lost = self._own == INFEASIBLE
        for stream in range(1, len(lost)):
            lost[stream] |= lost[stream - 1] & self._reach.upper[stream]
        return float((lost & (self._own > 0)).sum() / lost.shape[1])

    def guess_w(self, bounds_w: Reals) -> Reals:
        """(T,) a guess at each slot's power at the focus. It only orders the search."""
        own_w = self.own_power_w()
        guess: Reals = np.minimum(np.maximum(bounds_w, self.overhead * own_w), self._price_w) + NEARNESS_WEIGHT * own_w
        return guess

    def calibrate(self, power_w: Reals) -> None:
        """Make the guesses agree with the slots' powers at the focus."""
        own_w = self.own_power_w()
        ratio = np.minimum(power_w, self._price_w) / np.where(own_w > 0, own_w, np.inf)
        stuck = np.maximum(TYPICAL_OVERHEAD, INFEASIBLE_MARGIN * ratio)
        self.overhead = np.where((power_w < self._price_w) & (own_w > 0), ratio, stuck)
