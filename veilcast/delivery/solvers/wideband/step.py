"""One step of sequential quadratic programming, in which the subbands meet only through the prices.

Each subband has its own inverse Hessian H: its metric, corrected by its last few moves (L-BFGS), times its `pace`. Its
move is −H (g + Σ Δ_c ∇c), where g is its Lagrangian's gradient. The changes Δ of the prices are those with which
the linearised constraints hold. A subband whose Lagrangian then rises takes its move back, and slows down.
"""

from typing import NamedTuple

import numpy as np

from ....numerics.arena import Arena
from ....numerics.arrays import Complexes, Integers, Reals
from ....numerics.compiled import inner_kernel, kernel
from ....numerics.directions import overlap
from ....numerics.simd.choices import any_positive, both
from ....numerics.simd.lane_memory import gather, matrix, scatter
from ....numerics.simd.lanes import LANES, if_positive, lane_numbers
from ....numerics.simd.rows import solve
from .allocation import EMPTY, Allocation
from .band import Band
from .lagrangian import measure
from .packs import MIXED, Scratch, packs_of, shape_of, widest_shape

# Moves that a subband remembers, and the least cosine between one and its change of gradient, which keeps H definite.
MEMORY, LEAST_COSINE = 4, 1e-3
# A subband's pace rises by this factor after a move that kept a quarter of its promise, and else falls by it.
PACE_STEP = 1.5
# Its factor after a move that was taken back, and its floor, from which it can still recover.
SLOW_DOWN, LEAST_PACE = 0.3, 1e-4
# The ascent on the prices ends when none changes by this share, or after so many sweeps.
PRICES_SETTLED, MOST_SWEEPS = 1e-3, 100


class Model(NamedTuple):
    """Each subband's quadratic model. Of its U terms, `terms` are constraints, and the next is the Lagrangian.

    A constraint that only other subbands of its pack have is among them, with a gradient of zero.
    """

    terms: Integers  # (G,)
    rows: Integers  # (G, U): the constraints' numbers
    slopes: Complexes  # (G, U, K, N): gradients
    directions: Complexes  # (G, U, K, N): H times each
    gram: Reals  # (G, U, U): the change of one term along the direction of another
    pace: Reals  # (G,)
    merit: Reals  # (G,): the Lagrangian before the last move
    promise: Reals  # (G,): how far its slope said that it would fall. 0 for a subband that has not moved
    moves: Complexes  # (G, MEMORY + 1, K, N): a ring, whose newest place holds the last move
    turns: Complexes  # (G, MEMORY + 1, K, N): the changes of gradient over `level`. The newest holds the last gradient
    remembered: Integers  # (G,): pairs that were ever put in the ring


def _lay_model(arena: Arena, count: int, terms: int, columns: int, antennas: int) -> Model:
    return Model(
        terms=arena.take(count, dtype=np.int64),
        rows=arena.take(count, terms, dtype=np.int64),
        slopes=arena.take(count, terms, columns, antennas, dtype=complex),
        directions=arena.take(count, terms, columns, antennas, dtype=complex),
        gram=arena.take(count, terms, terms),
        pace=arena.take(count),
        merit=arena.take(count),
        promise=arena.take(count),
        moves=arena.take(count, MEMORY + 1, columns, antennas, dtype=complex),
        turns=arena.take(count, MEMORY + 1, columns, antennas, dtype=complex),
        remembered=arena.take(count, dtype=np.int64),
    )


def empty_model(arena: Arena, band: Band, beams: int, stations: int) -> Model:
    """For up to `beams` in a subband, and `stations` whose limits are watched at once. It must not outlive `arena`."""
    terms = beams * (1 + band.listeners) + stations + 1
    model = arena.lay(_lay_model, band.subbands, terms, beams + band.noise_rank, band.antennas)
    model.pace[:], model.merit[:], model.promise[:], model.remembered[:] = 1, 0, 0, 0
    return model


@inner_kernel
def _add(onto: Complexes, keep: float, weight: float, a: Complexes, used: int) -> None:
    """onto ← keep · onto + weight · a."""
    for j in range(used):
        for i in range(a.shape[1]):
            x, y = onto[j, i] if keep else 0j, a[j, i]
            onto[j, i] = complex(keep * x.real + weight * y.real, keep * x.imag + weight * y.imag)


@inner_kernel
def _level(allocation: Allocation, g: int, prices: Reals, streams: int) -> float:
    """The scale of a subband's Lagrangian. Old changes of gradient are taken to grow with it."""
    level = 1e-300
    for j, stream in enumerate(allocation.owner[g]):
        for kind in range(allocation.nats.shape[2] if 0 <= stream < streams else 0):
            level += prices[kind * streams + stream] * min(allocation.nats[g, j, kind] + 1e-3, 1.0)
    return level


@inner_kernel
def _last_move_stays(model: Model, vectors: Complexes, g: int, used: int, fall: float, level: float) -> bool:
    """Learn from a subband's last move, and take it back if its Lagrangian has risen."""
    promise, model.promise[g] = model.promise[g], 0.0
    if not promise > 0:
        return True
    newest = model.remembered[g] % (MEMORY + 1)
    move, turn = model.moves[g, newest], model.turns[g, newest]
    _add(turn, -1 / level, 1 / level, model.slopes[g, model.terms[g]], used)
    if overlap(move[:used], turn) > LEAST_COSINE * np.sqrt(overlap(move[:used], move) * overlap(turn[:used], turn)):
        model.remembered[g] += 1
    if fall > -0.1 * promise - 1e-5 * level:
        model.pace[g] = min(1.0, model.pace[g] * (PACE_STEP if fall > 0.25 * promise else 1 / PACE_STEP))
        return True
    _add(vectors, 1.0, -1.0, move, used)
    model.pace[g] = max(LEAST_PACE, model.pace[g] * SLOW_DOWN)
    return False


@inner_kernel
def _complete_terms(
    model: Model, vectors: Complexes, g: int, used: int, terms: int, prices: Reals, watched: Integers, band: Band
) -> None:
    """After a subband's rates and leaks come the watched limits, and then its Lagrangian."""
    rows, slopes, limits, station = model.rows[g], model.slopes[g], band.target.size, band.station
    model.terms[g] = last = terms + len(watched)
    for place, b in enumerate(watched):
        rows[terms + place] = limits + b
        for j in range(used):
            for i in range(len(station)):
                slopes[terms + place, j, i] = vectors[j, i] if station[i] == b else 0j
    for j in range(used):
        for i in range(len(station)):
            slopes[last, j, i] = (1 + prices[limits + station[i]]) * vectors[j, i]
    for u in range(terms):
        _add(slopes[last], 1.0, prices[rows[u]], slopes[u], used)


@inner_kernel
def _before_metric(model: Model, g: int, used: int, along: Reals) -> None:
    """The first loop of L-BFGS, for each term. along: (U + 1, MEMORY), whose last row receives the pairs' curvature."""
    moves, turns = model.moves[g], model.turns[g]
    pairs, latest = min(model.remembered[g], MEMORY), model.remembered[g] - 1
    for u in range(model.terms[g] + 1):
        _add(model.directions[g, u], 0.0, model.pace[g], model.slopes[g, u], used)
    for age in range(pairs):
        k = (latest - age) % (MEMORY + 1)
        move, turn = moves[k], turns[k]
        along[-1, age] = overlap(move[:used], turn)
        for u in range(model.terms[g] + 1):
            along[u, age] = overlap(move[:used], model.directions[g, u]) / along[-1, age]
            _add(model.directions[g, u], 1.0, -along[u, age], turn, used)


@inner_kernel
def _after_metric(model: Model, g: int, used: int, along: Reals, level: float) -> None:
    """The second loop, and the products of the terms."""
    moves, turns = model.moves[g], model.turns[g]
    pairs, latest = min(model.remembered[g], MEMORY), model.remembered[g] - 1
    for age in range(pairs - 1, -1, -1):
        k = (latest - age) % (MEMORY + 1)
        for u in range(model.terms[g] + 1):
            direction = model.directions[g, u]
            back = overlap(turns[k, :used], direction) / along[-1, age]
            _add(direction, 1.0, along[u, age] / level - back, moves[k], used)
    for u in range(model.terms[g] + 1):
        for v in range(u + 1):
            model.gram[g, u, v] = model.gram[g, v, u] = 2 * overlap(model.slopes[g, v][:used], model.directions[g, u])


@inner_kernel
def _through_metric(
    directions: Complexes, owner: Integers, pack: Integers, terms: int, streams: int, scratch: Scratch
) -> None:
    """A column is a beam in some lanes and noise in others, and each has its metric."""
    subband, work = gather(pack, (lane_numbers(),)), matrix(scratch.own, 1)
    beams, used, _ = widest_shape(owner, pack, streams)
    for j in range(used):
        block = gather(owner, (subband, j))
        for metric, lanes in ((j, both(block - EMPTY, streams - block)), (beams, block - (streams - 1))):
            for first in range(0, terms if any_positive(lanes) else 0, work.rows):
                count = min(work.rows, terms - first)
                for u in range(count):
                    for i in range(work.columns):
                        work[u, i] = gather(directions, (subband, first + u, j, i))
                solve(matrix(scratch.metric, metric), work.columns, work, 0, count)
                for u in range(count):
                    for i in range(work.columns):
                        place = subband, first + u, j, i
                        scatter(directions, place, if_positive(lanes, work[u, i], gather(directions, place)))


@kernel
def remodel(
    band: Band,
    allocation: Allocation,
    model: Model,
    prices: Reals,
    watched: Integers,
    smoothing: float,
    scratch: Scratch,
) -> None:
    """Judge each subband's last move, and build its model anew. watched: the stations whose limits are constraints."""
    streams, count = len(band.layer), len(allocation.subband)
    waiting, merits, levels = np.arange(count), np.empty(count), np.zeros(count)
    along = np.empty((LANES, model.rows.shape[1] + 1, MEMORY))
    while count:
        packs, count = packs_of(allocation.owner, waiting[:count], streams, MIXED), 0
        for pack in packs:
            terms = measure(band, allocation, pack, prices, smoothing, scratch, merits, model.rows, model.slopes)
            for lane, g in enumerate(pack):
                if lane and g == pack[lane - 1]:
                    break
                used = shape_of(allocation.owner, g, streams)[1]
                _complete_terms(model, allocation.vectors[g], g, used, terms, prices, watched, band)
                level = _level(allocation, g, prices, streams)
                if _last_move_stays(model, allocation.vectors[g], g, used, model.merit[g] - merits[g], level):
                    model.merit[g], levels[g] = merits[g], level
                    _before_metric(model, g, used, along[lane])
                else:
                    waiting[count], count = g, count + 1
            _through_metric(model.directions, allocation.owner, pack, terms + len(watched) + 1, streams, scratch)
            for lane, g in enumerate(pack):
                if levels[g] and not (lane and g == pack[lane - 1]):
                    _after_metric(model, g, shape_of(allocation.owner, g, streams)[1], along[lane], levels[g])


@kernel
def advance(
    band: Band, allocation: Allocation, model: Model, prices: Reals, excess: Reals, low: Reals, high: Reals,
    give: Reals, slope: Reals,
) -> Reals:  # fmt: skip
    """Find the new prices within [low, high] by coordinate ascent on the dual, and move every subband.

    excess: how far each constraint is from holding. It is replaced by what the model expects after the move.

    Returns (S,), the nats by which each free cap moves too: give · (its leaks' prices − slope · its rate's price).
    Its rate moves by `slope` times as much.
    """
    terms, rows, gram = model.terms, model.rows, model.gram
    count, most = rows.shape
    # The terms of one constraint form a list, from `head` along `following`.
    head, following = np.full(len(prices), -1), np.empty(count * most, np.int64)
    stiffness, change = np.zeros(len(prices)), np.zeros(len(prices))
    for g in range(count):
        for u in range(terms[g]):
            c = rows[g, u]
            following[g * most + u], head[c] = head[c], g * most + u
            stiffness[c] += gram[g, u, u]
            excess[c] -= gram[g, u, terms[g]]
    streams, limits = len(band.layer), band.target.size
    lever, rise = np.zeros(len(prices)), np.zeros(streams)
    for c in range(limits):
        lever[c] = -slope[c] if c < streams else 1.0 if band.target[c // streams, c % streams] else 0.0
        rise[c % streams] += give[c % streams] * lever[c] * prices[c]
    for _ in range(MOST_SWEEPS):
        settled = True
        for c in range(len(prices)):
            if not 0 < stiffness[c] < np.inf:
                continue
            price, s = prices[c] + change[c], c % streams
            shift = (excess[c] - lever[c] * rise[s]) / (stiffness[c] + give[s] * lever[c] ** 2)
            shift = min(max(price + shift, low[c]), high[c]) - price
            if not abs(shift) > 0:
                continue
            rise[s] += give[s] * lever[c] * shift
            change[c], settled, term = (
                change[c] + shift,
                settled and abs(shift) < PRICES_SETTLED * price,
                head[c],
            )
            while term >= 0:
                g, u = divmod(term, most)
                for v in range(terms[g]):
                    excess[rows[g, v]] -= shift * gram[g, u, v]
                term = following[term]
        if settled:
            break

    for g in range(count):
        used, newest = 0, model.remembered[g] % (MEMORY + 1)
        for stream in allocation.owner[g]:
            used += stream >= 0
        move, gradient = model.moves[g, newest], model.turns[g, newest]
        for u in range(terms[g], -1, -1):
            keep, weight = (0.0, 1.0) if u == terms[g] else (1.0, change[rows[g, u]])
            _add(move, keep, -weight, model.directions[g, u], used)
            _add(gradient, keep, weight, model.slopes[g, u], used)
        for j, stream in enumerate(allocation.owner[g]):
            for kind in range(len(band.target) if 0 <= stream < streams else 0):
                model.merit[g] += (
                    (1.0 if kind else -1.0) * change[kind * streams + stream] * allocation.nats[g, j, kind]
                )
        for b in range(len(band.cap)):
            model.merit[g] += change[limits + b] * allocation.power[g, b]
        promise = -2 * overlap(gradient[:used], move)
        if 0 < promise < np.inf:
            model.promise[g] = promise
            _add(allocation.vectors[g], 1.0, 1.0, move, used)
    for c in range(len(prices)):
        prices[c] += change[c]
    return rise
