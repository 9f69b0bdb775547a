"""What all the trials of one slot share: the best sound plan so far, and the time that is left."""

from bisect import bisect_right
from collections.abc import Callable
from math import inf

import numpy as np

from ....numerics.arrays import Flags, Reals
from ...clock import Clock
from ...problem.conic import Problem
from .cost import Costs
from .margins import frame_keys
from .plan import Plan, Proposal
from .settings import SETTINGS, LbfgsSettings


class OutOfTime(Exception):
    """Ends the search from wherever it is. The best plan so far is the answer."""


class Search:
    """Plans rank by their base layers of each priority in falling order, then by all layers, then by least power."""

    def __init__(self, problem: Problem, clock: Clock, settings: LbfgsSettings = SETTINGS) -> None:
        self.problem, self.settings, self.frame_keys = problem, settings, frame_keys(problem)
        self._clock, self._costs = clock, Costs.of(problem, self.frame_keys)
        self.best = Proposal(Plan(np.empty(0, np.int64), np.empty((0, problem.antennas), complex), {}), None)
        self.smoothing = inf  # under which it passed. With more, it might not
        priorities, self._standing = np.unique(-problem.priority, return_inverse=True)
        self._priorities, self._rank = len(priorities), [0.0] * (len(priorities) + 2)
        self.evaluations = 0
        self.hurried = False  # some step was cut short for lack of time
        self._units, self._reserved_units, self._last = 1.0, 0.0, clock.now()

    def offer(
        self, plan: Plan, passes: Flags, power: float, smoothing: float, shares: Callable[[], Reals | None]
    ) -> None:
        """Consider the streams that pass, of a plan within the power limits."""
        base = self.problem.layer[plan.streams] == 0
        users = np.bincount(self._standing[plan.streams], passes & base, self._priorities)
        rank = [*users.tolist(), int(passes.sum()), -power]
        if rank > self._rank:
            self._rank, self.best, self.smoothing = rank, Proposal(plan.sending(passes, base), shares()), smoothing

    @property
    def plan(self) -> Plan:
        """The best one, without the failed base layers that it may carry as artificial noise."""
        plan = self.best.plan
        return plan._replace(vectors=plan.vectors[: len(plan.streams) + self._costs.an_columns])

    def room(self, wanted: int, layer: int) -> int:
        """How many of `wanted` streams of a layer there is time to try and to certify, beside those that are served."""
        base = int((self.problem.layer[self.best.plan.streams] == 0).sum())
        further = len(self.best.plan.streams) - base

        def seconds(added: int) -> float:
            size = (base, further + added) if layer else (base + added, further)
            search = self.settings.least_evaluations * self._costs.evaluation_units(*size)
            certificate = self._costs.certificate_units(sum(size))
            return self._clock.seconds(max(search, certificate) + certificate)

        return bisect_right(range(1, wanted + 1), self._clock.left, key=seconds)

    def expect(self, base: int, further: int) -> None:
        """The evaluations from now on are of a plan with this many base and further layers."""
        self._units = self._costs.evaluation_units(base, further)
        self._reserved_units = self._costs.certificate_units(max(base + further, len(self.best.plan.streams)))
        self.check()

    @property
    def left(self) -> float:
        """The evaluations that fit before the certificate must begin."""
        return (self._clock.left / self._clock.seconds(1) - self._reserved_units) / self._units

    def check(self, evaluations: float = 1) -> None:
        """Stop unless there is time for this many evaluations."""
        if self.left < evaluations:
            raise OutOfTime

    def count(self) -> None:
        """Note the end of an evaluation, and stop if there is no time for another."""
        now = self._clock.now()
        self._clock.record(self._units, now - self._last)
        self.evaluations, self._last = self.evaluations + 1, now
        self.check()

    def allot(self, wanted: int, parts: int, least: int) -> int:
        """Evaluations for the next of `parts` rounds: as many as `wanted`, time permitting."""
        granted = int(min(wanted, max(least, self.left / parts)))
        self.hurried |= granted < wanted
        return granted
