"""The relaxation's optimum, as placement needs it."""

from math import inf

from .lifted import solve_lifted
from .problem import Problem
from .solution import Columns, Relaxation


def relax(
    problem: Problem,
    *,
    tolerance: float = 1e-3,
    start: Columns | None = None,
    deadline: float = inf,
    thorough: bool = True,
) -> Relaxation:
    """Bracket the relaxation's optimum to a relative gap of `tolerance`, or prove that it is infeasible."""
    return solve_lifted(problem, tolerance=tolerance, deadline=deadline)
