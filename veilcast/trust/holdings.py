"""Which station holds, and has ever held, which layer.

A listener cancels every layer that it has ever held, also one that it held while it was trusted. So the memory of
every station is kept, by id, and outlives evictions and the removal of the station or the file from the network.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from veilcast.model import Network, Placement, limits

__all__ = ["Holding", "correct", "held", "listed", "megabytes", "remembered_by_listeners"]

Document = dict[str, dict[str, list[int]]]


class Holding(NamedTuple):
    """One layer of one file at one station."""

    station: str
    file: str
    layer: int


def listed(document: Document) -> set[Holding]:
    """The holdings that a placement document names."""
    return {
        Holding(station, file, layer)
        for station, files in document.items()
        for file, layers in files.items()
        for layer in layers
    }


def held(network: Network, placement: Placement) -> set[Holding]:
    """All that the stations hold now: the placement, and every layer at a station that has the whole library."""
    return listed(placement.to_dict()) | {
        Holding(station.id, file.id, layer)
        for station in network.stations
        if station.cache_mb is None
        for file in network.files
        for layer in range(len(file.layer_mb))
    }


def megabytes(network: Network, holdings: Iterable[Holding]) -> dict[str, float]:
    """The size of the holdings, for each of the network's stations."""
    total = dict.fromkeys(network.station_index, 0.0)
    for holding in sorted(holdings):
        total[holding.station] += _size_mb(network, holding)
    return total


def remembered_by_listeners(network: Network, memory: Iterable[Holding]) -> set[Holding]:
    """The part of the memory that counts now: today's layers at today's untrusted stations."""
    return {holding for holding in memory if _exists(network, holding) and not _trusted(network, holding)}


def correct(network: Network, placement: Placement) -> Placement:
    """What is left of a placement under a changed network. It keeps C1 and C2, and makes no station fetch anything.

    Base layers leave untrusted stations. A cache that has become too small gives up its highest layers first, and
    among those the files that the network lists last.
    """
    candidates = [
        holding
        for holding in listed(placement.to_dict())
        if _exists(network, holding) and (holding.layer > 0 or _trusted(network, holding))
    ]
    candidates.sort(key=lambda holding: (holding.layer, network.file_index[holding.file]))
    used_mb: defaultdict[str, float] = defaultdict(float)
    kept = []
    for holding in candidates:
        capacity_mb = network.stations[network.station_index[holding.station]].cache_mb
        needed_mb = used_mb[holding.station] + _size_mb(network, holding)
        # Half the tolerance of the check, so that the rounding of this sum cannot take it past that.
        if capacity_mb is None or needed_mb <= capacity_mb * (1 + limits.CACHE_TOLERANCE / 2):
            used_mb[holding.station] = needed_mb
            kept.append(holding)
    return Placement.from_entries(kept)


def _exists(network: Network, holding: Holding) -> bool:
    file = network.file_index.get(holding.file)
    return (
        holding.station in network.station_index
        and file is not None
        and holding.layer < len(network.files[file].layer_mb)
    )


def _trusted(network: Network, holding: Holding) -> bool:
    return network.stations[network.station_index[holding.station]].trusted


def _size_mb(network: Network, holding: Holding) -> float:
    return network.files[network.file_index[holding.file]].layer_mb[holding.layer]
