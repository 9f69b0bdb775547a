"""Base layers from an iterate that the deadline stopped short of feasibility.

Free of the upper layers, a base layer has rate to spare, and its power alone can trade that for secrecy.
"""

from math import sqrt

import numpy as np

from .arrays import Complexes, Flags
from .beam.start import one_beam_each
from .certificate import certify
from .problem import Problem
from .solution import Columns

# A beam keeps this much more than its rate needs, leak permitting, for the change in the others' powers.
RATE_HEADROOM = 1.1
LARGEST_GAIN = 2.0


def _balanced(problem: Problem, vectors: Complexes) -> Complexes:
    """With each beam's power between the least that keeps its rate and the most that keeps its leak caps."""
    streams = problem.streams
    worst = certify(problem, one_beam_each(vectors, streams)).worst_sinr
    ratio = np.abs(worst * problem.coefficient[np.arange(len(worst)), problem.stream])
    rate, leak = ratio[:streams], np.zeros(streams)
    np.maximum.at(leak, problem.stream[streams:], ratio[streams:])
    gain = np.minimum(RATE_HEADROOM / rate, 1 / np.sqrt(rate * leak))
    gain = np.where(rate > leak, np.minimum(gain, LARGEST_GAIN), 1.0)
    return np.vstack([vectors[:streams] * np.sqrt(gain)[:, None], vectors[streams:]])


def salvage(problem: Problem, iterate: Columns) -> tuple[Flags, Columns]:
    """The base layers that pass, and their columns in the unit of `problem.restrict`. They may be none.

    One that fails is sent on as artificial noise, so that the others keep their masking.
    """
    base = problem.layer == 0
    part, chosen = problem.restrict(base), np.append(base, True)[iterate.owner]
    vectors = _balanced(part, iterate.vectors[chosen] * sqrt(problem.unit_w / part.unit_w))
    certificate = certify(part, one_beam_each(vectors, part.streams))
    passes = certificate.passes & (certificate.station_power <= part.cap).all()
    beams, noise = vectors[: part.streams], vectors[part.streams :]
    kept = base.copy()
    kept[base] = passes
    vectors = np.vstack([beams[passes], noise, beams[~passes]]) * sqrt(part.unit_w / part.restrict(passes).unit_w)
    return kept, one_beam_each(vectors, int(passes.sum()))
