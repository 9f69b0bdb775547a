"""Each busy network has a process of its own where one is free, and a further one is refused."""

import json
import socket
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
from support.processes import READY_TIMEOUT_S, Controller, wait_until
from support.service import http, network, ok, problem, raw_request, serving, slot

from veilcast.service.solving import crowding, homes
from veilcast.service.solving.crowding import Crowded, Crowding
from veilcast.service.solving.homes import Homes


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(homes, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(crowding, "perf_counter", lambda: clock.now)
    return clock


@pytest.fixture
def pair(tmp_path, clock):
    processes = [Homes(tmp_path, number) for number in range(2)]
    yield processes
    for each in processes:
        each.close()


def play(processes, clock, seconds, **loads):
    """Every slot arrives at the first process. Returns where each network's last was solved."""
    for _ in range(round(seconds / 0.01)):
        clock.now += 0.01
        solved_by = {}
        for each in processes:
            each.report()
        for name, load in loads.items():
            solved_by[name] = processes[0].process_for(name)
            next(each for each in processes if each.number == solved_by[name]).note(name, 0.01 * load)
    return solved_by


def test_a_second_network_moves_after_one_slot_and_both_keep_their_homes_over_a_pause(pair, clock):
    assert play(pair, clock, 0.02, a=0.8, b=0.8) == {"a": 0, "b": 1}
    clock.now += 60
    assert play(pair, clock, 1, b=0.8, a=0.8) == {"a": 0, "b": 1}


def test_the_later_network_moves_once_a_process_is_free(pair, clock):
    play(pair[:1], clock, 0.1, a=0.8)
    assert play(pair[:1], clock, 1, b=0.8, a=0.8) == {"a": 0, "b": 0}
    assert pair[1].process_for("new") == 0  # It is not ready itself.
    assert play(pair, clock, 0.3, b=0.8, a=0.8) == {"a": 0, "b": 1}


def test_a_heavy_network_joins_the_light_one_and_then_nobody_moves(pair, clock):
    loads = {"heavy": 0.8, "light": 0.05, "third": 0.5}
    play(pair, clock, 2, **loads)
    assert all(play(pair, clock, 0.1, **loads) == {"heavy": 0, "light": 1, "third": 1} for _ in range(10))


def test_a_home_that_is_gone_is_replaced_and_the_table_is_bounded(pair, clock):
    play(pair, clock, 0.1, a=0.8, b=0.8)
    assert play(pair[1:], clock, homes.ALIVE_S + 0.1) == {} and pair[1].process_for("a") == 1
    play(pair, clock, 0.01, **{str(number): 0 for number in range(homes.MAX_HOMES - 1)})
    assert pair[0]._row("a") is None and pair[0].process_for("b") == 1


def together(crowd, clock, seconds, *names):
    """Solve a slot of 10 ms of each network at once. Returns those that are refused."""
    refused, started = [], clock.now
    with ExitStack() as stack:
        for name in names:
            try:
                stack.enter_context(crowd.slot(name, started, 0.01))
            except Crowded:
                refused.append(name)
        clock.now += seconds
    return refused


def test_the_later_network_is_refused_until_the_earlier_goes_quiet(clock):
    crowd = Crowding()
    together(crowd, clock, 0.01, "early")
    refusals = [together(crowd, clock, 0.01, "late", "early") for _ in range(300)]
    assert refusals[:3] == [[]] * 3 and refusals[10:] == [["late"]] * 290
    clock.now += 1.1
    assert not together(crowd, clock, 0.01, "late")


def test_networks_that_do_no_harm_share_a_process(clock):
    crowd = Crowding()
    for _ in range(100):
        assert not together(crowd, clock, 0.005, "quick", "brisk")
    for _ in range(100):
        assert not together(crowd, clock, 0.01, "in") + together(crowd, clock, 0.01, "turn", "turn")


def test_a_process_that_has_said_it_is_ready_takes_the_slots_of_one_that_is_not(tmp_path, redis_url, monkeypatch):
    monkeypatch.setenv("VEILCAST_HOMES_DIR", str(tmp_path))
    monkeypatch.setenv("VEILCAST_PROCESS_NUMBER", "0")
    monkeypatch.setattr(homes, "ALIVE_S", 1e6)
    with closing(Homes(tmp_path, 1)) as loading, serving(redis_url):
        assert loading.process_for("a") == 0


def test_slots_reach_their_networks_process_on_any_connection(tmp_path, redis_url):
    def send(client, name, **options):
        reply = client.post(f"/v1/networks/{name}/slots", **options or {"json": slot()})
        assert ok(reply)["status"] == "served"
        return reply.headers["x-process"]

    with Controller(tmp_path, "--redis-url", redis_url, "--processes", 2) as served, http(served.url) as kept:
        for name in ("a", "b%20c"):
            ok(kept.put(f"/v1/networks/{name}", json=network()))
        wait_until(lambda: send(kept, "a") != send(kept, "b%20c"), READY_TIMEOUT_S)
        first = send(kept, "a")
        padded = json.dumps(slot()).encode() + b" " * 600_000
        for _ in range(5):
            with http(served.url) as fresh:
                assert send(fresh, "a", content=padded) == first != send(fresh, "b%20c")
                problem(fresh.post("/v1/networks/a/slots", content=b"{"), 422)

        # The process that gave a connection away does not keep it open, and what follows a slot moves with it.
        for name in ("a", "b%20c"):
            path = f"/v1/networks/{name}/slots"
            with socket.create_connection(("127.0.0.1", served.port), 60) as line:
                line.sendall(
                    raw_request("POST", path, slot()) + raw_request("POST", path, slot(), {"Connection": "close"})
                )
                assert line.makefile("rb").read().count(b"HTTP/1.1 200") == 2

        # The connection is at the home of "b c" when that of "a" hangs, and then when it has died.
        home = next(
            each for each in served.children("controller") if each.environ()["VEILCAST_PROCESS_NUMBER"] == first
        )
        send(kept, "b%20c")
        home.suspend()
        try:
            assert send(kept, "a") != first
        finally:
            home.kill()
        assert send(kept, "a") != first != send(kept, "b%20c")
        assert "Traceback" not in served.log()
