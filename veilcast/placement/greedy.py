"""The paper's Algorithm 2: from empty caches, each station in turn makes the one change that lowers the cost most."""

import numpy as np

from .catalogue import UNAVAILABLE, Move, State, caches_in, moved
from .coverage import filled
from .evaluation import SOLVE_TOLERANCE
from .objective import Objective

SHORTLIST = 48
"""Layers that a station weighs in one step, by their greatest possible gain. The paper's library has 20 in all."""

STEP_ALLOWANCE = 3.0
"""A step may take this many times its even share of the time left, since most steps need far less."""


def greedy(objective: Objective) -> State:
    """Steps that run out of time take the change that looks best, and the last of the room is filled by popularity."""
    catalogue, budget = objective.catalogue, objective.budget
    state, idle = catalogue.empty, 0
    caches, mean_mb = len(catalogue.stations), float(np.mean(catalogue.size_mb or [1.0]))
    room_mb, cache, seen = catalogue.room_mb(state), 0, {state}
    objective.focus(state)
    while idle < caches:
        budget.report()
        if not budget.seconds_left:
            return filled(catalogue, state, catalogue.every_cache)
        steps_left = sum(min(room / mean_mb, len(state)) for room in room_mb) + 1
        move = _best_change(objective, state, room_mb, cache, min(1.0, STEP_ALLOWANCE / steps_left))
        # Steps that were cut short may disagree with each other, so none may lead back.
        if move and (after := moved(state, move)) not in seen:
            state, room_mb, idle = after, catalogue.room_after(room_mb, move) or room_mb, 0
            seen.add(state)
            objective.advance(state, move)
        else:
            idle += 1
        cache = (cache + 1) % caches
    return state


def _best_change(objective: Objective, state: State, room_mb: list[float], cache: int, share: float) -> Move:
    moves = _changes(objective, state, room_mb, cache)
    if not moves:
        return ()
    guess_w = {move: objective.preview(move)[1] for move in [(), *moves]}
    candidates = {moved(state, move): move for move in sorted(guess_w, key=guess_w.__getitem__)}
    best = next(iter(candidates.values()))
    with objective.budget.stage("greedy", share):
        for found, cost_w in objective.better(candidates):
            best, objective.budget.incumbent_w = candidates[found], cost_w
        # A gain within the solver's tolerance is none.
        if best and not state[best[0][0]] & ~best[0][2] and objective.catalogue.trusted >> cache & 1:
            return best
        noise_w = SOLVE_TOLERANCE * float(objective.standing(moved(state, best)).charged_w.mean())
        if best and next(objective.better([state], cost_w + noise_w), None):
            return ()
    return best


def _changes(objective: Objective, state: State, room_mb: list[float], cache: int) -> list[Move]:
    """The placements at distance one. Evicting from a trusted station never lowers the cost."""
    catalogue, bit = objective.catalogue, 1 << cache
    fits = np.array(catalogue.size_mb) <= room_mb[cache]
    missing = np.array(objective.served, object) == UNAVAILABLE
    moves: list[Move] = []
    for item in np.argsort(-catalogue.demand * (1 + missing), kind="stable").tolist() if fits.any() else ():
        decodable = not catalogue.items[item][1] or not missing[item - 1]
        if fits[item] and decodable and catalogue.eligible[item] & ~state[item] & bit:
            moves.append(((item, state[item], state[item] | bit),))
            if len(moves) == SHORTLIST:
                break
    if cache not in caches_in(catalogue.trusted):
        moves += [((item, mask, mask & ~bit),) for item, mask in enumerate(state) if mask & bit][:SHORTLIST]
    return moves
