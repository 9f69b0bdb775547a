"""The search for the S-lemma's best δ, for a constraint in each SIMD lane. Every δ gives a safe value."""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Reals
from ...numerics.compiled import strict_kernel
from ...numerics.simd.choices import any_positive, at_least, at_most, both
from ...numerics.simd.lane_memory import lanes_at, matrix
from ...numerics.simd.lanes import absolute, conj, if_positive, re, spread, sqrt
from ...numerics.simd.small_matrices import Matrix, Number, square

# The search stops when the slope shows that less than this share of the form is left to gain.
SEARCH_TOLERANCE = 1e-10
SEARCH_STEPS = 82
# The first δ is within this factor of an end of its bracket. Each stride is the square of the last.
FIRST_STRIDE = 2.0
# So many of the steps may be secants, once the bracket's ends are within this factor.
SECANTS, NARROW = 12, 1.5


class Pencils(NamedTuple):
    """K(δ) = band + δD and a vector v in each lane. The first `rows` of the n coordinates are the receiver's."""

    bands: Reals  # (2, n, rows + 1), for `matrix`: the band as band[j, k] = K[j + k, j], and room for its factor
    vectors: Reals  # (3, n, 1), likewise: v, D's diagonal, and room for one more
    bracket: Reals  # (2, LANES): the least δ and the greatest


@strict_kernel
def _inverse_form(
    band: Matrix, factor: Matrix, v: Matrix, diagonal: Matrix, x: Matrix, delta: Number, negative: np.int64
) -> tuple[Number, Number]:
    """vᴴK⁻¹v and its slope in δ, for a K whose first `negative` pivots are negative and the rest positive.

    Where K is not like that, the form is infinite, and the slope's sign still says which way δ must go.
    """
    size, width = band.rows, band.columns
    for j in range(size):
        x[j, 0], factor[j, 0] = v[j, 0], band[j, 0] + delta * re(diagonal[j, 0])
        for k in range(1, width):
            factor[j, k] = band[j, k]
    form, admissible, passed = spread(0.0), spread(1.0), spread(0.0)
    for j in range(size):  # K = L diag(pivots) Lᴴ, and x = diag(pivots)⁻¹ L⁻¹ v
        pivot, y = re(factor[j, 0]), x[j, 0]
        admissible = if_positive(-pivot if j < negative else pivot, admissible, 0.0)
        inverse, passed = if_positive(admissible, 1 / pivot, 0.0), passed + admissible
        form += square(y) * inverse
        x[j, 0] = y * inverse
        for k in range(min(width, size - j) - 1, 0, -1):
            below = factor[j, k] * inverse
            x[j + k, 0] -= below * y
            for q in range(1, k + 1):
                factor[j + q, k - q] -= below * conj(factor[j, q])
            factor[j, k] = below
    slope = spread(0.0)  # −xᴴDx
    for j in range(size - 1, -1, -1):
        # At the first pivot j that fails, Lᴴx = e_j gives a direction in which K has the wrong sign.
        entry = if_positive(admissible, x[j, 0], if_positive(absolute(passed - j), 0.0, 1.0))
        for k in range(1, min(width, size - j)):
            entry -= conj(factor[j, k]) * x[j + k, 0]
        x[j, 0] = entry
        slope -= square(entry) * re(diagonal[j, 0])
    return if_positive(admissible, form, np.inf), slope


@strict_kernel
def least_forms(pencils: Pencils, negative: np.int64) -> Number:
    """The least vᴴK(δ)⁻¹v found. The form has one minimum, by the convexity of the LMI.

    The search bisects log δ, but strides out from the end that δ is mostly near: the low one for a user, and the high
    one for a listener. Within a narrow bracket it takes the secant of the slopes, by the Illinois rule. It goes on
    until every lane has settled.
    """
    bands, vectors, bracket = pencils
    band, factor = matrix(bands, 0), matrix(bands, 1)
    v, diagonal, x = matrix(vectors, 0), matrix(vectors, 1), matrix(vectors, 2)
    low, high, stride = lanes_at(bracket, (0, 0)), lanes_at(bracket, (1, 0)), FIRST_STRIDE
    least, fall, rise, was_below = spread(np.inf), spread(np.nan), spread(np.nan), spread(0.0)
    secants, searching = spread(float(SECANTS)), spread(1.0)
    for _ in range(SEARCH_STEPS):
        delta = sqrt(low) * sqrt(high)
        delta, stride = at_most(delta, low * stride) if negative else at_least(delta, high / stride), stride * stride
        share = fall / (fall + rise)
        secant = both(both(secants, NARROW * low - high), share * (1 - share))
        delta, secants = if_positive(secant, low + (high - low) * share, delta), secants - if_positive(secant, 1.0, 0.0)
        form, slope = _inverse_form(band, factor, v, diagonal, x, delta, negative)
        least, finite = if_positive(both(searching, least - form), form, least), np.inf - form
        below, known = -slope, if_positive(finite, slope, np.nan)
        if negative:  # A user's SINR is positive for all δ past some point, or none.
            below = if_positive(-form, below, 1.0)
        low, high = if_positive(below, delta, low), if_positive(below, high, delta)
        fall = if_positive(below, -known, if_positive(was_below, fall, fall / 2))
        rise, was_below = if_positive(below, if_positive(was_below, rise / 2, rise), known), below
        more_to_gain = absolute(slope) * (high - low) - SEARCH_TOLERANCE * absolute(form)
        searching = if_positive(finite, both(more_to_gain, searching), searching)
        if not any_positive(searching):
            break
    return least
