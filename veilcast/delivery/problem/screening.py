"""What can be said of each stream without solving anything."""

import numpy as np

from ...numerics.arrays import Complexes, Flags, Integers, Reals
from ...numerics.compiled import kernel
from ...numerics.directions import dot, orthonormalise, receivers, steer
from .conic import Problem
from .solution import MAX_MULTIPLIER_BYTES, Bound, Multipliers

# Inverse iteration is done on I + this × the Gram matrix.
GRAM_WEIGHT = 1e8
INVERSE_ITERATIONS = 6
# A bound that is exact in theory is lowered by this share, to cover rounding.
ROUNDING = 1e-9


# Prospects above which a base layer is expected to fit beside others, below which it is expected to fail even alone,
# and above which it is not worth trying to prove that.
LIKELY = 0.65
DOUBTFUL = 0.3
PROMISING = 1.5
# When every prospect is above this, nine slots in ten can be served in full.
SURE = 2.0


@kernel
def _least_singular_value(rows: Complexes, support: Flags) -> float:
    """Of a listener's channel from the supported antennas, by inverse iteration on its Gram matrix."""
    count = len(rows)
    columns, weights = np.empty((len(support), count), np.complex128), np.empty(len(support))
    for i in range(len(support)):
        weights[i] = GRAM_WEIGHT * support[i]
        for j in range(count):
            columns[i, j] = rows[j, i]
    x, everywhere, growth = np.empty((1, count), np.complex128), np.empty(count, np.bool_), 1.0
    for j in range(count):
        x[0, j], everywhere[j] = 1 + 0.37j * j, True
    for _ in range(INVERSE_ITERATIONS):
        before = dot(x[0], x[0]).real
        x = steer(columns, weights, everywhere, x)
        growth = np.sqrt(dot(x[0], x[0]).real / before)
    return float(np.sqrt(max(0.0, 1 / growth - 1) / GRAM_WEIGHT))


@kernel
def _prospects(
    channel: Complexes, rows: Integers, radius: Reals, link: Integers, stream: Integers, coefficient: Reals,
    support: Flags,
) -> Reals:  # fmt: skip
    streams, antennas = len(support) - 1, channel.shape[1]
    heard, users = receivers(channel, rows, link, streams)
    first, conditioning, row = np.empty(len(link), np.int64), np.empty(len(link)), users
    for c in range(streams, len(link)):
        if link[c] == link[c - 1]:
            first[c], conditioning[c] = first[c - 1], conditioning[c - 1]
        else:
            first[c], row = row, row + rows[link[c]]
            conditioning[c] = _least_singular_value(heard[first[c] : row], support[streams]) / (radius[link[c]] + 1e-9)
    prospect, basis, user = np.empty(streams), np.empty((len(heard) - users + 1, antennas), np.complex128), -1
    for s in range(streams):
        # A base layer tends to fit when (clearance − 1)(conditioning − 1) > √(its rate's SINR / its leak cap's).
        user += s == 0 or link[s] != link[s - 1]
        count, room = 0, np.inf
        for c in range(streams, len(link)):
            if stream[c] == s:
                room = min(room, max(conditioning[c] - 1, 1e-3) * np.sqrt(-coefficient[s, s] / coefficient[c, s]))
                for j in range(rows[link[c]]):
                    count += orthonormalise(basis[: count + 1], heard[first[c] + j], support[s], 1e-9) > 0
        clearance = orthonormalise(basis[: count + 1], heard[user], support[s], 1e-9) / (radius[link[s]] + 1e-9)
        prospect[s] = (clearance - 1) * (room if room < np.inf else 1.0)
    return prospect


def prospects(problem: Problem) -> Reals:
    """(S,): a guess at whether each base layer will fit. Higher is likelier.

    A user's clearance is the part of its channel that its holders can use and no listener shares, in error radii.
    A listener's conditioning is the least singular value of its channel from the trusted antennas, in its error radii.
    """
    return _prospects(
        problem.channel, problem.rows, problem.radius, problem.link, problem.stream, problem.coefficient,
        problem.support,
    )  # fmt: skip


@kernel
def _least_powers(
    channel: Complexes, radius: Reals, noise: Reals, link: Integers, coefficient: Reals, support: Flags, shaped: bool
) -> Reals:
    powers = np.empty(len(support) - 1)
    for s in range(len(powers)):
        gain = 0.0
        for i, entry in enumerate(channel[link[s], :, 0]):
            gain += entry.real**2 + entry.imag**2 if support[s, i] else 0.0
        amplitude = max(np.sqrt(gain) * (1 + ROUNDING) - (0.0 if shaped else radius[link[s]]), 0.0)
        powers[s] = noise[link[s], 0] / coefficient[s, s] / amplitude**2
    return powers


def least_powers(problem: Problem) -> Reals:
    """(S,): proved; what each stream needs on its weakest channel, alone and with nobody listening. May be infinite.

    Of a shaped region, only the estimate itself is counted.
    """
    return _least_powers(
        problem.channel, problem.radius, problem.noise, problem.link, problem.coefficient, problem.support,
        problem.shaped,
    )  # fmt: skip


@kernel
def _most_powers(support: Flags, station: Integers, cap: Reals) -> Reals:
    powers = np.zeros(len(support) - 1)
    for i in range(len(station)):
        for s in range(len(powers) if i == 0 or station[i] != station[i - 1] else 0):
            powers[s] += cap[station[i]] if support[s, i] else 0.0
    return powers


def most_powers(problem: Problem) -> Reals:
    """(S,): the sum of the limits of the stations that may send each stream."""
    return _most_powers(problem.support, problem.station, problem.cap)


def lone_bound(problem: Problem) -> Bound:
    """The largest of `least_powers`, with the multipliers that prove it: all weight on that weakest channel."""
    powers = least_powers(problem)
    stream, antennas = int(powers.argmax()), problem.antennas
    if 16 * len(problem.link) * antennas**2 > MAX_MULTIPLIER_BYTES:
        return Bound(float(powers[stream]), None)
    link = problem.link[stream]
    weakest = problem.channel[link, :, 0].copy()
    usable = weakest * problem.support[stream]
    if not problem.shaped and (size := float(np.linalg.norm(usable))):
        weakest -= usable * min(1.0, problem.radius[link] / size)
    projected = np.zeros((len(problem.link), antennas, antennas), complex)
    projected[stream] = np.outer(weakest, weakest.conj())
    multipliers = Multipliers(projected, np.zeros(len(problem.cap)), float(problem.noise[link, 0]))
    return Bound(float(powers[stream]), multipliers)
