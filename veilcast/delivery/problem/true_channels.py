"""A dual Y as a sum of terms z zᴴ, each of which is a channel inside every ball of its region: zᴴD_m z ≤ 0 for all m.

Y = Σ z zᴴ keeps the balls only on average. Rotating two terms into each other leaves their sum as it is, and changes
their difference in ball m to 2 a_m · x, for a unit vector x of three real numbers and

    a_m = ((pᴴD_m p − qᴴD_m q) / 2,  Re pᴴD_m q,  Im pᴴD_m q)

So x can make the terms equal in any two balls, which is why the S-procedure is exact for two. With more, each rotation
takes the x of least Σ w_m (a_m · x)², as in Jacobi's method, and what sticks out of a ball in the end is cut off.
"""

import numpy as np

from ...numerics.arrays import Complexes, Reals, squares
from ...numerics.compiled import in_place_kernel, inner_kernel, kernel
from ...numerics.simd.choices import all_positive
from ...numerics.simd.lane_memory import lanes_at, matrix
from ...numerics.simd.lanes import LANES, conj, fma, if_positive, im, pair, re, spread, sqrt
from ...numerics.simd.small_matrices import Matrix, Number, square
from .conic import Problem

# Chosen by hand. On the paper's network, 3 sweeps leave the median bound 2 dB low, 10 leave 0.2 dB, and 40 leave 0.1.
SWEEPS = 10
# A constraint is done after a sweep that evens out less than this share of its receive coordinates' weight.
EVEN = 1e-3
# A pivot with less than this share of the trace is rounding, and gives no term.
NEGLIGIBLE = 1e-13


@kernel
def leading_terms(duals: Complexes, count: int) -> Complexes:
    """(C, count, n): the first terms of each Y = Σ z zᴴ, by Cholesky's method with the largest pivot first."""
    constraints, side = duals.shape[:2]
    terms, left = np.zeros((constraints, count, side), np.complex128), np.empty(side)
    for c in range(constraints):
        for i in range(side):
            left[i] = duals[c, i, i].real
        floor = NEGLIGIBLE * left.sum()
        for k in range(count):
            p = 0
            for i in range(side):
                p = i if left[i] > left[p] else p
            if not left[p] > floor:
                break
            scale = 1 / np.sqrt(left[p])
            for i in range(side):
                entry = duals[c, i, p]
                for j in range(k):
                    entry -= terms[c, j, i] * terms[c, j, p].conjugate()
                entry = terms[c, k, i] = scale * entry
                left[i] -= entry.real**2 + entry.imag**2
    return terms


@inner_kernel
def _products(out: Matrix, z: Matrix, p: int, q: int, signs: Reals) -> None:
    """out[0, m] = pᴴD_m q, for the terms in rows p and q of z. The second row of `out` is room to work in."""
    for i in range(z.columns):
        out[1, i] = conj(z[p, i]) * z[q, i]
    for m in range(len(signs)):
        product = spread(0j)
        for i in range(z.columns):
            product = fma(lanes_at(signs, (m, i)), out[1, i], product)
        out[0, m] = product


@inner_kernel
def _least_direction(excess: Matrix, p: int, q: int, cross: Matrix, weight: Reals) -> tuple[Number, Number, Number]:
    """The x of least Σ w_m (a_m · x)², by inverse iteration from (1, 0, 0), which is no rotation."""
    xx = xy = xz = yy = yz = zz = spread(0.0)
    for m in range(len(weight)):
        w, x, y, z = lanes_at(weight, (m,)), 0.5 * re(excess[p, m] - excess[q, m]), re(cross[0, m]), im(cross[0, m])
        xx, xy, xz = xx + w * x * x, xy + w * x * y, xz + w * x * z
        yy, yz, zz = yy + w * y * y, yz + w * y * z, zz + w * z * z
    uneven, scale = xx - (1e-12 * (yy + zz) + 1e-200), 1.0 / (xx + yy + zz)
    xx, yy, zz, xy, xz, yz = xx * scale + 1e-6, yy * scale + 1e-6, zz * scale + 1e-6, xy * scale, xz * scale, yz * scale
    a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy  # the adjugate
    d, e, f = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    x, y, z = a, b + 1e-3 * d, c
    for _ in range(2):
        x, y, z = a * x + b * y + c * z, b * x + d * y + e * z, c * x + e * y + f * z
    scale = if_positive(-x, -1.0, 1.0) / sqrt(x * x + y * y + z * z)
    return if_positive(uneven, x * scale, 1.0), if_positive(uneven, y * scale, 0.0), if_positive(uneven, z * scale, 0.0)


@inner_kernel
def _sweep(z: Matrix, excess: Matrix, cross: Matrix, signs: Reals, weight: Reals) -> Number:
    """Rotate each pair of terms once, and keep excess[k, m] = z_kᴴD_m z_k. Returns how much of it moved."""
    moved = spread(0.0)
    for p in range(z.rows):
        for q in range(p):
            _products(cross, z, p, q, signs)
            x, y, w = _least_direction(excess, p, q, cross, weight)
            cosine = sqrt(0.5 * (1.0 + x))
            sine = pair(y, -w) * (0.5 / cosine)
            for i in range(z.columns):
                a, b = z[p, i], z[q, i]
                z[p, i], z[q, i] = fma(sine, b, cosine * a), fma(-conj(sine), a, cosine * b)
            for m in range(len(signs)):
                change = 0.5 * re(excess[p, m] - excess[q, m]) * (x - 1.0) + re(cross[0, m]) * y + im(cross[0, m]) * w
                excess[p, m], excess[q, m] = excess[p, m] + change, excess[q, m] - change
                moved += if_positive(change, change, -change)
    return moved


@in_place_kernel
def _even_group(terms: Reals, excess: Reals, cross: Reals, signs: Reals, weight: Reals, antennas: int) -> None:
    z, size = matrix(terms, 0), spread(1e-300)
    for k in range(z.rows):
        _products(matrix(cross, 0), z, k, k, signs)
        for m in range(len(signs)):
            matrix(excess, 0)[k, m] = matrix(cross, 0)[0, m]
        for i in range(antennas, z.columns):
            size += square(z[k, i])
    for _ in range(SWEEPS):
        if all_positive(EVEN * size - _sweep(z, matrix(excess, 0), matrix(cross, 0), signs, weight)):
            break


def _laned(values: Reals) -> Reals:
    """(C, …) as (groups, …, LANES), with zeros in the idle lanes."""
    padded = np.zeros((-(-len(values) // LANES) * LANES, *values.shape[1:]))
    padded[: len(values)] = values
    return np.ascontiguousarray(
        padded.reshape(-1, LANES, *values.shape[1:]).transpose(0, *range(2, values.ndim + 1), 1)
    )


def evened_out(terms: Complexes, signs: Reals, weight: Reals, antennas: int) -> Complexes:
    """Each constraint's terms (C, K, n), rotated. signs: (C, M, n). weight: (C, M). A lane holds a constraint."""
    constraints, count, side = terms.shape
    laid = _laned(np.ascontiguousarray(terms, complex).view(float).reshape(*terms.shape, 2))
    excess, cross = np.empty((1, count, signs.shape[1], 2, LANES)), np.empty((1, 2, side, 2, LANES))
    for group, own_signs, own_weight in zip(laid[:, None], _laned(signs), _laned(weight), strict=True):
        _even_group(group, excess, cross, own_signs, own_weight, antennas)
    return np.ascontiguousarray(laid.transpose(0, 4, 1, 2, 3)).view(complex).reshape(-1, count, side)[:constraints]


def shrinking(signs: Reals, weights: Reals, antennas: int) -> Reals:
    """For diagonals (C, K, n) of matrices Y, the factors on their coordinates that bring each ⟨Y, D_m⟩ down to zero.

    Only error coordinates shrink, which keeps Y ⪰ 0 and ⟨Y, E⟩.
    """
    by_ball = signs.swapaxes(1, 2)
    error, receive = weights[..., :antennas] @ by_ball[:, :antennas], -weights[..., antennas:] @ by_ball[:, antennas:]
    factors = np.ones(weights.shape)
    shrink = np.sqrt(np.divide(receive, error, out=np.ones_like(error), where=error > receive))
    factors[..., :antennas] = shrink @ signs[..., :antennas]
    return factors


def true_channels(problem: Problem, signs: Reals, duals: Complexes, rank: int | None = None) -> Complexes:
    """(C, K, n): no more than `rank` terms z that lie inside every ball, with Σ z zᴴ near each Y_c ⪰ 0.

    signs: the diagonal of each D_cm, from `multiplier_signs`.
    """
    side, antennas = duals.shape[1], problem.antennas
    terms = leading_terms(np.ascontiguousarray(duals, complex), min(rank or side, side))
    terms *= np.arange(side) < antennas + problem.rows[problem.link, None, None]
    terms = evened_out(terms, signs, (signs[..., :antennas] * problem.radius[problem.link, None]).max(axis=2), antennas)
    return np.asarray(terms * shrinking(signs, squares(terms), antennas))
