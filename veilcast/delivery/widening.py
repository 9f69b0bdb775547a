"""From one beam a stream towards the relaxation, by adding the columns that the duals ask for.

At a local optimum of the beams, M_s z = z for each column z of block s. If M_s has an eigenvalue above 1 as well, power
along its eigenvector is worth more than it costs. That same eigenvalue is what keeps the lower bound from closing.
"""

from math import inf

import numpy as np

from .attempt import Attempt, End, Goal, regapped
from .beam.solver import CAUTIOUS
from .lifted_form import NO_BOUND, Bound, support_mask
from .solution import Columns

ROUNDS = 3
ROUND_STEPS = 20
NEW_COLUMNS = 2  # for a block, in one round
# A new column's amplitude, as a share of its block's.
AMPLITUDE = 0.3
# The duality gap from which a round starts.
RESTART_GAP = 10.0


def _widened(attempt: Attempt, bound: Bound, tolerance: float) -> Columns | None:
    problem, columns = attempt.problem, attempt.latest
    if bound.multipliers is None:
        return None
    projected, prices, _ = bound.multipliers
    gains = np.tensordot(problem.coefficient.T, projected, 1) - np.diag(prices[problem.station])
    values, vectors = np.linalg.eigh(gains * support_mask(problem))
    blocks = len(values)
    room = problem.support.sum(axis=1) - np.bincount(columns.owner, minlength=blocks)
    rank = np.arange(problem.antennas)[::-1]
    owner, place = np.nonzero((values > 1 + tolerance / 2) & (rank < np.minimum(room, NEW_COLUMNS)[:, None]))
    if not len(owner):
        return None
    further = vectors[owner, :, place] * (AMPLITUDE * np.sqrt(columns.block_powers(blocks)[owner]))[:, None]
    return columns.joined(Columns(further, owner))


def close_gap(attempt: Attempt, tolerance: float, deadline: float, bound: Bound = NO_BOUND) -> Bound:
    """Go on with `attempt` until its bound is within `tolerance` of its best power, or shows it to be infeasible.

    Afterwards its best columns may be several a stream. Returns the best bound.
    """
    limit = attempt.problem.cap.sum()
    for rounds_left in range(ROUNDS, -1, -1):
        latest = attempt.bound()
        bound = latest if latest.power > bound.power else bound
        closed = attempt.best_power < inf and bound.power >= (1 - tolerance) * attempt.best_power
        if closed or bound.power > limit or not rounds_left or not attempt.has_time(deadline, steps=6):
            break
        columns = _widened(attempt, latest, tolerance)
        if columns is not None:
            attempt.restart(columns, regapped(RESTART_GAP, CAUTIOUS))
        share = 0.4 if columns is not None else 0.1
        if attempt.run(Goal(share * tolerance, ROUND_STEPS, patience=1e3), deadline) is End.DEADLINE:
            deadline = 0.0
    return bound
