"""The large solver's violations, gradients, preconditioner and descent."""

import numpy as np
import pytest
from support.large_slots import SHAPES, gaussian, random_problem

from veilcast.delivery.certificate.check import certify
from veilcast.delivery.clock import UNHURRIED
from veilcast.delivery.problem.solution import Columns
from veilcast.delivery.solvers.lbfgs.beams import listener_channels, turned_away, user_channels
from veilcast.delivery.solvers.lbfgs.budget import Budget
from veilcast.delivery.solvers.lbfgs.descent import descend
from veilcast.delivery.solvers.lbfgs.margins import Margins
from veilcast.delivery.solvers.lbfgs.plan import Incumbent, Plan
from veilcast.delivery.solvers.lbfgs.preconditioner import Preconditioner
from veilcast.delivery.solvers.lbfgs.secular import HOPELESS
from veilcast.delivery.solvers.lbfgs.trial import Search, Terms, Trial

every_shape = pytest.mark.parametrize("settings", SHAPES.values(), ids=SHAPES)


def rough_plan(problem, rng):
    """Matched beams and noise at the listeners, disturbed so that nothing is special about them."""
    streams = np.arange(problem.streams)
    vectors = np.vstack([user_channels(problem, streams), 3 * listener_channels(problem)])
    vectors += gaussian(rng, *vectors.shape) * (0.3 / problem.antennas**0.5)
    return Plan(streams, vectors * problem.support[np.minimum(np.arange(len(vectors)), problem.streams)])


def margins_at(problem, plan, smoothing):
    margins = Margins(problem, plan.streams, len(plan.noise))
    return margins, margins.evaluate(plan.vectors, smoothing)


def inner(left, right):
    return np.vdot(left, right).real


@every_shape
def test_violations_are_the_certificates_and_smoothing_errs_on_the_safe_side(settings):
    problem = random_problem(1, **{**settings, "layers": 1})
    plan = rough_plan(problem, np.random.default_rng(1))
    owner = np.minimum(np.arange(len(plan.vectors)), problem.streams)
    certificate = certify(problem, Columns(plan.vectors, owner))
    worst, rates = certificate.worst_sinr, np.arange(len(problem.link)) < problem.streams
    needed = 1 / abs(problem.coefficient[np.arange(len(worst)), problem.stream])
    shares = (worst / (1 + worst)) / (needed / (1 + needed))
    exact = np.log(np.r_[np.where(rates, needed / worst, shares), certificate.station_power / problem.cap + 1e-30])
    sharp, smooth = (margins_at(problem, plan, smoothing)[1] - exact for smoothing in (0.0, 0.1))
    assert min(sharp.min(), smooth.min()) > -1e-9
    # A rate's multiplier stays above the total covariance's eigenvalues, which costs a little on a single antenna.
    assert sharp.max() < (1e-2 if problem.antennas == 1 else 1e-3)


@every_shape
def test_gradient_of_the_loss_matches_finite_differences(settings):
    problem, rng = random_problem(2, power_dbm=-3, **settings), np.random.default_rng(2)
    plan = rough_plan(problem, rng)
    search = Search(problem, Incumbent(problem), Budget(problem, UNHURRIED))
    trial = Trial(search, plan, Terms(0.5, 0.2, 0.05, 0.7), optional=plan.streams[::2])
    trial.value(plan.vectors)
    gradient = trial.gradient()
    assert trial.violation.max() < HOPELESS
    assert not gradient[~trial.margins.support].any()
    for _ in range(3):
        step = 1e-4 * gaussian(rng, *gradient.shape) * trial.margins.support
        change = (trial.value(plan.vectors + step) - trial.value(plan.vectors - step)) / 2
        assert inner(gradient, step) == pytest.approx(change, rel=5e-3, abs=2e-7 * np.linalg.norm(gradient))


@every_shape
def test_without_smoothing_each_constraints_gradient_is_one_outer_product(settings):
    problem = random_problem(3, **settings)
    margins, violation = margins_at(problem, rough_plan(problem, np.random.default_rng(3)), 0.0)
    for prices, amplitude, channel in zip(np.eye(len(violation)), *margins.factors(), strict=False):
        np.testing.assert_allclose(np.outer(amplitude, channel) * margins.support, margins.gradient(prices), atol=1e-8)


@every_shape
def test_preconditioner_inverts_its_blocks_plus_the_active_constraints(settings):
    problem, rng = random_problem(4, **settings), np.random.default_rng(4)
    margins, violation = margins_at(problem, rough_plan(problem, rng), 0.0)
    prices, stiffness = rng.random(len(violation)), 10 * rng.random(len(violation))
    stiffness[margins.limits] = stiffness[::3] = 0
    blocks, whole = Preconditioner(margins, prices, 0 * stiffness, 1.0), Preconditioner(margins, prices, stiffness, 1.0)
    gradient, other = gaussian(rng, 2, *margins.support.shape) * margins.support

    # H d = g, with H = H₀ + Jᴴ diag(stiffness) J, means that d = H₀⁻¹ (g − Jᴴ diag(stiffness) J d).
    direction = whole(gradient)
    moved = np.array([inner(margins.gradient(unit), direction) for unit in np.eye(len(violation))])
    np.testing.assert_allclose(direction, blocks(gradient - margins.gradient(stiffness * moved)), atol=1e-7)
    assert inner(gradient, direction) > 0
    assert inner(other, direction) == pytest.approx(inner(whole(other), gradient))


@pytest.mark.parametrize("count", [0, 3, 8])
def test_turned_away_with_fewer_and_more_channels_than_antennas(count):
    rng = np.random.default_rng(count)
    rows, avoided = gaussian(rng, 2, 5), gaussian(rng, count, 5)
    expected = np.linalg.solve(np.eye(5) + avoided.T @ avoided.conj(), rows.T).T
    np.testing.assert_allclose(turned_away(rows, avoided), expected)


class Bowl:
    """Σ curvature · |point − bottom|², whose preconditioner is right only to a factor of ten."""

    def __init__(self, evaluations):
        rng = np.random.default_rng(0)
        self.bottom, self.curvature = gaussian(rng, 4, 5), 10 ** rng.uniform(-3, 3, (4, 5))
        self.guess, self.left = self.curvature * 10 ** rng.uniform(-0.5, 0.5, (4, 5)), evaluations

    def value(self, point):
        self.offset, self.left = point - self.bottom, self.left - 1
        return float((self.curvature * abs(self.offset) ** 2).sum())

    def gradient(self):
        return 2 * self.curvature * self.offset

    def preconditioner(self):
        return lambda gradient: gradient / (2 * self.guess)

    def finished(self):
        return self.left <= 0


def test_descent_finds_the_bottom_of_a_badly_scaled_bowl():
    bowl = Bowl(40)
    np.testing.assert_allclose(descend(bowl, np.ones((4, 5), complex)), bowl.bottom, atol=1e-6)
    assert bowl.left >= 0
