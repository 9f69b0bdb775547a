"""Operations on one small Hermitian matrix, for use inside kernels. None allocates."""

import numpy as np

from .arrays import Complexes
from .compiled import inner_kernel


@inner_kernel
def square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inner_kernel
def cholesky(matrix: Complexes, size: int) -> bool:
    """Overwrite the lower triangle with L, holding 1 / L_jj on the diagonal. False unless it is positive definite."""
    for i in range(size):
        for j in range(i + 1):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k].conjugate()
            if j < i:
                matrix[i, j] = entry * matrix[j, j].real
            elif entry.real > 0:
                matrix[i, i] = 1 / np.sqrt(entry.real)
            else:
                return False
    return True


@inner_kernel
def solve(factor: Complexes, size: int, rows: Complexes, row: int) -> None:
    """Overwrite x = rows[row] with (L Lᴴ)⁻¹ x."""
    for i in range(size):
        entry = rows[row, i]
        for k in range(i):
            entry -= factor[i, k] * rows[row, k]
        rows[row, i] = entry * factor[i, i].real
    for i in range(size - 1, -1, -1):
        entry = rows[row, i] * factor[i, i].real
        rows[row, i] = entry
        for k in range(i):
            rows[row, k] -= factor[i, k].conjugate() * entry
