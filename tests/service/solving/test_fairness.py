"""One client cannot shut out the rest: not by leaving, by filling the controller, or by asking for much time."""

import socket
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from support.processes import wait_until
from support.service import metric, network, ok, problem, raw_request, serving, slot

from veilcast import deliver
from veilcast.model import wire
from veilcast.service.solving import solve

LARGE = wire.read_document(Path(__file__).parents[2] / "cases" / "large" / "users50-1.json")


@pytest.fixture
def solver(monkeypatch):
    """Keeps every slot of the user `slow`, or of 50 users, until its client leaves, and then lets the solver see it."""

    class Solver:
        entered = threading.Semaphore(0)
        abandoned, deadlines_ms = [], []

    def watched(network, slot, *arguments, **options):
        Solver.deadlines_ms.append(options["deadline_ms"])
        if slot.requests[0].user != "slow" and len(slot.requests) < 50:
            return deliver(network, slot, *arguments, **{**options, "deadline_ms": 60_000})  # On any processor.
        Solver.entered.release()
        assert options["stop"].wait(60)
        Solver.abandoned.append(answer := deliver(network, slot, *arguments, **options))
        return answer

    monkeypatch.setattr(solve, "deliver", watched)
    return Solver


@contextmanager
def waiting_clients(client, solver, requests):
    """Each sends its bytes, waits until the solver has its slot, and leaves at the end."""
    with ExitStack() as stack:
        for data in requests:
            stack.enter_context(socket.create_connection(("127.0.0.1", client.base_url.port), 60)).sendall(data)
            assert solver.entered.acquire(timeout=60)
        yield


def slow(path, query=""):
    return raw_request("POST", f"{path}/slots?{query}", slot(users=("slow",)))


def test_sixteen_abandoned_slots_of_50_users_leave_room_for_the_next(redis_url, solver):
    with serving(redis_url, realtime_share=0) as client:
        ok(client.put("/v1/networks/other", json=network()))
        for name in "ab":
            ok(client.put(f"/v1/networks/{name}", json=LARGE["network"]))
            ok(client.put(f"/v1/networks/{name}/placement", json=LARGE["placement"]))
        requests = [raw_request("POST", f"/v1/networks/{name}/slots", LARGE["slot"]) for name in "ab"] * 8
        with waiting_clients(client, solver, requests):
            problem(client.post("/v1/networks/other/slots?mode=realtime", json=slot()), 503)
        wait_until(lambda: metric(client, "slots_abandoned_total") == 16)
        assert ok(client.post("/v1/networks/other/slots?mode=realtime", json=slot()))["status"] == "served"
        assert [answer.status for answer in solver.abandoned] == ["outage"] * 16
        assert ok(client.get("/v1/networks/a/history"))["history"] == []
        assert (metric(client, "slots_total"), metric(client, "http_requests_total", status="499")) == (1, 16)


def test_a_client_that_leaves_with_slots_in_its_pipeline_stops_them_all(api, path, solver):
    before = metric(api, "slots_abandoned_total")
    with socket.create_connection(("127.0.0.1", api.base_url.port), 60) as line:
        line.sendall(slow(path))
        assert solver.entered.acquire(timeout=60)
        line.sendall(slow(path) * 3)
    wait_until(lambda: metric(api, "slots_abandoned_total") > before)
    assert len(solver.deadlines_ms) == len(solver.abandoned) == 1


def test_leaving_is_noticed_under_any_server(redis_url, solver):
    with serving(redis_url, http_protocol="h11") as client:
        ok(client.put("/v1/networks/a", json=network()))
        with waiting_clients(client, solver, [slow("/v1/networks/a")]):
            assert solver.abandoned == []
        wait_until(lambda: metric(client, "slots_abandoned_total") == 1)


def test_the_last_places_are_kept_for_prompt_realtime_slots(redis_url, solver):
    with serving(redis_url, max_slots=4) as client:
        for name, slot_ms in (("busy", 10), ("other", 10), ("leisurely", 5000)):
            ok(client.put(f"/v1/networks/{name}", json=network(slot_ms=slot_ms)))
        with waiting_clients(client, solver, [slow("/v1/networks/busy")] * 3):
            for route in ("other/slots", "other/slots?mode=realtime&deadline_ms=101", "leisurely/slots?mode=realtime"):
                assert "--realtime-share" in problem(client.post(f"/v1/networks/{route}", json=slot()), 503)["detail"]
            for name in ("other", "busy"):
                assert ok(client.post(f"/v1/networks/{name}/slots?mode=realtime", json=slot()))["status"] == "served"


def test_the_operators_cap_cuts_the_time_of_every_mode(redis_url, solver):
    with serving(redis_url, max_deadline_ms=200) as client:
        ok(client.put("/v1/networks/a", json=network(slot_ms=5000)))
        for query in ("", "deadline_ms=9000", "mode=realtime", "deadline_ms=50"):
            ok(client.post(f"/v1/networks/a/slots?{query}", json=slot()))
    assert solver.deadlines_ms == pytest.approx([200, 200, 200, 50], abs=1)
