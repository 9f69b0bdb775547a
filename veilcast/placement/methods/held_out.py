"""The choice among a proposal, the popular placement and the current one, on slots that the search did not use."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from ...model import HeldOut
from ..catalogue import Held
from ..objective.service import Deliveries, Showing

Rival = Literal["search", "popular", "current"]

EVERY, MAX_HELD_OUT = 4, 100
"""One slot in so many is held out, up to this number."""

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


def _is_clear(gains: np.ndarray, confidence: float) -> bool:
    """By Student's t, on the slots' paired differences."""
    if len(gains) < LEAST_SLOTS:
        return False
    doubt = stdtrit(len(gains) - 1, confidence) * gains.std(ddof=1) / np.sqrt(len(gains))
    return bool(gains.mean() > doubt + ROUNDING)


def judge(
    deliveries: Deliveries, unseen: Sequence[Showing], seen: Sequence[Showing], rivals: dict[Rival, Held]
) -> HeldOut:
    """A dozen slots often misrank close placements. So `popular` must win clearly, or on the `seen` slots too."""
    budget, everyone = deliveries.batches.budget, list(rivals.values())
    with budget.stage("check", 0.7):
        deliveries.run(unseen, everyone)
    unseen = deliveries.done(unseen, everyone)
    values = {name: deliveries.values(unseen, held) for name, held in rivals.items()}

    chosen: Rival = "search"
    if "popular" in rivals and (lead := values["popular"] - values["search"]).sum() > ROUNDING * len(unseen):
        pair = [rivals["popular"], rivals["search"]]
        if not (wins := _is_clear(lead, CLEAR_LOSS)):
            with budget.stage("check"):
                deliveries.run(seen, pair)
            both = deliveries.done([*unseen, *seen], pair)
            wins = bool(deliveries.values(both, pair[0]).sum() > deliveries.values(both, pair[1]).sum())
        chosen = "popular" if wins else chosen
    if "current" in rivals:
        gains = values[chosen] - values["current"]
        free = only_adds(rivals[chosen], rivals["current"], deliveries.caches.trusted) and gains.sum() >= 0
        chosen = chosen if _is_clear(gains, CLEAR_GAIN) or (free and len(gains) >= LEAST_SLOTS) else "current"
    means = {name: float(each.mean()) for name, each in values.items() if len(each)}
    return HeldOut(len(unseen), means.get("search"), means.get("current"), means.get("popular"), chosen)
