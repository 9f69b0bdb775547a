"""A set of streams with the columns that send them, and the best sound one so far."""

from math import inf
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Flags, Integers, Reals
from ..problem import Problem


def powers(vectors: Complexes) -> Reals:
    """The squared norm of each row."""
    return np.asarray((vectors.real**2 + vectors.imag**2).sum(axis=1))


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

    def offer(self, plan: Plan, passes: Flags, power: float, smoothing: float) -> None:
        """Consider the streams that pass, of a plan within the power limits.

        A base layer that fails is sent on as artificial noise, so that the others keep their masking.
        """
        base = self._layer[plan.streams] == 0
        rank = (int(np.count_nonzero(passes & base)), int(np.count_nonzero(passes)), -power)
        if rank > self.rank:
            vectors = np.vstack([plan.beams[passes], plan.noise, plan.beams[base & ~passes]])
            self.rank, self.plan, self.smoothing = rank, Plan(plan.streams[passes], vectors), smoothing
