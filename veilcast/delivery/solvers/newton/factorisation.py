"""Cholesky's factorisation of the Newton matrix, H = RᵀR, in single or double precision.

At a few hundred unknowns LAPACK spends as long packing panels as multiplying them. This works in place, on tiles of
four rows by one strip that stay in registers. The matrix has a whole number of runs, and room for one more in a row.
"""

import numpy as np

from ....numerics.compiled import in_place_kernel, inner_kernel
from ....numerics.simd.lane_memory import put, run_at, strip_at
from ....numerics.simd.lanes import RUN, STRIP_BYTES, fma, total
from ....numerics.simd.small_matrices import Number
from .layout import Floats

TILE_ROWS = 4


@inner_kernel
def _finish_row(h: Floats, pivots: Floats, i: int, j: int, row: Number) -> Number:
    """Divide a strip of row i by R_ii, and store it. The strip that holds R_ii finds that first."""
    if i >= j:
        put(h, (i, j), row)
        pivots[i] = 1 / np.sqrt(h[i, i])
    row *= pivots[i]
    put(h, (i, j), row)
    return row


@in_place_kernel
def factorise(h: Floats, pivots: Floats) -> bool:
    """Overwrite the upper triangle with R, its diagonal with 0, and `pivots` with 1 / R_ii. False unless H ≻ 0."""
    size, strip = len(pivots), STRIP_BYTES // h.itemsize
    for i in range(size):
        for j in range(size, size + strip - RUN):
            h[i, j] = 0  # The last strip may reach here, and stray subnormal numbers would slow it.
        for j in range(i // strip * strip, i):
            h[i, j] = 0
    for j in range(0, size, strip):
        for i in range(0, min(j + strip, size), TILE_ROWS):
            # Rows i to i + 3 lose R[k, row] · R[k, j:] for every row k above them.
            t0, t1 = strip_at(h, (i, j)), strip_at(h, (i + 1, j))
            t2, t3 = strip_at(h, (i + 2, j)), strip_at(h, (i + 3, j))
            for k in range(i):
                row, factors = -strip_at(h, (k, j)), h[k, i:]
                t0, t1 = fma(row, factors[0], t0), fma(row, factors[1], t1)
                t2, t3 = fma(row, factors[2], t2), fma(row, factors[3], t3)
            r = h[i:, i:]
            t0 = -_finish_row(h, pivots, i, j, t0)
            t1 = -_finish_row(h, pivots, i + 1, j, fma(t0, r[0, 1], t1))
            t2 = -_finish_row(h, pivots, i + 2, j, fma(t1, r[1, 2], fma(t0, r[0, 2], t2)))
            _finish_row(h, pivots, i + 3, j, fma(t2, r[2, 3], fma(t1, r[1, 3], fma(t0, r[0, 3], t3))))
        for i in range(j, min(j + strip, size)):
            if not 0 < pivots[i] < np.inf:
                return False
            for column in range(j, i + 1):
                h[i, column] = 0
    return True


@in_place_kernel
def solve(factor: Floats, pivots: Floats, x: Floats) -> None:
    """x = (RᵀR)⁻¹ x, four rows at a time."""
    size = len(pivots)
    for i in range(0, size, TILE_ROWS):  # Rᵀy = x, which leaves R_ii y_i in x
        r, p = factor[i:, i:], pivots[i:]
        y0 = -x[i] * p[0]
        y1 = -(x[i + 1] + r[0, 1] * y0) * p[1]
        y2 = -(x[i + 2] + r[0, 2] * y0 + r[1, 2] * y1) * p[2]
        y3 = -(x[i + 3] + r[0, 3] * y0 + r[1, 3] * y1 + r[2, 3] * y2) * p[3]
        for j in range(i // RUN * RUN, size, RUN):
            rest = fma(run_at(factor, (i + 1, j)), y1, fma(run_at(factor, (i, j)), y0, run_at(x, (j,))))
            put(x, (j,), fma(run_at(factor, (i + 3, j)), y3, fma(run_at(factor, (i + 2, j)), y2, rest)))
    for i in range(size - TILE_ROWS, -1, -TILE_ROWS):  # Rx = y
        r, p = factor[i:, i:], pivots[i:]
        y0, y1, y2, y3 = x[i] * p[0], x[i + 1] * p[1], x[i + 2] * p[2], x[i + 3] * p[3]
        x[i] = x[i + 1] = x[i + 2] = x[i + 3] = 0
        k0 = k1 = k2 = k3 = run_at(pivots, (0,)) * 0.0
        for j in range(size - RUN, i // RUN * RUN - 1, -RUN):
            known = run_at(x, (j,))
            k0, k1 = fma(run_at(factor, (i, j)), known, k0), fma(run_at(factor, (i + 1, j)), known, k1)
            k2, k3 = fma(run_at(factor, (i + 2, j)), known, k2), fma(run_at(factor, (i + 3, j)), known, k3)
        x[i + 3] = x3 = (y3 - total(k3)) * p[3]
        x[i + 2] = x2 = (y2 - total(k2) - r[2, 3] * x3) * p[2]
        x[i + 1] = x1 = (y1 - total(k1) - r[1, 3] * x3 - r[1, 2] * x2) * p[1]
        x[i] = (y0 - total(k0) - r[0, 3] * x3 - r[0, 2] * x2 - r[0, 1] * x1) * p[0]
