"""Dense algebra on small complex matrices, one in each lane."""

from typing import Any

import numpy as np

from ..compiled import inner_kernel
from .lane_memory import zero_like
from .lane_sums import add_product, empty_sum, value_of
from .lanes import conj, fma, if_positive, im, re, spread, sqrt

Matrix = Any  # a `lane_memory.Matrix`
Number = Any  # a `lanes.Lanes`

# Which tiles `multiply` computes. Numba would compile it once more for each plain True or False.
LOWER, WHOLE = np.True_, np.False_
# `cholesky` finishes this many rows at a time, which stay in the cache however large the matrix is.
CACHED_ROWS = 16


@inner_kernel
def square(a: Number) -> Number:
    """|a|²."""
    return fma(re(a), re(a), im(a) * im(a))


@inner_kernel
def multiply(out: Matrix, kept: float, scale: float, a: Matrix, b: Matrix, lower: np.bool_) -> None:
    """out = kept · out + scale · a b, in tiles of 2 × 2, so both its sides must be even.

    With `lower`, the tiles above the diagonal are left alone.
    """
    for i in range(0, out.rows, 2):
        for j in range(0, i + 2 if lower else out.columns, 2):
            p00 = p01 = p10 = p11 = empty_sum(zero_like(out))
            for k in range(a.columns):
                a0, a1, b0, b1 = a[i, k], a[i + 1, k], b[k, j], b[k, j + 1]
                p00, p01 = add_product(a0, b0, p00), add_product(a0, b1, p01)
                p10, p11 = add_product(a1, b0, p10), add_product(a1, b1, p11)
            s00, s01 = scale * value_of(p00), scale * value_of(p01)
            s10, s11 = scale * value_of(p10), scale * value_of(p11)
            if kept:  # otherwise `out` may hold anything
                s00, s01 = fma(kept, out[i, j], s00), fma(kept, out[i, j + 1], s01)
                s10, s11 = fma(kept, out[i + 1, j], s10), fma(kept, out[i + 1, j + 1], s11)
            out[i, j], out[i, j + 1], out[i + 1, j], out[i + 1, j + 1] = s00, s01, s10, s11


@inner_kernel
def mirror(a: Matrix) -> None:
    """Make a Hermitian, from its lower triangle."""
    for i in range(a.rows):
        a[i, i] = re(a[i, i])
        for j in range(i):
            a[j, i] = conj(a[i, j])


@inner_kernel
def hermitian_part(a: Matrix) -> None:
    """a = (a + aᴴ) / 2."""
    for i in range(a.rows):
        for j in range(i + 1):
            mean = 0.5 * (a[i, j] + conj(a[j, i]))
            a[i, j], a[j, i] = mean, conj(mean)


@inner_kernel
def lower_sum(out: Matrix, a: Matrix, scale: Number | float, b: Matrix) -> None:
    """The lower triangle of out = a + scale · b."""
    for i in range(a.rows):
        for j in range(i + 1):
            out[i, j] = fma(scale, b[i, j], a[i, j])


@inner_kernel
def inner_product(a: Matrix, b: Matrix) -> Number:
    """⟨a, b⟩ of Hermitian matrices."""
    below = diagonal = spread(0.0)
    for i in range(a.rows):
        diagonal = fma(re(a[i, i]), re(b[i, i]), diagonal)
        for j in range(i):
            below += re(a[i, j] * conj(b[i, j]))
    return fma(2.0, below, diagonal)


@inner_kernel
def cholesky(a: Matrix, size: int) -> Number:
    """Overwrite the lower triangle of a's leading block with L, where a = L Lᴴ, but with 1 / L_jj on the diagonal.

    Returns the last pivot, which is positive in just the lanes where the block is positive definite: an earlier pivot
    that is not leaves NaN behind.
    """
    pivot = re(zero_like(a)) + 1.0
    for top in range(0, size, CACHED_ROWS):
        end = min(top + CACHED_ROWS, size)
        for j in range(end):
            inverse = re(a[j, j])
            if j >= top:
                pivot = inverse
                for k in range(j):
                    pivot -= square(a[j, k])
                a[j, j] = inverse = 1.0 / sqrt(pivot)
            for i in range(max(j + 1, top), end, 2):
                below = min(i + 1, end - 1)
                s0, s1 = a[i, j], a[below, j]
                if j >= CACHED_ROWS:  # A long sum waits for its own last term, unless it is kept in parts.
                    p0 = p1 = empty_sum(s0)
                    for k in range(j):
                        p0, p1 = add_product(conj(a[j, k]), a[i, k], p0), add_product(conj(a[j, k]), a[below, k], p1)
                    s0, s1 = s0 - value_of(p0), s1 - value_of(p1)
                for k in range(j if j < CACHED_ROWS else 0):
                    factor = -conj(a[j, k])
                    s0, s1 = fma(a[i, k], factor, s0), fma(a[below, k], factor, s1)
                a[i, j], a[below, j] = inverse * s0, inverse * s1
    return pivot


@inner_kernel
def invert(out: Matrix, factor: Matrix) -> None:
    """out = (L Lᴴ)⁻¹ for a factor from `cholesky`, by Lᴴ out = L⁻¹ from the last row up."""
    size = factor.rows
    for j in range(size - 1, -1, -1):
        inverse = re(factor[j, j])
        for i in range(size - 1, j - 1, -1):
            entry = spread(0j)
            for k in range(j + 1, size):
                entry = fma(out[i, k], factor[k, j], entry)
            if i == j:
                out[j, j] = inverse * (inverse - re(entry))
            else:
                entry = -inverse * entry
                out[i, j], out[j, i] = entry, conj(entry)


@inner_kernel
def substitute(out: Matrix, factor: Matrix, b: Matrix) -> None:
    """out = (L Lᴴ)⁻¹ b for a factor from `cholesky` and a single column b, which may be `out`."""
    size = factor.rows
    for i in range(size):
        entry = -b[i, 0]
        for k in range(i):
            entry = fma(factor[i, k], out[k, 0], entry)
        out[i, 0] = -re(factor[i, i]) * entry
    for i in range(size - 1, -1, -1):
        entry = -out[i, 0]
        for k in range(size - 1, i, -1):
            entry = fma(conj(factor[k, i]), out[k, 0], entry)
        out[i, 0] = -re(factor[i, i]) * entry


@inner_kernel
def least_shift(a: Matrix, floor: float, least: Number, halvings: int, work: Matrix) -> Number:
    """A little more than the least t ≥ `least` with a + (floor + t) I ≻ 0, from a's lower half, by bisecting log t."""
    norm = re(zero_like(a))
    for i in range(a.rows):
        for j in range(i + 1):
            norm += square(a[i, j])
    low, high = least, sqrt(2.0 * norm) + 2.0 * least
    for _ in range(halvings):
        middle = sqrt(low) * sqrt(high)
        lower_sum(work, a, 0.0, a)
        for i in range(a.rows):
            work[i, i] += floor + middle
        pivot = cholesky(work, a.rows)
        low, high = if_positive(pivot, low, middle), if_positive(pivot, middle, high)
    return high
