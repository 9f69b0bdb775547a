"""The power cost of a given placement."""

import math
from dataclasses import dataclass

import numpy as np

from ..delivery import compile_kernels
from .arguments import HistoryLike, NetworkLike, Period, PlacementLike, checked_placement, positive
from .budget import MAX_TIME_LIMIT_S, SearchBudget
from .catalogue import UNAVAILABLE
from .evaluation.batches import Batches
from .evaluation.cuts import INFEASIBLE
from .evaluation.tasks import Evaluator


@dataclass(frozen=True)
class PlacementCost:
    """The cost lies between `lower_bound_w` and `cost_w`. They agree to 0.1% unless some slots are unsolved."""

    cost_w: float
    lower_bound_w: float
    slot_cost_w: list[float]
    unavailable_layers: float
    """Requested layers a slot that no station holds, or that lack a layer below them."""
    infeasible_slots: int
    """Proved so, and charged the price."""
    unsolved_slots: int
    """Charged the price, with neither a point nor a proof."""


def placement_cost(
    network: NetworkLike,
    history: HistoryLike,
    placement: PlacementLike,
    *,
    remembered: PlacementLike | None = None,
    price_w: float | None = None,
    time_limit_s: float | None = None,
    evaluator: Evaluator | None = None,
) -> PlacementCost:
    """The mean over `history` of price × unavailable layers + (the least relaxed power for the others, or the price).

    The arguments are those of `place`, but by default there is no time limit.
    """
    period = Period.checked(network, history, remembered, price_w)
    placement = checked_placement(placement, period.network, "placement")
    limit_s = math.inf if time_limit_s is None else positive(time_limit_s, "time_limit_s", MAX_TIME_LIMIT_S)
    compile_kernels()
    objective = period.power_cost(Batches(evaluator, SearchBudget(limit_s)))
    state = objective.catalogue.state_of(placement)
    with objective.budget.stage("cost"):
        objective.settle([state], thorough=False)
        objective.settle([state], thorough=True)
    standing, served = objective.standing(state), objective.catalogue.served(state)
    missed = np.array([sum(served[item] == UNAVAILABLE for item in record.items) for record in objective.records])
    return PlacementCost(
        cost_w=standing.cost_w,
        lower_bound_w=standing.proved_w,
        slot_cost_w=(standing.charged_w + missed * period.price_w).tolist(),
        unavailable_layers=float(missed.mean()),
        infeasible_slots=int((standing.lower_w == INFEASIBLE).sum()),
        unsolved_slots=standing.without_verdict,
    )
