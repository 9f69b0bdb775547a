"""The one way from a slot to certified beams: screen, fit, lower the power, ask a second solver, and explain."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

import numpy as np

from ...model import InvalidInput
from ...numerics.arrays import Flags
from ...numerics.breakdown import may_break_down
from ..certificate.check import Certificate
from ..clock import UNHURRIED, Clock
from ..incumbent import Incumbent, Served
from ..problem.lone import most_powers
from ..problem.task import Task
from ..problem.transmission import Transmission
from ..solvers.protocol import Solver
from ..solvers.registry import SOLVERS, Refuter
from ..warm_start import WarmStart
from .reasons import NOT_FOUND, REFUSED, TOO_WEAK, Reason, prove_reasons

# A solver that may jam gets a second opinion when it leaves so many layers out without a proof,
JAMMED_LAYERS = 3
# and so much work fits.
SECOND_OPINION_UNITS = 300_000


@dataclass(slots=True)
class Outcome:
    served: Served | None = None
    lower_bound_w: float | None = 0.0  # on the power of the streams that are served
    # Why a stream was left out, by its number. One that is missing here was not reached in time.
    reasons: dict[int, Reason] = field(default_factory=dict)
    iterations: int = 0
    fallbacks: int = 0
    refused_certificates: int = 0
    warm: bool = False


def _answer_units(task: Task) -> float:
    """To gather an answer's beams and noise."""
    streams, antennas = len(task.streams.user), task.network.antennas
    return 60 + 3 * streams + 0.015 * task.network.subband_count * antennas * (streams + antennas)


def _kept(task: Task, incumbent: Incumbent) -> Flags:
    kept = np.zeros(len(task.streams.user), bool)
    if incumbent.served:
        kept[incumbent.served.transmission.streams] = True
    return kept


def _seems_jammed(task: Task, refuter: Refuter, kept: Flags, wanted: Flags, failed: Flags) -> bool:
    table = task.streams
    unexplained = [
        stream for stream in table.number[failed] if not refuter.has_refuted(kept | (table.number == stream))
    ]
    return bool((np.isin(table.user, table.user[unexplained]) & wanted & ~kept).sum() >= JAMMED_LAYERS)


def admit(
    task: Task,
    certify: Callable[[Transmission], Certificate],
    clock: Clock = UNHURRIED,
    warm_start: WarmStart | None = None,
    allowed: Flags | bool = True,
) -> Outcome:
    """The best certified answer that is found in time, of the `allowed` streams."""
    network, table, outcome = task.network, task.streams, Outcome()
    costs = {kind: cost for kind in SOLVERS if (cost := kind.cost(task, clock)) < inf}
    if not costs:
        size = f"{len(table.user)} streams on {network.antennas} antennas"
        raise InvalidInput("mode", f"{size} are too many for the SDP of reference mode; use exact mode")
    clock = clock.earlier(clock.seconds(_answer_units(task)))
    careful_clock, refuter = clock.earlier(clock.safety_s), Refuter(task)
    strong = task.least_w <= most_powers(table.support, network.station_of_antenna, network.max_power_w)
    wanted = table.decodable(strong & allowed)
    failed, refused = np.zeros((2, len(wanted)), bool)

    incumbent, finder = Incumbent(table, certify), None
    for turn, kind in enumerate(sorted(costs, key=costs.__getitem__)[:2] if np.count_nonzero(wanted) else []):
        rival = Incumbent(table, certify) if turn else incumbent
        solver: Solver = kind(task, rival, refuter, clock)
        with may_break_down:
            if warm_start and not turn:
                warm_start._restore(task, solver)
            failed |= solver.fit(wanted)
            solver.lower_power()
        rival.certify()
        outcome.iterations += solver.iterations
        outcome.fallbacks += solver.fallbacks + turn
        outcome.refused_certificates += rival.refusals
        refused |= rival.refused
        if not turn or rival.served_rank > incumbent.served_rank:
            incumbent, finder = rival, solver
        if not (solver.may_jam and np.count_nonzero(failed) and clock.allows(SECOND_OPINION_UNITS)):
            break
        if not _seems_jammed(task, refuter, _kept(task, incumbent), wanted, failed):
            break

    kept = _kept(task, incumbent)
    if finder and (served := incumbent.served):
        incumbent.note_bound(served.transmission.streams, float(task.least_w[kept].sum()))
        outcome.served, outcome.lower_bound_w, outcome.warm = served, incumbent.lower_bound_w, finder.warm
        if warm_start:
            warm_start._save(task, finder, served)
    if np.count_nonzero(kept) < len(kept):
        for flags, reason in ((failed, NOT_FOUND), (refused, REFUSED), (~strong, TOO_WEAK)):
            outcome.reasons |= dict.fromkeys(np.flatnonzero(flags).tolist(), reason)
        left_out = np.flatnonzero(table.next_in_line(kept) & wanted & ~refused).tolist()
        outcome.reasons |= prove_reasons(task, refuter, kept, left_out, careful_clock)
    outcome.iterations += refuter.iterations
    return outcome
