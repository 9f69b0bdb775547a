"""An upper bound on each base layer's SINR at each listener, in closed form, and its gradient.

With the balls' shares t, P = diag(radius² / t), the listener's channel G and the noise's factors Z, the S-procedure
bounds the SINR of every beam w at once, for any δ at which S is positive definite:

    δ · SINR ≤ wᴴPw − oᴴMo + xᴴS⁻¹x,    o = ZᴴPw,  x = Gw − GZMo,  M = (δ + ZᴴPZ)⁻¹,  S = GZM(GZ)ᴴ + σ²/δ − 1

δ is the one at which 1 / trace S⁻¹ is a given slack θ. That keeps the bound smooth, and S away from singular. The
trace is itself such a bound, summed over *probes*: beams with w = 0 and a unit x. So they carry its derivative.
"""

from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Complexes, Reals
from ....numerics.compiled import nested_kernel
from ....numerics.directions import overlap
from ....numerics.hermitian import square
from .matrices import add_to, adjoint, inverse, product
from .scene import Scene, Trial

# The search for δ ends when log(1 + θ) is met to this.
TOLERANCE, PROBES = 1e-3, 40


class Leaks(NamedTuple):
    """Of E listeners, for the base layers' beams and then R probes."""

    sinr: Reals  # (E, n + R); 0 where there is no cap
    combined: Reals  # (E, n + R): ‖u‖² of the worst combiner
    channel: Complexes  # (E, n + R, N): g = Gᴴu + e, the worst channel
    heard: Complexes  # (E, n + R, columns of Z): Zᴴg
    exposed: Reals  # (E, n + R, M): ‖e‖² on each ball, over its squared radius
    spread: Reals  # (E, N): P / δ
    whitened: Complexes  # (E, R, N): the conjugate of S⁻¹G / δ


@nested_kernel
def _masking(
    seen: Complexes, gram: Complexes, noise: Reals, slack: float, delta: float
) -> tuple[float, Complexes, Complexes, Complexes]:
    """δ, and there M, M (GZ)ᵀ and S⁻¹, all transposed. It is Newton's method on log δ, inside a bracket."""
    low, high, turned, rows = 0.0, np.inf, adjoint(seen), seen.shape[1]
    probes = PROBES
    while True:
        damped = inverse(gram, delta)
        mixed = product(damped, seen)
        masking = product(turned, mixed)
        for j in range(rows):
            masking[j, j] += noise[j] / delta
        whitening, trace, slope, probes = inverse(masking, -1.0), 0.0, 0.0, probes - 1
        for j in range(rows):
            trace += whitening[j, j].real
            for k in range(rows):
                slope += noise[j] / delta * square(whitening[j, k])
        excess = np.log((1 + 1 / trace) / (1 + slack))
        if abs(excess) < TOLERANCE or not probes:
            return delta, damped, mixed, whitening
        pulled = product(mixed, whitening)
        step = excess * trace * (1 + trace) / (slope + delta * overlap(pulled, pulled))
        low, high = (delta, high) if excess > 0 else (low, delta)
        delta *= np.exp(min(max(step, -3.0), 3.0)) if trace > 0 else 0.5 ** (1 + (PROBES - probes) // 2)
        if not low < delta < high:
            delta = np.sqrt(low * high)


@nested_kernel
def bound_leaks(scene: Scene, trial: Trial, columns: Complexes) -> Leaks:
    streams, factors = trial.streams, columns[len(trial.streams) :]
    (listeners, balls), antennas, rank, count = trial.shares.shape, columns.shape[1], len(factors), 0
    for s in streams:
        count += scene.layer[s] == 0
    width = count + scene.channel.shape[2]
    leaks = Leaks(
        np.zeros((listeners, width)), np.zeros((listeners, width)),
        np.zeros((listeners, width, antennas), np.complex128), np.zeros((listeners, width, rank), np.complex128),
        np.zeros((listeners, width, balls)), np.zeros((listeners, antennas)),
        np.zeros((listeners, width - count, antennas), np.complex128),
    )  # fmt: skip
    sinr, combined, worst, all_heard, exposed, spread, whitened = leaks
    for e in range(listeners):
        l = len(scene.rows) - listeners + e
        rows, ball = scene.rows[l], scene.ball[l]
        channel, weighted = np.empty((rows, antennas), np.complex128), np.empty((antennas, rank), np.complex128)
        beams = np.zeros((count + rows, antennas), np.complex128)
        add_to(beams, 1.0, columns[:count])
        for i in range(antennas):
            spread[e, i] = scene.radius[l, i] ** 2 / trial.shares[e, ball[i]]
            for j in range(rows):
                channel[j, i] = scene.channel[l, i, j]
            for k in range(rank):
                weighted[i, k] = spread[e, i] * factors[k, i].conjugate()
        turned = adjoint(channel)
        delta, damped, mixed, whitening = _masking(
            product(factors, turned), product(factors, weighted), scene.noise[l], trial.slack[e], trial.delta[e]
        )
        if whitening[0, 0].real > 0:
            trial.delta[e] = delta
        shared, left = product(beams, weighted), product(beams, turned)
        add_to(left, -1.0, product(shared, mixed))
        for j in range(rows):
            left[count + j, j] = 1
        combiner, heard = product(left, whitening), product(shared, damped)  # δu
        add_to(heard, 1.0, product(combiner, adjoint(mixed)))
        masked, direct = product(heard, factors), product(combiner, channel)
        add_to(all_heard[e], 1.0, heard)
        add_to(whitened[e], 1 / delta, direct[count:])
        for i in range(antennas):
            spread[e, i] /= delta
        for j in range(count + rows):
            leak, guarded = 0.0, j < count and scene.guarded[e, streams[j]]
            for i in range(antennas):
                rest = beams[j, i] - masked[j, i]
                g = worst[e, j, i] = direct[j, i] * (1 / delta) + spread[e, i] * rest
                leak += g.real * beams[j, i].real + g.imag * beams[j, i].imag
                exposed[e, j, ball[i]] += spread[e, i] * square(rest)
            for m in range(balls):
                exposed[e, j, m] /= delta * trial.shares[e, m]
            for k in range(rows):
                combined[e, j] += square(combiner[j, k]) / delta / delta
            sinr[e, j] = leak if guarded else combiner[j, j - count].real / delta if j >= count else 0.0
    return leaks


@nested_kernel
def add_leak_slopes(trial: Trial, leaks: Leaks, price: Reals, gradient: Complexes) -> Reals:
    """Add the derivative of Σ price · SINR in the columns' conjugates. price: (E, n + R), whose probes' part is filled.

    Returns (E, M + 2): what the balls' shares should be multiplied by, squared; then the weights of combiner and error.
    """
    (listeners, width, balls), count = leaks.exposed.shape, price.shape[1] - leaks.whitened.shape[1]
    loads, rank = np.zeros((listeners, balls + 2)), leaks.heard.shape[2]
    for e in range(listeners):
        by_probes, heard = 0.0, np.empty((rank, width), np.complex128)
        for j in range(width):
            error = 0.0
            for m in range(balls):
                error += leaks.exposed[e, j, m] * trial.shares[e, m]
            if j < count:
                loads[e, balls] += price[e, j] * leaks.combined[e, j]
                loads[e, balls + 1] += price[e, j] * error
            else:
                by_probes += leaks.combined[e, j] - error + leaks.sinr[e, j] / trial.delta[e]
        for j in range(width):
            if j < count:
                add_to(gradient[j : j + 1], price[e, j], leaks.channel[e, j : j + 1])
            else:  # δ follows the columns so as to keep the slack.
                price[e, j] = (loads[e, balls + 1] - loads[e, balls]) / by_probes
            for m in range(balls):
                loads[e, m] += price[e, j] * leaks.exposed[e, j, m]
            for k in range(rank):
                heard[k, j] = price[e, j] * leaks.heard[e, j, k].conjugate()
        add_to(gradient[len(trial.streams) :], -1.0, product(heard, leaks.channel[e]))
    return loads
