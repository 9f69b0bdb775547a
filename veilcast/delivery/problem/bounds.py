"""The SDP relaxation as stacked matrices, and the lower bounds that any of its dual points proves."""

from math import inf
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Complexes, Flags, Reals, adjoint, squares
from .coefficients import multiplier_signs
from .conic import Problem
from .solution import NO_BOUND, ROUNDING, Bound, Multipliers, support_mask
from .true_channels import evened_out, leading_terms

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


def _shrinking(form: SdpForm, weights: Reals) -> Reals:
    """For diagonals (C, K, n) of matrices Y, the factors on their coordinates that bring each ⟨Y, D_m⟩ down to zero.

    Only error coordinates shrink, which keeps Y ⪰ 0 and ⟨Y, E⟩.
    """
    antennas, signs = form.basis.shape[1], form.signs.swapaxes(1, 2)
    error, receive = weights[..., :antennas] @ signs[:, :antennas], -weights[..., antennas:] @ signs[:, antennas:]
    factors = np.ones(weights.shape)
    shrink = np.sqrt(np.divide(receive, error, out=np.ones_like(error), where=error > receive))
    factors[..., :antennas] = shrink @ form.signs[..., :antennas]
    return factors


def bound_from(problem: Problem, form: SdpForm, duals: Complexes, prices: Reals) -> Bound:
    """The lower bound on the relaxation from any duals Y_c ⪰ 0, of shape (C, n, n), and any prices λ ≥ 0."""
    value = -float((duals.diagonal(axis1=1, axis2=2).real * form.offset).sum() + prices @ problem.cap)
    if not 0 < value < inf:
        return NO_BOUND

    # M_s = Σ_c a_cs U_c Y_c U_cᴴ − diag(λ)
    basis = form.basis * _shrinking(form, duals.diagonal(axis1=1, axis2=2).real[:, None])
    projected = basis @ duals @ adjoint(basis)
    gains = np.tensordot(problem.coefficient.T, projected, 1) - np.diag(prices[problem.station])
    size = abs(problem.coefficient.T) @ projected.trace(axis1=1, axis2=2).real
    top = float((np.linalg.eigvalsh(gains * support_mask(problem))[:, -1] + ROUNDING * size).max())
    if np.isnan(top):
        return NO_BOUND
    return Bound(value / top if top > 0 else inf, Multipliers(projected, prices, value), duals)


def true_channels(problem: Problem, form: SdpForm, duals: Complexes, rank: int | None = None) -> Complexes:
    """(C, K, n): no more than `rank` terms z that lie inside every ball, with Σ z zᴴ near each Y_c ⪰ 0."""
    side = duals.shape[1]
    terms = leading_terms(np.ascontiguousarray(duals, complex), min(rank or side, side)) * form.used[:, None]
    inside = form.signs[..., : problem.antennas]
    terms = evened_out(terms, form.signs, (inside * problem.radius[problem.link, None]).max(axis=2), problem.antennas)
    return np.asarray(terms * _shrinking(form, squares(terms)))


def proved_power(problem: Problem, bound: Bound, rank: int | None = None) -> float:
    """What a bound on the relaxation proves about every answer that holds on the stated regions, in the problem's unit.

    With three balls or more, the relaxation asks a little more than they do, so its bound may lie above such an answer.
    Only the `rank` leading terms of each dual then count. The work grows with their square, and an optimum has few.
    """
    if not problem.exact_regions:
        return 0.0
    if not problem.split or not bound.power:
        return bound.power
    form = SdpForm.of(problem)
    if form.free.shape[1] <= EXACT_BALLS:
        return bound.power
    if bound.duals is None or bound.multipliers is None:
        return 0.0
    try:
        terms = true_channels(problem, form, bound.duals, rank)
        return bound_from(problem, form, terms.swapaxes(1, 2) @ terms.conj(), bound.multipliers.prices).power
    except np.linalg.LinAlgError:
        return 0.0
