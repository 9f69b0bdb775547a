"""The certificate gives the exact worst case, and passes nothing that breaks a rule."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import hadamard
from support.cases import checked_answer, stored_case
from support.independent_check import Check, faults
from support.large_slots import REGIONS, SHAPES, constraint_holds, covariances, gaussian, random_problem, stored_problem
from support.solving import admit, certifier_of, certify

from veilcast.delivery.certificate.flat import banded_covariance, in_planes
from veilcast.delivery.problem import conic, task
from veilcast.delivery.problem.solution import transmission_of
from veilcast.delivery.solvers.floor.search import Floor
from veilcast.delivery.solvers.newton.start import cold_start
from veilcast.model import ChannelError


@pytest.fixture(scope="module")
def solved():
    problem, _ = stored_problem("slots/half-cached-1")
    return problem, admit(problem, "exact").columns


def assert_worst_case_is_exact(problem, columns):
    blocks, worst = covariances(problem, columns), certify(problem, columns).worst_sinr
    for c, row in enumerate(problem.coefficient.copy()):
        sign = 1 if c < problem.streams else -1
        for slack, holds in ((1e-7, True), (-1e-6, False)):
            row[problem.stream[c]] = sign * (1 + sign * slack) / worst[c]
            assert constraint_holds(problem, c, np.tensordot(row, blocks, 1), columns.shares) == holds


@pytest.mark.parametrize("shape", SHAPES)
def test_worst_case_is_where_the_s_lemma_stops_holding(shape):
    problem = random_problem(3, **SHAPES[shape])
    assert_worst_case_is_exact(problem, cold_start(problem))


@pytest.mark.parametrize("shape", REGIONS)
def test_worst_case_is_exact_for_the_ellipsoid_of_any_shares(shape):
    problem = random_problem(3, **REGIONS[shape])
    shares = np.random.default_rng(0).uniform(0.01, 5, (len(problem.link), problem.row_weight.shape[1]))
    assert_worst_case_is_exact(problem, cold_start(problem)._replace(shares=shares))


@pytest.mark.parametrize("hint", [0.0, -1.0, np.nan, np.inf, 1e-300, "missing"])
def test_no_suggested_shares_can_pass_beams_that_are_too_weak(hint):
    problem = random_problem(3, **REGIONS["by station"])
    columns = admit(problem, "exact").columns
    weak = spoilt(columns, 0, 0.97)
    for ball in (slice(None), 0, 1):
        shares = columns.shares.copy()
        shares[:, ball] = 0 if hint == "missing" else hint
        with np.errstate(all="ignore"):
            assert not certify(problem, weak._replace(shares=None if hint == "missing" else shares)).passes[0]


def test_worst_case_is_exact_with_few_streams_on_many_antennas():
    for seed in range(60):
        problem = random_problem(seed, users=2, layers=1 + seed % 2, trusted=(16, 2), shaped=seed % 3 == 0)
        assert_worst_case_is_exact(problem, cold_start(problem))


@pytest.mark.parametrize("scale", [1e-40, 1, 1e40])
def test_band_is_a_rotation_of_a_covariance_of_any_rank(scale):
    rng = np.random.default_rng(0)
    for _ in range(300):
        count, size, rows = rng.integers(1, 10), rng.integers(4, 40), int(rng.integers(1, 4))
        before = gaussian(rng, count, size) * (rng.random(size) < rng.uniform(0.5, 1.5))
        seen, chosen = in_planes(before * scale), rng.random(count) < 0.7
        band = banded_covariance(seen, np.pad(chosen * 1.0, (0, seen.shape[2] - count)), rows) / scale**2
        after = (seen[:, 0, :count] + 1j * seen[:, 1, :count]).T / scale
        lower = sum(np.diag(band[: size - k, k], -k) for k in range(rows + 1))
        np.testing.assert_allclose(np.tril(after[chosen].T @ after[chosen].conj()), lower, atol=1e-12)
        np.testing.assert_allclose(after @ after.conj().T, before @ before.conj().T, atol=1e-12)
        np.testing.assert_allclose(after[:, :rows], before[:, :rows])


def test_region_of_a_nearly_singular_shape_is_never_rounded_down():
    network = SimpleNamespace(subcarriers=None, station_of_antenna=np.zeros(16, int))
    rng, axes = np.random.default_rng(0), hadamard(16) / 4
    for _ in range(20):
        values = np.append(rng.integers(1, 256, 15) / 256, 2.0**-39)  # so that the shape has no rounding error
        turned = axes * 1j ** rng.integers(0, 4, (16, 1))
        error = ChannelError(radius=2.0**-22, shape=turned * values @ turned.conj().T)
        assert (
            1
            <= error.region(np.ones((1, 1, 16), complex), network).radius[0, 0] / (2.0**-22 / values[-1] ** 0.5)
            < 1.002
        )


def spoilt(columns, rows, factor):
    vectors = columns.vectors.copy()
    vectors[rows] *= factor
    return columns._replace(vectors=vectors)


def test_weak_beam_fails_alone(solved):
    problem, columns = solved
    assert certify(problem, columns).sound
    certificate = certify(problem, spoilt(columns, 3, 0.99))
    assert not certificate.sound and not certificate.passes[3]


def test_too_little_noise_lets_base_layers_leak(solved):
    problem, columns = solved
    failing = ~certify(problem, spoilt(columns, slice(problem.streams, None), 0.98)).passes
    assert failing.any() and not problem.layer[failing].any()


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
def test_number_that_is_none_fails(solved, value):
    problem, columns = solved
    with np.errstate(all="ignore"):
        assert not certify(problem, spoilt(columns, -1, value)).sound


def test_power_limit_and_support_are_checked(solved):
    problem, columns = solved
    certifier, power_w = certifier_of(problem), certify(problem, columns).station_power_w
    for share, sound in ((1 + 1e-9, True), (1 - 1e-9, False)):
        macro, *cells = certifier.network.stations
        network = certifier.network.replace(
            stations=[macro.replace(max_power_dbm=10 * np.log10(1e3 * share * power_w[0])), *cells]
        )
        assert certifier._replace(network=network).certify(transmission_of(problem, columns)).sound == sound
    vectors = columns.vectors.copy()
    vectors[0, np.flatnonzero(~problem.support[0])[0]] = 1e-30
    assert not certify(problem, columns._replace(vectors=vectors)).sound


def test_refused_beams_never_leave(monkeypatch):
    monkeypatch.setattr("veilcast.delivery.problem.span_reduction.SpanReduction.expand", lambda self, columns: spoilt(
        columns._replace(vectors=columns.vectors @ self.basis), 0, 0.9
    ))  # fmt: skip
    from_the_floor = checked_answer(stored_case("paper-1"))
    assert from_the_floor.status == "served" and from_the_floor.solver.refused_certificates > 0

    monkeypatch.setattr(Floor, "fit", lambda *_: False)
    answer = checked_answer(stored_case("paper-1"))
    assert [(each.user, each.layer) for each in answer.dropped] == [("ue0", 0), ("ue0", 1)]
    assert answer.solver.refused_certificates > 0
    assert "certificate" in answer.dropped[0].detail


def test_reported_margins_are_exact():
    case = stored_case("ellipsoid-1")
    answer = checked_answer(case)
    check = Check(case, answer.to_dict())
    for stream in answer.streams:
        assert not check.keeps_rate(stream.user, stream.layer, check.sinr(stream.worst_rate_bps) * (1 + 1e-5))
        assert stream.layer or not check.keeps_secret(stream.user, check.sinr(stream.worst_leak_bps) * (1 - 1e-5))


@pytest.mark.parametrize(
    ("link", "complaint"), [(("requests", 0), "can miss its required"), (("untrusted", 0), "can leak more")]
)
def test_independent_check_notices_a_larger_error(link, complaint):
    case = stored_case("paper-1")
    answer = checked_answer(case).to_dict()
    case["slot"][link[0]][link[1]]["error"]["relative"] *= 1.01
    assert any(complaint in fault for fault in faults(case, answer))


@pytest.mark.parametrize("mistake", ["senders", "listeners", "rates", "interference"])
def test_a_mistake_in_the_solvers_statement_of_a_slot_does_not_fool_the_certificate(mistake, monkeypatch):
    streams_of, constraints_of = task.streams_of, conic.constraints_of

    def mistaken(*arguments):
        table = streams_of(*arguments)
        return {
            "senders": table._replace(support=np.ones_like(table.support)),
            "listeners": table._replace(hidden=~np.ones_like(table.hidden)),
            "rates": table._replace(codes=table.codes._replace(rate=table.codes.rate / 2)),
        }.get(mistake, table)

    def cancelling_upper_layers(user, layer, *rest):
        return constraints_of(user, -layer, *rest) if mistake == "interference" else constraints_of(user, layer, *rest)

    monkeypatch.setattr(task, "streams_of", mistaken)
    monkeypatch.setattr(conic, "constraints_of", cancelling_upper_layers)
    answer = checked_answer(stored_case("half-cached-1"))
    assert answer.status != "served" and answer.solver.refused_certificates > 0
