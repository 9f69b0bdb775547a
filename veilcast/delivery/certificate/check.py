"""The proof that goes with every answer. It reads the beams that will be sent, and nothing that a solver says."""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Flags, Reals
from ..problem.conic import Problem
from ..problem.solution import Columns
from .worst_case import worst_sinrs


class Certificate(NamedTuple):
    sound: bool  # every stream passes, and the power limits and supports are kept
    passes: Flags  # (S,): the stream keeps its rate and all its leak caps
    worst_sinr: Reals  # (C,): the least SINR for a rate, the greatest for a leak
    station_power: Reals  # (B,), in the problem's unit


def certify(problem: Problem, columns: Columns) -> Certificate:
    """Check one beam a stream, followed by the artificial noise's factors, against every constraint."""
    streams = problem.streams
    vectors = np.ascontiguousarray(columns.vectors, complex)
    owner = np.minimum(np.arange(len(vectors)), streams)
    if len(vectors) < streams or not np.array_equal(columns.owner, owner):
        raise ValueError("a certificate needs exactly one beam for each stream")
    worst = worst_sinrs(
        problem.channel,
        problem.rows,
        problem.radius,
        problem.shape_root,
        problem.row_weight,
        problem.noise,
        problem.link,
        problem.stream,
        problem.coefficient,
        vectors,
    )
    # Every comparison is written so that a NaN fails it.
    ratio = worst * problem.coefficient[np.arange(len(worst)), problem.stream]
    passes = ratio[:streams] >= 1
    passes[problem.stream[streams:][~(ratio[streams:] >= -1)]] = False
    station_power = problem.station_powers(vectors)
    within = (station_power <= problem.cap).all() and not vectors[~problem.support[owner]].any()
    return Certificate(bool(within and passes.all()), passes, worst, station_power)
