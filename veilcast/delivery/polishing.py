"""From feasible beams to those of least power, with a lower bound."""

from collections.abc import Iterator
from math import inf
from time import perf_counter
from typing import NamedTuple

import numpy as np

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
SETTLED = Goal(1.2e-3, 25)
# The power is mostly within 0.05 dB of the least at this gap.
NEAR = Goal(0.05, 40)
# A bound within this share of the power, 0.02 dB, leaves nothing worth looking for.
CLOSE_ENOUGH = 4.5e-3
# Steps that must be left to set out for the relaxation.
STEPS_FOR_DETOUR = 8
# The duality gaps from which beams are sought again: from the relaxation's point, and from its rank reduction.
RETURN_GAP = 3.0
REPAIR_GAP = 0.1
# A solve that does not settle resumes from this gap, so many times at most.
RESETTLING_GAP, MAX_RESETTLINGS = 1.0, 3
# Random starts, beyond the principal beams.
MAX_DRAWS = 3
# The lifted solver is called if one solve is expected to take at most so many `pace` units: as a second opinion, and
# in need. All the solves of one backup together get the second figure too.
SECOND_OPINION_UNITS = 60_000
BACKUP_UNITS = 2_000_000


class Relaxed(NamedTuple):
    attempt: Attempt | None  # has feasible beams
    bound: float  # in the problem's unit
    iterations: int


def _settle(attempt: Attempt, deadline: float) -> End:
    """An iterate whose gap closes too early creeps along the boundary. From a wider gap it arrives in a few steps."""
    end = attempt.run(SETTLED, deadline)
    for _ in range(MAX_RESETTLINGS):
        if end not in (End.STALLED, End.BROKE_DOWN) or not attempt.has_time(deadline, STEPS_FOR_DETOUR):
            break
        attempt.restart(attempt.best or attempt.latest, regapped(RESETTLING_GAP, CAUTIOUS))
        end = attempt.run(SETTLED, deadline)
    return end


def _starts_from(problem: Problem, relaxed: Columns) -> Iterator[Columns]:
    """The relaxation's principal beams, and then draws whose mean covariances are the relaxation's."""
    principal, generator = principal_beams(problem, relaxed).columns, np.random.default_rng(0)
    yield principal
    owned = relaxed.owner == np.arange(problem.streams)[:, None]
    for _ in range(MAX_DRAWS):
        beams = (owned * np.exp(2j * np.pi * generator.random(len(relaxed.owner)))) @ relaxed.vectors
        yield Columns(np.vstack([beams, principal.vectors[problem.streams :]]), principal.owner)


def polish(attempt: Attempt, deadline: float, last_moment: float) -> tuple[Columns | None, int]:
    """Finish an attempt that has feasible beams. Returns the best, and the steps that it took.

    The problem is not convex in the beams. Where the bound stays open, more columns lead to the relaxation's optimum.
    That closes the bound, and gives further starts, which are tried until two agree on the least power.

    The time from `deadline` to `last_moment` is used only for a power that is not yet near the least.
    """
    before = attempt.iterations
    if _settle(attempt, deadline) is End.DEADLINE:
        attempt.run(NEAR, last_moment)
    attempt.take_bound()
    problem, columns, power = attempt.problem, attempt.best, attempt.best_power
    if not attempt.closed(CLOSE_ENOUGH) and attempt.has_time(deadline, STEPS_FOR_DETOUR):
        close_gap(attempt, CLOSE_ENOUGH / 2, deadline)
    iterations, lower = attempt.iterations - before, attempt.best_power < (1 - CLOSE_ENOUGH / 2) * power
    if lower and attempt.has_time(deadline, STEPS_FOR_DETOUR) and (relaxed := attempt.best):
        for start in _starts_from(problem, relaxed):
            again = Attempt(problem, start, regapped(RETURN_GAP, CAUTIOUS))
            _settle(again, deadline)
            iterations += again.iterations
            agrees = abs(again.best_power - power) <= CLOSE_ENOUGH / 2 * power
            if again.best_power < power:
                columns, power = again.best, again.best_power
            if agrees or attempt.bound_power >= (1 - CLOSE_ENOUGH) * power:
                break
            if not again.has_time(deadline, STEPS_FOR_DETOUR):
                break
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
