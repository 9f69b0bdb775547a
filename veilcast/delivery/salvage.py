"""What can be sent from an iterate that the deadline stopped short of feasibility.

Its directions mostly suit all but a user or two, so power control is asked for fewer streams.
"""

from math import sqrt

import numpy as np

from .arrays import Flags, Reals
from .attempt import Attempt
from .beam.start import one_beam_each
from .problem import Problem
from .solution import Columns


def _weakest(problem: Problem, kept: Flags, room: Reals) -> int:
    """The kept stream whose rate and leak cap leave the least range for its power."""
    room = np.nan_to_num(room[: len(problem.link)], nan=-np.inf)
    streams, leak = problem.streams, np.full(problem.streams, np.inf)
    np.minimum.at(leak, problem.stream[streams:], room[streams:])
    return int(np.where(kept, (1 + leak) / (1 - room[:streams]), np.inf).argmin())


def salvage(attempt: Attempt, fewest: int) -> tuple[Flags, Problem, Columns] | None:
    """Streams with at least `fewest` base layers, their problem and their columns."""
    problem = attempt.problem
    kept, columns = problem.layer == 0, None
    while columns is None:
        if kept.sum() < fewest:
            return None
        columns, room = attempt.balanced(kept)
        if columns is None:
            kept[_weakest(problem, kept, room)] = False
    whole = kept[np.arange(problem.streams) - problem.layer]
    if whole.sum() > kept.sum() and (more := attempt.balanced(whole)[0]):
        kept, columns = whole, more
    part = problem.restrict(kept)
    vectors = columns.vectors[np.append(kept, True)[columns.owner]] * sqrt(problem.unit_w / part.unit_w)
    return kept, part, one_beam_each(vectors, part.streams)
