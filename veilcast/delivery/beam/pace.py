"""How long a Newton step takes on this machine, learnt from the steps that it has taken."""

from ..problem import Problem
from .lanes import LANES
from .layout import round_up

# A step that took longer than this many times the estimate was interrupted, and counts as if it had not.
MAX_SURPRISE = 1.5
LEARNING_RATE = 0.1

_seconds_per_unit = 1e-6


def work_units(problem: Problem, columns: int, unknowns: int) -> float:
    """A step's cost in about microseconds of a 3.7 GHz core: the calls, the cones, the matrix and its factor."""
    constraints, side = len(problem.link), problem.antennas + problem.channel.shape[2]
    cones = round_up(constraints, LANES) * side * side * (side + columns + 8) * (1.5 if problem.shaped else 1.0)
    return 25 + 2.8e-3 * cones + 5e-5 * constraints * unknowns**2 + 4e-6 * (unknowns + constraints) ** 3


def seconds(units: float) -> float:
    return units * _seconds_per_unit


def record(units: float, taken: float) -> None:
    global _seconds_per_unit
    _seconds_per_unit += LEARNING_RATE * (min(taken / units, MAX_SURPRISE * _seconds_per_unit) - _seconds_per_unit)
