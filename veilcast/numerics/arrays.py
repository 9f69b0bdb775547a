"""The array types that the solvers pass around, and small functions of them."""

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def squares(values: Complexes) -> Reals:
    return np.asarray(values.real**2 + values.imag**2)


def sums_by(group: Integers, values: Reals, groups: int) -> Reals:
    return np.asarray(np.bincount(group, values, groups), float)


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)
