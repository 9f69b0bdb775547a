"""Why a layer is not sent, with a proof where one is found in time."""

from ...model import DropReason
from ...numerics.arrays import Flags
from ..clock import Clock
from ..problem.prospects import PROMISING, prospects
from ..problem.task import Task
from ..solvers.registry import Refuter

Reason = tuple[DropReason, str]

LATER: Reason = ("scheduled_later", "its buffer can wait")
NOT_CACHED: Reason = ("not_cached", "no station holds this layer")
LOWER_LAYER: Reason = ("lower_layer_dropped", "it cannot be decoded without the layer below")
OUT_OF_TIME: Reason = ("deadline", "the time ran out before beams for it were found")
TOO_WEAK: Reason = ("infeasible", "its holders cannot reach the rate on its weakest channel")
FAILS_ALONE: Reason = ("infeasible", "this user could not have it even with the network to itself")
FAILS_BESIDE: Reason = ("infeasible", "it cannot be served together with the streams that are sent")
NOT_FOUND: Reason = ("no_solution_found", "no beams were found for it beside the streams that are sent")
UNCERTIFIABLE: Reason = ("no_solution_found", "no beams for it could pass the certificate, as proved")
REFUSED: Reason = ("no_solution_found", "the beams that were found for it failed the certificate")
NO_GRANT: Reason = ("no_solution_found", "no MCS of the carrier's table carries it on the blocks that were found")
TOO_FAST: Reason = ("infeasible", "the highest MCS of the carrier's table does not carry its rate on all blocks")
TOO_FEW_GROUPS: Reason = ("infeasible", "each of a user's layers needs a group of blocks, and the carrier has too few")

# For the proofs that the search has not already made. They change no beam, so they get about 10 ms, and none
# is found in less than the second.
PROOF_UNITS, LEAST_PROOF_UNITS = 10_000, 600


def prove_reasons(task: Task, refuter: Refuter, kept: Flags, left_out: list[int], clock: Clock) -> dict[int, Reason]:
    """For those streams that are left out and can be refuted: first by their own user alone, then beside the kept."""
    reasons: dict[int, Reason] = {}
    if not left_out or not task.is_flat or not task.problem.exact_regions:
        return reasons
    table, clock = task.streams, clock.for_work(PROOF_UNITS)
    if not clock.allows(LEAST_PROOF_UNITS) and not refuter.has_proofs:
        return reasons
    promising = prospects(task.problem)[table.base] > PROMISING
    for sdp in (False, True):
        for why in (FAILS_ALONE, FAILS_BESIDE):
            for stream in left_out:
                if not clock.allows(0) and not refuter.has_proofs:
                    return reasons
                if stream in reasons or (why is FAILS_ALONE and promising[stream]):
                    continue
                chosen = (table.user == table.user[stream]) & (table.layer <= table.layer[stream])
                if why is FAILS_BESIDE:
                    chosen |= (
                        kept if refuter.has_refuted(chosen | kept) else kept & (table.layer <= table.layer[stream])
                    )
                if refuter.refute(chosen, clock, sdp=sdp):
                    reasons[stream] = why if refuter.has_proved(chosen) else UNCERTIFIABLE
    return reasons
