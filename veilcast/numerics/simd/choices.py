"""Branches for real `Lanes` values. A condition is a number, and holds in the lanes where that is positive."""

from ..compiled import inner_kernel
from .lanes import absolute, if_positive, total
from .small_matrices import Number


@inner_kernel
def all_positive(a: Number) -> bool:
    return bool(total(if_positive(a, 0.0, 1.0)) == 0)


@inner_kernel
def any_positive(a: Number) -> bool:
    return bool(total(if_positive(a, 1.0, 0.0)) > 0)


@inner_kernel
def both(a: Number, b: Number) -> Number:
    return if_positive(a, b, 0.0)


@inner_kernel
def is_number(a: Number) -> Number:
    """Holds unless a is NaN."""
    return absolute(a) + 1.0


@inner_kernel
def at_least(a: Number, least: Number | float) -> Number:
    """A NaN stays."""
    return if_positive(least - a, least, a)


@inner_kernel
def at_most(a: Number, most: Number | float) -> Number:
    """A NaN stays."""
    return if_positive(a - most, most, a)
