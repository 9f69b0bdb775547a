"""Placements that need no solve: the paper's Baselines 1 and 2, and a filling for room that a search left free."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from ...model import Network, Placement, Slot, Station, limits
from ...model.placement import Entry

Layer = tuple[str, int]


def _room_mb(station: Station) -> float:
    # Half of the tolerance, so that sums in another order still pass Placement.check.
    return (station.cache_mb or 0.0) * (1 + limits.CACHE_TOLERANCE / 2)


def _library(network: Network) -> tuple[list[Layer], list[float]]:
    """Every layer, file by file, and its size."""
    layers = [(file.id, layer) for file in network.files for layer in range(len(file.layer_mb))]
    return layers, [size_mb for file in network.files for size_mb in file.layer_mb]


def _take(station: Station, layers: list[Layer], size_mb: list[float], order: Iterable[int]) -> list[Entry]:
    """Go down `order`, and take each layer that the station may hold (C1) and has room for (C2)."""
    room_mb, least_mb, taken = _room_mb(station), min(size_mb), []
    for number in order:
        if room_mb < least_mb:
            break
        if size_mb[number] <= room_mb and (station.trusted or layers[number][1]):
            taken.append((station.id, *layers[number]))
            room_mb -= size_mb[number]
    return taken


def popular_placement(network: Network, history: Sequence[Slot]) -> Placement:
    """Baseline 2: every cache takes the layers that were requested most, a file's lower layers first."""
    requests = Counter(
        (request.file, layer) for slot in history for request in slot.requests for layer in range(request.layers)
    )
    layers, size_mb = _library(network)
    order = sorted(range(len(layers)), key=lambda number: -requests[layers[number]])
    return Placement.from_entries(
        entry for station in network.stations for entry in _take(station, layers, size_mb, order)
    )


def random_placement(network: Network, seed: int = 0) -> Placement:
    """Baseline 1: every cache takes layers at random until it is full."""
    rng, (layers, size_mb) = np.random.default_rng(seed), _library(network)
    return Placement.from_entries(
        entry for station in network.stations for entry in _take(station, layers, size_mb, rng.permutation(len(layers)))
    )


def with_unrequested(
    network: Network, placement: Placement, requested: Iterable[Layer], current: Placement
) -> Placement:
    """Fill free room at trusted stations with layers that nobody asked for, which changes no recorded slot.

    Layers that are cached already stay where they are. Each other layer goes to one station, above its lower layers.
    """
    room_mb = {
        station.id: _room_mb(station) - placement.used_mb(network, station.id)
        for station in network.stations
        if station.trusted and station.cache_mb
    }
    entries, requested = list(placement), set(requested)
    for station, file, layer in current:
        size_mb = network.file(file).layer_mb[layer]
        if (file, layer) not in requested and size_mb <= room_mb.get(station, -1):
            entries.append((station, file, layer))
            room_mb[station] -= size_mb
    held = {entry[1:] for entry in entries}
    for (file, layer), size_mb in zip(*_library(network), strict=True):
        if (file, layer) in requested or (file, layer) in held or (layer and (file, layer - 1) not in held):
            continue
        if (home := next((station for station, room in room_mb.items() if size_mb <= room), None)) is not None:
            entries.append((home, file, layer))
            held.add((file, layer))
            room_mb[home] -= size_mb
    return Placement.from_entries(entries)
