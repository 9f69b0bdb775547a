"""Placements as the search sees them: one bit mask of caches for each layer that the history asks for."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..model import Network, Placement, Slot, limits
from ..numerics.arrays import Flags

State = tuple[int, ...]
"""For each item, the caches that hold it: bit j stands for cache j."""

Held = Mapping[tuple[str, int], int]
"""The mask of each (file, layer) that some cache holds."""

Move = tuple[tuple[int, int, int], ...]
"""A change of state, as (item, mask before, mask after)."""

UNAVAILABLE = -1
"""In place of a mask: no station holds this layer, or one below it."""


def mask_of(caches: Iterable[int]) -> int:
    return sum(1 << cache for cache in caches)


def caches_in(mask: int) -> list[int]:
    return [cache for cache in range(mask.bit_length()) if mask >> cache & 1]


class Caches:
    """The stations whose content is ours to choose, numbered as the bits of a mask."""

    def __init__(self, network: Network) -> None:
        self.stations = [position for position, station in enumerate(network.stations) if station.cache_mb]
        self.ids = [network.stations[position].id for position in self.stations]
        self.capacity_mb = [network.stations[position].cache_mb or 0.0 for position in self.stations]
        # Half of the tolerance, so that sums in another order still pass Placement.check.
        self.room_mb = [capacity * (1 + limits.CACHE_TOLERANCE / 2) for capacity in self.capacity_mb]
        self.every = (1 << len(self.stations)) - 1
        self.trusted = mask_of(cache for cache, position in enumerate(self.stations) if network.trusted[position])
        self.library = np.array([station.cache_mb is None for station in network.stations])

    def __len__(self) -> int:
        return len(self.stations)

    def holders(self, mask: int) -> Flags:
        """(B,) the stations that hold a layer with this mask."""
        held = self.library.copy()
        held[[self.stations[cache] for cache in caches_in(mask)]] = True
        return held

    def held_in(self, placement: Placement) -> Held:
        bits, held = {station: 1 << cache for cache, station in enumerate(self.ids)}, dict[tuple[str, int], int]()
        for station, file, layer in placement:
            held[file, layer] = held.get((file, layer), 0) | bits.get(station, 0)
        return held

    def placement_of(self, held: Iterable[tuple[tuple[str, int], int]]) -> Placement:
        return Placement.from_entries((self.ids[cache], *layer) for layer, mask in held for cache in caches_in(mask))

    def eligible(self, layer: int) -> int:
        """C1: no listener holds a base layer."""
        return self.every if layer else self.trusted


class Catalogue:
    """The items of a history, which are its requested layers, and the caches that can hold them.

    A file's items are consecutive, base layer first. Other layers do not change the history's cost.
    """

    def __init__(self, network: Network, history: Sequence[Slot]) -> None:
        self.network, self.caches = network, Caches(network)
        self.always_available = bool(self.caches.library.any())

        depth: dict[str, int] = {}
        for slot in history:
            for request in slot.requests:
                depth[request.file] = max(depth.get(request.file, 0), request.layers)
        files = sorted(depth, key=network.file_index.__getitem__)
        self.items = [(file, layer) for file in files for layer in range(depth[file])]
        self.index = {item: number for number, item in enumerate(self.items)}
        self.size_mb = [network.file(file).layer_mb[layer] for file, layer in self.items]
        self.file_items = [range(self.index[file, 0], self.index[file, 0] + depth[file]) for file, _ in self.items]
        self.eligible = [self.caches.eligible(layer) for _, layer in self.items]

        wanted = [item for slot in history for item in self.items_of(slot)]
        self.demand = np.bincount(np.array(wanted, int), minlength=len(self.items)) / len(history)  # requests a slot

    def items_of(self, slot: Slot) -> list[int]:
        """The item of each stream of a slot, by request and then by layer."""
        return [self.index[request.file, layer] for request in slot.requests for layer in range(request.layers)]

    @property
    def empty(self) -> State:
        return (0,) * len(self.items)

    def state_of(self, placement: Placement) -> State:
        held = self.caches.held_in(placement)
        return tuple(held.get(item, 0) for item in self.items)

    def placement_of(self, state: State) -> Placement:
        return self.caches.placement_of(zip(self.items, state, strict=True))

    def served(self, state: State) -> list[int]:
        """The masks that count for delivery: those of `state`, or UNAVAILABLE."""
        masks = list(state)
        if not self.always_available:
            for item, (_, layer) in enumerate(self.items):
                if not masks[item] or (layer and masks[item - 1] == UNAVAILABLE):
                    masks[item] = UNAVAILABLE
        return masks

    def served_after(self, state: State, move: Move) -> dict[int, int]:
        """As `served`, after a move, for the files that it touches."""
        masks = {item: after for item, _, after in move}
        if not self.always_available:
            for layers in {self.file_items[item] for item in masks}:
                missing = False
                for item in layers:
                    mask = masks.get(item, state[item])
                    missing = missing or not mask
                    masks[item] = UNAVAILABLE if missing else mask
        return masks

    def room_mb(self, state: State) -> list[float]:
        """What each cache has left. It is negative where C2 is broken."""
        room = self.caches.room_mb.copy()
        for size, mask in zip(self.size_mb, state, strict=True):
            for cache in caches_in(mask) if mask else ():
                room[cache] -= size
        return room

    def room_after(self, room_mb: list[float], move: Move) -> list[float] | None:
        """The room after a move, or None if the move breaks C1 or C2."""
        room = room_mb.copy()
        for item, before, after in move:
            if after & ~self.eligible[item]:
                return None
            for cache in caches_in(before ^ after):
                room[cache] += self.size_mb[item] if before >> cache & 1 else -self.size_mb[item]
        return room if min(room, default=0) >= 0 else None


def moved(state: State, move: Move) -> State:
    masks = list(state)
    for item, _, after in move:
        masks[item] = after
    return tuple(masks)


def move_between(before: State, after: State) -> Move:
    return tuple((item, old, new) for item, (old, new) in enumerate(zip(before, after, strict=True)) if old != new)
