"""The columns that a solve starts from when nothing better is known."""

from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Flags, Integers, Reals
from ..compiled import kernel
from ..problem import Problem
from ..solution import Columns


class StartRule(NamedTuple):
    """A beam is (I + Σ weight · h hᴴ)⁻¹ times its channel, with these weights on the other channels h."""

    avoid_users: float
    avoid_listeners: float  # for a base layer
    noise_avoids_users: float
    boost: float  # a beam has this many times the power that it needs against the receiver's noise and
    error_share: float  # this many units of power that reach the user through the error
    base_boost: float  # a further factor for base layers
    noise_share: float  # the artificial noise has this many times the base layers' power


START = StartRule(0.1, 39.0, 19.0, 2.4, 2.7, 0.8, 29.0)


@kernel
def steer(channels: Complexes, weights: Reals, support: Flags, targets: Complexes) -> Complexes:
    """(I + Σ_l weights_l h_l h_lᴴ)⁻¹ times each row of `targets`, on the support. The rows of `channels` are the h_l."""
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
def dot(a: Complexes, b: Complexes) -> complex:
    """aᴴb."""
    result = 0j
    for i in range(len(a)):
        result += a[i].conjugate() * b[i]
    return result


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


@kernel
def _cold(
    channel: Complexes, rows: Integers, radius: Reals, noise: Reals, link: Integers, coefficient: Reals,
    support: Flags, layer: Integers, rule: StartRule,
) -> Complexes:  # fmt: skip
    streams, antennas = len(layer), channel.shape[1]
    heard, users = receivers(channel, rows, link, streams)
    columns, weights = np.zeros((streams + len(heard) - users, antennas), np.complex128), np.empty(len(heard))
    base_power, user = 0.0, -1
    for s in range(streams):
        user += s == 0 or link[s] != link[s - 1]
        for l in range(len(heard)):
            weights[l] = rule.avoid_users if l < users else 0.0 if layer[s] else rule.avoid_listeners
        beam = steer(heard, weights, support[s], heard[user : user + 1])[0]
        wanted = rule.boost * (noise[link[s], 0] + rule.error_share * radius[link[s]] ** 2) / coefficient[s, s]
        scale = np.sqrt(wanted * (1.0 if layer[s] else rule.base_boost)) / (abs(dot(heard[user], beam)) + 1e-300)
        for i in range(antennas):
            columns[s, i] = scale * beam[i]
        base_power += 0.0 if layer[s] else dot(columns[s], columns[s]).real

    # The noise gets an orthonormal basis of what the listeners hear and the users do not.
    for l in range(len(heard)):
        weights[l] = rule.noise_avoids_users if l < users else 0.0
    count = streams
    for factor in steer(heard, weights, support[streams], heard[users:]):
        before = dot(factor, factor).real
        for k in range(streams, count):
            along = dot(columns[k], factor)
            for i in range(antennas):
                factor[i] -= along * columns[k, i]
        if dot(factor, factor).real > 1e-12 * before:
            scale = 1 / np.sqrt(dot(factor, factor).real)
            for i in range(antennas):
                columns[count, i] = scale * factor[i]
            count += 1
    for k in range(streams, count):
        for i in range(antennas):
            columns[k, i] *= np.sqrt(rule.noise_share * base_power / (count - streams))
    return columns[:count]


def one_beam_each(vectors: Complexes, streams: int) -> Columns:
    """One column a stream, and the rest for the artificial noise."""
    return Columns(vectors, np.minimum(np.arange(len(vectors)), streams))


def cold_start(problem: Problem, rule: StartRule = START) -> Columns:
    vectors = _cold(
        problem.channel, problem.rows, problem.radius, problem.noise, problem.link, problem.coefficient,
        problem.support, problem.layer, rule,
    )  # fmt: skip
    return one_beam_each(vectors, problem.streams)
