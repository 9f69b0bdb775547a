"""An approximate inverse of the loss's Hessian, made of the problem's low-rank blocks.

The Hessian is modelled as H = H₀ + Jᴴ diag(stiffness) J. H₀ has one N × N block for each column: a multiple of the
identity, plus the channels that the column must stay away from. Base layers, further layers and the artificial noise
each share one such block up to scale. A row of J is an active constraint's gradient, which is nearly one outer
product, so J is never formed. By Woodbury's identity,

    H⁻¹ = H₀⁻¹ − H₀⁻¹ Jᴴ (diag(1 / stiffness) + J H₀⁻¹ Jᴴ)⁻¹ J H₀⁻¹
"""

from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Complexes, Integers, Reals
from .beams import alike, listener_channels, listener_links, turned_away
from .margins import Margins
from .plan import powers

# A further layer has no leak cap, so its loss curves this much less than a base layer's.
FURTHER_CURVATURE = 0.3
# The same for the artificial noise, which moves all the constraints together.
NOISE_CURVATURE = 0.5
# How much a base layer's loss curves towards a listener's unmasked channel, in units of that link's error radius.
LISTENER_CURVATURE = 10.0
LEAST_LISTENER_RADIUS = 0.1
# Keeps the model positive definite where no constraint has a price.
LEAST_PRICE = 1e-6
# J keeps the dearest constraints only, so that the set-up costs a few evaluations at most. It is repeated for each
# distinct support, so the second limit is divided by their number.
MAX_ACTIVE, ACTIVE_PER_COLUMN = 512, 32


class _Block(NamedTuple):
    columns: Integers
    inverse: Complexes  # (N, N), applied to rows


def _blocks(margins: Margins, prices: Reals, power_price: float, worst: Complexes) -> tuple[Reals, list[_Block]]:
    """H₀, as each column's scale and the shared blocks. `worst` holds each rate's worst channel, or zeros."""
    problem, vectors, streams = margins.problem, margins.vectors, margins.streams
    count, power = len(streams), powers(vectors)
    further = problem.layer[streams] > 0

    # A violation is a logarithm, so a price p on a beam of power P gives a curvature near p / P.
    price = np.maximum(prices[:count], np.bincount(margins.guarded[count:], prices[count:], count))
    price = price + price.mean() + LEAST_PRICE
    curvature = np.full(len(power), power_price / margins.power)
    curvature[:count] += np.where(further, FURTHER_CURVATURE, 1) * price / power[:count]
    if len(power) > count:
        curvature[count:] += NOISE_CURVATURE * price.sum() / power[count:].sum()

    # Towards a user, it is that user's price over the interference that it can bear.
    bearable = abs((worst.conj() * vectors[:count]).sum(axis=1)) ** 2 * problem.coefficient[streams, streams]
    users = worst * np.sqrt(price / (bearable + 1e-300))[:, None]

    kinds = np.flatnonzero(~further), np.flatnonzero(further), np.arange(count, len(power))
    blocks = []
    for columns in filter(len, kinds):
        avoided = users / np.sqrt(np.median(curvature[columns]))
        if columns is kinds[0] and len(power) > count:
            links = listener_links(problem)
            unmasked = turned_away(listener_channels(problem), vectors[count:] / np.sqrt(power[count:].max()))
            radius = np.maximum(np.repeat(problem.radius[links, 0], problem.rows[links]), LEAST_LISTENER_RADIUS)
            avoided = np.vstack([avoided, unmasked * (LISTENER_CURVATURE**0.5 / radius)[:, None]])
        identity = np.eye(problem.antennas, dtype=complex)
        blocks.append(_Block(columns, turned_away(identity, avoided * margins.support[columns].any(axis=0))))
    return 1 / (2 * curvature), blocks


class Preconditioner:
    """H⁻¹ at the point that `margins` saw last.

    prices, stiffness: the loss's first and second derivative in each violation. Zero stiffness leaves a row out of J.
    """

    def __init__(self, margins: Margins, prices: Reals, stiffness: Reals, power_price: float) -> None:
        count, constraints = len(margins.streams), len(margins.constraints)
        amplitudes, channels = margins.factors()
        worst = channels[:count] * (powers(amplitudes[:count]) > 0)[:, None]
        scale, self._blocks = _blocks(margins, prices[:constraints], power_price, worst)
        self._support = margins.support
        self._scale = margins.support * scale[:, None]

        groups = [[columns[group] for group in alike(margins.support[columns])] for columns, _ in self._blocks]
        most = min(MAX_ACTIVE, ACTIVE_PER_COLUMN * margins.width // sum(map(len, groups)))
        active = np.flatnonzero(stiffness[:constraints])
        active = active[np.argsort(-prices[active], kind="stable")[:most]]
        self._amplitudes, self._channels = amplitudes[active], channels[active]
        gram = np.diag(1 / stiffness[active])
        for (_, inverse), block_groups in zip(self._blocks, groups, strict=True):
            for same in block_groups:
                x, b = self._channels * margins.support[same[0]], self._amplitudes[:, same]
                gram += (((b * scale[same]) @ b.conj().T) * (x @ inverse @ x.conj().T)).real
        self._inverse = np.linalg.inv(gram)
        self._conjugates = self._amplitudes.conj(), self._channels.conj()

    def _by_blocks(self, gradient: Complexes) -> Complexes:
        direction = np.empty_like(gradient)
        for columns, inverse in self._blocks:
            direction[columns] = gradient[columns] @ inverse
        direction *= self._scale
        return direction

    def __call__(self, gradient: Complexes) -> Complexes:
        direction = self._by_blocks(gradient)
        amplitudes, channels = self._conjugates
        pull = self._inverse @ ((amplitudes @ direction) * channels).real.sum(axis=1)
        direction -= self._by_blocks((self._amplitudes.T * pull) @ self._channels * self._support)
        return direction
