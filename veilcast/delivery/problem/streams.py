"""The table of a slot's streams: whose each is, what it needs, who may send it, and from whom it must be kept."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model import Network, Placement, Slot
from ...numerics.arrays import Flags, Integers
from ...numerics.compiled import kernel
from .codes import Codes, needs_of


@kernel
def _decodable(chosen: Flags, below: Integers) -> Flags:
    kept = np.empty(len(below), np.bool_)
    for s in range(len(below)):
        kept[s] = chosen[s] and (below[s] < 0 or kept[below[s]])
    return kept


class Streams(NamedTuple):
    """S streams, sorted by request and then layer, with E listeners and N antennas. Each has one receiver, its user."""

    number: Integers  # (S,): its place in the slot's whole table, of which this may be a part
    user: Integers  # (S,): the position of its request, which is also its link
    layer: Integers  # (S,)
    below: Integers  # (S,): the stream in this table without which it is useless, or −1
    precedence: Integers  # (S,): from 0 for the base layers of the highest priority. All further layers have the last
    support: Flags  # (S + 1, N): the antennas that may send each stream, and then the artificial noise
    hidden: Flags  # (E, S): the listener hears something, and has never held this layer
    codes: Codes

    @property
    def guarded(self) -> Flags:
        """(E, S): the leaks that have a cap."""
        return np.asarray(self.hidden & (self.layer == 0))

    @property
    def base(self) -> Integers:
        """(S,): the lowest stream of each one's user."""
        return self.user.searchsorted(self.user)

    def decodable(self, chosen: Flags) -> Flags:
        """Those of the chosen that have every stream below them chosen too."""
        return _decodable(chosen, self.below)

    def next_in_line(self, kept: Flags) -> Flags:
        """Those that are not kept, and lack no stream below them."""
        return np.asarray(~kept & np.append(kept, True)[self.below])

    def only(self, keep: Flags) -> "Streams":
        """The table of the kept streams, which must be decodable."""
        blocks, place = np.concatenate([keep, [True]]).nonzero()[0], np.full(len(keep) + 1, -1)
        kept = blocks[:-1]
        place[kept] = np.arange(len(kept))
        return Streams(
            self.number[kept],
            self.user[kept],
            self.layer[kept],
            place[self.below[kept]],
            self.precedence[kept],
            self.support[blocks],
            self.hidden.take(kept, 1),
            self.codes.only(keep),
        )


class Demand(NamedTuple):
    """Layers to be sent, with every layer below them unless the request has a buffer."""

    layers: Sequence[tuple[int, int]]  # (position in `slot.requests`, layer), sorted
    held: Flags  # (S, B): the stations that hold each
    known: Flags | None = None  # (S, B): the untrusted stations that held it once

    def first(self, count: int, slot: Slot) -> "Demand":
        """No more than `count` layers, the lower before the higher, and then by priority."""
        if len(self.layers) <= count:
            return self
        ranks = [(layer, -slot.requests[position].priority) for position, layer in self.layers]
        return self.only(sorted(sorted(range(len(ranks)), key=ranks.__getitem__)[:count]))

    def only(self, chosen: list[int]) -> "Demand":
        known = None if self.known is None else self.known[chosen]
        return Demand([self.layers[number] for number in chosen], self.held[chosen], known)


def demand_for(
    network: Network, slot: Slot, placement: Placement, remembered: Placement | None, layers: Sequence[tuple[int, int]]
) -> Demand:
    """Of just these layers, cached or not."""
    files = [request.file for request in slot.requests]
    named = [(files[position], layer) for position, layer in layers]
    known = remembered.holdings(network, named) > network.trusted if remembered is not None else None
    return Demand(layers, placement.holdings(network, named), known)


def demand_of(network: Network, slot: Slot, placement: Placement, remembered: Placement | None) -> Demand:
    """For requests without buffers: the layers that are cached, with every layer below them."""
    asked = [(position, layer) for position, request in enumerate(slot.requests) for layer in range(request.layers)]
    demand = demand_for(network, slot, placement, remembered, asked)
    cached = np.asarray(demand.held.any(axis=1))
    if np.count_nonzero(cached) == len(asked):
        return demand
    below = np.array([number - 1 if layer else -1 for number, (_, layer) in enumerate(asked)])
    return demand.only(_decodable(cached, below).nonzero()[0].tolist())


def streams_of(network: Network, slot: Slot, demand: Demand, hearing: Flags) -> Streams:
    """hearing: (E,), the listeners that can hear anything.

    A layer is sent by its holders, but base layers and the artificial noise only by trusted stations.
    """
    layers, held, known = demand
    stated = [request.priority for request in slot.requests]
    priorities = sorted(set(stated), reverse=True)
    precedence = [len(priorities) if layer else priorities.index(stated[k]) for k, layer in layers]
    alone = [request.buffer_s is not None for request in slot.requests]
    below = [number - 1 if layer and not alone[k] else -1 for number, (k, layer) in enumerate(layers)]
    rows = [range(len(layers)), [k for k, _ in layers], [layer for _, layer in layers], below, precedence]
    columns = np.array(rows, np.int64)
    senders = np.concatenate([held & (network.trusted | (columns[2, :, None] > 0)), network.trusted[None]])
    knows = held if known is None else held | known
    hidden = hearing[:, None] > network.members_of_listeners @ knows.T
    codes = needs_of(network, slot, layers).codes()
    if codes.any_free:
        codes = codes.guarding(np.asarray(hidden.any(axis=0)))
    number, user, layer, lower, order = columns
    return Streams(number, user, layer, lower, order, senders.take(network.station_of_antenna, 1), hidden, codes)
