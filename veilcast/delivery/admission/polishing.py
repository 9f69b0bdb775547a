"""From feasible beams to those of least power, with a lower bound."""

from collections.abc import Iterator

import numpy as np

from ..clock import Clock
from ..problem.conic import Problem
from ..problem.solution import Columns
from ..solvers.newton.attempt import Attempt, End, Goal, regapped
from ..solvers.newton.solver import CAUTIOUS
from ..solvers.newton.widening import close_gap
from ..solvers.sdp.rank_reduction import principal_beams

# The duality gap at which the beams count as settled: 0.005 dB.
SETTLED = Goal(1.2e-3, 25)
# The power is mostly within 0.05 dB of the least at this gap.
NEAR = Goal(0.05, 40)
# A bound within this share of the power, 0.02 dB, leaves nothing worth looking for.
CLOSE_ENOUGH = 4.5e-3
# Steps that must be left to set out for the relaxation.
STEPS_FOR_DETOUR = 8
# The duality gap from which beams are sought again from the relaxation's point.
RETURN_GAP = 3.0
# A solve that does not settle resumes from this gap, so many times at most.
RESETTLING_GAP, MAX_RESETTLINGS = 1.0, 3
# Random starts, beyond the principal beams.
MAX_DRAWS = 3


def _settle(attempt: Attempt, clock: Clock) -> End:
    """An iterate whose gap closes too early creeps along the boundary. From a wider gap it arrives in a few steps."""
    end = attempt.run(SETTLED, clock)
    for _ in range(MAX_RESETTLINGS):
        if end not in (End.STALLED, End.BROKE_DOWN) or not attempt.has_time(clock, STEPS_FOR_DETOUR):
            break
        attempt.restart(attempt.best or attempt.latest, regapped(RESETTLING_GAP, CAUTIOUS))
        end = attempt.run(SETTLED, clock)
    return end


def _starts_from(problem: Problem, relaxed: Columns) -> Iterator[Columns]:
    """The relaxation's principal beams, and then draws whose mean covariances are the relaxation's."""
    principal, generator = principal_beams(problem, relaxed).columns, np.random.default_rng(0)
    yield principal
    owned = relaxed.owner == np.arange(problem.streams)[:, None]
    for _ in range(MAX_DRAWS):
        beams = (owned * np.exp(2j * np.pi * generator.random(len(relaxed.owner)))) @ relaxed.vectors
        yield Columns(np.vstack([beams, principal.vectors[problem.streams :]]), principal.owner)


def polish(attempt: Attempt, clock: Clock, last_moment: Clock) -> tuple[Columns | None, int]:
    """Finish an attempt that has feasible beams. Returns the best, and the steps that it took.

    The problem is not convex in the beams. Where the bound stays open, more columns lead to the relaxation's optimum.
    That closes the bound, and gives further starts, which are tried until two agree on the least power.

    The time from `clock`'s deadline to that of `last_moment` is used only for a power that is not yet near the least.
    """
    before = attempt.iterations
    if _settle(attempt, clock) is End.DEADLINE:
        attempt.run(NEAR, last_moment)
    attempt.take_bound()
    problem, columns, power = attempt.problem, attempt.best, attempt.best_power
    if not attempt.closed(CLOSE_ENOUGH) and attempt.has_time(clock, STEPS_FOR_DETOUR):
        close_gap(attempt, CLOSE_ENOUGH / 2, clock)
    iterations, lower = attempt.iterations - before, attempt.best_power < (1 - CLOSE_ENOUGH / 2) * power
    if lower and attempt.has_time(clock, STEPS_FOR_DETOUR) and (relaxed := attempt.best):
        for start in _starts_from(problem, relaxed):
            again = Attempt(problem, start, regapped(RETURN_GAP, CAUTIOUS))
            _settle(again, clock)
            iterations += again.iterations
            agrees = abs(again.best_power - power) <= CLOSE_ENOUGH / 2 * power
            if again.best_power < power:
                columns, power = again.best, again.best_power
            if agrees or attempt.bound_power >= (1 - CLOSE_ENOUGH) * power:
                break
            if not again.has_time(clock, STEPS_FOR_DETOUR):
                break
    return columns, iterations
