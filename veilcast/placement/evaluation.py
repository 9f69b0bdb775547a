"""One slot under one placement, as a task that any process can do.

Tasks and results are plain data that survives JSON and MessagePack:

    task    {number, slot, held, effort}    held: for each requested stream its caches, or null if it is unavailable
    result  {lower_w, upper_w, final, cuts}

The effort is `quick`, `thorough` (no stopping short of a verdict), `floor` (a cut that holds wherever the layers are
put) or `paper` (thorough, with the paper's cut in place of ours).
"""

import math
import threading
import time
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import numpy as np

from ..delivery.problem import Problem, build_problem
from ..delivery.relaxation import relax
from ..delivery.solution import Columns, Relaxation
from ..model import Network, Placement, Slot
from .big_m import big_m_cut
from .catalogue import UNAVAILABLE, mask_of
from .cuts import INFEASIBLE, CutMaker, Streams

SOLVE_TOLERANCE = 1e-3
"""Relative gap at which a slot's power counts as known."""

MAX_STARTS = 2_000
"""Solutions kept as starts for neighbouring placements: 3 kB each at the paper's size, 200 kB with 50 users."""


class Evaluator(Protocol):
    """Runs `SlotSolver(setup).solve` on every task, wherever it likes.

    It returns the results in order, with None for those not done within `seconds`. If it has an attribute `workers`,
    batches are sized for that many processes.
    """

    def __call__(
        self, setup: dict[str, Any], tasks: list[dict[str, Any]], seconds: float, /
    ) -> list[dict[str, Any] | None]: ...


def setup_for(network: Network, remembered: Placement | None, price_w: float) -> dict[str, Any]:
    """What all tasks of one search have in common."""
    return {"network": network.to_dict(), "remembered": (remembered or Placement()).to_dict(), "price_w": price_w}


class SlotSolver:
    """Does the tasks of one search. It is safe to share between threads."""

    def __init__(self, setup: dict[str, Any]) -> None:
        self._network = Network.from_dict(setup["network"])
        self._remembered = Placement.from_dict(setup["remembered"])
        self._maker = CutMaker(self._network)
        self._total_w = float(self._network.max_power_w.sum())
        self._starts: OrderedDict[tuple[int, tuple[int, ...]], Columns] = OrderedDict()
        self._lock = threading.Lock()

    def solve(self, task: dict[str, Any], seconds: float = math.inf) -> dict[str, Any] | None:
        """The result of a task, or None if `seconds` did not suffice."""
        if seconds <= 0:
            return None
        deadline = time.perf_counter() + seconds
        slot = Slot.from_dict(task["slot"])
        streams = self._streams(slot, task["held"])
        present = [stream for stream, mask in enumerate(streams.masks) if mask != UNAVAILABLE]
        effort = task["effort"]
        problem = self._problem(slot, streams, present, ideal=effort == "floor")
        key = task["number"], tuple(present)
        with self._lock:
            start = self._starts.get(key)

        thorough = effort in ("thorough", "paper")
        found = relax(problem, tolerance=SOLVE_TOLERANCE, start=start, deadline=deadline, thorough=thorough)
        verdict = found.status == "optimal" or found.lower_bound_w > self._total_w
        if not verdict and time.perf_counter() >= deadline:
            return None
        if found.columns is not None:
            self._keep_start(key, found.columns)

        result = self._result(found, final=verdict or thorough)
        if effort == "paper":
            result["big_m"] = big_m_cut(self._network, problem, found)
        elif found.multipliers is not None:
            cut = self._maker.cut(problem, found.multipliers, streams, present)
            result["cuts"] = [] if cut is None else [cut]
        return result

    def _result(self, found: Relaxation, *, final: bool) -> dict[str, Any]:
        lower_w = INFEASIBLE if found.lower_bound_w > self._total_w else float(found.lower_bound_w)
        return {"lower_w": lower_w, "upper_w": min(float(found.power_w), INFEASIBLE), "final": final, "cuts": []}

    def _streams(self, slot: Slot, held: list[list[int] | None]) -> Streams:
        pairs = [(position, layer) for position, request in enumerate(slot.requests) for layer in range(request.layers)]
        layers = [(slot.requests[position].file, layer) for position, layer in pairs]
        known = np.zeros((len(pairs), len(self._network.stations)), bool)
        for members in self._network.listeners:
            for member in members:
                station = self._network.stations[member].id
                known[:, member] = [(station, *layer) in self._remembered for layer in layers]
        masks = [UNAVAILABLE if caches is None else mask_of(caches) for caches in held]
        return Streams(pairs, [layers.index(layer) for layer in layers], masks, known)

    def _problem(self, slot: Slot, streams: Streams, present: list[int], *, ideal: bool) -> Problem:
        """If `ideal`, every holder may send and none cancels, which no placement can better."""
        network, pairs = self._network, [streams.pairs[stream] for stream in present]
        held = np.array([self._maker.holders(streams.masks[stream]) for stream in present])
        if not ideal:
            return build_problem(network, slot, pairs, held, streams.known[present])
        problem = build_problem(network, slot, pairs, held & network.trusted, streams.known[present])
        support = problem.support.copy()
        support[:-1] = held[:, network.station_of_antenna]
        return problem._replace(support=support)

    def _keep_start(self, key: tuple[int, tuple[int, ...]], columns: Columns) -> None:
        with self._lock:
            self._starts[key] = columns
            self._starts.move_to_end(key)
            if len(self._starts) > MAX_STARTS:
                self._starts.popitem(last=False)


class LocalEvaluator:
    """Solves in this process. Several `threads` help because the solver's kernels release the interpreter's lock."""

    def __init__(self, threads: int = 1) -> None:
        self.workers = threads
        self._loaded: tuple[dict[str, Any], SlotSolver] | None = None

    def __call__(
        self, setup: dict[str, Any], tasks: list[dict[str, Any]], seconds: float, /
    ) -> list[dict[str, Any] | None]:
        if self._loaded is None or self._loaded[0] is not setup:
            self._loaded = setup, SlotSolver(setup)
        solver, deadline = self._loaded[1], time.perf_counter() + seconds

        def solve(task: dict[str, Any]) -> dict[str, Any] | None:
            return solver.solve(task, deadline - time.perf_counter())

        if self.workers == 1 or len(tasks) == 1:
            return [solve(task) for task in tasks]
        with ThreadPoolExecutor(self.workers) as pool:
            return list(pool.map(solve, tasks))
