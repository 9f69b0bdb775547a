"""Preconditioned L-BFGS on the columns of one subband. Every iterate can be sent, at the rates that it has."""

import numpy as np

from ....numerics.arrays import Complexes
from ....numerics.compiled import inner_kernel
from ....numerics.directions import overlap
from .metric import apply, fit_metric
from .objective import enclose_all, evaluate
from .subband import MEMORY, Columns, Subband, Work

BACKTRACKS = 6


@inner_kernel
def combine(count: int, out: Complexes, a: float, first: Complexes, b: float, second: Complexes) -> None:
    for j in range(count):
        for i in range(out.shape[1]):
            x, y = first[j, i], second[j, i]
            out[j, i] = complex(a * x.real + b * y.real, a * x.imag + b * y.imag)


@inner_kernel
def refresh(band: Subband, columns: Columns, work: Work) -> float:
    """Fit the ellipsoids, the prices and the metric to the columns as they are, and return their cost."""
    enclose_all(band, columns, work.reading)
    cost = evaluate(band, columns, columns.vectors, work.steps[-1], work.reading)
    fit_metric(band, columns, work)
    return cost


@inner_kernel
def descend(band: Subband, columns: Columns, work: Work, steps: np.int64, tolerance: float) -> float:
    """Take up to so many steps, until two together gain less than this share of the worth. Returns the cost."""
    count, z, store, ratios = columns.used[0], columns.vectors, work.steps, work.ratios
    moves, changes, eased_changes = store[:MEMORY], store[MEMORY:], store[2 * MEMORY :]
    g, eased, direction, trial, trial_g, rest = store[-1], store[-2], store[-3], store[-4], store[-5], store[-6]
    cost, kept, scale, gained = refresh(band, columns, work), 0, 1.0, 1e300
    for j in range(count):
        apply(work.metric, j, g[j], eased[j])
    for _ in range(steps):
        combine(count, rest, 1.0, g, 0.0, g)
        combine(count, direction, scale, eased, 0.0, eased)
        for back in range(kept - 1, max(kept - MEMORY, 0) - 1, -1):
            m = back % MEMORY
            ratios[1, m] = ratios[0, m] * overlap(moves[m][:count], rest)
            combine(count, rest, 1.0, rest, -ratios[1, m], changes[m])
            combine(count, direction, 1.0, direction, -scale * ratios[1, m], eased_changes[m])
        for onward in range(max(kept - MEMORY, 0), kept):
            m = onward % MEMORY
            along = ratios[1, m] - ratios[0, m] * overlap(changes[m][:count], direction)
            combine(count, direction, 1.0, direction, along, moves[m])
        slope, length, lower = 2 * overlap(g[:count], direction), 1.0, cost
        for _ in range(BACKTRACKS if slope > 0 else 0):
            combine(count, trial, 1.0, z, -length, direction)
            lower = evaluate(band, columns, trial, trial_g, work.reading)
            if lower < cost - 0.01 * length * slope:
                break
            share = length * slope / (2 * (lower - cost + length * slope))
            length *= min(share, 0.5) if share > 0.1 else 0.1
        if not lower < cost:
            break
        m = kept % MEMORY
        for j in range(count):
            apply(work.metric, j, trial_g[j], rest[j])
        combine(count, direction, 1.0, trial, -1.0, z)
        curvature = overlap(direction[:count], trial_g) - overlap(direction[:count], g)
        if curvature > 0:
            combine(count, moves[m], 1.0, direction, 0.0, direction)
            combine(count, changes[m], 1.0, trial_g, -1.0, g)
            combine(count, eased_changes[m], 1.0, rest, -1.0, eased)
            ratios[0, m], kept = 1 / curvature, kept + 1
            scale = min(max(curvature / overlap(changes[m][:count], eased_changes[m]), 0.05), 2.0)
        combine(count, z, 1.0, trial, 0.0, trial)
        combine(count, g, 1.0, trial_g, 0.0, trial_g)
        combine(count, eased, 1.0, rest, 0.0, rest)
        settled, gained, cost = gained + cost - lower < tolerance * abs(lower), cost - lower, lower
        if settled:
            break
    return cost
