"""A slot with buffers: weigh every viewer, solve for the most promising few, and say why the rest get nothing.

Requests without buffers are admitted first, as in any slot. Their streams then make room for the others.
"""

from bisect import bisect_left
from math import inf

import numpy as np

from ...model import Mode
from ...numerics.arrays import Flags, Integers
from ...numerics.compiled import kernel, with_fixed_types
from ..admission.admit import Outcome
from ..admission.reasons import LOWER_LAYER, NOT_CACHED, NOT_FOUND, OUT_OF_TIME, TOO_WEAK, Reason
from ..admission.requests import Documents, Names, admit_requests
from ..clock import Clock
from ..problem.streams import Demand, demand_of
from ..warm_start import WarmStart
from .players import follow
from .search import Plan, Search
from .viewers import Viewers, viewers_of
from .weights import Offers, offers_of

# Of the time, for requests without buffers.
FIXED_SHARE = 0.6
# Their upper layers give way to a viewer with fewer segments of base layer than this.
URGENT_SEGMENTS = 2.0


def _admit_fixed(
    documents: Documents, demand: Demand, positions: list[int], mode: Mode, clock: Clock, warm_start: WarmStart | None
) -> tuple[Plan, Outcome]:
    clock = clock.earlier((1 - FIXED_SHARE) * min(clock.left, 1.0))
    names, outcome = admit_requests(documents, demand, mode, clock, warm_start)
    gain_w = -outcome.served.power_w if outcome.served else -inf
    return Plan([(positions[k], layer) for k, layer in names], outcome.served, gain_w), outcome


@kernel
def _fault_numbers(viewers: Viewers, offers: Offers, sent: Flags, slot_s: float) -> Integers:
    """(faults, 3): a position, a layer, and whether it is unserved, weak, unplayable or not cached."""
    faults, count, heaviest = np.empty((sent.size, 3), np.int64), 0, 0.0
    for v in range(len(sent)):
        for l in range(sent.shape[1]):
            heaviest = max(heaviest, offers.weight[v, l] * sent[v, l])
    for v in range(len(sent)):
        has_base = True
        for l in range(viewers.layers[v]):
            buffer_s, has_room, fault = viewers.buffer_s[v, l], offers.room_s[v, l] > 0, -1
            if not viewers.most_w[v, l]:
                fault = 3
            elif buffer_s < viewers.segment_s[v]:
                if not has_base and not has_room:
                    fault = 2
                elif viewers.most_rate[v, l] < viewers.playing[v, l]:
                    fault = 1
                elif not l and (buffer_s < slot_s or (has_room and offers.weight[v, l] >= 10 * heaviest)):
                    fault = 0
            if fault >= 0 and not sent[v, l]:
                faults[count, 0], faults[count, 1], faults[count, 2], count = viewers.position[v], l, fault, count + 1
                has_base &= l > 0 or buffer_s >= viewers.segment_s[v]
    return faults[:count]


_find_faults = with_fixed_types(_fault_numbers)


def _faults(viewers: Viewers, offers: Offers, sent: Flags, slot_s: float, late: bool) -> dict[tuple[int, int], Reason]:
    """Why a layer is not sent, unless it can wait. A low buffer can wait its turn behind others like it."""
    reasons = OUT_OF_TIME if late else NOT_FOUND, TOO_WEAK, LOWER_LAYER, NOT_CACHED
    return {(at, layer): reasons[why] for at, layer, why in _find_faults(viewers, offers, sent, slot_s).tolist()}


def _sent_flags(viewers: Viewers, plan: Plan) -> Flags:
    flags, positions = np.zeros(viewers.buffer_s.shape, bool), viewers.position.tolist()
    for position, layer in plan.sent:
        if (row := bisect_left(positions, position)) < len(positions) and positions[row] == position:
            flags[row, layer] = True
    return flags


def schedule(
    documents: Documents, mode: Mode, most_streams: int, clock: Clock, warm_start: WarmStart | None
) -> tuple[Names, Outcome]:
    """For a slot in which some request has a buffer. A layer of such a request that has no reason can wait."""
    network, slot, slot_s = documents.network, documents.slot, documents.network.slot_ms / 1e3
    clock = clock.earlier(clock.seconds(150 + 2.0 * len(slot.requests)))  # to write the answer
    sessions, viewers = viewers_of(documents)
    players = follow(warm_start._players if warm_start else None, sessions, viewers, slot_s)
    if warm_start:
        warm_start._players = players
    offers = offers_of(viewers, players.steady, players.waited_s, network.highest_power_w, slot_s)
    search, fixed, outcome = Search(documents, viewers, offers, mode, clock), Plan([]), Outcome()

    if positions := [at for at, request in enumerate(slot.requests) if request.buffer_s is None]:
        part = documents.of(positions)
        demand = demand_of(*part).first(most_streams, part.slot)
        fixed, outcome = _admit_fixed(part, demand, positions, mode, clock, warm_start)
    reasons = {fixed.names[number]: reason for number, reason in outcome.reasons.items()}
    plan = search.beside(fixed)

    urgent = (viewers.buffer_s[:, 0] < URGENT_SEGMENTS * viewers.segment_s) & (offers.promise_w[:, 0] > 0)
    if any(layer for _, layer in fixed.sent) and urgent.any() and not _sent_flags(viewers, plan)[urgent, 0].any():
        bases = demand.only([number for number, (_, layer) in enumerate(demand.layers) if not layer])
        fewer = _admit_fixed(part, bases, positions, mode, clock, None)[0]
        yielded = set(fixed.sent) - set(fewer.sent)
        if all(layer for _, layer in yielded) and _sent_flags(viewers, other := search.beside(fewer))[urgent, 0].any():
            plan, reasons = other, reasons | dict.fromkeys(yielded, NOT_FOUND)

    reasons |= _faults(viewers, offers, _sent_flags(viewers, plan), slot_s, search.late)
    for name in plan.sent:
        reasons.pop(name, None)
    outcome.served, outcome.reasons = plan.served, dict(enumerate(reasons.values(), len(plan.names)))
    outcome.lower_bound_w = outcome.lower_bound_w if plan is fixed else None
    outcome.refused_certificates += search.refusals
    return [*plan.names, *reasons], outcome
