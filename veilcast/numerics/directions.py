"""Small kernels on channel vectors, such as projections and regularised zero forcing."""

import numpy as np

from .arrays import Complexes, Flags, Integers, Reals
from .compiled import kernel


@kernel
def dot(a: Complexes, b: Complexes) -> complex:
    """aᴴb."""
    result = 0j
    for i in range(len(a)):
        result += a[i].conjugate() * b[i]
    return result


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
def steer(channels: Complexes, weights: Reals, support: Flags, targets: Complexes) -> Complexes:
    """(I + Σ_l weights_l h_l h_lᴴ)⁻¹ times each row of `targets`, on the support, for the rows h_l of `channels`."""
    antennas = len(support)
    a, x = np.zeros((antennas, antennas), np.complex128), np.zeros(targets.shape, np.complex128)
    for i in range(antennas):
        for j in range(i + 1):  # the Cholesky factor, row by row
            if support[i] and support[j]:
                entry = 1.0 + 0j if i == j else 0j
                for l in range(len(channels)):
                    entry += weights[l] * channels[l, i] * channels[l, j].conjugate()
                for k in range(j):
                    entry -= a[i, k] * a[j, k].conjugate()
                a[i, j] = 1 / np.sqrt(entry.real) if i == j else entry * a[j, j].real
    for t in range(len(targets)):
        for i in range(antennas):
            entry = targets[t, i]
            for k in range(i):
                entry -= a[i, k] * x[t, k]
            x[t, i] = entry * a[i, i].real
        for i in range(antennas - 1, -1, -1):
            entry = x[t, i]
            for k in range(i + 1, antennas):
                entry -= a[k, i].conjugate() * x[t, k]
            x[t, i] = entry * a[i, i].real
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
