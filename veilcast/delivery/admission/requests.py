"""From a slot's documents to its task, its certifier and its admission."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...model import Mode, Network, Placement, Slot
from ..certificate.check import Certifier
from ..clock import Clock
from ..incumbent import Incumbent
from ..problem.lone import most_powers
from ..problem.streams import Demand
from ..problem.task import Task
from ..warm_start import WarmStart
from .admit import Outcome
from .granting import admit_with_grants
from .reasons import FAILS_ALONE, FAILS_BESIDE, NOT_FOUND, TOO_WEAK, UNCERTIFIABLE
from .senders import supports

# Proofs that hold for one choice of senders only.
ON_SENDERS = TOO_WEAK, FAILS_ALONE, FAILS_BESIDE, UNCERTIFIABLE
# A wideband slot's links may take this share of the time to state, or so much work if that is more.
STATING_SHARE, STATING_UNITS = 0.3, 1000

Names = Sequence[tuple[int, int]]
"""Each stream's (position in `slot.requests`, layer), by its number."""


class Documents(NamedTuple):
    network: Network
    slot: Slot
    placement: Placement
    remembered: Placement | None

    def of(self, positions: Sequence[int]) -> "Documents":
        """With these requests only."""
        if len(positions) == len(self.slot.requests):
            return self
        requests = [self.slot.requests[position] for position in positions]
        return Documents(self.network, self.slot.unchecked({"requests": requests}), *self[2:])

    def state(self, demand: Demand, mode: Mode) -> tuple[Task, Certifier]:
        task = Task.of(self.network, self.slot, demand, mode)
        return task, Certifier(*self, task.links, demand.layers)


def _admit_incoherent(task: Task, certifier: Certifier, clock: Clock) -> Outcome:
    """The best over a few choices of senders."""
    network, table, outcomes = task.network, task.streams, list[Outcome]()
    for support in supports(task):
        if not outcomes or clock.left:
            outcomes.append(
                admit_with_grants(replace(task, streams=table._replace(support=support)), certifier, clock, None)
            )
    rank = Incumbent(table).rank
    best = max(
        outcomes, key=lambda each: rank(each.served.transmission.streams, each.served.power_w) if each.served else ()
    )
    weak = task.least_w > most_powers(table.support, network.station_of_antenna, network.max_power_w)
    best.reasons = {
        stream: TOO_WEAK if weak[stream] else NOT_FOUND if why in ON_SENDERS else why
        for stream, why in best.reasons.items()
    }
    best.lower_bound_w = float(task.least_w[best.served.transmission.streams].sum()) if best.served else 0.0
    return best


def _admit(documents: Documents, demand: Demand, mode: Mode, clock: Clock, warm_start: WarmStart | None) -> Outcome:
    task, certifier = documents.state(demand, mode)
    if documents.network.coherent or len(documents.network.stations) == 1:
        return admit_with_grants(task, certifier, clock, warm_start)
    return _admit_incoherent(task, certifier, clock)


def _in_reach(documents: Documents, demand: Demand, clock: Clock) -> list[int]:
    """The positions of the requests whose links there is time to state, by priority."""
    network, slot = documents.network, documents.slot
    positions = list(dict.fromkeys([position for position, _ in demand.layers]))
    each = 40 + slot.tones * network.antennas * (0.01 + 0.007 * len(demand.layers) / len(positions))
    count = max(STATING_UNITS, STATING_SHARE * clock.left / clock.seconds(1)) / each
    if count >= len(slot.requests):
        return list(range(len(slot.requests)))
    return sorted(sorted(positions, key=lambda position: -slot.requests[position].priority)[: max(1, int(count))])


def admit_requests(
    documents: Documents, demand: Demand, mode: Mode, clock: Clock, warm_start: WarmStart | None
) -> tuple[Names, Outcome]:
    """For requests without buffers."""
    if not demand.layers:
        return [], Outcome()
    if documents.slot.tones > 1 and len(positions := _in_reach(documents, demand, clock)) < len(
        documents.slot.requests
    ):
        place = {position: k for k, position in enumerate(positions)}
        demand = demand.only([number for number, (position, _) in enumerate(demand.layers) if position in place])
        names, layers = demand.layers, [(place[position], layer) for position, layer in demand.layers]
        return names, _admit(documents.of(positions), demand._replace(layers=layers), mode, clock, warm_start)
    return demand.layers, _admit(documents, demand, mode, clock, warm_start)
