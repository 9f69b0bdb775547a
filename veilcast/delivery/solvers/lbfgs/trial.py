"""One set of streams under search, and the loss that the descent lowers."""

from math import inf
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Complexes, Flags, Integers, Reals
from ...problem.conic import Problem
from .budget import Budget
from .descent import descend
from .margins import Margins
from .plan import Incumbent, Plan, decodable
from .preconditioner import Preconditioner

# A constraint passes with this much to spare, so that rounding cannot make the certificate disagree.
SPARE = 1e-5
# The weight in the loss of a stream that must pass, against an optional one.
REQUIRED_WEIGHT = 4.0
# The preconditioner counts a constraint as active when it is within this of its target.
NEARLY_ACTIVE = 0.1
# Setting it up and taking one step lasts about as long as this many evaluations.
PRECONDITIONER_EVALUATIONS = 4
# Bounds the multipliers of constraints that cannot be met.
LARGEST_SHIFT = 1.0


class Search(NamedTuple):
    """What all the trials of one slot share."""

    problem: Problem
    incumbent: Incumbent
    budget: Budget

    def best_plan(self) -> Plan:
        """The incumbent, without the failed base layers that it may carry as artificial noise."""
        streams, vectors = self.incumbent.plan
        return Plan(streams, vectors[: len(streams) + self.budget.noise_columns])


class Terms(NamedTuple):
    """What one round of descent aims at. Violations are logarithms, so these are all shares."""

    width: float  # the violation at which a stream's loss is about one
    margin: float  # how far below zero the violations are pushed
    smoothing: float  # of the worst case's kinks
    power_price: float = 0.0

    def towards(self, last: "Terms", share: float) -> "Terms":
        """Geometrically, `share` of the way to `last`."""
        return Terms(*(a ** (1 - share) * b**share for a, b in zip(self, last, strict=True)))


class Trial:
    """A plan, moved downhill. Every point on the way is offered to the incumbent.

    With e_c = max(0, violation_c + margin + shift_c), and q_s = Σ e_c² / width² over the constraints of s, the loss is

        Σ over optional streams log(1 + q_s)  +  REQUIRED_WEIGHT · Σ over the rest q_s  +  power_price · log(power)

    The power limits count as one more required stream. An optional stream that is far from passing pulls ever more
    weakly on the others, so the descent itself chooses whom to serve.
    """

    def __init__(self, search: Search, plan: Plan, terms: Terms, optional: Integers | None = None) -> None:
        problem, count = search.problem, len(plan.streams)
        self._layer = problem.layer[plan.streams]
        base = int((self._layer == 0).sum())
        search.budget.expect(base, count - base)
        self.search, self.plan, self.terms = search, plan, terms
        self.optional: Flags = np.isin(plan.streams, [] if optional is None else optional)
        self.margins = Margins(problem, plan.streams, len(plan.noise))
        self._owner = np.append(self.margins.guarded, np.full(len(problem.cap), count))
        self._soft = np.append(self.optional, False)
        self._stop_at, self._until_sound = 0, False
        self.shift: Reals = np.zeros(len(self._owner))
        self.violation: Reals = np.full(len(self._owner), inf)
        self.passes: Flags = np.zeros(count, bool)
        self.sound = self.required_pass = False

    def value(self, point: Complexes) -> float:
        terms, count = self.terms, len(self.plan.streams)
        self.violation = self.margins.evaluate(point, terms.smoothing, -terms.margin - self.shift.max())
        holds = np.bincount(self._owner, ~(self.violation <= -SPARE)) == 0
        self.passes, self.sound = decodable(holds[:count], self._layer), bool(holds.all())
        self.required_pass = bool((holds | self._soft).all())
        if holds[count]:
            self.search.incumbent.offer(
                Plan(self.plan.streams, point), self.passes, self.margins.power, terms.smoothing
            )
        self.search.budget.count()

        excess = np.maximum(self.violation + (terms.margin + self.shift), 0)
        squares = np.bincount(self._owner, excess**2) / terms.width**2
        self._stiffness = (2 / terms.width**2) * np.where(self._soft, 1 / (1 + squares), REQUIRED_WEIGHT)[self._owner]
        self._prices = excess * self._stiffness
        loss = np.where(self._soft, np.log1p(squares), REQUIRED_WEIGHT * squares).sum()
        return float(loss + terms.power_price * np.log(self.margins.power))

    def gradient(self) -> Complexes:
        return self.margins.gradient(self._prices, self.terms.power_price)

    def preconditioner(self) -> Preconditioner:
        self.search.budget.check(PRECONDITIONER_EVALUATIONS)
        near = self.violation + self.terms.margin + self.shift > -NEARLY_ACTIVE
        return Preconditioner(self.margins, self._prices, self._stiffness * near, self.terms.power_price)

    def finished(self) -> bool:
        return (self._until_sound and self.sound) or self.search.budget.evaluations >= self._stop_at

    def move_to(self, vectors: Complexes) -> float:
        """Take these columns, and return their loss."""
        self.plan = Plan(self.plan.streams, vectors)
        return self.value(vectors)

    def run(self, terms: Terms, evaluations: int, *, until_sound: bool, least_fall: float = 0.0) -> None:
        """One round of descent."""
        self.terms, self._until_sound = terms, until_sound
        self._stop_at = self.search.budget.evaluations + evaluations
        vectors = descend(self, self.plan.vectors, least_fall)
        if vectors is self.margins.vectors or (until_sound and self.sound):
            self.plan = Plan(self.plan.streams, self.margins.vectors)
        else:
            self.move_to(vectors)

    def press_required(self, spare: float) -> None:
        """The method of multipliers: move each required constraint's target so that it will pass by `spare`."""
        shift = np.clip(self.shift + self.violation + spare, spare - self.terms.margin, LARGEST_SHIFT)
        self.shift = np.where(self._soft[self._owner], 0, shift)

    def blame(self) -> Reals:
        """How fast the required constraints' loss grows with each optional stream's amplitude."""
        gradient = self.margins.gradient(self._prices * ~self._soft[self._owner])[: len(self.optional)]
        return np.asarray((gradient * self.plan.beams.conj()).real.sum(axis=1) * self.optional)

    def without(self, places: Integers) -> "Trial":
        """The trial of the streams at the other places, which keep their shifts."""
        stays = np.ones(len(self._soft), bool)
        stays[places] = False
        rest = Trial(self.search, self.plan.only(stays[:-1]), self.terms, self.plan.streams[self.optional])
        rest.shift = self.shift[stays[self._owner]]
        return rest

    def worst(self) -> tuple[Reals, Reals]:
        """Each stream's violation of its rate, and its worst of a leak cap (−inf without one)."""
        count = len(self.plan.streams)
        leaks, leak = slice(count, self.margins.limits.start), np.full(count, -inf)
        np.maximum.at(leak, self._owner[leaks], self.violation[leaks])
        return self.violation[:count], leak

    def shortfall(self) -> Reals:
        """How far each stream is from passing."""
        rate, leak = self.worst()
        return np.asarray(np.maximum(rate, 0) + np.maximum(leak, 0))
