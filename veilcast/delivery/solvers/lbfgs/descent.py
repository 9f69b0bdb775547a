"""Preconditioned L-BFGS on complex arrays. It knows nothing of beams."""

from collections import deque
from collections.abc import Callable
from math import isfinite, sqrt
from typing import NamedTuple, Protocol

from scipy.linalg import blas

from ....numerics.arrays import Complexes

# The steps whose curvature is remembered.
MEMORY = 8
# Armijo's constant: the share of the predicted fall that a step must achieve.
SUFFICIENT_FALL = 1e-4
BACKTRACKS = 12
# Progress is judged over this many steps.
WINDOW = 4
# The first step, as a share of the one that the preconditioner proposes.
FIRST_STEP = 0.5
# The longest step, relative to the point's own norm.
LONGEST_STEP = 0.3


class Objective(Protocol):
    def value(self, point: Complexes) -> float: ...

    def gradient(self) -> Complexes:
        """At the point that `value` saw last, as ∂/∂Re + i ∂/∂Im."""

    def preconditioner(self) -> Callable[[Complexes], Complexes]:
        """A positive definite map P that is roughly the inverse Hessian at that point."""

    def finished(self) -> bool: ...


class _Pair(NamedTuple):
    step: Complexes  # s
    change: Complexes  # y, of the gradient
    eased_change: Complexes  # P y
    curvature: float  # ⟨s, y⟩


def _dot(left: Complexes, right: Complexes) -> float:
    return float(blas.zdotc(left, right).real)


def _direction(gradient: Complexes, eased: Complexes, history: deque[_Pair]) -> Complexes:
    """The two-loop recursion. P is linear, so P g and the stored P y spare every further use of it."""
    rest, direction, shares = -gradient, -eased, []
    for pair in reversed(history):
        shares.append(_dot(pair.step, rest) / pair.curvature)
        blas.zaxpy(pair.change, rest, a=-shares[-1])
        blas.zaxpy(pair.eased_change, direction, a=-shares[-1])
    direction *= history[-1].curvature / _dot(history[-1].change, history[-1].eased_change) if history else FIRST_STEP
    for pair, share in zip(history, reversed(shares), strict=True):
        blas.zaxpy(pair.step, direction, a=share - _dot(pair.change, direction) / pair.curvature)
    return direction


def descend(objective: Objective, start: Complexes, least_fall: float = 0.0) -> Complexes:
    """Step downhill until the objective is `finished` or no step helps, and return the last point accepted.

    It also stops when the last WINDOW steps together gained less than `least_fall`.
    """
    point, value = start, objective.value(start)
    if objective.finished() or not isfinite(value):
        return point
    precondition, slopes = objective.preconditioner(), objective.gradient()
    gradient, eased = slopes.ravel(), precondition(slopes).ravel()
    history: deque[_Pair] = deque(maxlen=MEMORY)
    values = [value]
    while True:
        direction = _direction(gradient, eased, history)
        slope, size = _dot(gradient, direction), _dot(direction, direction)
        if not (slope < 0 and size > 0):
            return point
        length = min(1.0, LONGEST_STEP * sqrt(_dot(point.ravel(), point.ravel()) / size))
        for _ in range(BACKTRACKS):
            step = length * direction
            candidate = point + step.reshape(point.shape)
            rise = objective.value(candidate) - value
            accepted = rise <= SUFFICIENT_FALL * length * slope
            if objective.finished():
                return candidate if accepted else point
            if accepted:
                break
            # The least of the parabola through both values, within bounds. A NaN takes the lower bound.
            length *= min(0.5, max(0.1, -slope * length / (2 * (rise - slope * length))))
        else:
            return point
        values.append(value + rise)
        if len(values) > WINDOW and values[-1 - WINDOW] - values[-1] < least_fall:
            return candidate

        slopes = objective.gradient()
        before, eased_before = gradient, eased
        point, value, gradient, eased = candidate, value + rise, slopes.ravel(), precondition(slopes).ravel()
        change, eased_change = gradient - before, eased - eased_before
        curvature = _dot(step, change)
        if curvature > 1e-10 * sqrt(_dot(step, step) * _dot(change, change)) and _dot(change, eased_change) > 0:
            history.append(_Pair(step, change, eased_change, curvature))
