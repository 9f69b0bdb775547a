"""The certificate gives the exact worst case, and passes nothing that breaks a rule."""

import numpy as np
import pytest
from support.cases import checked_answer, stored_case
from support.independent_check import Check, faults
from support.large_slots import SHAPES, constraint_holds, covariances, gaussian, random_problem, stored_problem

from veilcast.delivery.admission import admit
from veilcast.delivery.beam.start import cold_start
from veilcast.delivery.certificate import certify
from veilcast.delivery.worst_case import banded_covariance


@pytest.fixture(scope="module")
def solved():
    problem, _ = stored_problem("slots/half-cached-1")
    return problem, admit(problem, "exact").served.columns


@pytest.mark.parametrize("shape", SHAPES)
def test_worst_case_is_where_the_s_lemma_stops_holding(shape):
    problem = random_problem(3, **SHAPES[shape])
    columns = cold_start(problem)
    blocks, worst = covariances(problem, columns), certify(problem, columns).worst_sinr
    for c, row in enumerate(problem.coefficient.copy()):
        sign = 1 if c < problem.streams else -1
        for slack, holds in ((1e-7, True), (-1e-6, False)):
            row[problem.stream[c]] = sign * (1 + sign * slack) / worst[c]
            assert constraint_holds(problem, c, np.tensordot(row, blocks, 1)) == holds


def test_band_keeps_the_spectrum_and_the_receive_block():
    seen, chosen, rows = gaussian(np.random.default_rng(0), 9, 8), np.arange(9) != 4, 2
    before = seen[chosen].T @ seen[chosen].conj()
    band = banded_covariance(seen, chosen, rows)
    after = seen[chosen].T @ seen[chosen].conj()
    lower = sum(np.diag(band[: 8 - k, k], -k) for k in range(rows + 1))
    np.testing.assert_allclose(np.tril(after), lower, atol=1e-12)
    np.testing.assert_allclose(after[:rows, :rows], before[:rows, :rows])
    np.testing.assert_allclose(np.linalg.eigvalsh(after), np.linalg.eigvalsh(before), atol=1e-12)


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
    assert not certify(problem._replace(cap=certify(problem, columns).station_power * (1 - 1e-9)), columns).sound
    vectors = columns.vectors.copy()
    vectors[0, np.flatnonzero(~problem.support[0])[0]] = 1e-30
    assert not certify(problem, columns._replace(vectors=vectors)).sound


def test_refused_beams_never_leave(monkeypatch):
    monkeypatch.setattr("veilcast.delivery.attempt.Compression.expand", lambda self, columns: spoilt(
        columns._replace(vectors=columns.vectors @ self.basis), 0, 0.9
    ))  # fmt: skip
    answer = checked_answer(stored_case("paper-1"))
    assert (answer.status, answer.power_w) == ("outage", 0)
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
