"""From feasible beams to those of least power, with a lower bound."""

from math import inf
from time import perf_counter
from typing import NamedTuple

from .attempt import Attempt, End, Goal, regapped
from .beam import pace
from .beam.solver import CAUTIOUS
from .compression import compress
from .lifted import estimate_seconds
from .problem import Problem
from .rank_reduction import Solve, principal_beams, reduce_rank
from .solution import Columns
from .widening import close_gap

# The duality gap at which the beams count as settled: 0.005 dB.
SETTLED = Goal(1.2e-3, 40)
# The power is mostly within 0.05 dB of the least at this gap.
NEAR = Goal(0.05, 40)
# A bound within this share of the power, 0.02 dB, leaves nothing worth looking for.
CLOSE_ENOUGH = 4.5e-3
# Steps that must be left to set out for the relaxation.
STEPS_FOR_DETOUR = 8
# The duality gaps from which beams are sought again: from the relaxation's point, and from its rank reduction.
RETURN_GAP = 3.0
REPAIR_GAP = 0.1
# The lifted solver is called if one solve is expected to take at most so many `pace` units: as a second opinion, and
# in need. All the solves of one backup together get the second figure too.
SECOND_OPINION_UNITS = 60_000
BACKUP_UNITS = 2_000_000


class Relaxed(NamedTuple):
    attempt: Attempt | None  # has feasible beams
    bound: float  # in the problem's unit
    iterations: int


def polish(attempt: Attempt, deadline: float, last_moment: float) -> tuple[Columns | None, int]:
    """Finish an attempt that has feasible beams. Returns the best, and the steps that it took.

    The problem is not convex in the beams. Where the bound stays open, more columns lead to the relaxation's optimum.
    That closes the bound, and its principal beams are a second start, which may end lower.

    The time from `deadline` to `last_moment` is used only for a power that is not yet near the least.
    """
    before = attempt.iterations
    if attempt.run(SETTLED, deadline) is End.DEADLINE:
        attempt.run(NEAR, last_moment)
    attempt.take_bound()
    problem, columns, power = attempt.problem, attempt.best, attempt.best_power
    if not attempt.closed(CLOSE_ENOUGH) and attempt.has_time(deadline, STEPS_FOR_DETOUR):
        close_gap(attempt, CLOSE_ENOUGH / 2, deadline)
    iterations, lower = attempt.iterations - before, attempt.best_power < (1 - CLOSE_ENOUGH / 2) * power
    if lower and attempt.has_time(deadline, STEPS_FOR_DETOUR) and (relaxed := attempt.best):
        again = Attempt(problem, principal_beams(problem, relaxed).columns, regapped(RETURN_GAP, CAUTIOUS))
        again.run(SETTLED, deadline)
        iterations += again.iterations
        if again.best_power < power:
            columns = again.best
    return columns, iterations


def lifted_is_quick(problem: Problem, deadline: float, *, needed: bool = False) -> bool:
    allowed = min(pace.seconds(BACKUP_UNITS if needed else SECOND_OPINION_UNITS), (deadline - perf_counter()) / 2)
    return allowed > pace.seconds(10_000) and estimate_seconds(compress(problem).problem) <= allowed


def through_relaxation(problem: Problem, solve: Solve, deadline: float) -> Relaxed:
    """Beams by way of the SDP and rank reduction.

    An SDP solver keeps the constraints only to its tolerance, and the certificate has none. A few Newton steps from
    the reduced beams close that distance.
    """
    compression = compress(problem)
    smaller = compression.problem
    relaxation = solve(smaller, cost=None, deadline=deadline)
    bound = relaxation.lower_bound_w / problem.unit_w
    if relaxation.columns is None:
        return Relaxed(None, bound, relaxation.iterations)
    reduction = reduce_rank(smaller, relaxation, solve, spill=1e-2, deadline=deadline)
    repair = Attempt(problem, compression.expand(reduction.columns), regapped(REPAIR_GAP, CAUTIOUS))
    repair.run(SETTLED._replace(patience=inf), deadline)
    iterations = relaxation.iterations + reduction.iterations + repair.iterations
    return Relaxed(repair if repair.best_power < inf else None, bound, iterations)
