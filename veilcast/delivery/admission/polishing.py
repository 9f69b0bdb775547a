"""From feasible beams to those of least power, with a lower bound."""

from collections.abc import Iterator

import numpy as np

from ..clock import Clock
from ..problem.conic import Problem
from ..problem.solution import Columns
from ..solvers.newton.attempt import Attempt, End, Goal
from ..solvers.newton.cost import fits_newton
from ..solvers.newton.settings import NEWTON
from ..solvers.newton.widening import close_gap
from ..solvers.sdp.rank_reduction import principal_beams
from .settings import ADMISSION, Precision

POLISHING = ADMISSION.polishing


def precision_of(problem: Problem) -> Precision:
    dear = problem.split and not fits_newton(problem, POLISHING.coarse_step_units)
    return POLISHING.coarse if dear else POLISHING.fine


def _settle(attempt: Attempt, goal: Goal, clock: Clock) -> End:
    """An iterate whose gap closes too early creeps along the boundary. From a wider gap it arrives in a few steps."""
    end = attempt.run(goal, clock)
    for _ in range(POLISHING.resettlings):
        if end not in (End.STALLED, End.BROKE_DOWN) or not attempt.has_time(clock, POLISHING.steps_for_detour):
            break
        attempt.restart(attempt.best or attempt.latest, NEWTON.cautious.regapped(POLISHING.resettling_gap))
        end = attempt.run(goal, clock)
    return end


def _starts_from(problem: Problem, relaxed: Columns) -> Iterator[Columns]:
    """The relaxation's principal beams, and then draws whose mean covariances are the relaxation's."""
    principal, generator = principal_beams(problem, relaxed).columns, np.random.default_rng(0)
    yield principal
    owned = relaxed.owner == np.arange(problem.streams)[:, None]
    for _ in range(POLISHING.draws):
        beams = (owned * np.exp(2j * np.pi * generator.random(len(relaxed.owner)))) @ relaxed.vectors
        yield Columns(np.vstack([beams, principal.vectors[problem.streams :]]), principal.owner)


def polish(attempt: Attempt, clock: Clock, last_moment: Clock) -> tuple[Columns | None, int]:
    """Finish an attempt that has feasible beams. Returns the best, and the steps that it took.

    The problem is not convex in the beams. Where the bound stays open, more columns lead to the relaxation's optimum.
    That closes the bound, and gives further starts, which are tried until two agree on the least power.

    The time from `clock`'s deadline to that of `last_moment` is used only for a power that is not yet near the least.
    """
    before, precision = attempt.iterations, precision_of(attempt.problem)
    goal, close_enough, _ = precision
    if _settle(attempt, goal, clock) is End.DEADLINE:
        attempt.run(POLISHING.near, last_moment)
    elif precision is POLISHING.coarse:
        attempt.balance()
    attempt.take_bound()
    problem, columns, power = attempt.problem, attempt.best, attempt.best_power
    if not attempt.closed(close_enough) and attempt.has_time(clock, POLISHING.steps_for_detour):
        close_gap(attempt, close_enough / 2, clock)
    iterations, lower = attempt.iterations - before, attempt.best_power < (1 - close_enough / 2) * power
    if lower and attempt.has_time(clock, POLISHING.steps_for_detour) and (relaxed := attempt.best):
        for start in _starts_from(problem, relaxed):
            again = Attempt(problem, start, NEWTON.cautious.regapped(POLISHING.return_gap))
            if again.run(POLISHING.return_goal, clock) is End.REACHED:
                _settle(again, goal, clock)
            iterations += again.iterations
            agrees = abs(again.best_power - power) <= close_enough / 2 * power
            if again.best_power < power:
                columns, power = again.best, again.best_power
            if agrees or attempt.bound_power >= (1 - close_enough) * power:
                break
            if iterations > POLISHING.detour_steps or not again.has_time(clock, POLISHING.steps_for_detour):
                break
    return columns, iterations
