"""The numbered streams that a slot's requests ask for, and who holds each."""

from typing import NamedTuple

import numpy as np

from ...model import Network, Placement, Slot
from ...numerics.arrays import Flags, Integers
from ...numerics.compiled import kernel


class Demand(NamedTuple):
    """The requested layers that are cached, with every layer below them."""

    streams: list[tuple[int, int]]  # (position in `slot.requests`, layer), sorted
    held: Flags  # (S, B): the stations that hold each
    known: Flags | None  # (S, B): the untrusted stations that held it once

    def first(self, count: int, slot: Slot) -> "Demand":
        """No more than `count` streams, the lower layers before the higher, and then by priority."""
        if len(self.streams) <= count:
            return self
        ranks = [(layer, -slot.requests[position].priority) for position, layer in self.streams]
        chosen = sorted(sorted(range(len(ranks)), key=ranks.__getitem__)[:count])
        known = None if self.known is None else self.known[chosen]
        return Demand([self.streams[number] for number in chosen], self.held[chosen], known)


@kernel
def decodable(streams: Flags, layer: Integers) -> Flags:
    """Those of `streams` whose lower layers are all among them."""
    kept = np.empty(len(layer), np.bool_)
    for s in range(len(layer)):
        kept[s] = streams[s] and (layer[s] == 0 or kept[s - 1])
    return kept


def demand_of(network: Network, slot: Slot, placement: Placement, remembered: Placement | None) -> Demand:
    stations, holders_of = len(network.stations), placement._holders_in(network)
    streams: list[tuple[int, int]] = []
    held: list[int] = []
    for position, request in enumerate(slot.requests):
        for layer in range(request.layers):
            holders = holders_of(request.file, layer)
            if not holders:
                break
            held += [len(streams) * stations + holder for holder in holders]
            streams.append((position, layer))
    flags = np.zeros((len(streams), stations), bool)
    flags.flat[held] = True
    if remembered is None or not remembered.stations:
        return Demand(streams, flags, None)
    known = np.zeros_like(flags)
    for member in np.flatnonzero(~network.trusted):
        name = network.stations[member].id
        known[:, member] = [(name, slot.requests[position].file, layer) in remembered for position, layer in streams]
    return Demand(streams, flags, known)
