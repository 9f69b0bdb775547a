"""The master that proposes: for each file the holders of its layers, with the greatest value in the table that fits.

It is a knapsack with one choice for each file. Its relaxation, solved by generating variables, puts a price on each
cache's room. The integer program then has the best choices at those prices, where the choice is in doubt.
"""

import itertools
import math

import numpy as np

from ....numerics.arrays import Reals
from ...budget import SearchBudget
from ...objective.table import Holders, ServiceTable
from ..service_greedy import greedy_by_service
from .milp import Milp

MAX_MENU = 2_500
"""Sets of holders that are on offer: all if they are no more, and otherwise those that the greedy search looked at."""

PRICING_ROUNDS = 12
OPEN_FILES, CHOICES = 32, 30
"""The integer program has so many choices for the first files, and for those that the relaxation splits."""

OPTIONS = {"mip_rel_gap": 1e-3, "mip_max_nodes": 50, "mip_allow_restart": False}
"""The table is not known better than this."""

SHARE = 0.5
"""Of the time left, for one program."""


def _menu(table: ServiceTable, start: list[Holders]) -> list[Holders]:
    eligible = [table.caches.eligible(layer) for layer in range(table.layers)]
    if math.prod(1 << mask.bit_count() for mask in eligible) <= MAX_MENU:
        seen = list(itertools.product(*([m for m in range(mask + 1) if not m & ~mask] for mask in eligible)))
    else:
        seen = [(*holders, *[0] * (table.layers - len(holders))) for holders in table.known]
    if not table.caches.library.any():
        seen = [holders for holders in seen if not any(above and not own for own, above in itertools.pairwise(holders))]
    return list(dict.fromkeys([(0,) * table.layers, *start, *seen[:MAX_MENU]]))


def best_in_table(table: ServiceTable, budget: SearchBudget) -> list[Holders]:
    start = greedy_by_service(table, budget)
    menu, files, room_mb = _menu(table, start), len(table.files), np.array(table.caches.room_mb)
    loss = np.empty((files, len(menu)))
    for number, holders in enumerate(menu):
        budget.check()
        loss[:, number] = -table.values(holders)
    loss -= loss.min(axis=1, keepdims=True)
    if not loss.any():
        return start
    loss *= files / loss.max(axis=1).sum()
    use = np.array([table.bits(holders) for holders in menu]) / room_mb  # (menu, layers, caches), for each MB

    def program(offered: np.ndarray, *, binary: bool) -> tuple[Milp, list[Reals]]:
        budget.check()
        milp, (file, option) = Milp(budget, OPTIONS), np.nonzero(offered)
        milp.add_variables(loss[file, option].tolist(), binary=binary)
        for used in np.einsum("vl,vlc->cv", table.size_mb[file], use[option]):
            milp.add_row(dict(zip(np.flatnonzero(used).tolist(), used[used > 0].tolist(), strict=True)), most=1)
        for first, last in itertools.pairwise(np.searchsorted(file, np.arange(files + 1)).tolist()):
            milp.add_row(dict.fromkeys(range(first, last), 1.0), 1, 1)
        return milp, milp.solve(SHARE * budget.seconds_left).points

    position, every_file = {holders: number for number, holders in enumerate(menu)}, np.arange(files)
    kept = np.zeros(loss.shape, bool)
    kept[:, 0] = kept[every_file, [position[holders] for holders in start]] = True
    offered, priced = kept.copy(), loss
    for _ in range(PRICING_ROUNDS):
        milp, points = program(offered, binary=False)
        if not points:
            return start
        in_use = tuple(each[points[0] > 1e-6] for each in np.nonzero(offered))
        priced = loss + table.size_mb @ (use @ milp.row_prices()[: len(room_mb)]).T
        if offered[every_file, priced.argmin(axis=1)].all():
            break
        offered[every_file, priced.argmin(axis=1)] = True

    split = np.bincount(in_use[0], minlength=files) > 1
    open_files, choices = np.flatnonzero(split | (every_file < OPEN_FILES)), min(CHOICES, len(menu))
    kept[OPEN_FILES:], kept[open_files, 0], kept[in_use] = False, True, True
    kept[open_files[:, None], np.argpartition(priced[open_files], choices - 1, axis=1)[:, :choices]] = True
    for point in program(kept, binary=True)[1][:1]:
        choice = [menu[option] for option in np.nonzero(kept)[1][point > 0.5]]
        # HiGHS lets a row exceed its limit by a rounding error, and a cache does not.
        if len(choice) == files and table.room_mb(choice).min() >= 0:
            return max(greedy_by_service(table, budget, choice), start, key=table.total)
    return start
