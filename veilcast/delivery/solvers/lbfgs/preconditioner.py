"""An approximate inverse of the loss's Hessian in the columns, made of the problem's low-rank blocks.

The Hessian is modelled as H = H₀ + Jᴴ diag(stiffness) J. H₀ has a block 2 (c_k I + A) for each column k, where A has
the channels that it must stay away from: the users', and for a base layer the listeners' too. A row of J is an active
constraint's gradient, which is nearly one outer product. By Woodbury's identity,

    H⁻¹ = H₀⁻¹ − H₀⁻¹ Jᴴ (diag(1 / stiffness) + J H₀⁻¹ Jᴴ)⁻¹ J H₀⁻¹

Scaling all columns alike changes little where interference dominates, so H₀⁻¹ also has a multiple of Z ⊗ Z.
"""

from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Complexes, Integers, Reals, squares
from .beams import alike, listener_channels, listener_links, turned_away
from .margins import Margins
from .plan import powers
from .settings import LbfgsSettings

# Keep the model positive definite where no constraint has a price, and finite where a listener has no error.
LEAST_PRICE, LEAST_LISTENER_RADIUS = 1e-6, 0.1


class _Block(NamedTuple):
    """For the columns that share A = FFᴴ with FᴴF = diag(λ): (cI + A)⁻¹ = (I − F diag(1 / (c + λ)) Fᴴ) / c."""

    columns: Integers
    factor: Complexes  # Fᵀ
    adjoint: Complexes  # F̄
    weight: Reals  # (columns, rank): 1 / (c + λ)


def _blocks(
    margins: Margins, prices: Reals, power_price: float, worst: Complexes, settings: LbfgsSettings
) -> tuple[Reals, list[_Block]]:
    """H₀, as each column's c and the shared blocks. `worst` holds each rate's worst channel, or zeros."""
    problem, vectors, streams = margins.problem, margins.vectors, margins.streams
    count, power, base = len(streams), powers(vectors), problem.layer[streams] == 0

    # A violation is a logarithm, so a price p on a beam of power P gives a curvature near p / P.
    leak_price = np.bincount(margins.beam[count:], prices[count:], count)
    price = np.maximum(prices[:count], leak_price)
    price = price + price.mean() + LEAST_PRICE
    curvature = np.full(len(power), power_price / margins.power)
    curvature[:count] += np.where(base, 1, settings.further_curvature) * price / power[:count]
    if len(power) > count:
        curvature[count:] += (settings.an_curvature * price.sum() + leak_price.sum()) / power[count:].sum()

    # Towards a user, it is its layers' prices over the interference that each can bear.
    bearable = squares((worst.conj() * vectors[:count]).sum(axis=1)) * problem.coefficient[streams, streams]
    users = (
        worst[base] * np.sqrt(np.add.reduceat(price / (bearable + 1e-300) * (bearable > 0), base.nonzero()[0]))[:, None]
    )
    kinds = [(np.arange(len(power)), users)]
    if len(power) > count:
        links = listener_links(problem)
        unmasked = turned_away(listener_channels(problem), vectors[count:] / np.sqrt(power[count:].max()))
        radius = np.maximum(np.repeat(problem.radius[links].max(axis=1), problem.rows[links]), LEAST_LISTENER_RADIUS)
        size = np.sqrt(settings.listener_curvature * np.exp(np.log(curvature[:count][base]).mean())) / radius
        others = np.append(np.flatnonzero(~base), np.arange(count, len(power)))
        kinds = [(np.flatnonzero(base), np.vstack([users, unmasked * size[:, None]])), (others, users)]

    blocks = []
    for columns, avoided in kinds:
        avoided = avoided * margins.support[columns].any(axis=0)
        values, rotation = np.linalg.eigh(avoided.conj() @ avoided.T)
        factor = rotation.T @ avoided
        # Rounding must not make a block indefinite.
        weight = 1 / (curvature[columns, None] + np.maximum(values, 0) + 1e-12 * values[-1])
        blocks.append(_Block(columns, factor, factor.conj().T, weight))
    return curvature, blocks


class Preconditioner:
    """H⁻¹ at the point that `margins` saw last.

    prices, stiffness: the loss's first and second derivative in each violation. Zero stiffness leaves a row out of J.
    """

    def __init__(
        self, margins: Margins, prices: Reals, stiffness: Reals, power_price: float, settings: LbfgsSettings
    ) -> None:
        count, constraints = len(margins.streams), len(margins.constraints)
        amplitudes, channels = margins.factors()
        worst = channels[:count] * (powers(amplitudes[:count]) > 0)[:, None]
        curvature, self._blocks = _blocks(margins, prices[:constraints], power_price, worst, settings)
        self._support, self._scale = margins.support, margins.support / (2 * curvature[:, None])
        self._scaling = margins.vectors * np.sqrt(settings.scaling_ease * (power_price > 0))

        active = np.flatnonzero(stiffness[:constraints])
        active = active[np.argsort(-prices[active], kind="stable")[: settings.most_active]]
        self._amplitudes, self._channels = amplitudes[active], channels[active]
        self._conjugates = self._amplitudes.conj(), self._channels.conj()
        along_scaling = self._rows_times(self._scaling)
        gram = np.diag(1 / stiffness[active]) + np.outer(along_scaling, along_scaling)
        for block in self._blocks:
            for group in alike(margins.support[block.columns]):
                same = block.columns[group]
                x = self._channels * margins.support[same[0]]
                b = self._amplitudes[:, same] / np.sqrt(2 * curvature[same])
                avoided = b[:, :, None] * (x @ block.adjoint)[:, None] * np.sqrt(block.weight[group])
                flat = np.ascontiguousarray(avoided).reshape(len(active), block.weight[group].size).view(float)
                gram += ((b @ b.conj().T) * (x @ x.conj().T)).real - flat @ flat.T
        self._inverse = np.linalg.inv(gram)

    def _rows_times(self, direction: Complexes) -> Reals:
        amplitudes, channels = self._conjugates
        return np.asarray(((amplitudes @ direction) * channels).real.sum(axis=1))

    def _by_blocks(self, gradient: Complexes) -> Complexes:
        direction = np.empty_like(gradient)
        for columns, factor, adjoint, weight in self._blocks:
            part = gradient[columns]
            direction[columns] = part - (part @ adjoint * weight) @ factor
        direction *= self._scale
        direction += np.vdot(self._scaling, gradient).real * self._scaling
        return direction

    def __call__(self, gradient: Complexes) -> Complexes:
        direction = self._by_blocks(gradient)
        pull = self._inverse @ self._rows_times(direction)
        direction -= self._by_blocks((self._amplitudes.T * pull) @ self._channels * self._support)
        return direction
