"""Whole-matrix operations for the floor's kernels. Vectors are rows."""

import numpy as np

from ....numerics.arrays import Complexes
from ....numerics.compiled import inner_kernel, nested_kernel
from ....numerics.hermitian import cholesky, solve

# Up to so many multiplications, a loop is quicker than a call of BLAS.
FEW = 150


@nested_kernel
def product(a: Complexes, b: Complexes) -> Complexes:
    if a.size * b.shape[1] > FEW:
        return np.dot(a, b)  # type: ignore[no-any-return]
    result = np.empty((len(a), b.shape[1]), np.complex128)
    for i in range(len(a)):
        for j in range(b.shape[1]):
            entry = 0j
            for k in range(len(b)):
                entry += a[i, k] * b[k, j]
            result[i, j] = entry
    return result


@nested_kernel
def adjoint(a: Complexes) -> Complexes:
    result = np.empty((a.shape[1], len(a)), np.complex128)
    for i in range(len(a)):
        for j in range(a.shape[1]):
            result[j, i] = a[i, j].conjugate()
    return result


@nested_kernel
def inverse(a: Complexes, diagonal: float) -> Complexes:
    """Of a + diagonal · I, for a Hermitian a. It is NaN unless that is positive definite."""
    size = len(a)
    factor, result = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    for i in range(size):
        for j in range(size):
            factor[i, j], result[i, j] = a[j, i] + diagonal * (i == j), i == j
    if not cholesky(factor, size):
        for i in range(size):
            factor[i, i] = np.nan
    for i in range(size):
        solve(factor, size, result, i)
    return result


@inner_kernel
def add_to(total: Complexes, factor: float, a: Complexes) -> None:
    for i in range(len(a)):
        for j in range(a.shape[1]):
            total[i, j] += complex(factor * a[i, j].real, factor * a[i, j].imag)
