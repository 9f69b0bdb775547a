"""Local search: caches replace, exchange and pass on layers for as long as that lowers the cost."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..catalogue import UNAVAILABLE, Catalogue, Move, State, caches_in, moved
from ..objective.best_so_far import BestSoFar
from ..objective.power import PowerCost

MAX_CHOICES = 24
"""Layers that may enter or leave one cache in a round. Half are the obvious ones, and the rest are drawn at random."""

MAX_MOVES = 1_500
"""Moves that are screened in a round. The paper's network has fewer; larger ones get a random sample."""

IDLE_ROUNDS = 3
"""Where rounds see only a sample of the moves, the search ends after this many without a gain."""


def swaps(incumbent: BestSoFar, rng: np.random.Generator) -> None:
    """Improve an incumbent until no move does."""
    objective, idle = incumbent.objective, 0
    incumbent.offer()
    while idle < IDLE_ROUNDS:
        state = incumbent.state
        objective.focus(state)
        standing = objective.standing(state)
        objective.screen.calibrate(standing.charged_w)
        moves, complete = neighbourhood(objective, state, rng)
        ranked = _promising(objective, moves, standing.cutoff_w)
        if incumbent.offer((moved(state, move) for move in ranked), first=True):
            idle = 0
        else:
            idle += IDLE_ROUNDS if complete else 1


def _promising(objective: PowerCost, moves: list[Move], cutoff_w: float) -> list[Move]:
    """The moves from the focus that no cut rules out, the likeliest first."""
    ranks = {}
    for move in moves:
        objective.budget.check()
        bound_w, guess_w = objective.preview(move, cutoff_w)
        if bound_w < cutoff_w:
            ranks[move] = guess_w
    return sorted(ranks, key=ranks.__getitem__)


def neighbourhood(objective: PowerCost, state: State, rng: np.random.Generator) -> tuple[list[Move], bool]:
    """Moves from the focus, `state`, that keep C1 and C2, and whether those are all of them."""
    catalogue, caches = objective.catalogue, range(len(objective.catalogue.caches))
    missing = np.array(objective.served, object) == UNAVAILABLE
    by_gain = np.argsort(-catalogue.demand * (1 + missing), kind="stable").tolist()
    held: list[list[int]] = [[] for _ in caches]
    for item in reversed(by_gain):
        for cache in caches_in(state[item]):
            held[cache].append(item)
    entering, leaving = _choices(by_gain, rng), [_choices(items, rng) for items in held]

    # With many caches, each round takes a few pairs of them.
    pairs = list(itertools.permutations(caches, 2))
    chosen = [pairs[number] for number in rng.permutation(len(pairs))[:MAX_CHOICES]]
    steps = [step for cache in caches for step in _within(catalogue, cache, entering, leaving[cache])]
    steps += [step for one, other in chosen for step in _between(state, one, other, entering, leaving)]
    steps += _whole_files(catalogue, state, entering + _choices([item for items in leaving for item in items], rng))

    room_mb, moves = catalogue.room_mb(state), dict[Move, None]()
    for number in rng.permutation(len(steps)).tolist():
        if len(moves) == MAX_MOVES:
            break
        if (move := _fitted(catalogue, state, room_mb, steps[number], held)) is not None:
            moves[move] = None
    return list(moves), len(moves) < MAX_MOVES and max(len(state), len(pairs)) <= MAX_CHOICES


Step = tuple[list[tuple[int, int]], list[tuple[int, int]]]
"""The (item, cache) pairs to evict, and those to add."""


def _choices(items: list[int], rng: np.random.Generator) -> list[int]:
    if len(items) <= MAX_CHOICES:
        return items
    half = MAX_CHOICES // 2
    return items[:half] + [items[half + number] for number in rng.choice(len(items) - half, half, replace=False)]


def _within(catalogue: Catalogue, cache: int, entering: list[int], leaving: list[int]) -> Iterator[Step]:
    """Add a layer, replace one, or evict one from a listener."""
    for new in entering:
        yield [], [(new, cache)]
        yield from (([(old, cache)], [(new, cache)]) for old in leaving)
    if not catalogue.caches.trusted >> cache & 1:
        yield from (([(old, cache)], []) for old in leaving)


def _between(state: State, one: int, other: int, entering: list[int], leaving: list[list[int]]) -> Iterator[Step]:
    """Exchange two layers, or pass a layer on to make room for one that nobody holds."""
    uncached = [item for item in entering if not state[item]][:2]
    for mine in leaving[one]:
        yield from (([(mine, one)], [(mine, other), (new, one)]) for new in uncached)
        for theirs in leaving[other]:
            yield from (([(mine, one), (theirs, other)], [(mine, other), (new, one)]) for new in uncached)
            if one < other:
                yield [(mine, one), (theirs, other)], [(mine, other), (theirs, one)]


def _whole_files(catalogue: Catalogue, state: State, choices: list[int]) -> Iterator[Step]:
    """Two files change places. A user needs all of its layers within reach, so a file often gains only as a whole."""
    files = dict.fromkeys(catalogue.file_items[item] for item in choices)
    for one, other in itertools.combinations(files, 2):
        pairs = [pair for mine, theirs in zip(one, other, strict=False) for pair in ((mine, theirs), (theirs, mine))]
        yield (
            [(item, cache) for item, _ in pairs for cache in caches_in(state[item])],
            [(item, cache) for item, partner in pairs for cache in caches_in(state[partner])],
        )


def _fitted(catalogue: Catalogue, state: State, room_mb: list[float], step: Step, held: list[list[int]]) -> Move | None:
    """The step as a move, with further evictions of the least wanted layers where sizes differ. None if it fails."""
    masks: dict[int, int] = {}
    room = room_mb.copy()

    def toggle(item: int, cache: int) -> None:
        masks[item] = masks.get(item, state[item]) ^ 1 << cache
        room[cache] += -catalogue.size_mb[item] if masks[item] >> cache & 1 else catalogue.size_mb[item]

    for item, cache in step[0]:
        toggle(item, cache)
    for item, cache in step[1]:
        if not (catalogue.eligible[item] & ~masks.get(item, state[item])) >> cache & 1:
            return None
        toggle(item, cache)
    for _, cache in step[1]:
        for item in held[cache]:
            if room[cache] >= 0:
                break
            if item not in masks:
                toggle(item, cache)
    move = tuple((item, state[item], mask) for item, mask in sorted(masks.items()) if mask != state[item])
    return move if move and min(room) >= 0 else None
