"""The controller while its store is killed, silent, full or of a newer format."""

import pytest
from support.processes import wait_until
from support.relay import Relay
from support.service import metric, network, ok, problem, serving, slot

from veilcast.service.controller import Controller
from veilcast.service.settings import Settings
from veilcast.store import writes
from veilcast.store.connection import FORMAT_KEY, FORMAT_VERSION, connect, memory_use
from veilcast.store.errors import StoreFormatError

PATH = "/v1/networks/net"


def test_slots_go_on_marked_as_stale_and_all_recovers(store_server):
    with serving(store_server.url, stale_s=60) as client:
        ok(client.put(PATH, json=network()))
        ok(client.post(f"{PATH}/slots", json=slot(0)))
        placed = ok(client.put(f"{PATH}/placement", json={"cell": {"film0": [0]}}))
        ok(client.get(f"{PATH}/history"))
        store_server.kill()

        refusal = client.put(f"{PATH}/placement", json={})
        problem(refusal, 503)
        assert refusal.headers["retry-after"] == "1"
        problem(client.get(PATH), 503)
        problem(client.get("/readyz"), 503)
        ok(client.get("/healthz"))
        answer = ok(client.post(f"{PATH}/slots", json=slot(1)))
        assert (answer["stale"], answer["placement_version"], answer["status"]) == (True, 1, "served")
        assert (metric(client, "store_up"), metric(client, "stale_slots_total")) == (0, 1)

        store_server.start()
        ok(client.get("/readyz"))
        assert ok(client.get(f"{PATH}/placement")) == placed
        assert ok(client.post(f"{PATH}/slots", json=slot(2)))["stale"] is False
        assert ok(client.get(f"{PATH}/history"))["history"] == [slot(0), slot(1), slot(2)]
        assert metric(client, "store_up") == 1


def test_stale_slots_stop_after_the_stated_time(store_server):
    with serving(store_server.url, stale_s=0.3) as client:
        ok(client.put(PATH, json=network()))
        store_server.kill()
        wait_until(lambda: not client.post(f"{PATH}/slots", json=slot()).is_success)
        assert "0.3 s only" in problem(client.post(f"{PATH}/slots", json=slot()), 503)["detail"]
        assert metric(client, "slots_refused_total", reason="store") == 2


def test_a_silent_store_counts_as_away(store_server):
    with serving(store_server.url, store_timeout_s=0.1, stale_s=60) as client, connect(store_server.url) as redis:
        ok(client.put(PATH, json=network()))
        ok(client.post(f"{PATH}/slots", json=slot()))
        redis.client_pause(1000)
        assert ok(client.post(f"{PATH}/slots", json=slot()))["stale"] is True
        wait_until(lambda: not ok(client.post(f"{PATH}/slots", json=slot()))["stale"])
        # The late reply to the question that timed out must not pass for the answer to a later one.
        version = ok(client.put(f"{PATH}/placement", json={}))["version"]
        assert ok(client.post(f"{PATH}/slots", json=slot()))["placement_version"] == version


def test_a_full_store_refuses_writes_whole_and_still_serves_and_deletes(store_server):
    with serving(store_server.url) as client, connect(store_server.url) as redis:
        for path in (PATH, "/v1/networks/spare"):
            ok(client.put(path, json=network()))
        placed = ok(client.put(f"{PATH}/placement", json={"cell": {"film0": [0]}}))
        redis.config_set("maxmemory", memory_use(redis)[0] // 2)

        assert "full" in problem(client.put(PATH, json=network(("cell", "helper"))), 503)["detail"]
        problem(client.put(f"{PATH}/history", json={"history": [slot()]}), 503)
        problem(client.post(f"{PATH}/placement-jobs"), 503)
        assert (ok(client.get(PATH)), ok(client.get(f"{PATH}/placement"))) == (network(), placed)
        assert ok(client.get(f"{PATH}/placement-jobs"))["jobs"] == []
        assert ok(client.post(f"{PATH}/slots", json=slot()))["stale"] is False
        assert ok(client.get(f"{PATH}/live"))["placement"]["version"] == 1
        assert metric(client, "history_lost_total") == 1
        ok(client.delete(f"{PATH}/history"))
        ok(client.delete("/v1/networks/spare"))

        redis.config_set("maxmemory", 0)
        assert ok(client.put(f"{PATH}/placement", json={}))["version"] == 2


def test_a_newer_format_stops_a_running_controller_and_the_next_start(redis_url, redis):
    with serving(redis_url) as client:
        ok(client.put(PATH, json=network()))
        redis.set(FORMAT_KEY, FORMAT_VERSION + 1)
        for reply in (client.get("/readyz"), client.put(f"{PATH}/placement", json={})):
            assert "upgrade Veilcast" in problem(reply, 503)["detail"]
        problem(client.post(f"{PATH}/slots", json=slot()), 503)
    with pytest.raises(StoreFormatError):
        Controller(Settings(redis_url=redis_url)).start()


def test_a_new_controller_finds_all_that_the_last_one_took(redis_url):
    with serving(redis_url) as client:
        ok(client.put(PATH, json=network()))
        ok(client.put(f"{PATH}/placement", json={"helper": {"film0": [1]}}))
        placed = ok(client.put(f"{PATH}/placement", json={}))
        ok(client.post(f"{PATH}/slots", json=slot()))
    with serving(redis_url) as client:
        assert ok(client.get(f"{PATH}/placement")) == placed
        state = ok(client.get(f"{PATH}/state"))
        assert (state["remembered"], state["history"]["slots"]) == ({"helper": {"film0": [1]}}, 1)


def test_a_change_whose_outcome_is_unknown_says_so_and_invites_no_retry(store_server, monkeypatch):
    monkeypatch.setattr(writes, "SETTLE_S", 0)
    with Relay(store_server.url) as relay, serving(relay.url) as client:
        ok(client.put(PATH, json=network()))
        relay.lose("reply", (b"\r\nEXEC\r\n", b"film0"), meanwhile=lambda: setattr(relay, "down", True))
        refusal = client.put(f"{PATH}/placement", json={"cell": {"film0": [0]}})
        assert refusal.status_code == 503 and "retry-after" not in refusal.headers
        assert "may have taken effect" in refusal.json()["detail"]
        relay.down = False
        wait_until(lambda: client.get("/readyz").is_success)
        assert ok(client.get(f"{PATH}/placement"))["version"] == 1
