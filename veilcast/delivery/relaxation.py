"""The relaxation's optimum, as placement needs it: by the beam solver where it can, and the lifted solver where not."""

from math import inf
from time import perf_counter
from typing import Literal

import numpy as np

from .arrays import Flags
from .attempt import WARM, Attempt, Goal, fits_dense_solver, usable_start
from .beam.solver import TUNING
from .blas_threads import one_blas_thread
from .compression import compress
from .large import search_large
from .lifted import solve_lifted
from .lifted_form import Bound, nothing_to_send
from .problem import Problem
from .refutation import Refuter
from .screening import DOUBTFUL, PROMISING, lone_bound, prospects
from .solution import Columns, Relaxation
from .widening import close_gap

MAX_STEPS = 40
# Without `thorough`, no proof may take longer than this.
QUICK_PROOF_S = 0.05
# On a slot that is probably infeasible, ever more columns are wanted. A step may grow to this many `pace` units, or to
# the second figure with `thorough`, beyond which the lifted solver is as quick.
QUICK_STEP_UNITS, THOROUGH_STEP_UNITS = 2_500, 10_000


class _Bracket:
    """The best point and the best bound so far."""

    def __init__(self, problem: Problem, tolerance: float, deadline: float) -> None:
        self.problem, self.tolerance, self.deadline = problem, tolerance, deadline
        self.prospect = np.where(problem.layer == 0, prospects(problem), inf)
        self.refuter, self.bound = Refuter(problem), lone_bound(problem)
        self.columns: Columns | None = None
        self.power, self.iterations = inf, 0

    @property
    def status(self) -> Literal["optimal", "feasible", "infeasible", "unknown"]:
        if self.columns is None:
            return "infeasible" if self.bound.power > self.problem.cap.sum() else "unknown"
        return "optimal" if self.bound.power >= (1 - self.tolerance) * self.power else "feasible"

    def offer(self, bound: Bound | None, columns: Columns | None = None) -> None:
        if bound is not None and bound.power > self.bound.power:
            self.bound = bound
        if columns is not None and columns.power < self.power:
            self.columns, self.power = columns, columns.power

    def refute_users(self, prospect_below: float, *, lifted: bool = False) -> None:
        """One base layer at a time, the least likely first."""
        for stream in np.argsort(self.prospect)[: np.count_nonzero(self.prospect < prospect_below)]:
            self.refute(np.arange(self.problem.streams) == stream, inf, lifted=lifted)

    def refute(self, chosen: Flags, seconds: float, *, lifted: bool = False) -> None:
        deadline = min(self.deadline, perf_counter() + seconds)
        if self.status == "unknown" and self.refuter.refute(chosen, deadline, lifted=lifted):
            self.offer(self.refuter.latest_bound())

    def solve_dense(self, start: Columns | None, most_units: float) -> None:
        start = start and usable_start(self.problem, start)
        attempt = Attempt(self.problem, start, WARM if start else TUNING, whole=True)
        attempt.run(Goal(0.4 * self.tolerance, MAX_STEPS), self.deadline)
        if attempt.best_power == inf:
            self.refute_users(PROMISING)
            self.refute(self.problem.layer == 0, QUICK_PROOF_S)
        if self.status == "unknown":
            close_gap(attempt, self.tolerance, self.deadline, most_units)
            self.offer(attempt.bound, attempt.best)
        self.iterations += attempt.iterations

    def solve_large(self) -> None:
        found = search_large(self.problem, deadline=self.deadline)
        self.offer(None, found.columns if found.kept.all() else None)
        self.iterations += found.evaluations
        self.refute_users(PROMISING)

    def solve_lifted(self) -> None:
        self.refute_users(PROMISING, lifted=True)
        self.refute(self.problem.layer == 0, inf, lifted=True)
        if self.status in ("feasible", "unknown"):
            compression = compress(self.problem, whole=True)
            found = solve_lifted(compression.problem, tolerance=self.tolerance, deadline=self.deadline)
            bound = compression.expand_bound(Bound(found.lower_bound_w / self.problem.unit_w, found.multipliers))
            self.offer(bound, found.columns and compression.expand(found.columns))
            self.iterations += found.iterations


def relax(
    problem: Problem,
    *,
    tolerance: float = 1e-3,
    start: Columns | None = None,
    deadline: float = inf,
    thorough: bool = True,
) -> Relaxation:
    """Bracket the relaxation's optimum to a relative gap of `tolerance`, or prove that it is infeasible.

    start: columns for the same streams, which may have had other supports.
    thorough: whether to call on the lifted solver, at some fifty times the cost, when there is no verdict without it.
    """
    if not problem.streams:
        return nothing_to_send(problem)
    with one_blas_thread, np.errstate(all="ignore"):
        bracket = _Bracket(problem, tolerance, deadline)
        if start is None:
            bracket.refute_users(DOUBTFUL)
        if bracket.status == "unknown" and fits_dense_solver(problem):
            bracket.solve_dense(start, THOROUGH_STEP_UNITS if thorough else QUICK_STEP_UNITS)
        elif bracket.status == "unknown":
            bracket.solve_large()
        if thorough:
            bracket.solve_lifted()
    unit_w, bound, iterations = problem.unit_w, bracket.bound, bracket.iterations + bracket.refuter.iterations
    return Relaxation(
        bracket.status, bracket.power * unit_w, bound.power * unit_w, bracket.columns, bound.multipliers, iterations
    )
