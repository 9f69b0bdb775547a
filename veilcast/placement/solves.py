"""The memory of a search: each slot's powers by who holds its layers, its cuts, and the batches that add to both."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..model import Placement, Slot
from .budget import Budget
from .catalogue import UNAVAILABLE, Catalogue, caches_in
from .cuts import INFEASIBLE, Cut
from .evaluation import Effort, Evaluator, setup_for

BATCH_TASKS = 4
"""For one process: few enough that each batch's cuts can spare the next."""

BATCH_TASKS_PER_PROCESS = 32
"""For several processes: enough that they seldom wait for the slowest task."""

MAX_BATCH_SECONDS, MAX_SHARED_BATCH_SECONDS = 1.0, 3.0
"""Batches are cut to about this long, so that progress stays prompt. A shared one must outlast its slowest task."""

MAX_TERMS = 100_000
"""Of all cuts together, which bounds a long search's memory. Later solves are still remembered, without their cuts."""

Key = tuple[int, ...]
"""The masks of a slot's streams."""


class Solved(NamedTuple):
    """A slot's power lies between these two. The upper one is INFEASIBLE when no point is known."""

    lower_w: float
    upper_w: float
    final: bool  # no further solve would narrow it


@dataclass(eq=False)
class Known:
    """What solves have shown of one slot's channels. The files matter only through what listeners remember of them."""

    number: int
    slot: Slot
    solved: dict[Key, Solved] = field(default_factory=dict)
    cuts: list[Cut] = field(default_factory=list)


class Record(NamedTuple):
    """A slot, with the item of each of its streams."""

    slot: Slot
    items: list[int]
    known: Known


class Solves:
    """Sends slots to the evaluator, and files what comes back."""

    def __init__(
        self, catalogue: Catalogue, remembered: Placement, price_w: float, evaluator: Evaluator, budget: Budget
    ) -> None:
        self.catalogue, self.budget, self.price_w = catalogue, budget, price_w
        self._setup, self._evaluator = setup_for(catalogue.network, remembered), evaluator
        self._remembered_by: dict[int, tuple[str, ...]] = {}
        for station, file, layer in remembered:
            if (item := catalogue.index.get((file, layer))) is not None:
                self._remembered_by[item] = (*self._remembered_by.get(item, ()), station)
        self._known: dict[tuple[object, ...], Known] = {}
        self._seconds, self._count, self._terms = 0.0, 0, 0

    def record(self, slot: Slot, channels: int) -> Record:
        """Slots with the same number in `channels` differ only in their files, and share what is learnt of them."""
        items = self.catalogue.items_of(slot)
        signature = (channels, *map(self._remembered_by.get, items))
        return Record(slot, items, self._known.setdefault(signature, Known(len(self._known), slot)))

    @property
    def seconds_each(self) -> float:
        """Mean wall time of a solve so far."""
        return self._seconds / max(self._count, 1)

    @property
    def batch_size(self) -> int:
        processes = max(1, getattr(self._evaluator, "workers", 1))
        if not self._count:
            return processes
        size = BATCH_TASKS if processes == 1 else BATCH_TASKS_PER_PROCESS * processes
        seconds = MAX_BATCH_SECONDS if processes == 1 else MAX_SHARED_BATCH_SECONDS
        return max(processes, min(size, int(seconds / max(self.seconds_each, 1e-6))))

    def run(self, wanted: Sequence[tuple[Record, Key]], effort: Effort) -> list[dict[str, Any] | None]:
        """Solve one batch. The result is None where the evaluator did not get to a task."""
        self.budget.check()
        tasks = [
            {
                "number": record.known.number,
                "slot": record.known.slot.to_dict(),
                "held": [None if mask == UNAVAILABLE else caches_in(mask) for mask in key],
                "effort": effort,
            }
            for record, key in wanted
        ]
        started = self.budget.seconds
        results = self._evaluator(self._setup, tasks, self.budget.seconds_to_solve)
        self._seconds += self.budget.seconds - started
        for (record, key), result in zip(wanted, results, strict=True):
            if result is None:
                continue
            self._count += 1
            self.budget.solves += 1
            for cut in map(Cut.from_dict, result["cuts"]):
                if self._terms < MAX_TERMS:
                    record.known.cuts.append(cut)
                    self._terms += len(cut.terms)
            if effort != "floor":
                old = record.known.solved.get(key, Solved(0.0, INFEASIBLE, False))
                lower_w, upper_w = max(old.lower_w, result["lower_w"]), min(old.upper_w, result["upper_w"])
                record.known.solved[key] = Solved(min(lower_w, upper_w), upper_w, old.final or result["final"])
        return results
