"""The entry to placement: a period's history in, a placement with its cost and its bound out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..delivery.blas_threads import one_blas_thread
from ..model import InvalidInput, Network, Placement, PlacementResult, Slot, check_history
from ..model.errors import shown, suggestion
from .baselines import popular_placement, random_placement
from .budget import Budget, Progress
from .catalogue import Catalogue
from .coverage import least_unavailable
from .evaluation import Evaluator, LocalEvaluator, setup_for
from .greedy import greedy
from .non_robust import without_errors
from .objective import Objective, Solves

METHODS = ("benders", "greedy", "popular", "random", "benders-paper", "trusted-only", "non-robust")
DEFAULT_TIME_LIMIT_S = 120.0


@dataclass(frozen=True)
class PlacementCost:
    cost_w: float
    slot_cost_w: list[float]


def _objective(network, history, remembered, evaluator, budget):
    catalogue = Catalogue(network, history)
    setup = setup_for(network, remembered, float(network.max_power_w.sum()))
    solves = Solves(catalogue, setup, evaluator or LocalEvaluator(), budget)
    return Objective(solves, [solves.record(slot) for slot in history], catalogue.demand)


def placement_cost(network, history, placement, *, remembered=None, evaluator=None):
    objective = _objective(network, check_history(history, network), remembered, evaluator, Budget())
    state = objective.catalogue.state_of(placement)
    objective.settle([state], thorough=True)
    standing, served = objective.standing(state), objective.catalogue.served(state)
    missed = np.array([sum(served[item] < 0 for item in record.items) for record in objective.records])
    return PlacementCost(standing.cost_w, (standing.charged_w + missed * objective.price_w).tolist())


def place(network, history, *, method="benders", time_limit_s=None, current=None, remembered=None, seed=0, guard=True,
          progress=None, cancelled=None, evaluator=None):
    budget = Budget(time_limit_s or DEFAULT_TIME_LIMIT_S, math.inf, progress, cancelled)
    network = network if isinstance(network, Network) else Network.from_dict(network, "network")
    history = check_history(history, network)
    objective = _objective(network, history, remembered, evaluator, budget)
    catalogue = objective.catalogue
    with one_blas_thread:
        if method in ("popular", "random"):
            found = popular_placement(network, history) if method == "popular" else random_placement(network, seed)
        else:
            with budget.stage("greedy", 0.7):
                found = catalogue.placement_of(greedy(objective))
        rivals = [found] if current is None else [current, found]
        states = [catalogue.state_of(each) for each in rivals]
        with budget.stage("cost"):
            objective.settle(states, thorough=False)
    costs = [objective.standing(state).cost_w for state in states]
    best = int(np.argmin(costs))
    bound = least_unavailable(catalogue) * objective.price_w if method.startswith("benders") else None
    return PlacementResult(rivals[best], costs[best], bound, method, solves=budget.solves, seconds=budget.seconds,
                           kept_current=current is not None and best == 0, slots=len(history),
                           current_cost_w=None if current is None else costs[0])
