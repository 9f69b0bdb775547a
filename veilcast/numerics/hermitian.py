"""Operations on one small Hermitian matrix, for use inside kernels. None allocates."""

import numpy as np

from .arrays import Complexes
from .compiled import inner_kernel

# Jacobi's method ends when no two rows correlate by more than the root of this.
ORTHOGONAL = 1e-10
MAX_SWEEPS = 12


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


@inner_kernel
def orthogonalise(rows: Complexes, count: int, size: int) -> None:
    """Mix the first `count` rows [z, Dz, anything] by a unitary matrix until z_jᴴ D z_k = 0. z has `size` entries."""
    trace = 0.0
    for j in range(count):
        for i in range(size):
            trace += (rows[j, i].conjugate() * rows[j, size + i]).real
    for _ in range(MAX_SWEEPS):
        turned = False
        for j in range(count):
            for k in range(j):
                first, second, cross = 0.0, 0.0, 0j
                for i in range(size):
                    first += (rows[j, i].conjugate() * rows[j, size + i]).real
                    second += (rows[k, i].conjugate() * rows[k, size + i]).real
                    cross += rows[j, i].conjugate() * rows[k, size + i]
                if not square(cross) > ORTHOGONAL * (abs(first * second) + (ORTHOGONAL * trace) ** 2):
                    continue
                turned, half = count > 2, (second - first) / 2
                tangent = cross * (np.copysign(1.0, half) / (abs(half) + np.sqrt(half * half + square(cross))))
                cosine = 1 / np.sqrt(1 + square(tangent))
                sine = tangent * cosine
                for i in range(rows.shape[1]):
                    a, b = rows[j, i], rows[k, i]
                    rows[j, i], rows[k, i] = cosine * a - sine.conjugate() * b, sine * a + cosine * b
        if not turned:
            return
