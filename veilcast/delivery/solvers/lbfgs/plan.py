"""A set of streams with the columns that send them, and the best sound one so far."""

from math import inf
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Complexes, Flags, Integers, Reals
from ...problem.conic import Problem


def powers(vectors: Complexes) -> Reals:
    """The squared norm of each row."""
    return np.asarray((vectors.real**2 + vectors.imag**2).sum(axis=1))


def decodable(passes: Flags, layer: Integers) -> Flags:
    """The streams that pass together with all their lower layers."""
    failures = np.append(0, np.cumsum(~passes))
    return np.asarray(failures[1:] == failures[np.arange(len(layer)) - layer])


class Plan(NamedTuple):
    """Streams on trial, and the columns that send them."""

    streams: Integers  # ascending
    vectors: Complexes  # (columns, N): one for each stream, then the artificial noise's

    @property
    def beams(self) -> Complexes:
        return self.vectors[: len(self.streams)]

    @property
    def noise(self) -> Complexes:
        return self.vectors[len(self.streams) :]

    def only(self, keep: Flags) -> "Plan":
        return Plan(self.streams[keep], np.vstack([self.beams[keep], self.noise]))

    def sending(self, keep: Flags, is_base: Flags) -> "Plan":
        """Like `only`, but the other base layers are sent on as artificial noise, so that no masking is lost."""
        return Plan(self.streams[keep], np.vstack([self.beams[keep], self.noise, self.beams[is_base & ~keep]]))

    def joined(self, streams: Integers, beams: Complexes) -> "Plan":
        """With further streams, given in ascending order."""
        places = np.searchsorted(self.streams, streams)
        return Plan(np.insert(self.streams, places, streams), np.insert(self.vectors, places, beams, axis=0))


class Incumbent:
    """The best sound plan so far: most base layers, then most layers, then least power."""

    def __init__(self, problem: Problem) -> None:
        self._layer = problem.layer
        self.plan = Plan(np.empty(0, np.int64), np.empty((0, problem.antennas), complex))
        self.rank = (0, 0, 0.0)
        self.smoothing = inf  # under which it passed. With more, it might not
        self.earlier: list[Plan] = []

    def set_aside(self) -> None:
        """Keep this plan to fall back on, should the certificate refuse a later one."""
        if len(self.plan.streams):
            self.earlier.append(self.plan)

    def offer(self, plan: Plan, passes: Flags, power: float, smoothing: float) -> None:
        """Consider the streams that pass, of a plan within the power limits."""
        base = self._layer[plan.streams] == 0
        rank = (int(np.count_nonzero(passes & base)), int(np.count_nonzero(passes)), -power)
        if rank > self.rank:
            self.rank, self.plan, self.smoothing = rank, plan.sending(passes, base), smoothing
