"""The SDP relaxation as stacked matrices, and the lower bound that any of its dual points proves."""

from math import inf
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Complexes, Flags, Reals
from ...problem.conic import Problem
from ...problem.solution import NO_BOUND, ROUNDING, Bound, Columns, Multipliers, Relaxation, support_mask

# An eigenvector with less than this share of the total power is rounding noise, and gives no column.
NEGLIGIBLE_POWER = 1e-15


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


class SdpForm(NamedTuple):
    """U_c, D_c and E_c of every constraint, padded with zeros to one size n = N + R."""

    basis: Complexes  # (C, N, n)
    signs: Reals  # (C, n): the diagonal of D
    offset: Reals  # (C, n): the diagonal of E
    used: Flags  # (C, n): False for padding

    @classmethod
    def of(cls, problem: Problem) -> "SdpForm":
        link, antennas = problem.link, problem.antennas
        rows = problem.rows[link]
        width = int(rows.max())
        root = problem.shape_root[link] if problem.shaped else np.eye(antennas)
        ball = np.ones((len(link), antennas))
        side = np.where(np.arange(len(link)) < problem.streams, -1.0, 1.0)
        return cls(
            basis=np.concatenate([problem.radius[link, None, None] * root, problem.channel[link, :, :width]], axis=2),
            signs=np.hstack([ball, -problem.row_weight[link, :width]]),
            offset=np.hstack([0 * ball, side[:, None] * problem.noise[link, :width]]),
            used=np.arange(antennas + width) < antennas + rows[:, None],
        )


def bound_from(problem: Problem, form: SdpForm, duals: Complexes, prices: Reals) -> Bound:
    """The lower bound on the power from any duals Y_c ⪰ 0, of shape (C, n, n), and any prices λ ≥ 0."""
    antennas = problem.antennas
    weight = duals.diagonal(axis1=1, axis2=2).real
    # Shrinking the error coordinates keeps Y ⪰ 0 and ⟨Y, E⟩, and brings ⟨Y, D⟩ down to zero.
    error, receive = weight[:, :antennas].sum(axis=1), -(weight * form.signs)[:, antennas:].sum(axis=1)
    shrink = np.sqrt(np.divide(receive, error, out=np.ones_like(error), where=error > receive))
    basis = form.basis.copy()
    basis[:, :, :antennas] *= shrink[:, None, None]
    value = -float((weight * form.offset).sum() + prices @ problem.cap)
    if not 0 < value < inf:
        return NO_BOUND

    # M_s = Σ_c a_cs U_c Y_c U_cᴴ − diag(λ)
    projected = basis @ duals @ adjoint(basis)
    gains = np.tensordot(problem.coefficient.T, projected, 1) - np.diag(prices[problem.station])
    size = abs(problem.coefficient.T) @ projected.trace(axis1=1, axis2=2).real
    top = float((np.linalg.eigvalsh(gains * support_mask(problem))[:, -1] + ROUNDING * size).max())
    return Bound(value / top if top > 0 else inf, Multipliers(projected, prices, value))


def columns_of(problem: Problem, covariances: Complexes) -> Columns:
    """Factors of covariances (S + 1, N, N), each block's strongest first."""
    values, vectors = np.linalg.eigh(covariances)
    values, vectors = values[:, ::-1], vectors[:, :, ::-1]
    owner, place = np.nonzero(values > NEGLIGIBLE_POWER * abs(values).sum())
    factors = vectors[owner, :, place] * np.sqrt(values[owner, place])[:, None]
    return Columns(factors * problem.support[owner], owner)


def covariances_of(problem: Problem, columns: Columns) -> Complexes:
    """The inverse of `columns_of`."""
    owned = columns.owner == np.arange(problem.streams + 1)[:, None]
    return np.asarray((columns.vectors.T * owned[:, None, :]) @ columns.vectors.conj())


def verdict(problem: Problem, point: Complexes | None, bound: Bound, tolerance: float, iterations: int) -> Relaxation:
    """What the covariances of a feasible point, if there is one, and a bound say together."""
    bound_w = bound.power * problem.unit_w
    if bound.power > problem.cap.sum():
        return Relaxation("infeasible", inf, bound_w, None, bound.multipliers, iterations)
    if point is None:
        return Relaxation("unknown", inf, bound_w, None, bound.multipliers, iterations)
    power_w = float(point.trace(axis1=1, axis2=2).real.sum()) * problem.unit_w
    closed = power_w - bound_w <= tolerance * power_w
    columns = columns_of(problem, point)
    return Relaxation("optimal" if closed else "feasible", power_w, bound_w, columns, bound.multipliers, iterations)


def nothing_to_send(problem: Problem) -> Relaxation:
    """The relaxation of a problem without streams."""
    return verdict(problem, np.zeros((1, problem.antennas, problem.antennas), complex), NO_BOUND, 0.0, 0)
