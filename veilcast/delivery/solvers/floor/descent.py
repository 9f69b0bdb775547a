"""One round of preconditioned L-BFGS on a trial's columns, in one kernel."""

from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Complexes, Reals
from ....numerics.compiled import inner_kernel, kernel
from ....numerics.directions import overlap
from .leaks import add_leak_slopes, bound_leaks
from .loss import Terms, price
from .matrices import add_to
from .metric import Metric, eased, factorise, metric_at
from .rates import TINY, bound_rates, rate_slopes
from .scene import Scene, Trial

# A round ends after so many evaluations in a row that gain nothing.
BACKTRACKS = 4
# Of the step that the metric proposes.
FIRST_STEP = 0.45


class Point(NamedTuple):
    columns: Complexes
    power: float
    violation: Reals  # as in `Prices`
    rate_shares: Reals  # as in `Rates`
    loads: Reals  # as `add_leak_slopes` gives them
    leak: Reals  # the SINRs in `Leaks`


@inner_kernel
def _longest(columns: Complexes, direction: Complexes) -> float:
    """The length, up to 1, at which no column moves by more than its norm."""
    length = 1.0
    for k in range(len(columns)):
        row, moved = columns[k : k + 1], direction[k : k + 1]
        length = min(length, np.sqrt(overlap(row, row) / (overlap(moved, moved) + TINY)))
    return length


@inner_kernel
def _two_loops(history: Complexes, ratios: Reals, scale: float, rest: Complexes, direction: Complexes) -> None:
    """Turn the gradient g in `rest`, and scale · A⁻¹g in `direction`, into Hg. A pair is a step s, its y and A⁻¹y."""
    for p in range(len(history) - 1, -1, -1):
        ratios[1, p] = ratios[0, p] * overlap(history[p, 0], rest)
        add_to(rest, -ratios[1, p], history[p, 1])
        add_to(direction, -scale * ratios[1, p], history[p, 2])
    for p in range(len(history)):
        add_to(direction, ratios[1, p] - ratios[0, p] * overlap(history[p, 1], direction), history[p, 0])


@kernel
def descend(
    scene: Scene, trial: Trial, terms: Terms, columns: Complexes, evaluations: int, until_sound: bool
) -> tuple[Point, Point, Metric, int]:
    """Returns the last point; the cheapest at which all streams pass, or else the last; the metric; the evaluations."""
    streams, (count, antennas) = trial.streams, columns.shape
    history, ratios = np.empty((evaluations, 3, count, antennas), np.complex128), np.zeros((2, evaluations))
    spent, pairs, misses, scale, least_power, loss, length, fall = 0, 0, 0, FIRST_STEP, np.inf, np.inf, 0.0, 0.0
    direction = slope = before = columns
    while True:
        rates, leaks = bound_rates(scene, streams, columns, trial.shares.shape[1]), bound_leaks(scene, trial, columns)
        prices, spent = price(scene, trial, terms, rates, leaks), spent + 1
        gradient = rate_slopes(scene, streams, columns, rates, prices.rate, prices.station)
        loads = add_leak_slopes(trial, leaks, prices.listener, gradient)
        there, done = (
            Point(columns, prices.power, prices.violation, rates.shares, loads, leaks.sinr),
            until_sound and prices.worst < 0,
        )
        if spent == 1:
            now, metric = there, metric_at(scene, trial, rates, leaks, prices)
        if spent == 1 or (prices.worst < 0 and prices.power < least_power):
            best, least_power = there, prices.power if prices.worst < 0 else np.inf
        accepted = done or prices.loss < loss
        if accepted:
            now = there
        misses = 0 if accepted else misses + 1
        if done or spent == evaluations or misses == min(spent, BACKTRACKS):
            return now, best if least_power < np.inf else now, metric, spent
        if spent == 1:
            factors = factorise(scene, streams, metric)
        if accepted:
            turned = eased(factors, gradient)
            curvature = length * (fall / 2 - overlap(gradient, direction))
            if curvature > 0:
                pair = history[pairs]
                for k in range(count):
                    for i in range(antennas):
                        pair[0, k, i], pair[1, k, i] = -length * direction[k, i], gradient[k, i] - before[k, i]
                        pair[2, k, i] = turned[k, i] - slope[k, i]
                ratios[0, pairs], scale, pairs = 1 / curvature, curvature / overlap(pair[1], pair[2]), pairs + 1
            loss, before, slope = prices.loss, gradient, turned
            rest, direction = np.zeros(columns.shape, np.complex128), np.zeros(columns.shape, np.complex128)
            add_to(rest, 1.0, gradient)
            add_to(direction, scale, slope)
            _two_loops(history[:pairs], ratios, scale, rest, direction)
            length, fall = _longest(columns, direction), 2 * overlap(gradient, direction)
        else:
            share = length * fall / (2 * (prices.loss - loss + length * fall))
            length *= min(share, 0.5) if share > 0.1 else 0.1
        columns = np.zeros(columns.shape, np.complex128)
        add_to(columns, 1.0, now.columns)
        add_to(columns, -length, direction)
