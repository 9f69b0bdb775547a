"""A radio network to play against the controller, and the paper's experiments."""

from .cases import Case, paper_case
from .radio import RadioNetwork
from .scenario import Scenario, load_scenario

__all__ = ["Case", "RadioNetwork", "Scenario", "load_scenario", "paper_case"]
