"""One step of sequential quadratic programming, in which the cells meet only through the prices.

Each cell has its own inverse Hessian H: its metric, corrected by its last few moves (L-BFGS), times its `pace`. Its
move is −H (g + Σ Δ_c ∇c), where g is its Lagrangian's gradient. The changes Δ of the prices are those with which
the linearised constraints hold. A cell whose Lagrangian then rises takes its move back, and slows down.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Complexes, Integers, Reals
from ...numerics.compiled import inner_kernel, kernel
from ...numerics.hermitian import solve
from .band import Band
from .cells import Cells
from .lagrangian import measure
from .settings import SETTINGS

MEMORY = SETTINGS.memory


class Model(NamedTuple):
    """Each cell's quadratic model. Of its U terms, `terms` are constraints, and the next is the Lagrangian."""

    terms: Integers  # (G,)
    rows: Integers  # (G, U): the constraints' numbers
    slopes: Complexes  # (G, U, K, N): gradients
    directions: Complexes  # (G, U, K, N): H times each
    gram: Reals  # (G, U, U): the change of one term along the direction of another
    pace: Reals  # (G,)
    merit: Reals  # (G,): the Lagrangian before the last move
    promise: Reals  # (G,): how far its slope said that it would fall. 0 for a cell that has not moved
    moves: Complexes  # (G, MEMORY + 1, K, N): a ring, whose newest place holds the last move
    turns: Complexes  # (G, MEMORY + 1, K, N): the changes of gradient over `level`. The newest holds the last gradient
    remembered: Integers  # (G,): pairs that were ever put in the ring


def empty_model(band: Band, cells: Cells, beams: int, stations: int) -> Model:
    """For up to `beams` in a cell, and `stations` whose limits are watched at a time."""
    count, *shape = cells.vectors.shape
    terms = beams * (1 + band.listeners) + stations + 1
    return Model(
        terms=np.zeros(count, np.int64),
        rows=np.zeros((count, terms), np.int64),
        slopes=np.zeros((count, terms, *shape), complex),
        directions=np.zeros((count, terms, *shape), complex),
        gram=np.zeros((count, terms, terms)),
        pace=np.ones(count),
        merit=np.zeros(count),
        promise=np.zeros(count),
        moves=np.zeros((count, MEMORY + 1, *shape), complex),
        turns=np.zeros((count, MEMORY + 1, *shape), complex),
        remembered=np.zeros(count, np.int64),
    )


@inner_kernel
def _dot(a: Complexes, b: Complexes, used: int) -> float:
    total = 0.0
    for j in range(used):
        for i in range(a.shape[1]):
            total += a[j, i].real * b[j, i].real + a[j, i].imag * b[j, i].imag
    return total


@inner_kernel
def _add(onto: Complexes, keep: float, weight: float, a: Complexes, used: int) -> None:
    """onto ← keep · onto + weight · a."""
    for j in range(used):
        for i in range(a.shape[1]):
            x, y = onto[j, i] if keep else 0j, a[j, i]
            onto[j, i] = complex(keep * x.real + weight * y.real, keep * x.imag + weight * y.imag)


@inner_kernel
def _level(cells: Cells, g: int, prices: Reals, streams: int) -> float:
    """The scale of a cell's Lagrangian. Old changes of gradient are taken to grow with it."""
    level = 1e-300
    for j, stream in enumerate(cells.owner[g]):
        for kind in range(cells.nats.shape[2] if 0 <= stream < streams else 0):
            level += prices[kind * streams + stream] * min(cells.nats[g, j, kind] + 1e-3, 1.0)
    return level


@kernel
def remodel(band: Band, cells: Cells, model: Model, prices: Reals, watched: Integers, blur: float) -> None:
    """Judge each cell's last move, and build its model anew. watched: the stations whose limits are constraints."""
    _, columns, antennas = cells.vectors.shape
    streams, limits, station = len(band.layer), band.target.size, band.station
    metric, along, curving = np.empty((columns, antennas, antennas), np.complex128), np.empty(MEMORY), np.empty(MEMORY)
    for g in range(len(cells.subband)):
        vectors, rows, slopes, directions = cells.vectors[g], model.rows[g], model.slopes[g], model.directions[g]
        moves, turns = model.moves[g], model.turns[g]
        used, beams = 0, 0
        for stream in cells.owner[g]:
            used, beams = used + (stream >= 0), beams + (0 <= stream < streams)
        while True:
            terms, merit = measure(band, cells, g, prices, blur, rows, slopes, metric)
            last, level = terms + len(watched), _level(cells, g, prices, streams)
            for j in range(used):
                for i in range(antennas):
                    slopes[last, j, i] = (1 + prices[limits + station[i]]) * vectors[j, i]
            for u in range(terms):
                _add(slopes[last], 1.0, prices[rows[u]], slopes[u], used)
            fall, promise, model.promise[g] = model.merit[g] - merit, model.promise[g], 0.0
            if not promise > 0:
                break
            newest = model.remembered[g] % (MEMORY + 1)
            move, turn = moves[newest], turns[newest]
            _add(turn, -1 / level, 1 / level, slopes[last], used)
            if _dot(move, turn, used) > SETTINGS.least_cosine * np.sqrt(
                _dot(move, move, used) * _dot(turn, turn, used)
            ):
                model.remembered[g] += 1
            if fall > -0.1 * promise - 1e-5 * level:
                model.pace[g] = min(
                    1.0, model.pace[g] * (SETTINGS.speed_up if fall > 0.25 * promise else SETTINGS.ease_off)
                )
                break
            _add(vectors, 1.0, -1.0, move, used)
            model.pace[g] = max(SETTINGS.least_pace, model.pace[g] * SETTINGS.slow_down)
        model.terms[g], model.merit[g] = last, merit
        for place, b in enumerate(watched):
            rows[terms + place] = limits + b
            for j in range(used):
                for i in range(antennas):
                    slopes[terms + place, j, i] = vectors[j, i] if station[i] == b else 0j

        pairs, latest = min(model.remembered[g], MEMORY), model.remembered[g] - 1
        for age in range(pairs):
            k = (latest - age) % (MEMORY + 1)
            curving[age] = _dot(moves[k], turns[k], used)
        for u in range(last + 1):
            direction = directions[u]
            _add(direction, 0.0, model.pace[g], slopes[u], used)
            for age in range(pairs):
                k = (latest - age) % (MEMORY + 1)
                along[age] = _dot(moves[k], direction, used) / curving[age]
                _add(direction, 1.0, -along[age], turns[k], used)
            for j in range(used):
                solve(metric[min(j, beams)], antennas, direction, j)
            for age in range(pairs - 1, -1, -1):
                k = (latest - age) % (MEMORY + 1)
                _add(
                    direction, 1.0, along[age] / level - _dot(turns[k], direction, used) / curving[age], moves[k], used
                )
            for v in range(u + 1):
                model.gram[g, u, v] = model.gram[g, v, u] = 2 * _dot(slopes[v], direction, used)


@kernel
def advance(band: Band, cells: Cells, model: Model, prices: Reals, excess: Reals, low: Reals, high: Reals) -> None:
    """Find the new prices within [low, high] by coordinate ascent on the dual, and move every cell.

    excess: how far each constraint is from holding. It is replaced by what the model expects after the move.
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
    for _ in range(SETTINGS.price_sweeps):
        settled = True
        for c in range(len(prices)):
            if not 0 < stiffness[c] < np.inf:
                continue
            price = prices[c] + change[c]
            shift = min(max(price + excess[c] / stiffness[c], low[c]), high[c]) - price
            if not abs(shift) > 0:
                continue
            change[c], settled, term = (
                change[c] + shift,
                settled and abs(shift) < SETTINGS.prices_settled * price,
                head[c],
            )
            while term >= 0:
                g, u = divmod(term, most)
                for v in range(terms[g]):
                    excess[rows[g, v]] -= shift * gram[g, u, v]
                term = following[term]
        if settled:
            break

    streams, limits = len(band.layer), band.target.size
    for g in range(count):
        used, newest = 0, model.remembered[g] % (MEMORY + 1)
        for stream in cells.owner[g]:
            used += stream >= 0
        move, slope = model.moves[g, newest], model.turns[g, newest]
        for u in range(terms[g], -1, -1):
            keep, weight = (0.0, 1.0) if u == terms[g] else (1.0, change[rows[g, u]])
            _add(move, keep, -weight, model.directions[g, u], used)
            _add(slope, keep, weight, model.slopes[g, u], used)
        for j, stream in enumerate(cells.owner[g]):
            for kind in range(len(band.target) if 0 <= stream < streams else 0):
                model.merit[g] += (1.0 if kind else -1.0) * change[kind * streams + stream] * cells.nats[g, j, kind]
        for b in range(len(band.cap)):
            model.merit[g] += change[limits + b] * cells.power[g, b]
        promise = -2 * _dot(slope, move, used)
        if 0 < promise < np.inf:
            model.promise[g] = promise
            _add(cells.vectors[g], 1.0, 1.0, move, used)
    for c in range(len(prices)):
        prices[c] += change[c]
