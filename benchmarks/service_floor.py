"""The floor for placement by service: who is served alone by which holders, and one knapsack. No cuts, no slots.

It is for files of two layers, and shares no code with `veilcast.placement`.
"""

from collections import Counter
from itertools import product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from veilcast import Placement, deliver

# Requests that every file is credited with, the charge for a copy at a listener, and the bonus for a base layer's copy.
CREDIT, LISTENER_CHARGE, COPY_BONUS = 0.5, 0.01, 1e-4


def _station_sets(network):
    """Rows of flags, the empty set first."""
    return np.array(list(product([False, True], repeat=len(network.stations))))


def _entries(network, file, *layers):
    return [(network.stations[m].id, file, layer) for layer, held in enumerate(layers) for m in np.flatnonzero(held)]


def lone_table(network, history):
    """[layer][set][user]: whether the user gets the layer alone. Under an upper layer, all trusted stations send."""

    def served(*layers):
        return [
            deliver(
                network,
                slot.replace(requests=[request.replace(layers=len(layers))]),
                Placement.from_entries(_entries(network, request.file, *layers)),
                mode="realtime",
                deadline_ms=50,
            ).status
            == "served"
            for slot in history
            for request in slot.requests
        ]

    sets, nobody = _station_sets(network), [False] * sum(len(slot.requests) for slot in history)
    return [
        [served(held) if held.any() and network.trusted[held].all() else nobody for held in sets],
        [served(network.trusted, held) if held.any() else nobody for held in sets],
    ]


def floor_placement(network, history, table):
    sets, (base, upper) = _station_sets(network), np.array(table, float)
    value = base.mean(axis=1)[:, None] + 0.5 * base @ upper.T / base.shape[1]
    value += COPY_BONUS * sets.sum(axis=1)[:, None] - LISTENER_CHARGE * (sets @ ~network.trusted)
    pairs = np.argwhere(np.outer(sets.any(axis=1) & ~(sets @ ~network.trusted), np.ones(len(sets))))
    counts = Counter(request.file for slot in history for request in slot.requests)
    gains = np.outer([CREDIT + counts[file.id] for file in network.files], value[tuple(pairs.T)])
    used_mb = np.einsum("fl,plm->mfp", [file.layer_mb for file in network.files], sets[pairs].astype(float))
    limits = [
        LinearConstraint(used_mb.reshape(len(used_mb), -1), ub=[station.cache_mb for station in network.stations]),
        LinearConstraint(np.kron(np.eye(len(gains)), np.ones(len(pairs))), ub=1),
    ]
    taken = milp(-gains.ravel(), constraints=limits, integrality=1, bounds=Bounds(0, 1)).x.reshape(gains.shape)
    return Placement.from_entries(
        entry
        for file, pair in np.argwhere(taken > 0.5)
        for entry in _entries(network, network.files[file].id, *sets[pairs[pair]])
    )
