"""The manual's recipes for a new error region and a new solver work as they are written."""

from math import inf

import numpy as np
import pytest
from support.cases import checked_answer, stored_case
from support.large_slots import gaussian

from veilcast import ChannelError, Network, Slot, WarmStart, deliver
from veilcast.delivery.admission import admit as admission
from veilcast.delivery.problem.transmission import Transmission
from veilcast.delivery.solvers.registry import SOLVERS
from veilcast.model import ErrorRegion

STATIONS = [
    {"id": name, "antennas": 2, "max_power_dbm": 40, "cache_mb": None, "trusted": True} for name in ("macro", "cell")
]
# The noise is 1 mW.
NETWORK = {"bandwidth_hz": 1e6, "noise_dbm_per_hz": -60, "layer_rates_bps": [1e6], "leak_bps": 1e5, "snr_gap_db": 0}
NETWORK |= {"stations": STATIONS, "files": [{"id": "a", "layer_mb": [1]}]}


def quantised_radii(csi):
    """(tones, stations): a quantiser's error, which grows with the largest entry of each station's part."""
    return 0.3 * abs(csi).reshape(len(csi), 2, 2).max(axis=2)


@pytest.mark.parametrize(("subbands", "tones"), [(None, 1), (3, 6)])
def test_a_region_that_only_its_own_method_knows_is_certified_at_its_true_size(subbands, tones, monkeypatch):
    def region(self, csi, network):
        return ErrorRegion(quantised_radii(csi[:, 0]) ** 2, network.station_of_antenna)

    monkeypatch.setattr(ChannelError, "_at_tones", region)
    network, csi = Network(**NETWORK, subbands=subbands), gaussian(np.random.default_rng(0), tones, 4)
    answer = deliver(network, Slot.from_arrays(network, [csi if subbands else csi[0]], user_error={"radius": 1e-9}))
    (stream,) = answer.streams
    beams = np.repeat(np.atleast_2d(stream.beamformer), tones // (subbands or 1), axis=0)
    lost = (quantised_radii(csi) * np.linalg.norm(beams.reshape(tones, 2, 2), axis=2)).sum(axis=1)
    snr = np.maximum(abs((csi * beams).sum(axis=1)) - lost, 0) ** 2 * (subbands or 1) / 1e-3
    assert 1e6 <= stream.worst_rate_bps <= 1e6 * np.log2(1 + snr).mean() * (1 + 1e-9) < 1.02e6
    assert answer.lower_bound_w <= answer.power_w


class ZeroForcing:
    """For base layers on flat channels that are known exactly. It knows nothing of listeners."""

    iterations, fallbacks, warm, may_jam = 1, 0, False, False

    def __init__(self, task, incumbent, proofs, clock):
        self.task, self.incumbent = task, incumbent

    @staticmethod
    def cost(task, clock):
        return 0.0 if task.is_flat else inf

    def restore(self, state, earlier):
        self.warm = state == "saved" and (earlier >= 0).all()

    def fit(self, wanted):
        self.streams = np.flatnonzero(wanted & (self.task.streams.layer == 0))
        self.claim(4.0)
        self.incumbent.pin()
        return wanted & (self.task.streams.layer > 0)

    def lower_power(self):
        self.claim(1.001)

    def claim(self, surplus):
        table = self.task.streams
        beams = np.linalg.pinv(self.task.links.channel[table.user[self.streams], 0]).T
        beams *= np.sqrt(surplus * table.codes.rate_sinr[self.streams, None])
        transmission = Transmission(self.streams, beams[:, None], np.zeros((1, 0, beams.shape[1]), complex))
        self.incumbent.claim(self.streams, np.linalg.norm(beams) ** 2, lambda: transmission)

    def save(self, served):
        return "saved"


@pytest.fixture
def with_zero_forcing(monkeypatch):
    monkeypatch.setattr(admission, "SOLVERS", [*SOLVERS, ZeroForcing])


def test_a_new_solver_is_chosen_certified_and_tracked(with_zero_forcing):
    network, csi, warm_start = Network(**NETWORK), gaussian(np.random.default_rng(0), 3, 4), WarmStart()
    slot = Slot.from_arrays(network, csi, user_error=0)
    first, second = (deliver(network, slot, warm_start=warm_start) for _ in range(2))
    assert (first.status, first.solver.warm, second.solver.warm) == ("served", False, True)
    assert first.power_w == pytest.approx(1.001e-3 * np.linalg.norm(np.linalg.pinv(csi)) ** 2)
    assert 0 < first.lower_bound_w < first.power_w


def test_a_claim_that_fails_falls_back_on_the_one_that_was_pinned(with_zero_forcing):
    network, csi = Network(**NETWORK), gaussian(np.random.default_rng(0), 3, 4)
    answer = deliver(network, Slot.from_arrays(network, csi, user_error=1e-4))
    assert (answer.status, answer.solver.refused_certificates) == ("served", 1)
    assert answer.power_w == pytest.approx(4e-3 * np.linalg.norm(np.linalg.pinv(csi)) ** 2)


def test_nothing_that_a_careless_solver_claims_is_sent(with_zero_forcing):
    answer = checked_answer(stored_case("paper-1"))
    assert answer.status == "outage" and "failed the certificate" in answer.dropped[0].detail
