"""The previous slot's beams, kept as a start for the next. They can change the time of a solve, never its soundness."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ..model import Slot
from ..numerics.arrays import Complexes, Flags
from .admission.outcome import Served
from .problem.conic import Problem
from .problem.solution import Columns, one_beam_each
from .solvers.newton.attempt import usable_start

# Below this correlation of any link with its past, the old beams are a worse start than a cold one.
LEAST_CORRELATION = 0.97


class _Previous(NamedTuple):
    names: list[tuple[str, int]]  # (user, layer) of each beam
    channels: dict[str | int, Complexes]  # by user, and by a listener's number
    vectors: Complexes  # in √W


def _channels(slot: Slot, problem: Problem) -> dict[str | int, Complexes]:
    names = [*(request.user for request in slot.requests), *range(len(problem.channel) - len(slot.requests))]
    return dict(zip(names, problem.channel, strict=True))


def _names(slot: Slot, problem: Problem) -> list[tuple[str, int]]:
    users = problem.link[: problem.streams].tolist()
    return [(slot.requests[user].user, layer) for user, layer in zip(users, problem.layer.tolist(), strict=True)]


def _correlated(old: Complexes | None, new: Complexes) -> bool:
    if old is None or old.shape != new.shape:
        return False
    return bool(abs(np.vdot(old, new)) ** 2 >= LEAST_CORRELATION**2 * np.vdot(old, old).real * np.vdot(new, new).real)


class WarmStart:
    """Pass the same one to `deliver` for every slot of a network. Threads may share it."""

    def __init__(self) -> None:
        self._previous: _Previous | None = None

    def _keep(self, slot: Slot, served: Served) -> None:
        problem = served.problem
        vectors = served.columns.vectors * sqrt(problem.unit_w)
        self._previous = _Previous(_names(slot, problem), _channels(slot, problem), vectors)

    def _recall(self, slot: Slot, problem: Problem) -> tuple[Flags, Columns] | None:
        """The streams that were served last time and their columns, if they are all back on much the same channels."""
        previous = self._previous
        if previous is None:
            return None
        names, place = _names(slot, problem), {name: number for number, name in enumerate(previous.names)}
        order = [place[name] for name in names if name in place]
        if len(order) < len(place):
            return None
        users = {user for user, _ in place}
        for name, channel in _channels(slot, problem).items():
            if (name in users or isinstance(name, int)) and not _correlated(previous.channels.get(name), channel):
                return None
        kept = np.array([name in place for name in names])
        part = problem.restrict(kept)
        vectors = np.vstack([previous.vectors[order], previous.vectors[len(order) :]]) / sqrt(part.unit_w)
        columns = usable_start(part, one_beam_each(vectors, len(order)))
        return None if columns is None else (kept, columns)
