"""What placement may ask of delivery, beside `deliver`: a slot's conic problem, its relaxation, and lone users."""

from .clock import UNHURRIED
from .problem.conic import Problem, build_problem, sinr_for
from .problem.screening import least_powers
from .problem.solution import Columns, Multipliers, Relaxation
from .relaxation import relax
from .solvers.sdp.interior_point import expected_units as sdp_units

__all__ = [
    "UNHURRIED",
    "Columns",
    "Multipliers",
    "Problem",
    "Relaxation",
    "build_problem",
    "least_powers",
    "relax",
    "sdp_units",
    "sinr_for",
]
