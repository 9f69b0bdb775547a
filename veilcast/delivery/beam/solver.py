"""The interior-point loop on the beams. It proposes columns; only the certificate can pass them."""

from math import inf, sqrt
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes
from ..lifted_form import NO_BOUND, Bound
from ..problem import Problem
from ..solution import Columns, Multipliers
from . import pace
from .constraints import lay_out, number_unknowns
from .dual_bound import dual_value, top_gain
from .factorisation import factorise
from .iterate import Centring, centre, take_stock
from .lanes import RUN_BYTES
from .layout import Arena, new_derived, new_point, new_system
from .newton_system import assemble
from .step import StepRule, advance


class Tuning(NamedTuple):
    centring: Centring
    step: StepRule
    damping: float  # added to the curvature while the gap is as large as the power. It falls with the gap,
    damping_power: float  # to this power,
    least_damping: float  # down to this


TUNING = Tuning(Centring(130.0, 0.18, 0.32, 0.01, 0.32, 1.16), StepRule(2, 0.9, 0.06, 3.2, 0.33, 0.93), 0.39, 0.5, 0.02)
# Slower, but steadier far from a feasible point, and with several columns a stream.
CAUTIOUS = TUNING._replace(step=StepRule(2, 0.9, 0.1, 2.0, 0.5, 1.0))

# Bytes of the Newton matrix's numbers, and the share by which its diagonal is raised. A failure moves on to the next.
PRECISIONS = ((4, 1e-6), (8, 1e-14), (8, 1e-9))
SHORT_STEP = 0.25


class BeamSolver:
    """Lowers the power of given columns, one Newton step at a time, and keeps the best feasible ones."""

    def __init__(self, problem: Problem, start: Columns, tuning: Tuning = TUNING, precision: int = 0) -> None:
        self.problem, self.tuning, self.owner = problem, tuning, start.owner
        self.iterations, self.step_length, self.dual_length = 0, 1.0, 1.0
        self.best: Columns | None = None
        self.best_power = inf
        self._arena = Arena()
        self._cones = lay_out(problem, start.owner)
        self._point, self._step = new_point(self._arena, self._cones), new_point(self._arena, self._cones)
        self._work = new_derived(self._arena, self._cones)
        self._support = problem.support[start.owner]
        self._use_precision(precision)
        self.work_units = pace.work_units(problem, start.owner)
        np.multiply(start.vectors, self._support, out=self._point.columns[: len(start.owner)])
        centre(self._cones, self._point, self._work, tuning.centring)
        self._take_stock()

    @property
    def vectors(self) -> Complexes:
        """The iterate's columns, feasible or not. The next step changes them."""
        return self._point.columns[: len(self.owner)]

    @property
    def dual_value(self) -> float:
        return dual_value(self._cones, self._point)

    def settled(self, gap: float) -> bool:
        """Whether the best feasible power, the iterate's and the dual value agree to the share `gap`."""
        allowed = gap * self.power
        return max(self.gap, self.best_power - self.power) <= allowed and abs(self.power - self.dual_value) <= allowed

    def diverging(self, patience: float) -> bool:
        """Whether nothing feasible was found, steps are short, and the dual value is `patience` times the power."""
        return self.best is None and self.step_length < SHORT_STEP and self.dual_value > patience * self.power

    def bound(self) -> Bound:
        """The lower bound that the iterate's duals prove on the relaxation."""
        value = self.dual_value
        if not 0 < value < inf:
            return NO_BOUND
        top = top_gain(self._cones, self._point, self._work)
        prices = self._point.scalar_duals[len(self._cones.radius) :].copy()
        return Bound(value / top, Multipliers(self._work.projected.copy(), prices, value)) if top < inf else NO_BOUND

    def step(self, least_gap: float = 0.0) -> bool:
        """One Newton step, towards a gap of no less than the share `least_gap` of the power. False if none was found."""
        began, tuning, cones, point, work = perf_counter(), self.tuning, self._cones, self._point, self._work
        damping = max(tuning.least_damping, tuning.damping * min(1.0, self.gap / self.power) ** tuning.damping_power)
        while True:
            assemble(cones, self._unknowns, point, work, self._system, damping, PRECISIONS[self._precision][1])
            if factorise(self._system.matrix, self._system.pivots):
                break
            if self._precision + 1 == len(PRECISIONS):
                return False
            self._use_precision(self._precision + 1)
        self.step_length, self.dual_length = advance(
            cones, self._unknowns, point, self._step, work, self._system, tuning.step, self.gap, least_gap * self.power
        )
        self.iterations += 1
        self._take_stock()
        if not self._precision:
            pace.record(self.work_units, perf_counter() - began)
        return self.step_length + self.dual_length > 0 and self._alive

    @property
    def _alive(self) -> bool:
        return 0 < self.power < inf and 0 < self.gap < inf

    def _use_precision(self, precision: int) -> None:
        self._precision, itemsize = precision, PRECISIONS[precision][0]
        self._unknowns = number_unknowns(self._support, RUN_BYTES // itemsize)
        self._system = new_system(self._arena, self._cones, self._unknowns, itemsize)

    def _take_stock(self) -> None:
        self.power, self.gap, scale = take_stock(self._cones, self._point, self._work)
        self.feasible_power = scale * self.power
        if self.feasible_power < self.best_power:
            self.best, self.best_power = Columns(self.vectors * sqrt(scale), self.owner), self.feasible_power
