"""What can be said of each stream without solving anything."""

from typing import NamedTuple

import numpy as np

from .arrays import Complexes, Flags, Integers, Reals
from .beam.start import dot, steer
from .compiled import kernel
from .lifted_form import Bound
from .problem import Problem
from .solution import Multipliers

# The weight on a listener's channel that stands for nulling it altogether.
NULLING = 1e8
INVERSE_ITERATIONS = 6
# A bound that is exact in theory is lowered by this share, to cover rounding.
ROUNDING = 1e-9


# Prospects above which a base layer is expected to fit beside others, below which it is expected to fail even alone,
# and above which it has never been seen to fail alone.
LIKELY = 0.65
DOUBTFUL = 0.3
PROMISING = 1.5


class Screening(NamedTuple):
    least_power: Reals  # (S,): proved; what the stream needs alone, with nobody listening. May be infinite
    prospect: Reals  # (S,): a guess. A base layer is likely to fit above 1, and unlikely well below it


@kernel
def _least_singular_value(rows: Complexes, support: Flags) -> float:
    """Of a listener's channel from the supported antennas, by inverse iteration on its Gram matrix."""
    count = len(rows)
    columns, weights = np.empty((len(support), count), np.complex128), np.empty(len(support))
    for i in range(len(support)):
        weights[i] = NULLING * support[i]
        for j in range(count):
            columns[i, j] = rows[j, i]
    x, everywhere, growth = np.empty((1, count), np.complex128), np.empty(count, np.bool_), 1.0
    for j in range(count):
        x[0, j], everywhere[j] = 1 + 0.37j * j, True
    for _ in range(INVERSE_ITERATIONS):
        before = dot(x[0], x[0]).real
        x = steer(columns, weights, everywhere, x)
        growth = np.sqrt(dot(x[0], x[0]).real / before)
    return float(np.sqrt(max(0.0, 1 / growth - 1) / NULLING))


@kernel
def _screen(
    channel: Complexes, rows: Integers, radius: Reals, noise: Reals, link: Integers, stream: Integers,
    coefficient: Reals, support: Flags, shaped: bool,
) -> tuple[Reals, Reals]:  # fmt: skip
    streams, antennas = len(support) - 1, channel.shape[1]
    least, prospect, conditioning = np.empty(streams), np.empty(streams), np.empty(len(link))
    heard = np.empty((len(channel) * channel.shape[2] + 1, antennas), np.complex128)
    weights = np.empty(len(heard))
    for c in range(streams, len(link)):
        if link[c] == link[c - 1]:
            conditioning[c] = conditioning[c - 1]
            continue
        for j in range(rows[link[c]]):
            for i in range(antennas):
                heard[j, i] = channel[link[c], i, j]
        conditioning[c] = _least_singular_value(heard[: rows[link[c]]], support[streams]) / (radius[link[c]] + 1e-9)
    for s in range(streams):
        for i in range(antennas):
            heard[0, i] = channel[link[s], i, 0] * support[s, i]
        # Of a shaped region only the estimate itself is counted on.
        amplitude = np.sqrt(dot(heard[0], heard[0]).real) * (1 + ROUNDING) - (0.0 if shaped else radius[link[s]])
        least[s] = noise[link[s], 0] / coefficient[s, s] / amplitude**2 if amplitude > 0 else np.inf

        # A base layer tends to fit when (clearance − 1)(conditioning − 1) > √(its rate's SINR / its leak cap's).
        count, room = 1, np.inf
        for c in range(streams, len(link)):
            if stream[c] == s:
                room = min(room, max(conditioning[c] - 1, 1e-3) * np.sqrt(-coefficient[s, s] / coefficient[c, s]))
                for j in range(rows[link[c]]):
                    for i in range(antennas):
                        heard[count, i] = channel[link[c], i, j]
                    weights[count] = NULLING
                    count += 1
        apart = steer(heard[1:count], weights[1:count], support[s], heard[:1])[0]
        clearance = np.sqrt(dot(apart, apart).real) / (radius[link[s]] + 1e-9)
        prospect[s] = (clearance - 1) * (room if count > 1 else 1.0)
    return least, prospect


def screen(problem: Problem) -> Screening:
    """A user's clearance is the part of its channel that its holders can use and no listener shares, in error radii.

    A listener's conditioning is the least singular value of its channel from the trusted antennas, in its error radii.
    """
    return Screening(
        *_screen(
            problem.channel, problem.rows, problem.radius, problem.noise, problem.link, problem.stream,
            problem.coefficient, problem.support, problem.shaped,
        )
    )  # fmt: skip


def lone_bound(problem: Problem, screening: Screening, stream: int) -> Bound:
    """A stream's `least_power`, with the multipliers that prove it: all weight on its weakest channel."""
    link, antennas = problem.link[stream], problem.antennas
    weakest = problem.channel[link, :, 0].copy()
    usable = weakest * problem.support[stream]
    if not problem.shaped and (size := float(np.linalg.norm(usable))):
        weakest -= usable * min(1.0, problem.radius[link] / size)
    projected = np.zeros((len(problem.link), antennas, antennas), complex)
    projected[stream] = np.outer(weakest, weakest.conj())
    multipliers = Multipliers(projected, np.zeros(len(problem.cap)), float(problem.noise[link, 0]))
    return Bound(float(screening.least_power[stream]), multipliers)
