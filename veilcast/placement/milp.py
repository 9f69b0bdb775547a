"""A mixed-integer program in HiGHS that grows by rows, and that a search's budget can stop."""

import math
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import highspy
import numpy as np

from ..numerics.arrays import Reals
from .budget import REPORT_INTERVAL_S, Budget

OPTIONS = {
    "output_flag": False,
    "threads": 1,  # a worker forks, and its other cores belong to other workers
    "mip_rel_gap": 1e-4,  # well inside the tolerance of a slot's power
    "mip_improving_solution_save": True,
    # A master is small, and its time goes into the proof. With these, one of the paper's size takes under half as long.
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 2,
}

Row = Mapping[int, float]
"""Coefficients by column."""


class Outcome(NamedTuple):
    bound: float  # proved; inf when no point is left
    points: list[Reals]  # the best first
    optimal: bool


class Milp:
    """Minimises a linear cost over non-negative columns."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in OPTIONS.items():
            self._highs.setOptionValue(name, value)
        stop = self._stop = threading.Event()
        self._highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
        self._rows: list[tuple[Row, float, float]] = []
        self.columns = self.rows = 0

    def add_columns(self, costs: list[float], *, binary: bool) -> range:
        count, first = len(costs), self.columns
        numbers = np.arange(first, first + count, dtype=np.int32)
        self._highs.addVars(count, np.zeros(count), np.full(count, 1.0 if binary else math.inf))
        self._highs.changeColsCost(count, numbers, np.array(costs, float))
        self._highs.changeColsIntegrality(count, numbers, np.full(count, binary, np.uint8))
        self.columns += count
        return range(first, first + count)

    def add_row(self, row: Row, least: float = -math.inf, most: float = math.inf) -> None:
        self._rows.append((row, least, most))
        self.rows += 1

    def _pass_rows(self) -> None:
        rows, least, most = zip(*self._rows, strict=True)
        columns = np.array([column for row in rows for column in row], np.int32)
        values = np.array([value for row in rows for value in row.values()], float)
        starts = np.cumsum([0, *map(len, rows[:-1])], dtype=np.int32)
        self._highs.addRows(len(rows), np.array(least), np.array(most), len(values), starts, columns, values)
        self._rows = []

    def solve(self, seconds: float) -> Outcome:
        """Stop after `seconds` with the bound so far. Progress reports go on meanwhile."""
        if self._rows:
            self._pass_rows()
        highs = self._highs
        highs.clearSolver()
        highs.setOptionValue("time_limit", max(seconds, 1e-3))
        # HiGHS swallows what a callback raises, Ctrl-C included. So it gets a thread, and this one does the reporting.
        with ThreadPoolExecutor(1) as pool:
            try:
                running = pool.submit(highs.run)
                while not wait([running], REPORT_INTERVAL_S / 2).done:
                    self._budget.report()
            except BaseException:
                self._stop.set()
                raise
        running.result()

        status, statuses = highs.getModelStatus(), highspy.HighsModelStatus
        if status == statuses.kInfeasible:
            return Outcome(math.inf, [], True)
        if status not in (statuses.kOptimal, statuses.kTimeLimit):
            return Outcome(0.0, [], False)
        solution = highs.getSolution()
        points = [solution.col_value] if solution.value_valid else []
        points += [saved.col_value for saved in reversed(highs.getSavedMipSolutions())]
        bound = highs.getInfo().mip_dual_bound
        return Outcome(
            max(bound, 0.0) if math.isfinite(bound) else 0.0, list(map(np.array, points)), status == statuses.kOptimal
        )
