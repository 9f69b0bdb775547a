"""Wideband slots through a real controller: answers, limits, summaries, the history and a placement job."""

import numpy as np
import pytest
from support.independent_check import array
from support.service import metric, network, ok, problem, serving, slot
from support.wideband_check import faults
from support.wideband_slots import multipath_case

from veilcast import Client, Network, Slot
from veilcast.client import ControllerError
from veilcast.model import limits, wire
from veilcast.service.solving import solve


def client_of(api, case, network_id, **options):
    client = Client(str(api.base_url), **options)
    client.put_network(network_id, case["network"])
    client.put_placement(network_id, case["placement"])
    return client


def small(seed=0, subbands=4, width=2):
    return multipath_case(seed, users=2, subbands=subbands, width=width)


@pytest.mark.parametrize("msgpack", [False, True], ids=["json", "msgpack"])
@pytest.mark.parametrize(("subbands", "width"), [(4, 2), (1, 3), (1, 1)])
@pytest.mark.parametrize("error", [{"station_relative": 0.01}, {"variance": [1e-16] * 12, "outage": 1e-3}])
def test_a_slot_is_answered_summarised_and_recorded(api, network_id, msgpack, subbands, width, error):
    case = small(subbands=subbands, width=width)
    case["slot"]["requests"][1] |= {"priority": 3, "error": error}
    with client_of(api, case, network_id, msgpack=msgpack) as client:
        answer = client.deliver(network_id, Slot.from_dict(case["slot"]))
        last, recorded = client.live(network_id)["last"], client.get_history(network_id)
    assert answer.streams
    assert faults(case, answer.to_dict()) == []
    assert (recorded.network, recorded.history) == (Network.from_dict(case["network"]), [Slot.from_dict(case["slot"])])

    assert last["priorities"] == {"ue1": 3}
    assert (last["subbands"]["count"], last["subbands"]["tones"]) == (subbands, subbands * width)
    used = {(stream.user, subband) for stream in answer.streams for subband in stream.beamformer.nonzero()[0]}
    assert {(user, subband) for user, held in last["subbands"]["users"].items() for subband in held} == used
    totals = {station: sum(power["layers_w"]) + power["noise_w"] for station, power in last["power"].items()}
    assert totals == pytest.approx(answer.station_power_w)
    noise_w = sum(np.trace(covariance[:6, :6]).real for covariance in answer.an_covariance)
    share = metric(api, "station_noise_share", network=network_id, station="macro")
    assert share * answer.station_power_w["macro"] == pytest.approx(noise_w)


def test_a_100_mhz_carrier_gets_through_and_is_recorded_with_a_tone_a_subband(api, network_id):
    case, rng = small(subbands=273, width=1), np.random.default_rng(0)
    # Nothing is cached, which spares the solver and leaves the slot's way through the controller as it is.
    case["network"]["stations"][0]["cache_mb"], case["placement"] = 0, {}
    users, listeners = (1e-6 * rng.standard_normal(shape) for shape in ((24, 3276, 12), (1, 3276, 2, 12)))
    sent = Slot.from_arrays(Network.from_dict(case["network"]), users, listeners, user_error=0.01, listener_error=0.01)
    assert len(wire.encode(sent, wire.MSGPACK)) > 15e6
    with client_of(api, case, network_id) as client:
        answer = client.deliver(network_id, sent)
        (recorded,) = client.get_history(network_id).history
        assert client.state(network_id).history.bytes < 32e6 / 23
    assert (len(answer.dropped), answer.an_covariance.shape) == (48, (273, 12, 12))
    assert np.array_equal([request.csi for request in recorded.requests], users[:, 6::12])
    assert np.array_equal(recorded.untrusted[0].csi, listeners[0, 6::12])


@pytest.mark.parametrize("msgpack", [False, True], ids=["json", "msgpack"])
def test_what_is_past_a_limit_or_of_another_shape_is_refused_by_name(api, network_id, msgpack):
    case = small()
    with client_of(api, case, network_id, msgpack=msgpack) as client:
        for shape, cause in (
            ((limits.MAX_TONES + 4, 12), f"{limits.MAX_TONES:,} tones"),
            ((6, 12), "a multiple of the 4 subbands"),
            ((12,), "a multiple of the 4 subbands"),
            ((12, 12), "must be 8 × 12"),
        ):
            case["slot"]["requests"][1]["csi"] = np.ones(shape, complex)
            with pytest.raises(ControllerError, match=rf"requests\[1\].csi.*{cause}.*HTTP 422"):
                client.deliver(network_id, case["slot"])
        with pytest.raises(ControllerError, match=rf"subbands: .*{limits.MAX_SUBBANDS}.*HTTP 422"):
            client.put_network(network_id, {**case["network"], "subbands": limits.MAX_SUBBANDS + 1})
        assert client.state(network_id).history.slots == 0


@pytest.mark.parametrize("slowness", [1, 2])
def test_the_time_kept_for_encoding_counts_subbands_and_the_machine(api, network_id, monkeypatch, slowness):
    deadlines, deliver = [], solve.deliver

    def watched(*arguments, **options):
        deadlines.append(options["deadline_ms"])
        return deliver(*arguments, **options)

    monkeypatch.setattr(solve, "deliver", watched)
    monkeypatch.setattr(solve, "slowness", lambda: slowness)
    kept = []
    for subbands in (1, 8):
        case = small(subbands=subbands, width=1)
        with client_of(api, case, network_id, msgpack=False) as client:
            client.deliver(network_id, case["slot"], deadline_ms=100)
        layers = sum(request["layers"] for request in case["slot"]["requests"])
        kept.append((100 - deadlines[-1]) / slowness - solve.REPLY_MS - layers * solve.ENCODING_MS_PER_LAYER)
    assert kept[1] == pytest.approx(8 * kept[0])
    assert kept[0] > 0


def test_a_change_of_subbands_keeps_only_the_slots_that_still_fit(api, path, network_id):
    def kept():
        slots = ok(api.get(f"{path}/history"))["history"]
        assert ok(api.get(f"{path}/state"))["history"]["slots"] == len(slots)
        return [len(each["requests"][0]["csi"]["re"]) for each in slots]

    ok(api.post(f"{path}/slots", json=slot()))
    document = small()["network"]
    ok(api.put(f"{path}?undo_distrust=true", json=document))
    assert kept() == []
    for width in (1, 2, 3):
        ok(api.post(f"{path}/slots", json=small(width=width)["slot"]))
    for subbands, tones in ((2, [4, 8, 12]), (3, [12]), (None, [])):
        ok(api.put(path, json={**document, "subbands": subbands}))
        assert kept() == tones
    assert ok(api.get(f"{path}/state"))["history"]["bytes"] == 0


def test_a_small_history_keeps_the_edges_of_each_subband(redis_url):
    case = small(width=12)
    whole = array(case["slot"]["requests"][0]["csi"])
    # A tone of this slot takes 768 bytes, and a 200th of 2 MB has room for three in each subband.
    with serving(redis_url, history_mb=2) as api, client_of(api, case, "net") as client:
        client.deliver("net", case["slot"])
        (recorded,) = client.get_history("net").history
        assert np.array_equal(recorded.requests[0].csi, whole.reshape(4, 12, 12)[:, [0, 6, 11]].reshape(12, 12))
        for count, tones in ((50, 48), (60, 12), (400, 4)):
            assert client.put_history("net", [Slot.from_dict(case["slot"])] * count).slots == count
            assert client.get_history("net", limit=1).history[0].tones == tones


def test_a_slot_that_no_history_can_hold_is_counted_as_lost(redis_url):
    with serving(redis_url, history_mb=0.0005) as api:
        ok(api.put("/v1/networks/net", json=network()))
        ok(api.post("/v1/networks/net/slots", json=slot()))
        assert "--history-mb" in problem(api.put("/v1/networks/net/history", json={"history": [slot()]}), 422)["detail"]
        assert metric(api, "history_lost_total") == 1


def test_a_job_places_from_recorded_slots_of_differing_tones(controller, network_id):
    case = small()
    case["network"]["stations"][0]["cache_mb"] = 500
    with Client(controller.url) as client:
        client.put_network(network_id, case["network"])
        for seed in range(20):
            assert client.deliver(network_id, small(seed, width=1 + seed % 2)["slot"]).status == "outage"
        result = client.wait_for_job(client.start_job(network_id, time_limit_s=3600).id).result
        assert (result.objective, result.published) == ("service", True)
        assert result.service.users > result.service.current_users == 0
        client.confirm_target(network_id)
        unseen = {**case, "slot": small(99)["slot"], "placement": result.placement}
        answer = client.deliver(network_id, unseen["slot"])
    assert answer.streams
    assert faults(unseen, answer.to_dict()) == []
