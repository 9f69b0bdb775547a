"""The whole search behind `benders`: starts, swaps, the bound, and the guard, each on its share of the time."""

from typing import NamedTuple

import numpy as np

from .benders import Benders
from .catalogue import State
from .coverage import filled
from .greedy import greedy
from .guard import MIN_GUARDED_SLOTS, STRANDED_SHARE, WORKING_SLOTS, guarded_sample, spread, untied_demand
from .incumbent import Incumbent
from .objective import Objective
from .swaps import swaps

# Each stage's share of the time that is left when it begins. One that ends early leaves its time to the next.
GREEDY_SHARE, SWAPS_SHARE, BOUND_SHARE, GUARD_SHARE = 0.25, 0.15, 0.5, 0.8

MAX_COSTING_SHARE = 0.5
"""Of the time, the most that is kept back for costing the result on a long history."""


class Found(NamedTuple):
    """What a method proposes. The first of its `states` is taken unless another costs clearly less."""

    states: list[State]
    bound_w: float | None = None
    iterations: int = 0
    best_w: float | None = None
    guarded: bool = False


def working_sample(history: Objective) -> Objective:
    """The history, or as many of its slots as a search can afford to solve again and again."""
    if len(history.records) <= WORKING_SLOTS:
        return history
    numbers = spread(len(history.records), WORKING_SLOTS)
    return Objective(history.solves, [history.records[number] for number in numbers])


def search(history: Objective, popular: State, current: State | None, seed: int, *, guard: bool) -> Found:
    """The history's best placement and a bound. If `guard`, the placement that promises most for other slots."""
    catalogue, budget, rng = history.catalogue, history.budget, np.random.default_rng(seed)
    working = working_sample(history)
    rivals = [] if current is None else [filled(catalogue, current, catalogue.trusted)]
    starts = [*rivals, filled(catalogue, catalogue.empty, catalogue.every_cache), popular]
    guard = guard and len(history.records) >= MIN_GUARDED_SLOTS

    # No placement can be told to be better before one has been costed. That also shows what costing the last will take.
    first, began = working.cheapest(starts), budget.seconds
    with budget.stage("start"):
        working.settle([first], thorough=False)
    costing_s = (budget.seconds - began) * len(history.records) / len(working.records)

    with budget.stage("search", 1 - min(MAX_COSTING_SHARE, costing_s / max(budget.seconds_left, 1e-9))):
        with budget.stage("greedy", GREEDY_SHARE):
            starts.append(greedy(working))
        best = Incumbent(working, working.cheapest(starts))
        with budget.stage("swaps", SWAPS_SHARE):
            best.offer(starts)
            swaps(best, rng)

        best = Incumbent(history, best.state)
        benders = Benders(best, rng)
        with budget.stage("bound", BOUND_SHARE if guard else 1.0):
            benders.run()
        chosen = best.state
        if guard:
            chosen = _guarded(history, best.state, working.cheapest(starts), rivals, rng)
            with budget.stage("bound"):
                benders.run()
    states = [filled(catalogue, chosen, catalogue.trusted), chosen]
    return Found(states, benders.bound_w, benders.iterations, best.cost_w, guard)


def _guarded(history: Objective, fitted: State, start: State, rivals: list[State], rng: np.random.Generator) -> State:
    """The best on the guard's sample that is the current one, or no worse than `start` on the history."""
    budget, solves = history.budget, history.solves
    if not budget.seconds_left:
        return fitted
    slots = guarded_sample([record.slot for record in history.records], rng)
    records = [solves.record(slot, channels) for slot, channels in slots]
    sample = Objective(solves, records, untied_demand(history.catalogue, len(history.records), rivals), STRANDED_SHARE)
    best = Incumbent(sample, fitted)
    with budget.stage("guard", GUARD_SHARE):
        sample.settle([*rivals, fitted], thorough=False)
        best.offer([*rivals, start])
        swaps(best, rng)
    admitted = [*rivals, fitted, start]
    with budget.stage("guard"):
        history.settle([start], thorough=False)
        for state in reversed(best.trail):
            history.settle([state], thorough=False)
            if history.standing(state).cutoff_w <= history.standing(start).cost_w:
                admitted.append(state)
                break
    # Slots that time did not reach are charged the price, which would favour whichever was solved furthest.
    return sample.cheapest([state for state in admitted if not sample.standing(state).unsolved] or [fitted])
