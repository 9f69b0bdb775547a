"""Small kernels on channel vectors, such as projections and regularised zero forcing."""

import numpy as np

from .arrays import Complexes, Flags, Integers, Reals
from .compiled import inner_kernel, kernel
from .hermitian import cholesky, solve


@kernel
def dot(a: Complexes, b: Complexes) -> complex:
    """aᴴb."""
    result = 0j
    for i in range(len(a)):
        result += a[i].conjugate() * b[i]
    return result


@inner_kernel
def overlap(a: Complexes, b: Complexes) -> float:
    """Re ⟨a, b⟩, over the rows that a has."""
    total = 0.0
    for i in range(len(a)):
        for j in range(a.shape[1]):
            total += a[i, j].real * b[i, j].real + a[i, j].imag * b[i, j].imag
    return total


@kernel
def orthonormalise(basis: Complexes, vector: Complexes, support: Flags, least_share: float) -> float:
    """Make the last row of `basis` the direction in which `vector`, on the support, leaves the span of the others.

    Returns its length in that direction, or 0 if that is less than `least_share` of its whole length.
    """
    row, others = basis[len(basis) - 1], len(basis) - 1
    for i in range(len(row)):
        row[i] = vector[i] * support[i]
    before = np.sqrt(dot(row, row).real)
    for k in range(2 * others):  # Gram-Schmidt, twice over
        other = basis[k % others]
        along = dot(other, row)
        for i in range(len(row)):
            row[i] -= along * other[i]
    length = np.sqrt(dot(row, row).real)
    if not length > least_share * before:
        return 0.0
    for i in range(len(row)):
        row[i] *= 1 / length
    return float(length)


@kernel
def steer(channels: Complexes, weights: Reals, diagonal: Reals, support: Flags, targets: Complexes) -> Complexes:
    """(diag + Σ_l weights_l h_l h_lᴴ)⁻¹ times each row of `targets`, on the support, for the rows h_l of `channels`."""
    antennas = len(support)
    a, x = np.zeros((antennas, antennas), np.complex128), np.zeros(targets.shape, np.complex128)
    for i in range(antennas):
        a[i, i] = diagonal[i]
        for j in range(i + 1):
            for l in range(len(channels) if support[i] and support[j] else 0):
                a[i, j] += weights[l] * channels[l, i] * channels[l, j].conjugate()
    cholesky(a, antennas)
    for t in range(len(targets)):
        for i in range(antennas):
            x[t, i] = targets[t, i] * support[i]
        solve(a, antennas, x, t)
    return x


@kernel
def receivers(channel: Complexes, rows: Integers, link: Integers, streams: int) -> tuple[Complexes, int]:
    """One row for each receive antenna that a constraint speaks of, and how many of them, the first, are users'."""
    found, count, users = np.empty((len(channel) * channel.shape[2], channel.shape[1]), np.complex128), 0, 0
    for c in range(len(link)):
        if c == 0 or link[c] != link[c - 1]:
            for j in range(rows[link[c]]):
                for i in range(channel.shape[1]):
                    found[count, i] = channel[link[c], i, j]
                count += 1
            users += c < streams
    return found[:count], users
