"""The cost of a given placement, and the checks of the arguments that it shares with a search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..delivery import compile_kernels
from ..model import InvalidInput, Network, Placement, Slot, check_history
from ..model.errors import shown
from .budget import Budget
from .catalogue import UNAVAILABLE, Catalogue
from .cuts import INFEASIBLE
from .evaluation import Evaluator, LocalEvaluator
from .objective import Objective, Standing
from .solves import Solves

MAX_TIME_LIMIT_S = 1e9
MAX_PRICE_W = 1e30

NetworkLike = Network | dict[str, Any]
PlacementLike = Placement | dict[str, Any]
HistoryLike = Sequence[Slot | dict[str, Any]]


def positive(value: object, field: str, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value <= most:  # type: ignore[operator]
        raise InvalidInput(field, f"must be a number above 0 and at most {most:g}, not {shown(value)}")
    return float(value)


def checked_placement(document: object, network: Network, field: str) -> Placement:
    placement = Placement.from_dict(document, field)
    try:
        placement.check(network)
    except InvalidInput as error:
        raise error.within(field) from None
    return placement


@dataclass(frozen=True)
class Period:
    """What a cost depends on, apart from the placement."""

    network: Network
    history: list[Slot]
    remembered: Placement
    price_w: float

    @classmethod
    def checked(cls, network: object, history: object, remembered: object, price_w: object) -> "Period":
        network = network if isinstance(network, Network) else Network.from_dict(network, "network")
        slots = check_history(history, network)
        if not slots:
            raise InvalidInput("history", "must have at least one slot")
        price_w = network.max_power_w.sum() if price_w is None else positive(price_w, "price_w", MAX_PRICE_W)
        remembered = Placement.from_dict(remembered, "remembered")
        remembered.check_remembered(network)
        return cls(network, slots, remembered, float(price_w))

    def objective(self, evaluator: Evaluator | None, budget: Budget) -> Objective:
        catalogue = Catalogue(self.network, self.history)
        solves = Solves(catalogue, self.remembered, self.price_w, evaluator or LocalEvaluator(), budget)
        return Objective(solves, [solves.record(slot, number) for number, slot in enumerate(self.history)])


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


def unsolved_slots(standing: Standing) -> int:
    return int(((standing.upper_w == INFEASIBLE) & (standing.lower_w < INFEASIBLE)).sum())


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
    objective = period.objective(evaluator, Budget(limit_s))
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
        unsolved_slots=unsolved_slots(standing),
    )
