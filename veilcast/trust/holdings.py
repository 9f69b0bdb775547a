"""Which station holds, and has ever held, which layer.

A listener cancels every layer that it has ever held, also one that it held while it was trusted. So the memory of
every station is kept, by id, and outlives evictions and the removal of the station or the file from the network.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from veilcast.model import Network, Placement, limits

__all__ = ["Holding", "correct", "listed", "megabytes", "remembered_by_listeners", "transfers"]

Document = dict[str, dict[str, list[int]]]
Caches = tuple[Network, Placement]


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


def transfers(before: Caches, after: Caches) -> tuple[set[Holding], set[Holding]]:
    """What stations must fetch and what they must evict, those with the whole library too."""
    # A library can have a million layers, so a station that keeps all of it is only told how the library changed.
    keeps_library = _with_whole_library(before[0]) & _with_whole_library(after[0])
    old, new = _held(*before, keeps_library), _held(*after, keeps_library)
    fetched, evicted = new - old, old - new
    if keeps_library and before[0] is not after[0]:
        old_library, new_library = _library(before[0]), _library(after[0])
        fetched |= _at(keeps_library, new_library - old_library)
        evicted |= _at(keeps_library, old_library - new_library)
    return fetched, evicted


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


def _held(network: Network, placement: Placement, left_out: set[str]) -> set[Holding]:
    holdings = {Holding(*entry) for entry in placement if entry[0] not in left_out}
    whole = _with_whole_library(network) - left_out
    return holdings | _at(whole, _library(network)) if whole else holdings


def _with_whole_library(network: Network) -> set[str]:
    return {station.id for station in network.stations if station.cache_mb is None}


def _library(network: Network) -> set[tuple[str, int]]:
    return {(file.id, layer) for file in network.files for layer in range(len(file.layer_mb))}


def _at(stations: set[str], layers: set[tuple[str, int]]) -> set[Holding]:
    return {Holding(station, *layer) for station in stations for layer in layers}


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
