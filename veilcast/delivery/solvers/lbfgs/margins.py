"""The violations of a set of streams' constraints, and their gradient.

The columns are one for each chosen stream, in order, and then the artificial noise's. A violation at or below zero
proves its constraint. Only base layers and the artificial noise count as masking here, so that a further layer can
always be taken out without harm to any other stream.
"""

from collections import defaultdict

import numpy as np

from ....numerics.arrays import Complexes, Integers, Reals, squares
from ...problem.conic import Problem
from .expansion import ExpandedRates
from .frames import EnclosingFrame, Frame
from .plan import Plan
from .worst import WorstChannels

# With more profiles of radii than this among the users, their rates are bounded by expansion instead of in frames.
MOST_PROFILES = 4


def frame_keys(problem: Problem) -> list[bytes | None]:
    """For each link, what it must have in common with the others of a frame. None if it belongs in no shared one."""
    longest, balls = problem.radius.max(axis=1, keepdims=True), problem.ball.max(axis=1)
    profile = np.round(np.divide(problem.radius, longest, np.ones(problem.radius.shape), where=longest > 0), 9)
    keys = [None if several else row.tobytes() for row, several in zip(profile, balls, strict=True)]
    if problem.shaped:
        roots = zip(keys, problem.shape_root, strict=True)
        return [key and key + root.tobytes() for key, root in roots]
    users = np.unique(problem.link[: problem.streams])
    if len({keys[link] for link in users}) > MOST_PROFILES:
        for link in users[profile[users].min(axis=1) < 1]:
            keys[link] = None
    return keys


class Margins:
    """The plan's rates, in their order, then its leaks, then the stations' power limits. `keys` are `frame_keys`."""

    def __init__(self, problem: Problem, plan: Plan, keys: list[bytes | None]) -> None:
        self.problem, self.streams, count = problem, plan.streams, len(plan.streams)
        self.constraints = np.flatnonzero(np.bincount(plan.streams, minlength=problem.streams)[problem.stream])
        self.beam = np.searchsorted(plan.streams, problem.stream[self.constraints])  # of each constraint
        blocks = np.append(plan.streams, np.full(len(plan.an_vectors), problem.streams))
        self.support = problem.support[blocks]
        self.limits = slice(len(self.constraints), None)

        masks, everything = np.append(problem.layer == 0, True)[blocks], np.ones(len(blocks), bool).tobytes()
        members: dict[tuple[bytes, bytes | int | None], list[int]] = defaultdict(list)
        groups: dict[int, list[int]] = {}
        for place, link in enumerate(problem.link[self.constraints].tolist()):
            if link not in groups and place < count:
                groups[link] = members[everything, keys[link]]
            elif link not in groups:
                heard = masks & (problem.coefficient[self.constraints[place], blocks] != 0)
                groups[link] = members[heard.tobytes(), keys[link] or link]
            groups[link].append(place)
        self._parts: list[Frame | ExpandedRates] = []
        for (heard_bytes, key), group in members.items():
            places: Integers = np.array(group)
            constraints, columns = self.constraints[places], np.flatnonzero(np.frombuffer(heard_bytes, bool))
            if key is None:
                self._parts.append(ExpandedRates(problem, constraints, places, blocks))
            else:
                kind = EnclosingFrame if isinstance(key, int) else Frame
                self._parts.append(kind(problem, constraints, places, self.beam[places], columns))
        self.enclosing = [part for part in self._parts if isinstance(part, EnclosingFrame)]

    def evaluate(self, plan: Plan, smoothing: float, enough: float = -np.inf) -> Reals:
        """The violations at a plan of these streams. One that is below `enough` may be overstated, up to that value."""
        problem, self.vectors = self.problem, plan.vectors
        violation = np.empty(len(self.constraints) + len(problem.cap))
        for frame in self.enclosing:
            frame.enclose(plan.log_shares[frame.link])
        for part in self._parts:
            part.evaluate(plan.vectors, smoothing, enough, violation)
        self.station_power = np.bincount(problem.station, squares(plan.vectors).sum(axis=0)) + 1e-30 * problem.cap
        self.power = float(self.station_power.sum())
        violation[self.limits] = np.log(self.station_power / problem.cap)
        return violation

    def gradient(self, prices: Reals, power_price: float = 0.0) -> Complexes:
        """At the last point evaluated, of prices · violations + power_price · log(power), as ∂/∂Re + i ∂/∂Im."""
        per_antenna = (prices[self.limits] / self.station_power)[self.problem.station] + power_price / self.power
        gradient = self.vectors * per_antenna
        for part in self._parts:
            part.add_gradient(prices, gradient)
        gradient *= 2.0 * self.support
        return gradient

    def factors(self) -> tuple[Complexes, Complexes]:
        """At the last point evaluated, constraint c's gradient is nearly amplitudes[c] ⊗ channels[c] on the support."""
        amplitudes = np.zeros((len(self.constraints), len(self.support)), complex)
        channels = np.empty((len(self.constraints), self.problem.antennas), complex)
        for part in self._parts:
            part.add_factors(amplitudes, channels)
        return amplitudes, channels

    def worst_channels(self, places: Integers) -> list[WorstChannels]:
        """At the last point evaluated, for these constraints. They must include every rate."""
        return [worst for part in self._parts for worst in part.worst_channels(places)]

    def shares(self) -> Reals | None:
        """(C, M), under which the certificate confirms the last evaluation. None if every link has one ball."""
        balls = self.problem.row_weight.shape[1]
        if balls == 1:
            return None
        own, shares = np.zeros((len(self.constraints), balls)), np.zeros((len(self.problem.link), balls))
        for part in self._parts:
            part.add_shares(own)
        shares[self.constraints] = own
        return shares
