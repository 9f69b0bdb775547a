"""The eigendecomposition of a Gram matrix with tens of rows, where LAPACK spends most of its time between calls.

Householder reflections P_k = I − u uᴴ and phases D give a real tridiagonal T, and the QL method gives T = VΛVᵀ. The
eigenvectors are the columns of P_0 P_1 ⋯ D V. Complex arrays are two planes, with rows padded to whole lanes.
"""

from math import copysign, inf, sqrt

import numpy as np

from ....numerics.arrays import Complexes, Reals
from ....numerics.compiled import inner_kernel, kernel
from ....numerics.simd.lane_memory import lanes_at, put
from ....numerics.simd.lanes import LANES, conj, fma, im, pair, re, spread, total
from ....numerics.simd.small_matrices import Number

# Beside a trace of one, an entry of this size is below the rounding of the others.
NEGLIGIBLE = 2e-17
MOST_SWEEPS = 40


@inner_kernel
def _read(planes: Reals, i: int, j: int) -> Number:
    return pair(lanes_at(planes, (0, i, j)), lanes_at(planes, (1, i, j)))


@inner_kernel
def _write(planes: Reals, i: int, j: int, value: Number) -> None:
    put(planes, (0, i, j), re(value))
    put(planes, (1, i, j), im(value))


@inner_kernel
def _tridiagonalise(a: Reals, u: Reals, diagonal: Reals, beside: Reals, phase: Complexes) -> None:
    """Fill T, D and row k of `u` for each P_k. The last row of `u` is work space."""
    size, padded = a.shape[1:]
    last = size - 1
    for k in range(size):
        diagonal[k], square = a[0, k, k], 0.0
        if k == last:
            break
        for j in range(k + 1, size):
            square += a[0, k, j] ** 2 + a[1, k, j] ** 2
        beside[k], phase[k + 1] = 0.0, phase[k]
        if square < NEGLIGIBLE**2:
            continue
        head = complex(a[0, k, k + 1], -a[1, k, k + 1])
        norm, length = sqrt(square), sqrt(head.real**2 + head.imag**2)
        turn, scale = head * (1 / length) if length > 1e-100 else 1 + 0j, 1 / sqrt(norm * (norm + length))
        beside[k], phase[k + 1] = norm, -turn * phase[k]
        for j in range(k + 1, size):
            u[0, k, j], u[1, k, j] = scale * a[0, k, j], -scale * a[1, k, j]
        u[0, k, k + 1] += scale * norm * turn.real
        u[1, k, k + 1] += scale * norm * turn.imag

        # PAP = A − u qᴴ − q uᴴ, with q = Au − u (uᴴAu) / 2
        first, half = (k + 1) // LANES * LANES, 0.0
        for i in range(k + 1, size):
            product = spread(0j)
            for j in range(first, padded, LANES):
                product = product + _read(a, i, j) * _read(u, k, j)
            u[0, last, i], u[1, last, i] = total(re(product)), total(im(product))
            half += (u[0, k, i] * u[0, last, i] + u[1, k, i] * u[1, last, i]) / 2
        for j in range(first, padded, LANES):
            _write(u, last, j, fma(-half, _read(u, k, j), _read(u, last, j)))
        for i in range(k + 1, size):
            u_i, q_i = spread(-complex(u[0, k, i], u[1, k, i])), spread(-complex(u[0, last, i], u[1, last, i]))
            for j in range(first, padded, LANES):
                _write(a, i, j, fma(u_i, conj(_read(u, last, j)), fma(q_i, conj(_read(u, k, j)), _read(a, i, j))))


@inner_kernel
def _diagonalise(d: Reals, e: Reals, rows: Reals) -> bool:
    """Implicit QL with Wilkinson's shift, on the diagonal d and its neighbours e. `rows` goes from I to Vᵀ."""
    size, padded = rows.shape
    for low in range(size):
        for sweep in range(MOST_SWEEPS + 1):
            high = low
            while high < size - 1 and abs(e[high]) > NEGLIGIBLE + 1e-16 * (abs(d[high]) + abs(d[high + 1])):
                high += 1
            if high == low:
                break
            if sweep == MOST_SWEEPS:
                return False
            g = (d[low + 1] - d[low]) / (2 * e[low])
            g = d[high] - d[low] + e[low] / (g + copysign(sqrt(g * g + 1), g))
            sine, cosine, moved = 1.0, 1.0, 0.0
            for i in range(high - 1, low - 1, -1):
                f, b = sine * e[i], cosine * e[i]
                e[i + 1] = r = sqrt(f * f + g * g)
                sine, cosine = (f / r, g / r) if r > 1e-150 else (0.0, 1.0)
                g = d[i + 1] - moved
                r = (d[i] - g) * sine + 2 * cosine * b
                moved = sine * r
                d[i + 1], g = g + moved, cosine * r - b
                for j in range(0, padded, LANES):
                    upper, lower = lanes_at(rows, (i, j)), lanes_at(rows, (i + 1, j))
                    put(rows, (i + 1, j), fma(sine, upper, cosine * lower))
                    put(rows, (i, j), fma(-sine, lower, cosine * upper))
            d[low], e[low], e[high] = d[low] - moved, g, 0.0
    return True


@inner_kernel
def _reflect(vectors: Reals, u: Reals) -> None:
    """Apply P_0 P_1 ⋯ to the columns, a few at a time."""
    size, padded = vectors.shape[1:]
    for j in range(0, padded, LANES):
        for k in range(size - 2, -1, -1):
            along = spread(0j)
            for i in range(k + 1, size):
                along = along - complex(u[0, k, i], -u[1, k, i]) * _read(vectors, i, j)
            for i in range(k + 1, size):
                _write(vectors, i, j, fma(complex(u[0, k, i], u[1, k, i]), along, _read(vectors, i, j)))


@kernel
def decompose_gram(gram: Complexes, values: Reals, vectors: Complexes) -> bool:
    """Write the eigenvalues, with the largest last, and the eigenvectors as columns. False if it is not finite."""
    size, trace = len(gram), 1e-300
    padded = (size + LANES - 1) // LANES * LANES
    for i in range(size):
        trace += gram[i, i].real
    if not trace < inf:
        return False
    a, u, rows = np.zeros((2, size, padded)), np.zeros((2, size, padded)), np.zeros((size, padded))
    beside, phase = np.zeros(size), np.empty(size, np.complex128)
    for i in range(size):
        rows[i, i] = 1
        for j in range(i + 1):
            a[0, i, j] = a[0, j, i] = gram[i, j].real / trace
            a[1, i, j] = gram[i, j].imag / trace if j < i else 0.0
            a[1, j, i] = -a[1, i, j]
    phase[0] = 1
    _tridiagonalise(a, u, values, beside, phase)
    if not _diagonalise(values, beside, rows):
        return False

    top = last = size - 1
    for i in range(size):
        values[i] = max(values[i], 0.0) * trace
    for i in range(size):
        top = i if values[i] > values[top] else top
    values[top], values[last] = values[last], values[top]
    for j in range(size):
        row = top if j == last else last if j == top else j
        for i in range(size):
            a[0, i, j], a[1, i, j] = phase[i].real * rows[row, i], phase[i].imag * rows[row, i]
    _reflect(a, u)
    for i in range(size):
        for j in range(size):
            vectors[i, j] = complex(a[0, i, j], a[1, i, j])
    return True
