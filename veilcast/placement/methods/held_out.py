"""The choice among a proposal, the popular placement and the current one, on slots that the search did not use."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from ...model import HeldOut
from ...numerics.arrays import Reals
from ..catalogue import Held
from ..objective.popularity import half_life
from ..objective.service import Deliveries, Showing

Rival = Literal["search", "popular", "current"]

EVERY, MAX_HELD_OUT = 4, 100
"""One slot in so many is held out, up to this number."""

UNSEEN_SHARE = 0.8
"""Of the check's time."""

LEAST_SLOTS = 3
"""If time allows fewer to be delivered, no gain is clear."""

CLEAR_GAIN, CLEAR_LOSS = 0.85, 0.95
"""The confidence with which a placement must beat the current one, and with which `popular` overrules the search."""

ROUNDING = 1e-3
"""Of a value. Two solves of one slot differ by less."""


def split(count: int) -> tuple[list[int], list[int]]:
    """The slots to search on, and those to hold out, which are spread evenly through the history."""
    held_out = min(count // EVERY, MAX_HELD_OUT)
    numbers = [int((part + 0.5) * count / held_out) for part in range(held_out)]
    return sorted(set(range(count)).difference(numbers)), numbers


def only_adds(new: Held, old: Held, trusted: int) -> bool:
    """Whether a placement keeps all of another, and has more only at trusted caches."""
    pairs = [(old.get(layer, 0), new.get(layer, 0)) for layer in {*old, *new}]
    return any(a != b for a, b in pairs) and all(after == before | after & trusted for before, after in pairs)


def _is_clear(gains: Reals, weights: Reals, confidence: float) -> bool:
    """By Student's t, on the slots' paired differences. The weights sum to one."""
    if len(gains) < LEAST_SLOTS:
        return False
    mean, freedom = weights @ gains, max(1 / float(weights @ weights) - 1, 1.0)
    return bool(mean > stdtrit(freedom, confidence) * np.sqrt(weights @ (gains - mean) ** 2 / freedom) + ROUNDING)


def judge(
    deliveries: Deliveries, unseen: Sequence[Showing], seen: Sequence[Showing], rivals: dict[Rival, Held]
) -> HeldOut:
    """A dozen slots often misrank close placements. So `popular` must win clearly, or on the `seen` slots too.

    Where taste has changed, old slots count for less here too, or they would vote for yesterday's placement.
    """
    budget, history, everyone = deliveries.batches.budget, deliveries.period.history, list(rivals.values())
    slots_to_half = len(history) * half_life(deliveries.period.network, [history[n] for n in split(len(history))[0]])

    def weights_of(showings: Sequence[Showing]) -> Reals:
        weights = 2.0 ** (np.array([showing.number for showing in showings]) / slots_to_half)
        return np.asarray(weights / weights.sum())

    with budget.stage("check", UNSEEN_SHARE):
        deliveries.run(unseen, everyone)
    unseen = deliveries.done(unseen, everyone)
    values, weights = {name: deliveries.values(unseen, held) for name, held in rivals.items()}, weights_of(unseen)

    chosen: Rival = "search"
    if "popular" in rivals and weights @ (lead := values["popular"] - values["search"]) > ROUNDING:
        pair = [rivals["popular"], rivals["search"]]
        if not (wins := _is_clear(lead, weights, CLEAR_LOSS)):
            with budget.stage("check"):
                deliveries.run(seen, pair)
            both = deliveries.done([*unseen, *seen], pair)
            wins = bool(weights_of(both) @ (deliveries.values(both, pair[0]) - deliveries.values(both, pair[1])) > 0)
        chosen = "popular" if wins else chosen
    if "current" in rivals:
        gains = values[chosen] - values["current"]
        free = only_adds(rivals[chosen], rivals["current"], deliveries.caches.trusted) and weights @ gains >= 0
        chosen = chosen if _is_clear(gains, weights, CLEAR_GAIN) or (free and len(gains) >= LEAST_SLOTS) else "current"
    means = {name: float(weights @ each) for name, each in values.items() if len(each)}
    return HeldOut(len(unseen), means.get("search"), means.get("current"), means.get("popular"), chosen)
