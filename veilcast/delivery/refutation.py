"""Proofs that a set of streams cannot be served.

A proof is a dual point whose bound exceeds the sum of the power limits. A few streams are nearly always to blame, and
their problem is tiny. With several columns a block, the beam solver finds the dual point of such a problem in a few
steps; the lifted solver is the slower and surer way.
"""

from math import inf
from time import perf_counter

import numpy as np

from .arrays import Flags
from .beam import pace
from .beam.solver import CAUTIOUS, BeamSolver
from .beam.start import cold_start
from .compression import compress
from .lifted import estimate_seconds, solve_lifted
from .lifted_form import NO_BOUND, Bound
from .problem import Problem
from .solution import Columns, Multipliers

MAX_STEPS = 16
# Columns for a stream and for the artificial noise, where their supports are that wide.
STREAM_RANK = 3
NOISE_RANK = 8
# Each further column has this share of the power of its block's first.
SPREAD = 0.1


def _alone(problem: Problem, chosen: Flags) -> Problem:
    """The chosen streams, in a problem that no other stream could make easier.

    Another stream can only help by masking, and the artificial noise can do that as well if it has the same antennas.
    """
    support = problem.support.copy()
    masking = (problem.coefficient[problem.streams :, :-1] > 0).any(axis=0) & ~chosen
    support[-1] |= support[:-1][masking].any(axis=0)
    return problem._replace(support=support).restrict(chosen)


def _wide_start(problem: Problem) -> Columns:
    cold, antennas = cold_start(problem), problem.antennas
    blocks, generator = problem.streams + 1, np.random.default_rng(0)
    wanted = np.minimum(problem.support.sum(axis=1), [*[STREAM_RANK] * problem.streams, NOISE_RANK])
    have = np.bincount(cold.owner, minlength=blocks)
    owner = np.repeat(np.arange(blocks), np.maximum(wanted - have, 0) * (have > 0))
    further = np.exp(2j * np.pi * generator.random((len(owner), antennas)))
    further *= np.sqrt(SPREAD * cold.block_powers(blocks)[owner] / problem.support[owner].sum(axis=1))[:, None]
    return cold.joined(Columns(further, owner))


def _by_beams(problem: Problem, deadline: float) -> tuple[Bound | None, int]:
    """A proof, NO_BOUND when a feasible point shows that there is none, or else None; and the steps taken."""
    start, limit = _wide_start(problem), problem.cap.sum()
    seconds = pace.seconds(pace.work_units(problem, start.owner))
    if perf_counter() + 3 * seconds > deadline:
        return None, 0
    solver = BeamSolver(problem, start, CAUTIOUS)
    while solver.iterations < MAX_STEPS and perf_counter() + seconds < deadline and solver.step(0.01):
        if solver.best is not None:
            return NO_BOUND, solver.iterations
        if solver.dual_value > limit and (bound := solver.bound()).power > limit:
            return bound, solver.iterations
    return None, solver.iterations


class Refuter:
    """Looks for proofs among the streams of one problem, and counts its work."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.iterations, self.lifted_solves = problem, 0, 0
        self._settled: dict[bytes, Bound] = {}
        self._tried: set[bytes] = set()

    def refute(self, chosen: Flags, deadline: float, *, lifted: bool = False) -> Bound | None:
        """A bound that proves every set with the chosen streams in it infeasible, as multipliers of the whole problem.

        `chosen` must have every layer below one that it has. With `lifted`, that solver is asked too, if it has time.
        """
        key = chosen.tobytes()
        if key not in self._settled and (lifted or key not in self._tried) and perf_counter() < deadline:
            part = _alone(self.problem, chosen)
            compression, bound = compress(part, pool=True, whole=True), None
            smaller = compression.problem
            if key not in self._tried:
                self._tried.add(key)
                bound, steps = _by_beams(smaller, deadline)
                self.iterations += steps
            if bound is None and lifted and perf_counter() + estimate_seconds(smaller) < deadline:
                found = solve_lifted(smaller, tolerance=inf, deadline=deadline)
                self.iterations, self.lifted_solves = self.iterations + found.iterations, self.lifted_solves + 1
                refuted = found.status == "infeasible"
                bound = Bound(found.lower_bound_w / part.unit_w, found.multipliers) if refuted else NO_BOUND
            if bound is not None:
                self._settled[key] = self._of_whole(compression.expand_bound(bound), chosen, part)
        bound = self._settled.get(key, NO_BOUND)
        return bound if bound.power > 0 else None

    def _of_whole(self, bound: Bound, chosen: Flags, part: Problem) -> Bound:
        if bound.multipliers is None:
            return bound
        problem, factor = self.problem, part.unit_w / self.problem.unit_w
        projected = np.zeros((len(problem.link), problem.antennas, problem.antennas), complex)
        projected[chosen[problem.stream]] = bound.multipliers.projected
        multipliers = Multipliers(projected, bound.multipliers.prices, bound.multipliers.value * factor)
        return Bound(bound.power * factor, multipliers)
