"""The power that a stream needs on its own, in closed form. It settles most slots of a network with small caches.

A beam w on the antennas S keeps SINR γ for every error up to ε only if |h_S w| − ε‖w‖ ≥ √(γσ²), so

    ‖w‖² ≥ γσ² / (‖h_S‖ − ε)²

No beam does when ‖h_S‖ ≤ ε, or when that is more than the holders' power limits: the user is out of their reach.
"""

from collections.abc import Sequence

import numpy as np

from ..delivery.planning import sinr_for
from ..model import Network, Request, Slot
from ..numerics.arrays import Reals
from .catalogue import UNAVAILABLE, Catalogue, caches_in
from .cuts import INFEASIBLE


def _inner_radius(request: Request, network: Network) -> float:
    """Of the largest sphere inside the error region, which keeps the bound valid for a shaped error."""
    radius, _, root = request.error.region(request.csi, network)
    return float(radius.min() * (1.0 if root is None else np.linalg.eigvalsh(root)[0]))


class Reach:
    """The streams of some slots, grouped by item."""

    def __init__(self, catalogue: Catalogue, slots: Sequence[Slot]) -> None:
        network = catalogue.network
        requests = [request for slot in slots for request in slot.requests]
        library = np.array([station.cache_mb is None for station in network.stations])
        first_antenna = np.searchsorted(network.station_of_antenna, np.arange(len(library)))
        channels = np.array([request.csi for request in requests]).reshape(len(requests), network.antennas)
        gains = np.add.reduceat(abs(channels) ** 2, first_antenna, axis=1)
        self._gain, self._library_gain = gains[:, catalogue.stations], gains @ library
        self._limit_w, self._library_limit_w = network.max_power_w[catalogue.stations], network.max_power_w @ library
        self._radius = np.array([_inner_radius(request, network) for request in requests])

        per_slot = [catalogue.items_of(slot) for slot in slots]
        self.width = max(map(len, per_slot), default=0)
        item = np.array([each for items in per_slot for each in items], np.int64)
        order = np.argsort(item, kind="stable")
        self._starts = np.searchsorted(item[order], np.arange(len(catalogue.items) + 1))

        layers = [request.layers for request in requests]
        rates = [rate for each in requests for rate in (each.layer_rates_bps or network.layer_rates_bps)[: each.layers]]
        noise_w = np.repeat([request.noise_w or network.noise_w for request in requests], layers)
        self._needed = (sinr_for(np.array(rates, float), network.bandwidth_hz) * noise_w)[order]  # γσ²
        self._request = np.repeat(np.arange(len(requests)), np.array(layers, np.int64))[order]
        self._slot = np.repeat(np.arange(len(slots)), [len(items) for items in per_slot])[order]
        self.upper = np.zeros((max(self.width, 1), len(slots)), bool)  # by position in its slot: above a base layer
        for slot, items in enumerate(per_slot):
            self.upper[: len(items), slot] = [catalogue.items[each][1] > 0 for each in items]
        self._stream = np.array([stream for items in per_slot for stream in range(len(items))], np.int64)[order]

    def _span(self, item: int) -> slice:
        return slice(self._starts[item], self._starts[item + 1])

    def where(self, item: int) -> tuple[np.ndarray, np.ndarray]:
        """Position in its slot, and slot, of each stream of an item."""
        return self._stream[self._span(item)], self._slot[self._span(item)]

    def power_w(self, item: int, mask: int) -> Reals:
        """The bound for each stream of an item: INFEASIBLE out of reach, and 0 when the item is unavailable."""
        needed, request = self._needed[self._span(item)], self._request[self._span(item)]
        if mask == UNAVAILABLE:
            return np.zeros(len(needed))
        caches = caches_in(mask)
        gain = self._library_gain[request] + self._gain[request][:, caches].sum(axis=1)
        margin = np.maximum(np.sqrt(gain) - self._radius[request], 0) ** 2
        reached = margin * (self._library_limit_w + self._limit_w[caches].sum()) >= needed
        return np.where(reached, needed / np.where(reached, margin, 1.0), INFEASIBLE)

    def too_weak(self, item: int, position: int) -> int | None:
        """A large set of caches that together miss one stream of an item. None if it needs no cache to be reached."""
        request = self._request[self._span(item)][position]
        gains, mask = self._gain[request], 0
        spare = self._radius[request] ** 2 - self._library_gain[request]
        if spare < 0:
            return None
        for cache in np.argsort(gains).tolist():
            if gains[cache] <= spare:
                spare, mask = spare - gains[cache], mask | 1 << cache
        return mask
