"""What the Newton solver's work costs, in the units of `clock`. The coefficients were fitted by hand to timings."""

import numpy as np

from ....numerics.arrays import Flags, Integers
from ....numerics.compiled import kernel
from ....numerics.simd.lanes import LANES
from ...problem.conic import Problem

# Beyond about 15 ms a step, the first-order solver for large networks is the quicker.
MAX_STEP_UNITS = 15_000


@kernel
def _step_units(constraints: int, side: int, columns: int, unknowns: int, shaped: bool, balls: int) -> float:
    """The calls, the cones, the Newton matrix and its factor."""
    cones = (constraints + LANES - 1) // LANES * LANES * side * side * (side + columns + 8)
    factor = 4e-6 * float(unknowns + balls * constraints) ** 3
    passes = 1 + 0.5 * shaped + 0.07 * (balls - 1)
    return 30 + 2.8e-3 * passes * cones + 5e-5 * constraints * float(unknowns) ** 2 + factor


@kernel
def _expected_units(
    support: Flags,
    link: Integers,
    stream: Integers,
    rows: Integers,
    kept: Flags,
    family: Integers,
    shaped: bool,
    balls: int,
) -> float:
    streams, antennas = len(kept), support.shape[1]
    counted, constraints, receivers, listening = np.zeros(len(rows), np.bool_), 0, 0, 0
    for c in range(len(link)):
        if kept[stream[c]]:
            constraints += 1
            if not counted[link[c]]:
                counted[link[c]] = True
                receivers += rows[link[c]]
                listening += rows[link[c]] * (c >= streams)
    # Span reduction leaves each class of antennas no more of them than there are receive antennas.
    classes, members, side, unknowns, columns = np.zeros(antennas, np.int64), np.zeros(antennas, np.int64), 2, 0, 0
    for i in range(antennas):
        for s in range(streams + 1):
            classes[i] = classes[i] * 31 + (support[s, i] and (s == streams or kept[s]))
        first = 0
        while classes[first] != classes[i] or family[first] != family[i]:
            first += 1
        members[first] += 1
        if shaped or (classes[i] and members[first] <= receivers):
            side += 1
            for s in range(streams + 1):
                unknowns += 2 * support[s, i] * (listening if s == streams else kept[s])
    for s in range(streams + 1):
        columns += listening if s == streams else kept[s]
    return _step_units(constraints, side, columns, unknowns, shaped, balls)


def work_units(problem: Problem, owner: Integers) -> float:
    """A Newton step on columns that belong to the blocks `owner`."""
    side, unknowns = problem.antennas + problem.channel.shape[2], 2 * int(np.count_nonzero(problem.support[owner]))
    return _step_units(len(problem.link), side, len(owner), unknowns, problem.shaped, problem.row_weight.shape[1])


def expected_units(problem: Problem, kept: Flags) -> float:
    """A Newton step on one beam for each kept stream, after span reduction."""
    return _expected_units(
        problem.support,
        problem.link,
        problem.stream,
        problem.rows,
        kept,
        problem.family,
        problem.shaped,
        problem.row_weight.shape[1],
    )


def certificate_units(problem: Problem) -> float:
    """The last power control, the bound and the certificate."""
    bands = len(problem.link) if problem.split else problem.streams
    return 90 + 0.009 * bands * (problem.streams + 2) * problem.antennas**2


def proof_units(problem: Problem) -> float:
    """`proved_power`, with errors by station."""
    return 400 + 0.06 * len(problem.link) * problem.antennas**3


def answer_units(problem: Problem) -> float:
    return 60 + 5 * problem.streams + 0.02 * problem.antennas**2


def fits_newton(problem: Problem) -> bool:
    return expected_units(problem, np.ones(problem.streams, bool)) <= MAX_STEP_UNITS
