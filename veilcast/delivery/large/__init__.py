"""A first-order solver for slots that are too large for Newton's method. docs/large-networks.md has the method."""

from .admission import Found, admit_large, search_large
from .frames import exercise_kernels

__all__ = ["Found", "admit_large", "exercise_kernels", "search_large"]
