"""The SDP relaxation as stacked matrices, and the lower bounds that any of its dual points proves."""

from math import inf
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Complexes, Flags, Reals, adjoint
from .coefficients import multiplier_signs
from .conic import Problem
from .solution import NO_BOUND, ROUNDING, Bound, Multipliers, support_mask

# The S-procedure is exact for this many balls of complex errors (Huang and Zhang, 2007), and not for more.
EXACT_BALLS = 2


class SdpForm(NamedTuple):
    """U_c, D_cm and E_c of every constraint, padded with zeros to one size n = N + R."""

    basis: Complexes  # (C, N, n)
    signs: Reals  # (C, multipliers, n): the diagonal of each D_cm
    free: Flags  # (C, multipliers): False where a constraint has fewer balls
    offset: Reals  # (C, n): the diagonal of E
    used: Flags  # (C, n): False for padding

    @classmethod
    def of(cls, problem: Problem) -> "SdpForm":
        link, antennas = problem.link, problem.antennas
        rows = problem.rows[link]
        width = int(rows.max())
        root = problem.shape_root[link] if problem.shaped else np.eye(antennas)
        signs, label = multiplier_signs(problem.radius, problem.ball, problem.row_weight, problem.rows, link)
        side = np.where(np.arange(len(link)) < problem.streams, -1.0, 1.0)
        return cls(
            basis=np.concatenate([root * problem.radius[link, None], problem.channel[link, :, :width]], axis=2),
            signs=signs,
            free=label >= 0,
            offset=np.hstack([np.zeros((len(link), antennas)), side[:, None] * problem.noise[link, :width]]),
            used=np.arange(antennas + width) < antennas + rows[:, None],
        )


def _within_balls(form: SdpForm, duals: Complexes) -> Complexes:
    """Shrinking a ball's coordinates keeps Y ⪰ 0 and ⟨Y, E⟩, and brings ⟨Y, D_m⟩ down to zero."""
    antennas, terms = form.basis.shape[1], duals.diagonal(axis1=1, axis2=2).real[:, None] * form.signs
    error, receive = terms[:, :, :antennas].sum(axis=2), -terms[:, :, antennas:].sum(axis=2)
    shrink = np.sqrt(np.divide(receive, error, out=np.ones_like(error), where=error > receive))
    scale = np.ones(form.used.shape)
    scale[:, :antennas] = (shrink[:, :, None] * form.signs[:, :, :antennas]).sum(axis=1)
    return np.asarray(duals * scale[:, :, None] * scale[:, None, :])


def bound_from(problem: Problem, form: SdpForm, duals: Complexes, prices: Reals) -> Bound:
    """The lower bound on the relaxation from any duals Y_c ⪰ 0, of shape (C, n, n), and any prices λ ≥ 0."""
    value = -float((duals.diagonal(axis1=1, axis2=2).real * form.offset).sum() + prices @ problem.cap)
    if not 0 < value < inf:
        return NO_BOUND

    # M_s = Σ_c a_cs U_c Y_c U_cᴴ − diag(λ)
    projected = form.basis @ _within_balls(form, duals) @ adjoint(form.basis)
    gains = np.tensordot(problem.coefficient.T, projected, 1) - np.diag(prices[problem.station])
    size = abs(problem.coefficient.T) @ projected.trace(axis1=1, axis2=2).real
    top = float((np.linalg.eigvalsh(gains * support_mask(problem))[:, -1] + ROUNDING * size).max())
    return Bound(value / top if top > 0 else inf, Multipliers(projected, prices, value), duals)


def _of_true_channels(form: SdpForm, duals: Complexes, exact: Flags) -> Complexes:
    """Duals that are mixtures of channels inside the balls. exact: (C, multipliers), at most `EXACT_BALLS` in a row.

    The other balls' errors become a fixed function F v of the receiver's combiner, with ‖F v‖ inside the ball. What is
    left splits into terms of rank one that keep the exact balls, and each of those is a channel of the region.
    """
    antennas = form.basis.shape[1]
    inside, weight = form.signs[:, :, :antennas], -form.signs[:, :, antennas:]
    receive = duals[:, antennas:, antennas:]
    floor = 1e-9 * receive.trace(axis1=1, axis2=2).real[:, None, None] + 1e-300
    regression = np.linalg.solve(receive + floor * np.eye(receive.shape[1]), duals[:, antennas:, :antennas])
    fitted = adjoint(np.asarray(regression, complex))
    # ‖F_m v‖² ≤ Σ_j weight_j |v_j|² for all v, once F_m is divided by the norm of F_m / √weight.
    whitened = fitted[:, None] * inside[..., None] / np.sqrt(np.maximum(weight, 1e-100))[:, :, None]
    norms = np.sqrt(np.maximum(np.linalg.eigvalsh(adjoint(whitened) @ whitened)[..., -1], 1.0))
    mapping = np.zeros_like(duals)
    kept = np.hstack([(inside * exact[..., None]).sum(axis=1), np.ones(receive.shape[:2])])
    mapping[:, range(kept.shape[1]), range(kept.shape[1])] = kept
    mapping[:, :antennas, antennas:] = fitted * (inside * (~exact / norms)[..., None]).sum(axis=1)[..., None]
    return np.asarray(mapping @ duals @ adjoint(mapping))


def proved_power(problem: Problem, bound: Bound) -> float:
    """What a bound on the relaxation proves about every answer that holds on the stated regions, in the problem's unit.

    With three balls or more, the relaxation asks a little more than they do, so its bound may lie above such an answer.
    """
    if not problem.exact_regions:
        return 0.0
    if not problem.split or not bound.power:
        return bound.power
    form = SdpForm.of(problem)
    if form.free.shape[1] <= EXACT_BALLS:
        return bound.power
    if bound.duals is None or bound.multipliers is None or not np.isfinite(bound.duals).all():
        return 0.0
    duals = _within_balls(form, bound.duals)
    lost = _of_true_channels(form, duals, np.zeros_like(form.free))
    spread = (duals - lost).diagonal(axis1=1, axis2=2).real[:, : problem.antennas] * problem.radius[problem.link] ** 2
    order = np.argsort(-(form.signs[:, :, : problem.antennas] * spread[:, None]).sum(axis=2), axis=1)
    exact = order.argsort(axis=1) < EXACT_BALLS
    return bound_from(problem, form, _of_true_channels(form, duals, exact), bound.multipliers.prices).power
