"""The search among viewers with buffers: a shortlist goes to the priced solver, and its answer to the certificate."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from ...model import Mode
from ...numerics.arrays import Integers, Reals
from ..admission.admit import Outcome
from ..admission.granting import grant, granting_units
from ..admission.requests import Documents, Names
from ..certificate.check import Certificate, Certifier
from ..clock import Clock
from ..incumbent import Incumbent, Served
from ..problem.streams import demand_for
from ..problem.task import Task
from ..problem.transmission import Transmission
from ..solvers.priced.solver import Prices, propose
from .viewers import Viewers
from .weights import Offers

# Viewers in one search: as many as there are antennas within these bounds, and twice that with subbands.
SHORTLIST = 12, 32
# A viewer's layer is left out of the search if it promises less than this share of its best one.
LESSER_LAYER = 0.3
# Further viewers are searched while the answer is worth less than this share of what one of them promises.
DISAPPOINTING = 0.2
# The same viewers are searched once more, warily, below this share, unless less than a station's limit is at stake.
POOR = 0.05
# Fixed rates and leaks are aimed at by this factor on the safe side, as the solver only estimates them.
CAUTION = 1.15
# A search that is refused is tried again, warily, and with no weight above these times the highest limit. Less power
# is less to misjudge.
MOST_WEIGHTS = inf, inf, 0.3, 0.03
# The least work for which a search is begun.
SEARCH_UNITS = 600.0


class Plan(NamedTuple):
    names: Names
    served: Served | None = None
    gain_w: float = -inf  # the worth of its video, less its power

    @property
    def sent(self) -> list[tuple[int, int]]:
        return [self.names[number] for number in self.served.transmission.streams.tolist()] if self.served else []


def _gained_w(plan: Plan, fixed: Plan) -> float:
    return max(plan.gain_w - (fixed.gain_w if fixed.served else 0.0), 0.0)


def _shortlists(promise_w: Reals, size: int) -> Iterator[Integers]:
    """The most promising viewers. Each further list is a sample of the rest, as many that are alike may all fail."""
    order = np.argsort(-promise_w, kind="stable")[: np.count_nonzero(promise_w)]
    lists = -(-len(order) // size) - 1
    yield from [order[:size]] if len(order) else []
    yield from (order[size + first :: lists] for first in range(lists))


class Search:
    def __init__(self, documents: Documents, viewers: Viewers, offers: Offers, mode: Mode, clock: Clock) -> None:
        self.documents, self.viewers, self.offers, self.mode, self.clock = documents, viewers, offers, mode, clock
        self.refusals, self.late = 0, False

    def beside(self, fixed: Plan) -> Plan:
        """The best plan that has all the streams of this one."""
        network, promise_w = self.documents.network, self.offers.promise_w.max(axis=1)
        size = min(max(network.antennas, SHORTLIST[0]), SHORTLIST[1]) * (2 if network.subbands else 1)
        best = fixed
        for turn, chosen in enumerate(_shortlists(promise_w, size)):
            if _gained_w(best, fixed) > DISAPPOINTING * promise_w[chosen[0]]:
                break
            self.late = not self.clock.allows(SEARCH_UNITS)
            if self.late and (turn or fixed.served or not (self.clock.left or self.clock.owes_an_answer)):
                break
            best = max(best, self._solve(chosen, fixed), key=lambda plan: plan.gain_w)
        return best

    def _state(self, chosen: Integers, kept: Names) -> tuple[Names, Task, Certifier, Reals]:
        """The task of the chosen viewers' better layers and the kept streams, with (3, S): their `Offers`."""
        promise_w = self.offers.promise_w[chosen]
        row, layers = (promise_w > LESSER_LAYER * promise_w.max(axis=1, keepdims=True)).nonzero()
        rows = chosen[row]
        wanted = list(zip(self.viewers.position[rows].tolist(), layers.tolist(), strict=True))
        names = sorted([*kept, *wanted])
        place = {position: k for k, position in enumerate(dict.fromkeys([position for position, _ in names]))}
        part, numbers = self.documents.of(list(place)), {name: n for n, name in enumerate(names)}
        demand = demand_for(*part, [(place[position], layer) for position, layer in names])
        figures = np.zeros((3, len(names)))
        figures[:, [numbers[name] for name in wanted]] = [each[rows, layers] for each in self.offers[:3]]
        return names, *part.state(demand, self.mode), figures

    def _solve(self, chosen: Integers, fixed: Plan) -> Plan:
        network, kept, clock = self.documents.network, fixed.sent, self.clock
        names, task, certifier, (weight, room_s, room) = self._state(chosen, kept)
        given = fixed.served and fixed.served.transmission._replace(streams=np.flatnonzero(weight == 0))
        offered, caution, best = room_s * (1e3 / network.slot_ms), np.full((2, len(names)), CAUTION), fixed
        bound = (weight == 0) | (task.streams.guarded.any(axis=0) & ~task.streams.codes.free)
        hoped_w, highest_w = float(self.offers.promise_w[chosen].max()), network.highest_power_w
        early = clock.earlier(clock.seconds(granting_units(task, len(names) // 2))) if network.carrier else clock
        for attempt, most in enumerate(MOST_WEIGHTS):
            prices = Prices(weight * min(most * highest_w / weight.max(), 1.0), room, caution, attempt > 0)
            if attempt and not early.allows(SEARCH_UNITS):
                break
            if (proposed := propose(task, prices, early, given)) is None:
                if attempt or hoped_w <= highest_w:
                    break
                continue
            incumbent = Incumbent(task.streams, certifier.certify)
            proposed = proposed._replace(video=offered[proposed.streams])
            refusal = incumbent.offer(proposed)
            if refusal and (refusal.passes | ~bound[proposed.streams]).all():
                refusal = None  # A stream with nothing to carry is simply left out.
            if refusal and given and clock.left and not incumbent.offer(_rebalanced(proposed, refusal)):
                refusal = None
            served = grant(task, certifier, Outcome(incumbent.served, None), clock).served
            if served and (video := served.certificate.video) is not None:
                sent = served.transmission.streams
                worth_w = (weight * room)[sent] @ (video / np.maximum(offered[sent], 1e-300))
                plan = Plan(names, served, float(worth_w) - served.power_w)
                best = plan if plan.gain_w > best.gain_w and set(kept) <= set(plan.sent) else best
            self.refusals += incumbent.refusals
            if refusal:
                caution[:, proposed.streams] *= _shortfalls(refusal)
            elif attempt or hoped_w <= highest_w or _gained_w(best, fixed) > POOR * hoped_w:
                break
        return best


def _rebalanced(refused: Transmission, refusal: Certificate) -> Transmission:
    """With each beam of a fixed rate at the power that has as much to spare on its leak as on its rate."""
    codes, rate, leak = refusal.codes, refusal.nats[0], refusal.leak
    least = np.expm1(codes.at(leak).rate) / np.expm1(rate)
    most = np.where(codes.free, inf, np.expm1(codes.cap) / np.expm1(leak))
    factor = np.where(refused.video == 0, np.minimum(np.sqrt(least * most), CAUTION * least), 1.0)
    return refused._replace(beams=refused.beams * np.sqrt(np.fmin(factor, 4.0))[:, None, None])


def _shortfalls(refusal: Certificate) -> Reals:
    """(2, S): by how much more caution each rate and each leak should pass."""
    codes = refusal.codes.at(refusal.leak)
    factors = np.array([codes.rate / refusal.nats[0], refusal.leak / codes.cap])
    return np.where(factors > 1, CAUTION * np.fmin(factors, 3.0) ** 1.3, 1.0)
