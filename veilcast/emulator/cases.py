"""Seeded networks, placements and slots of the paper's scenario, for tests, benchmarks and a first try."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model import Network, Placement, Slot
from .radio import RadioNetwork
from .scenario import Scenario


@dataclass(frozen=True)
class Case:
    """A network, a placement and a slot, with the radio network that has further slots."""

    network: Network
    placement: Placement
    slot: Slot
    radio: RadioNetwork

    def slots(self, count: int) -> list[Slot]:
        """The next `count` slots on this layout. No call repeats a slot."""
        return [self.radio.advance().slot for _ in range(count)]

    def to_dict(self) -> dict[str, Any]:
        """The document that `veilcast solve` reads."""
        return {"network": self.network.to_dict(), "placement": self.placement.to_dict(), "slot": self.slot.to_dict()}


def paper_case(seed: int, *, cached_share: float = 1.0, **settings: Any) -> Case:
    """A random case of the paper's small network. `settings` are fields of `Scenario`.

    Unless they say otherwise, the macro holds the library and a small cell has room for all of it. Each cache takes
    each layer that it may hold with probability `cached_share`, favourite files first, for as long as it has room.

    >>> case = paper_case(1, users=4, untrusted=2, cached_share=0.5)
    >>> len(case.slot.requests), len(case.slot.untrusted)
    (4, 2)
    """
    settings.setdefault("cache_mb", 5000)
    if settings.get("macro_cache_mb") is None:
        settings["macro_cache_mb"] = "library"
    radio = RadioNetwork(Scenario.from_dict(settings), seed)
    placement = favourites_first(radio.network, cached_share, seed)
    return Case(radio.network, placement, radio.advance().slot, radio)


def favourites_first(network: Network, share: float = 1.0, seed: int = 0) -> Placement:
    """Each cache goes down the library, and takes each layer that it may hold and has room for with chance `share`."""
    rng = np.random.default_rng(seed)
    held: dict[str, dict[str, list[int]]] = {}
    for station in network.stations:
        if station.cache_mb is None:
            continue
        room_mb = station.cache_mb
        for file in network.files:
            for layer, size_mb in enumerate(file.layer_mb):
                if rng.random() < share and (layer > 0 or station.trusted) and size_mb <= room_mb:
                    held.setdefault(station.id, {}).setdefault(file.id, []).append(layer)
                    room_mb -= size_mb
    return Placement.from_dict(held)
