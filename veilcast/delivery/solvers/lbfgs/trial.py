"""One set of streams under search, and the loss that the descent lowers."""

from collections.abc import Callable
from math import inf, log, sqrt

import numpy as np

from ....numerics.arrays import Complexes, Flags, Integers, Reals
from ...problem.demand import decodable
from .descent import descend
from .margins import Margins
from .plan import Plan
from .preconditioner import Preconditioner
from .search import Search
from .settings import Terms

# A constraint passes with this much to spare, so that rounding cannot make the certificate disagree.
SPARE = 1e-5
# Setting up the preconditioner and taking one step lasts about as long as this many evaluations.
PRECONDITIONER_EVALUATIONS = 3


class PlanTrial:
    """A plan, moved downhill. Every point on the way is offered to the search.

    With e_c = max(0, violation_c + margin + shift_c), and q_s = Σ e_c² / width² over the constraints of s, the loss is

        Σ over optional streams log(1 + q_s)  +  required_weight · Σ over the rest q_s  +  power_price · log(power)

    The power limits count as one more required stream. An optional stream that is far from passing pulls ever more
    weakly on the others, so the descent itself chooses whom to serve.

    A point of the descent is the columns' real and imaginary parts, followed by the listeners' log-shares.
    """

    def __init__(self, search: Search, plan: Plan, terms: Terms, optional: Integers | None = None) -> None:
        problem, count = search.problem, len(plan.streams)
        self._layer = problem.layer[plan.streams]
        further = int(np.count_nonzero(self._layer))
        search.expect(count - further, further)
        self.search, self.terms, self.margins = search, terms, Margins(problem, plan, search.frame_keys)
        guesses = {
            f.link: f.first_log_shares(plan.vectors) for f in self.margins.enclosing if f.link not in plan.log_shares
        }
        self.plan = plan._replace(log_shares=plan.log_shares | guesses)
        self._links, self._reals = [frame.link for frame in self.margins.enclosing], 2 * plan.vectors.size
        self._soft: Flags = np.zeros(count + 1, bool)
        self._soft[np.searchsorted(plan.streams, [] if optional is None else optional)] = True
        self.optional, self._owner = self._soft[:count], np.append(self.margins.beam, np.full(len(problem.cap), count))
        self._stop_at, self._until_sound = 0, False
        self.shift: Reals = np.zeros(len(self._owner))
        self.violation: Reals = np.full(len(self._owner), inf)
        self.passes: Flags = np.zeros(count, bool)
        self.sound = self.required_pass = False

    def move_to(self, plan: Plan) -> float:
        """Take a plan of the same streams, and return its loss."""
        terms, count, weight = self.terms, len(plan.streams), self.search.settings.required_weight
        self.plan, self.violation = plan, self.margins.evaluate(plan, terms.smoothing, -terms.margin - self.shift.max())
        holds = np.bincount(self._owner, ~(self.violation <= -SPARE)) == 0
        self.passes, self.sound = decodable(holds[:count], self._layer), bool(holds.all())
        self.required_pass = bool((holds | self._soft).all())
        if holds[count]:
            self.search.offer(plan, self.passes, self.margins.power, terms.smoothing, self.margins.shares)
        self.search.count()

        excess = np.maximum(self.violation + (terms.margin + self.shift), 0)
        squares = np.bincount(self._owner, excess**2) / terms.width**2
        self._stiffness = (2 / terms.width**2) * np.where(self._soft, 1 / (1 + squares), weight)[self._owner]
        self.prices = excess * self._stiffness
        loss = np.where(self._soft, np.log1p(squares), weight * squares).sum()
        return float(loss + terms.power_price * log(self.margins.power))

    def _vectors(self, point: Reals) -> Complexes:
        return point[: self._reals].view(complex).reshape(self.plan.vectors.shape)

    @staticmethod
    def _point(vectors: Complexes, *rest: Reals) -> Reals:
        return np.concatenate([vectors.ravel().view(float), *rest])

    @property
    def point(self) -> Reals:
        return self._point(self.plan.vectors, *(self.plan.log_shares[link] for link in self._links))

    def value(self, point: Reals) -> float:
        self._seen, rows = point, point[self._reals :].reshape(-1, self.search.problem.row_weight.shape[1])
        log_shares = self.plan.log_shares | dict(zip(self._links, rows, strict=True))
        return self.move_to(Plan(self.plan.streams, self._vectors(point), log_shares))

    def gradient(self) -> Reals:
        by_columns = self.margins.gradient(self.prices, self.terms.power_price)
        return self._point(by_columns, *(frame.share_derivatives(self.prices)[0] for frame in self.margins.enclosing))

    def preconditioner(self) -> Callable[[Reals], Reals]:
        settings = self.search.settings
        self.search.check(PRECONDITIONER_EVALUATIONS)
        stiffness = self._stiffness * (self.violation + self.terms.margin + self.shift > -settings.nearly_active)
        of_columns = Preconditioner(self.margins, self.prices, stiffness, self.terms.power_price, settings)
        # The shares' curvature is that at the prices which a small step could bring about.
        prices = self.prices + 0.02 * stiffness + 0.05 * self.prices[: len(self.optional)].mean() + 1e-6
        curvatures = [np.empty(0)]
        for frame in self.margins.enclosing:
            frame.add_gradient(prices, np.zeros_like(self.plan.vectors))
            curvature = frame.share_derivatives(prices)[1]
            curvatures.append(curvature + 0.01 * curvature.mean() + 1e-300)
        ease = settings.share_ease / np.concatenate(curvatures)
        return lambda gradient: self._point(of_columns(self._vectors(gradient)), gradient[self._reals :] * ease)

    def longest(self, point: Reals, direction: Reals) -> float:
        settings, here, moved = self.search.settings, point[: self._reals], direction[: self._reals]
        by_shares = settings.longest_share_step / abs(direction[self._reals :]).max(initial=1e-300)
        return float(min(settings.longest_step * sqrt(here @ here / (moved @ moved)), by_shares))

    def finished(self) -> bool:
        return (self._until_sound and self.sound) or self.search.evaluations >= self._stop_at

    def run(self, terms: Terms, evaluations: int, *, until_sound: bool, least_fall: float = 0.0) -> None:
        """One round of descent."""
        self.terms, self._until_sound, self._stop_at = terms, until_sound, self.search.evaluations + evaluations
        point = descend(self, self.point, self.search.settings, least_fall)
        if point is not self._seen and not (until_sound and self.sound):
            self.value(point)

    def press_required(self, spare: float) -> None:
        """The method of multipliers: move each required constraint's target so that it will pass by `spare`."""
        shift = np.clip(
            self.shift + self.violation + spare, spare - self.terms.margin, self.search.settings.largest_shift
        )
        self.shift = np.where(self._soft[self._owner], 0, shift)

    def blame(self) -> Reals:
        """How fast the required constraints' loss grows with each optional stream's amplitude."""
        gradient = self.margins.gradient(self.prices * ~self._soft[self._owner])[: len(self.optional)]
        return np.asarray((gradient * self.plan.beams.conj()).real.sum(axis=1) * self.optional)

    def without(self, places: Integers) -> "PlanTrial":
        """The trial of the streams at the other places, which keep their shifts."""
        stays = np.ones(len(self._soft), bool)
        stays[places] = False
        rest = PlanTrial(
            self.search, self.plan.only(stays[:-1]), self.terms, self.plan.streams[self.optional & stays[:-1]]
        )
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
