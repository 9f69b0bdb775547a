"""The previous slot's streams and iterate, kept as a start for the next. They never bear on an answer's soundness."""

from typing import NamedTuple

import numpy as np

from ..model import Slot
from ..numerics.arrays import squares
from .admission.adding import Earlier
from .admission.settings import ADMISSION
from .problem.conic import Problem
from .problem.span_reduction import reduce_to_span
from .solvers.newton.attempt import Attempt
from .solvers.newton.tracking import Waypoint, carry


class _Previous(NamedTuple):
    streams: dict[tuple[str, int], int]  # the number of each (user, layer) that was served
    waypoint: Waypoint


def _names(slot: Slot, problem: Problem) -> list[tuple[str, int]]:
    users = problem.link[: problem.streams].tolist()
    return [(slot.requests[user].user, layer) for user, layer in zip(users, problem.layer.tolist(), strict=True)]


def _correlated(old: Problem, new: Problem, order: list[int]) -> bool:
    """Whether the users' and the listeners' channels are much as they were."""
    if old.channel.shape[1:] != new.channel.shape[1:] or len(old.link) != len(new.link):
        return False
    before = old.channel[np.append(old.link[order], old.link[old.streams :])]
    now = new.channel[new.link]
    overlap = abs(np.einsum("cir,cir->c", before.conj(), now)) ** 2
    norms = squares(before).sum(axis=(1, 2)) * squares(now).sum(axis=(1, 2))
    return bool((overlap >= ADMISSION.least_correlation**2 * norms).all())


class WarmStart:
    """Pass the same one to `deliver` for every slot of a network. Threads may share it."""

    def __init__(self) -> None:
        self._previous: _Previous | None = None

    def _keep(self, slot: Slot, attempt: Attempt) -> None:
        if waypoint := attempt.waypoint:
            names = _names(slot, attempt.problem)
            self._previous = _Previous({name: number for number, name in enumerate(names)}, waypoint)

    def _recall(self, slot: Slot, problem: Problem) -> Earlier | None:
        """The streams that were served last time and their iterate, if they are all back on much the same channels."""
        previous = self._previous
        if previous is None:
            return None
        (served, waypoint), names = previous, _names(slot, problem)
        order = [served[name] for name in names if name in served]
        if len(order) < len(served):
            return None
        kept = np.array([name in served for name in names])
        part = problem if len(order) == len(names) else problem.restrict(kept)
        if not _correlated(waypoint.problem, part, order):
            return None
        carried = carry(waypoint, part, reduce_to_span(part, pool=waypoint.span.pooled), np.array(order))
        return None if carried is None else Earlier(kept, part, carried)
