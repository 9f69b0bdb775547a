"""Errors by station and by variance, the SNR gap, and priorities, through `deliver`."""

import numpy as np
import pytest
from support.cases import FOLDER, base_layers, checked_answer, links_of, random_case_of_any_form, stored_case
from support.documents import spelled
from support.independent_check import array, faults

from veilcast import ChannelError, InvalidInput, Network, Slot, WarmStart, deliver
from veilcast.emulator import paper_case

BY_STATION = sorted(path.stem for path in (FOLDER / "station-errors").glob("[hp]*.json"))


def small_network(*antennas, listeners=0, **changes):
    stations = [
        {"id": f"s{i}", "antennas": count, "max_power_dbm": 30, "cache_mb": None, "trusted": True}
        for i, count in enumerate(antennas)
    ]
    stations += [{**stations[0], "id": "spy", "antennas": 1, "cache_mb": 0, "trusted": False}] * listeners
    # The noise is 1 mW, and a base layer needs an SINR of one.
    radio = {"bandwidth_hz": 1e6, "noise_dbm_per_hz": -60, "layer_rates_bps": [1e6], "leak_bps": 1e5, "snr_gap_db": 0}
    return Network.from_dict({**radio, "stations": stations, "files": [{"id": "a", "layer_mb": [1]}], **changes})


@pytest.mark.parametrize("name", BY_STATION)
def test_a_multiplier_for_each_station_beats_the_best_enclosure(name):
    case = stored_case(name, "station-errors")
    answer = checked_answer(case)
    assert (answer.status, answer.solver.refused_certificates) == ("served", 0)
    assert 0.6 * answer.power_w < answer.lower_bound_w <= answer.power_w < 0.9 * case["expected"]["best_power_w"]


@pytest.mark.parametrize(("link", "complaint"), [("requests", "can miss"), ("untrusted", "can leak")])
def test_independent_check_notices_a_larger_error_by_station(link, complaint):
    case = stored_case("paper-1", "station-errors")
    answer = checked_answer(case).to_dict()
    for each in case["slot"][link]:
        each["error"]["station_relative"] *= 1.1
    assert any(complaint in fault for fault in faults(case, answer))


@pytest.mark.parametrize("mode", ["exact", "realtime", "reference"])
def test_lone_user_loses_the_same_share_of_every_stations_channel(mode):
    network, csi = small_network(2, 1, 1), np.array([[1, 1j, 0.1, 0]])
    slot = Slot.from_arrays(network, csi, user_error={"station_relative": 0.04})
    answer = deliver(network, slot, mode=mode, deadline_ms=600_000)
    least_w = 1e-3 / (2.01 * 0.8**2)
    assert least_w * (1 - 1e-3) <= answer.lower_bound_w <= least_w <= answer.power_w <= least_w * 1.003
    assert answer.solver.fallbacks == 0


@pytest.mark.parametrize("error", [0, {"station_relative": 0}, {"variance": 0, "outage": 0.1}])
def test_real_channel_that_is_known_exactly_is_within_reach(error):
    network = small_network(2, 1)
    answer = deliver(network, Slot.from_arrays(network, np.array([[1.0, 0, 2]]), user_error=error))
    assert answer.power_w == pytest.approx(1e-3 / 5, rel=3e-3)


@pytest.mark.parametrize("rows", [1, 2])
def test_gaussian_error_leaves_its_region_as_often_as_stated(rows):
    variance, rng = np.array([1.0, 4.0, 0.01]), np.random.default_rng(0)
    radius = ChannelError(variance=variance, outage=0.1).region(np.ones((1, rows, 3)), small_network(2, 1)).radius
    errors = rng.normal(size=(40_000, rows, 3, 2)) @ np.array([1, 1j]) * np.sqrt(variance / 2)
    assert (np.linalg.norm(errors / radius, axis=(1, 2)) > 1).mean() == pytest.approx(0.1, abs=0.005)


def test_gap_raises_the_sinr_that_a_user_needs_and_leaves_the_listener_alone():
    plain, gapped = (small_network(3, listeners=1, **each) for each in ({}, {"snr_gap_db": 10 * np.log10(3)}))
    slot = Slot.from_arrays(plain, [[1 + 0j, 0.5, 0, 0]], [[[0.5 + 0j, 1, 1, 0]]], user_error=0.01, listener_error=0.01)
    answer, twice = deliver(gapped, slot), deliver(plain.replace(layer_rates_bps=[2e6]), slot)
    assert answer.power_w == pytest.approx(twice.power_w, rel=1e-3)
    assert answer.streams[0].worst_rate_bps == pytest.approx(1e6, rel=1e-3)
    assert answer.streams[0].worst_leak_bps == pytest.approx(twice.streams[0].worst_leak_bps, rel=1e-2)


@pytest.mark.parametrize(("priorities", "served"), [([0, 0, 0], {"ue1", "ue2"}), ([1, 0, 0], {"ue0"})])
def test_one_user_of_higher_priority_goes_before_two_others(priorities, served):
    """The first user's channel is nearly either of the others', so it fits beside neither."""
    network = small_network(2, layer_rates_bps=[4e6])
    slot = Slot.from_arrays(network, np.array([[1, 1], [2, 1.3], [1.3, 2]]), user_error=0.004, priorities=priorities)
    assert {stream.user for stream in deliver(network, slot).streams} == served


@pytest.mark.parametrize(("users", "antennas", "tones"), [(7, 2, None), (7, 2, 2), (40, 12, None)])
def test_a_raised_priority_counts_for_more_than_the_slot_before(users, antennas, tones):
    network = small_network(antennas, layer_rates_bps=[3e6], **({"subbands": tones} if tones else {}))
    shape = (users, tones, antennas, 2) if tones else (users, antennas, 2)
    channels, warm = np.random.default_rng(0).normal(size=shape) @ np.array([1, 1j]), WarmStart()
    slot = Slot.from_arrays(network, channels, user_error=0.003)
    left_out = deliver(network, slot, warm_start=warm).dropped[-1].user
    raised = slot.replace(requests=[each.replace(priority=int(each.user == left_out)) for each in slot.requests])
    assert left_out in {stream.user for stream in deliver(network, raised, warm_start=warm).streams}


@pytest.mark.parametrize("seed", range(4))
def test_user_of_the_highest_priority_is_always_served_from_a_crowd(seed):
    network, rng = small_network(2, 1, layer_rates_bps=[3e6]), np.random.default_rng(seed)
    users, priorities = rng.normal(size=(7, 3, 2)) @ np.array([1, 1j]), rng.permutation(7)
    slot = Slot.from_arrays(network, users, user_error={"station_relative": 0.003}, priorities=priorities)
    served = [int(stream.user[2:]) for stream in deliver(network, slot).streams]
    assert len(served) < 7 and priorities.argmax() in served


@pytest.mark.parametrize("mode", ["exact", "realtime"])
def test_answers_on_every_form_pass_the_independent_check(mode, steps_as_time):
    options = {"mode": mode, "deadline_ms": 3} if mode == "realtime" else {}
    answers = [checked_answer(random_case_of_any_form(seed), **options) for seed in range(50)]
    assert not any(answer.solver.refused_certificates for answer in answers)
    assert sum(map(base_layers, answers)) >= (90 if mode == "realtime" else 95)


def test_scale_of_a_stations_channel_does_not_leak_into_anothers_error():
    case = stored_case("paper-1", "station-errors")
    network = Network.from_dict(case["network"])
    link = links_of(case)[0]
    csi = array(link["csi"])
    before, after = (
        ChannelError(**link["error"]).region(each[None, None], network)
        for each in (csi, csi * (1 + 99 * (network.station_of_antenna == 1)))
    )
    assert after.radius == pytest.approx(before.radius * np.where(before.ball == 1, 100, 1))


@pytest.mark.parametrize(
    ("error", "field", "cause"),
    [
        ({"station_relative": 0.1, "relative": 0.1}, "error", "both 'relative' and 'station_relative'"),
        ({"station_relative": -1}, "error.station_relative", "at least 0"),
        ({"station_relative": 0.1, "shape": spelled(np.eye(3))}, "error.shape", "not 'station_relative'"),
        ({"variance": 0.1}, "error.outage", "is required"),
        ({"radius": 0.1, "outage": 0.1}, "error.outage", "goes with 'variance'"),
        ({"variance": 0.1, "outage": 0}, "error.outage", "must be positive"),
        ({"variance": 0.1, "outage": 1}, "error.outage", "at most"),
        ({"variance": [1, -1, 1], "outage": 0.1}, "error.variance[1]", "at least 0"),
        ({"variance": [1, 1], "outage": 0.1}, "error.variance", "each of the 3 antennas"),
    ],
)
def test_error_that_makes_no_region_is_refused_by_name(error, field, cause):
    request = {"user": "u", "file": "a", "layers": 1, "csi": np.ones(3), "error": error}
    with pytest.raises(InvalidInput, match=cause) as refusal:
        deliver(small_network(2, 1), {"requests": [request]})
    assert refusal.value.field.endswith(f"requests[0].{field}")


@pytest.mark.parametrize(("seed", "number"), [(849, 7), (898, 4)])
def test_slot_on_which_newton_steps_jam_is_served_by_the_descent(seed, number):
    """In such slots one small cell is nearly all that the listener hears, and it can null that cell's noise."""
    case = paper_case(seed, error_form="station_relative")
    answer = checked_answer({**case.to_dict(), "slot": list(case.slots(number + 1))[-1].to_dict()})
    assert len(answer.streams) >= 10 and "deadline" not in {dropped.reason for dropped in answer.dropped}


def test_a_user_of_the_floor_who_is_traded_for_another_is_not_blamed_on_the_deadline(monkeypatch):
    monkeypatch.setattr("veilcast.delivery.solvers.lbfgs.solver.AMPLE_EVALUATIONS", 1e12)  # The floor hands over early.
    case = paper_case(898, error_form="station_relative")
    answer = checked_answer({**case.to_dict(), "slot": list(case.slots(5))[-1].to_dict()})
    assert answer.dropped and "deadline" not in {dropped.reason for dropped in answer.dropped}
