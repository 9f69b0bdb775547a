"""One period: what a placement is worth, the cuts that bound that, and the searches for a better one."""

from .budget import Cancelled, Progress
from .cost import PlacementCost, placement_cost
from .entry import DEFAULT_TIME_LIMIT_S, METHODS, OBJECTIVES, place
from .evaluation.tasks import Evaluator, SlotSolver
from .methods.baselines import popular_placement, random_placement
from .methods.non_robust import UncertifiedAnswer, deliver_non_robust

__all__ = [
    "DEFAULT_TIME_LIMIT_S",
    "METHODS",
    "OBJECTIVES",
    "Cancelled",
    "Evaluator",
    "PlacementCost",
    "Progress",
    "SlotSolver",
    "UncertifiedAnswer",
    "deliver_non_robust",
    "place",
    "placement_cost",
    "popular_placement",
    "random_placement",
]
