"""The violations of a set of streams' constraints, and their gradient, from one eigendecomposition a frame.

The columns are one for each chosen stream, in order, and then the artificial noise's. A violation at or below zero
proves its constraint. Only base layers and the artificial noise count as masking here, so that a further layer can
always be taken out without harm to any other stream.
"""

from collections import defaultdict

import numpy as np

from ....numerics.arrays import Complexes, Integers, Reals
from ...problem.conic import Problem
from .frames import Frame


class Margins:
    """The chosen streams' rates, in their order, then their leaks, then the stations' power limits."""

    def __init__(self, problem: Problem, streams: Integers, noise_columns: int) -> None:
        self.problem, self.streams, self.width = problem, streams, len(streams) + noise_columns
        self.constraints = np.flatnonzero(np.isin(problem.stream, streams))
        self.guarded = np.searchsorted(streams, problem.stream[self.constraints])
        blocks = np.append(streams, np.full(noise_columns, problem.streams))
        self.support = problem.support[blocks]
        self.limits = slice(len(self.constraints), None)

        links, firsts = np.unique(problem.link[self.constraints], return_index=True)
        masks = np.append(problem.layer == 0, True)[blocks]
        members: dict[tuple[bytes, bytes], list[int]] = defaultdict(list)
        for link, constraint in zip(links, self.constraints[firsts], strict=True):
            heard = (constraint < problem.streams) | (masks & (problem.coefficient[constraint, blocks] != 0))
            members[heard.tobytes(), problem.shape_root[link].tobytes() if problem.shaped else b""].append(link)
        self.frames = []
        for (heard_columns, _), group in members.items():
            places = np.flatnonzero(np.isin(problem.link[self.constraints], group))
            columns = np.flatnonzero(np.frombuffer(heard_columns, bool))
            self.frames.append(Frame(problem, self.constraints[places], places, self.guarded[places], columns))

    def evaluate(self, vectors: Complexes, smoothing: float, enough: float = -np.inf) -> Reals:
        """The violations at these columns. One that is below `enough` may be overstated, up to that value."""
        problem, self.vectors = self.problem, vectors
        violation = np.empty(len(self.constraints) + len(problem.cap))
        for frame in self.frames:
            frame.evaluate(vectors, smoothing, enough, violation)
        antenna_power = (vectors.real**2 + vectors.imag**2).sum(axis=0)
        self.power = float(antenna_power.sum())
        self.station_power = np.bincount(problem.station, antenna_power, len(problem.cap)) + 1e-30 * problem.cap
        violation[self.limits] = np.log(self.station_power / problem.cap)
        return violation

    def gradient(self, prices: Reals, power_price: float = 0.0) -> Complexes:
        """At the last point evaluated, of prices · violations + power_price · log(power), as ∂/∂Re + i ∂/∂Im."""
        per_antenna = (prices[self.limits] / self.station_power)[self.problem.station] + power_price / self.power
        gradient = self.vectors * per_antenna
        for frame in self.frames:
            frame.add_gradient(prices, gradient)
        gradient *= self.support
        gradient *= 2
        return gradient

    def factors(self) -> tuple[Complexes, Complexes]:
        """At the last point evaluated, constraint c's gradient is nearly amplitudes[c] ⊗ channels[c] on the support."""
        amplitudes = np.zeros((len(self.constraints), self.width), complex)
        channels = np.empty((len(self.constraints), self.problem.antennas), complex)
        for frame in self.frames:
            frame.add_factors(amplitudes, channels)
        return amplitudes, channels
