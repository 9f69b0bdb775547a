"""Cholesky's factorisation of the Newton matrix, H = RᵀR, in single or double precision.

At a few hundred unknowns LAPACK spends as long packing panels as multiplying them. This works in place, on tiles of
eight rows by one strip that stay in registers. The matrix has a whole number of runs, and room for one more in a row.
"""

import numpy as np

from ....numerics.compiled import in_place_kernel
from ....numerics.simd.lane_memory import put, run_at, strip_at
from ....numerics.simd.lanes import RUN, STRIP_BYTES, fma, total
from .layout import Floats

TILE_ROWS = 8


@in_place_kernel
def factorise(h: Floats, pivots: Floats) -> bool:
    """Overwrite the upper triangle with R, its diagonal with 0, and `pivots` with 1 / R_ii. False unless H ≻ 0."""
    size, strip = len(pivots), max(RUN, STRIP_BYTES // h.itemsize)
    for i in range(size):
        for j in range(size, size + strip - RUN):
            h[i, j] = 0  # The last strip may reach here, and stray subnormal numbers would slow it.
    for i in range(0, size, TILE_ROWS):
        first = i // RUN * RUN
        for j in range(first, size, strip):
            # Rows i to i + 7 lose R[k, row] · R[k, j:] for every finished row k.
            t0, t1 = strip_at(h, (i, j)), strip_at(h, (i + 1, j))
            t2, t3 = strip_at(h, (i + 2, j)), strip_at(h, (i + 3, j))
            t4, t5 = strip_at(h, (i + 4, j)), strip_at(h, (i + 5, j))
            t6, t7 = strip_at(h, (i + 6, j)), strip_at(h, (i + 7, j))
            for k in range(i):
                row, factors = -strip_at(h, (k, j)), h[k, i:]
                t0, t1 = fma(row, factors[0], t0), fma(row, factors[1], t1)
                t2, t3 = fma(row, factors[2], t2), fma(row, factors[3], t3)
                t4, t5 = fma(row, factors[4], t4), fma(row, factors[5], t5)
                t6, t7 = fma(row, factors[6], t6), fma(row, factors[7], t7)
            tile, above = (t0, t1, t2, t3, t4, t5, t6, t7), h[:, i:]
            for r in range(TILE_ROWS):
                row = tile[r]
                for q in range(r):
                    row = fma(strip_at(h, (i + q, j)), -above[i + q, r], row)
                if j == first:
                    put(h, (i + r, j), row)
                    if not 0 < above[i + r, r] < np.inf:
                        return False
                    pivots[i + r] = 1 / np.sqrt(above[i + r, r])
                put(h, (i + r, j), row * pivots[i + r])
        for r in range(i, i + TILE_ROWS):
            for j in range(first, r + 1):
                h[r, j] = 0
    return True


@in_place_kernel
def solve(factor: Floats, pivots: Floats, x: Floats) -> None:
    """x = (RᵀR)⁻¹ x."""
    size = len(pivots)
    for i in range(size):
        scaled = -x[i] * pivots[i]
        for j in range(i // RUN * RUN, size, RUN):
            put(x, (j,), fma(run_at(factor, (i, j)), scaled, run_at(x, (j,))))
    for i in range(size - 1, -1, -1):
        # The run that holds x[i + 1] comes last, so that the others need not wait for it.
        known = run_at(pivots, (0,)) * 0.0
        for j in range(size - RUN, i // RUN * RUN - 1, -RUN):
            known = fma(run_at(factor, (i, j)), run_at(x, (j,)), known)
        x[i] = (x[i] * pivots[i] - total(known)) * pivots[i]
