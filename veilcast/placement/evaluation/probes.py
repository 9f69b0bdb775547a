"""Users solved one at a time, before their slot is.

Nearly every infeasible slot has a user who could not be served even alone. That small problem is proved infeasible
several times faster than the slot, and its cut names only that user's layers, so it holds whatever the caches do with
the others.
"""

import time
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...delivery.planning import UNHURRIED, Problem, Relaxation, alone, least_powers, relax, sdp_units
from ...model import Network

PROBE_TOLERANCE = 0.5
"""A probe only asks whether there is a point."""

MAX_REMEMBERED = 200_000
"""Probes that passed, at about 300 bytes each."""


class Failure(NamedTuple):
    """Some streams of a slot for which no point was found."""

    problem: Problem
    streams: list[int]
    found: Relaxation


class Probes:
    def __init__(self, network: Network) -> None:
        self._total_w = float(network.max_power_w.sum())
        may_send = network.trusted & np.array([station.cache_mb != 0 for station in network.stations])
        self._widest = may_send[network.station_of_antenna]
        self._passed: set[tuple[Hashable, ...]] = set()

    def failure(self, problem: Problem, names: Sequence[Hashable], proof_s: float, deadline: float) -> Failure | None:
        """The failure of the first user that has one, the weakest first. `names` identify each stream and its holders.

        A failure stays unproved if its proof is expected to take more than `proof_s`.
        """
        users, power = problem.link[: problem.streams], least_powers(problem)
        if len(self._passed) > MAX_REMEMBERED:
            self._passed.clear()
        for user in dict.fromkeys(users[np.argsort(power)[::-1]].tolist()):
            streams = np.flatnonzero(users == user).tolist()
            if time.perf_counter() >= deadline or len(streams) == problem.streams:
                return None
            if (name := tuple(names[stream] for stream in streams)) in self._passed:
                continue
            part = alone(problem, users == user)
            found = relax(part, tolerance=PROBE_TOLERANCE, deadline=deadline, thorough=False)
            if found.columns is None:
                failure = Failure(part, streams, found)
                if UNHURRIED.seconds(sdp_units(part)) > proof_s:
                    return failure
                if proof := self._proof(failure, deadline):
                    return proof
                if deadline - time.perf_counter() < proof_s:
                    continue
            self._passed.add(name)
        return None

    def _proof(self, failure: Failure, deadline: float) -> Failure | None:
        """The most general proof: for the base layer at every trusted station, at its holders, or for all layers."""
        base = alone(failure.problem, failure.problem.layer == 0)
        everywhere = base._replace(support=np.vstack([self._widest, base.support[-1]]))
        candidates = [(everywhere, failure.streams[:1])]
        if not np.array_equal(base.support, everywhere.support):
            candidates.append((base, failure.streams[:1]))
        if len(failure.streams) > 1:
            candidates.append((failure.problem, failure.streams))
        for problem, streams in candidates:
            found = relax(problem, tolerance=PROBE_TOLERANCE, deadline=deadline, thorough=True)
            if found.lower_bound_w > self._total_w:
                return Failure(problem, streams, found)
        return None
