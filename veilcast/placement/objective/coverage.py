"""The price of unavailable layers, which is a knapsack problem: good placements and a bound, without a solve."""

import numpy as np

from ...numerics.arrays import Reals
from ..catalogue import Catalogue, State, caches_in


def _by_worth(catalogue: Catalogue) -> list[int]:
    """Items by falling requests for each MB. An upper layer never precedes the layers that it needs."""
    worth = catalogue.demand / np.array(catalogue.size_mb)
    for layers in set(catalogue.file_items):
        # A layer is worth what the best run of layers that starts with it is worth, but no more than the one below.
        for item in layers if len(layers) > 1 else ():
            run = slice(item, layers.stop)
            worth[item] = (catalogue.demand[run].cumsum() / np.cumsum(catalogue.size_mb[run])).max()
            if item > layers.start:
                worth[item] = min(worth[item], worth[item - 1])
    order: list[int] = np.argsort(-worth, kind="stable").tolist()
    return order


def filled(catalogue: Catalogue, state: State, caches: int) -> State:
    """Fill the free room of `caches`: first with layers that no station holds, then with copies of popular ones."""
    masks, room_mb, order = list(state), catalogue.room_mb(state), _by_worth(catalogue)
    stations = [catalogue.network.stations[position] for position in catalogue.caches.stations]
    # Only upper layers can use a listener's room, so they go there first. Strong stations reach the most users.
    preferred = sorted(
        caches_in(caches),
        key=lambda cache: (stations[cache].trusted, -stations[cache].max_power_dbm, -stations[cache].antennas),
    )

    def decodable(item: int) -> bool:
        return catalogue.always_available or all(masks[catalogue.file_items[item].start : item])

    def put(item: int, cache: int) -> bool:
        if catalogue.size_mb[item] > room_mb[cache] or not (catalogue.eligible[item] & ~masks[item]) >> cache & 1:
            return False
        masks[item] |= 1 << cache
        room_mb[cache] -= catalogue.size_mb[item]
        return True

    for item in () if catalogue.always_available else order:
        if not masks[item] and decodable(item):
            any(put(item, cache) for cache in preferred)
    # A copy at a listener stops masking the base layers, and is never forgotten. That takes a solve to judge.
    for cache in caches_in(caches & catalogue.caches.trusted):
        for item in order:
            if catalogue.size_mb[item] <= room_mb[cache] and decodable(item):
                put(item, cache)
    return tuple(masks)


def least_unavailable(catalogue: Catalogue, demand: Reals | None = None) -> float:
    """No placement leaves fewer requested layers a slot unavailable, or less of another `demand` for each item.

    It is the fractional knapsack with all caches pooled, in which base layers may use only the trusted ones' room.
    """
    if catalogue.always_available:
        return 0.0
    room_mb = catalogue.caches.room_mb
    all_mb, trusted_mb = sum(room_mb), sum(room_mb[cache] for cache in caches_in(catalogue.caches.trusted))
    missed, demand = 0.0, catalogue.demand if demand is None else demand
    for item in np.argsort(-demand / np.array(catalogue.size_mb)).tolist():
        size_mb, base = catalogue.size_mb[item], not catalogue.items[item][1]
        taken_mb = min(size_mb, all_mb, trusted_mb if base else all_mb)
        all_mb, trusted_mb = all_mb - taken_mb, trusted_mb - taken_mb * base
        missed += demand[item] * (1 - taken_mb / size_mb)
    return float(missed)
