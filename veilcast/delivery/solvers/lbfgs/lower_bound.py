"""A proved lower bound on the power of a plan's streams, from the descent's prices and worst channels.

Each constraint gets a dual Y_c = y_c Σ z zᴴ over its worst channels z = (u, v). With several balls each z is pulled
inside all of them, so the bound holds for the stated region and not only for an enclosure. Prices are too rough to be
the weights y, since the constraints nearly cancel in M_s = Σ_c a_cs U_c Y_c U_cᴴ. So y is fitted to M_s ⪯ I as in
uplink power control. That is only a search: `bound_from` does the proving, for whatever it is given.
"""

import numpy as np
from scipy.linalg import eigh

from ....numerics.arrays import Complexes, Reals, adjoint, squares
from ...problem.bounds import SdpForm, bound_from
from ...problem.conic import Problem
from .margins import Margins
from .settings import LbfgsSettings

# The listeners' weights may fill this much of what the artificial noise's block can bear.
AN_LOAD = 0.97


def terms_inside(problem: Problem, link: int, combiners: Complexes, errors: Complexes, width: int) -> Complexes:
    """Rows z = (u, v), for rows v of `combiners` and root · diag(radius) · u of `errors`, pulled into the region."""
    radius, ball = problem.radius[link], problem.ball[link]
    if problem.shaped:
        errors = np.asarray(np.linalg.solve(problem.shape_root[link], errors.T).T, complex)
    terms = np.zeros((len(errors), problem.antennas + width), complex)
    u, v = terms[:, : problem.antennas], terms[:, problem.antennas :]
    np.divide(errors, radius, out=u, where=radius > 0)
    v[:, : combiners.shape[1]] = combiners[:, :width]
    allowed = squares(v) @ problem.row_weight[link, :, :width].T
    if ball.any():
        used = squares(u) @ (ball[:, None] == np.arange(allowed.shape[1]))
        u *= np.sqrt(np.minimum(1, allowed / (used + 1e-300)))[:, ball]
    else:
        u *= np.sqrt(min(1, allowed[:, 0].sum() / (squares(u).sum() + 1e-300)))
    return terms


def _mixed(weights: Reals, matrices: Complexes) -> Complexes:
    return np.asarray(np.tensordot(weights, matrices.view(float), 1).view(complex))


def _fitted(
    problem: Problem, projected: Complexes, value: Reals, y: Reals, beams: Complexes, settings: LbfgsSettings
) -> Reals:
    """Weights for the matrices Q_c of `projected`, each worth `value`, that nearly fill M_s ⪯ I for every block."""
    count, support, identity = problem.streams, problem.support, np.eye(problem.antennas)
    rates, leaks, trusted = slice(count), slice(count, None), np.ix_(support[-1], support[-1])
    own, masks = (
        (projected[rates] @ beams[..., None]) * support[:-1, :, None],
        support[:-1, None] & support[:-1, :, None],
    )
    others = problem.coefficient[:, rates].T * (1 - np.eye(count, len(y)))
    for rounds_left in reversed(range(settings.bound_rounds)):
        cost = np.ones(len(y) - count)
        if y[leaks].any():
            # The artificial noise asks that Σ_leaks yQ ⪯ I + Σ_rates yQ. Its tightest directions cost most.
            bearable = identity + _mixed(y[rates], projected[rates])
            loads, directions = eigh(_mixed(y[leaks], projected[leaks])[trusted], bearable[trusted])
            y[leaks] *= min(AN_LOAD / loads[-1], 1.5)
            tightest = np.zeros_like(projected[0])
            tightest[trusted] = (directions * np.maximum(loads / loads[-1], 0) ** 32) @ adjoint(directions)
            cost = np.tensordot(projected[leaks], tightest.conj(), 2).real + 1e-300
        # With each stream's MMSE filter f, the equations fᴴ M_s f = ‖f‖² are linear in the rates' weights.
        filters = np.linalg.solve(identity - _mixed(others * y, projected) * masks, own)[..., 0]
        filters /= np.linalg.norm(filters, axis=1, keepdims=True)
        gains = (projected @ filters.T * filters.T.conj()).real.sum(axis=1).T * problem.coefficient[:, rates].T
        inverse = np.linalg.inv(gains[:, rates])
        y[rates] = np.maximum(inverse @ (1 - gains[:, leaks] @ y[leaks]), 0)
        if rounds_left:
            worth = value[leaks] - value[rates] @ inverse @ gains[:, leaks]
            ratio = worth / cost * (cost @ y[leaks]) / (abs(worth) @ y[leaks] + 1e-300)
            y[leaks] *= np.clip(ratio, 1 / 3, 3) ** settings.bound_step
    return y


def proved_bound(margins: Margins, prices: Reals, settings: LbfgsSettings) -> float:
    """In the problem's unit. `prices` are those of the point that `margins` saw last, with log(power) at price one."""
    whole, count = margins.problem, len(margins.streams)
    # The leaks at an enclosure of colluding listeners prove nothing.
    leaks = count + np.flatnonzero(prices[count : margins.limits.start] * whole.exact_regions)
    places, blocks = np.append(np.arange(count), leaks), np.append(margins.streams, whole.streams)
    constraints = margins.constraints[places]
    problem = whole._replace(
        link=whole.link[constraints],
        stream=margins.beam[places],
        coefficient=whole.coefficient[np.ix_(constraints, blocks)],
        support=whole.support[blocks],
        layer=whole.layer[margins.streams],
        priority=whole.priority[margins.streams],
    )
    form, worst = SdpForm.of(problem), margins.worst_channels(places)
    width = form.offset.shape[1] - problem.antennas
    pairs = zip(problem.link.tolist(), places.tolist(), strict=True)
    terms = [terms_inside(problem, link, *worst[place], width) for link, place in pairs]
    duals = np.array([z.T @ z.conj() for z in terms])
    value = -(duals.diagonal(axis1=1, axis2=2).real * form.offset).sum(axis=1)
    projected, beams = form.basis @ duals @ adjoint(form.basis), margins.vectors[:count]
    y = _fitted(problem, projected, value, prices[places] * margins.power, beams, settings)
    if not (y >= 0).all():
        return 0.0
    return bound_from(problem, form, y[:, None, None] * duals, np.zeros(len(problem.cap))).power
