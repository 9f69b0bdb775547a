"""Changes of trust, what listeners remember, and outlier scores, over HTTP."""

from support.service import ANTENNAS, complex_array, metric, network, ok, problem, slot

BOTH = ("cell", "helper")


def base_layer(answer, user):
    return next(stream for stream in answer["streams"] if (stream["user"], stream["layer"]) == (user, 0))


def test_a_distrusted_station_sends_no_base_layer_and_no_noise_in_the_very_next_slot(api, path, network_id):
    ok(api.put(f"{path}/placement", json={"cell": {"film0": [0, 1]}}))
    before = ok(api.post(f"{path}/slots", json=slot()))
    assert complex_array(base_layer(before, "anna")["beamformer"])[ANTENNAS["cell"]].any()

    state = ok(api.put(f"{path}/trust", json={"station": "cell", "trusted": False}))
    after = ok(api.post(f"{path}/slots", json=slot(untrusted=BOTH)))

    assert after["placement_version"] == state["placement_version"] == 2
    assert not complex_array(base_layer(after, "anna")["beamformer"])[ANTENNAS["cell"]].any()
    assert not complex_array(after["an_covariance"])[ANTENNAS["cell"]].any()
    assert (base_layer(after, "anna")["exposed_to"], base_layer(after, "ben")["exposed_to"]) == (["cell"], [])
    assert state["exposed"] == [{"station": "cell", "file": "film0"}]
    assert metric(api, "exposed_base_layers", network=network_id) == 1
    assert metric(api, "exposed_streams_total", network=network_id) == 1

    placement = ok(api.get(f"{path}/placement"))
    assert (placement["origin"], placement["placement"]) == ("trust", {"cell": {"film0": [1]}})
    assert placement["evict_mb"]["cell"] == 100
    job = ok(api.get(f"/v1/jobs/{state['job']}"))
    assert (job["origin"], job["state"]) == ("trust", "queued")


def test_only_a_change_of_trust_queues_a_job(api, path):
    assert ok(api.put(f"{path}/trust", json={"station": "helper", "trusted": False}))["job"] is None
    ok(api.put(path, json=network(leak_bps=1e4)))
    assert ok(api.get(f"{path}/placement-jobs"))["jobs"] == []
    ok(api.put(path, json=network(BOTH)))
    assert [job["origin"] for job in ok(api.get(f"{path}/placement-jobs"))["jobs"]] == ["trust"]


def test_clearing_a_files_memory_protects_its_base_layer_again(api, path):
    ok(api.put(f"{path}/placement", json={"cell": {"film0": [0, 1], "film1": [0]}}))
    ok(api.put(path, json=network(BOTH)))

    state = ok(api.delete(f"{path}/memory", params={"file": "film0"}))

    assert state["remembered"] == {"cell": {"film0": [1], "film1": [0]}}
    answer = ok(api.post(f"{path}/slots", json=slot(untrusted=BOTH)))
    assert (base_layer(answer, "anna")["exposed_to"], base_layer(answer, "ben")["exposed_to"]) == ([], ["cell"])
    problem(api.delete(f"{path}/memory", params={"file": "film9"}), 404)
    assert problem(api.delete(f"{path}/memory"), 422)["field"] == "file"


def test_a_rollback_cannot_put_a_base_layer_back_on_a_listener(api, path):
    ok(api.put(f"{path}/placement", json={"cell": {"film0": [0]}}))
    ok(api.put(path, json=network(BOTH)))
    assert "base layer" in problem(api.post(f"{path}/placement/rollback", json={"version": 1}), 409)["detail"]
    assert ok(api.get(f"{path}/placement"))["placement"] == {}


def test_a_whole_library_station_needs_a_size_and_then_knows_every_file(api, path):
    document = network()
    document["stations"][1]["cache_mb"] = None
    ok(api.put(path, json=document))
    assert problem(api.put(f"{path}/trust", json={"station": "cell", "trusted": False}), 422)["field"] == "cache_mb"
    state = ok(api.put(f"{path}/trust", json={"station": "cell", "trusted": False, "cache_mb": 0}))
    assert [exposure["file"] for exposure in state["exposed"]] == ["film0", "film1", "film2"]


def test_outlier_scores_only_advise(api, path):
    delays = {"macro": 10.0, "cell": 80.0, "helper": 10.5}
    records = [{"station": station, "delay_ms": delay} for station, delay in delays.items()]
    first = ok(api.post(f"{path}/outlier-scores", json={"records": records}))["stations"][0]
    assert (first["station"], first["outlier"], first["trusted"]) == ("cell", True, True)
    assert first["reasons"][0].startswith("delay_ms is 80, above the usual 10.5")
    assert ok(api.get(path)) == network()
