"""One period: the cost of a placement, the cuts that bound it, and the searches that lower it."""

from .baselines import popular_placement, random_placement
from .budget import Cancelled, Progress
from .cost import PlacementCost, placement_cost
from .evaluation import Evaluator, SlotSolver
from .non_robust import UncertifiedAnswer, deliver_non_robust
from .period import DEFAULT_TIME_LIMIT_S, METHODS, place

__all__ = [
    "DEFAULT_TIME_LIMIT_S",
    "METHODS",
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
