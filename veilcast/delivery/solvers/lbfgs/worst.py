"""What the worst channels of some constraints tell, as the descent last saw them."""

from typing import NamedTuple

from ....numerics.arrays import Complexes, Integers, Reals


class WorstChannels(NamedTuple):
    """Each constraint's gradient is nearly Σ xxᴴ Z, over its channels x = Gv + e and some further errors x = e.

    The further errors are shared, and weighted for each constraint. Where there are several balls, they are for links
    with one receive antenna only, and each lies within one ball.
    """

    places: Integers  # (c,)
    combiners: Complexes  # (c, channels, R): v
    errors: Complexes  # (c, channels, N): e
    further: Complexes  # (k, N)
    weights: Reals  # (c, k)


class Curvature(NamedTuple):
    """Roughly the Hessian of prices · violations: a diagonal, and weights[j, k] x_j x_jᴴ in column k's block."""

    diagonal: Reals  # like a point. It is infinite outside the columns' supports
    channels: Complexes  # (r, N): x
    weights: Reals  # (r, K)
