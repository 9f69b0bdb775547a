"""A first-order solver for slots that are too large for Newton's method. docs/large-networks.md has the method."""

from .admission import Found, passing_part, search_large
from .frames import exercise_kernels

__all__ = ["Found", "exercise_kernels", "passing_part", "search_large"]
