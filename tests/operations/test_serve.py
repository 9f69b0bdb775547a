"""`veilcast serve` as a whole: starts, stops, kills and a full store."""

import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from support import service
from support.processes import READY_TIMEOUT_S, Controller, Veilcast, is_alive, wait_until

from veilcast.cli import main, process_options
from veilcast.placement import DEFAULT_TIME_LIMIT_S
from veilcast.store.connection import FORMAT_KEY, connect

NETWORK = "/v1/networks/a"


@pytest.fixture(scope="module")
def _own(tmp_path_factory):
    with Controller(tmp_path_factory.mktemp("own")) as controller:
        yield controller


@pytest.fixture
def own(_own):
    """A controller that the test may harm."""
    if _own.process.poll() is not None:
        _own.start()
    return _own


@pytest.fixture
def http(own):
    with httpx.Client(
        base_url=own.url, trust_env=False, timeout=READY_TIMEOUT_S, headers={"connection": "close"}
    ) as client:
        client.put(NETWORK, json=service.network()).raise_for_status()
        yield client


def place(http, film):
    return http.put(f"{NETWORK}/placement", json={"cell": {film: [0]}})


def run_job(http):
    http.post(f"{NETWORK}/slots", json=service.slot()).raise_for_status()
    job = http.post(f"{NETWORK}/placement-jobs", json={"method": "popular"}).raise_for_status().json()
    return wait_until(lambda: (now := http.get(f"/v1/jobs/{job['id']}").json())["ended_at"] and now)


def test_everything_that_is_killed_comes_back_with_what_was_acknowledged(own, http):
    acknowledged = place(http, "film1").json()
    for role in Controller.ROLES:
        [victim] = own.children(role)
        victim.kill()
        wait_until(lambda: not is_alive(victim))  # noqa: B023
    own.wait_for(lambda: all(own.children(role) for role in Controller.ROLES))
    own.wait_ready()
    assert http.get(f"{NETWORK}/placement").json() == acknowledged
    assert run_job(http)["state"] == "finished"


def test_a_full_store_refuses_writes_and_recovers_with_its_worker(own, http):
    run_job(http)
    processes = {role: own.children(role) for role in Controller.ROLES}
    acknowledged = place(http, "film2").json()
    redis = connect(own.redis_url)
    limit = redis.config_get("maxmemory")["maxmemory"]
    redis.config_set("maxmemory", 1)
    try:
        assert place(http, "film0").status_code == 503
        assert http.post(f"{NETWORK}/placement-jobs").status_code == 503
        answer = http.post(f"{NETWORK}/slots", json=service.slot()).json()
        assert answer["placement_version"] == acknowledged["version"]
        for logger in ("veilcast.worker", "veilcast.scheduler"):
            own.wait_for(lambda: any(logger in line and "maxmemory" in line for line in own.log().splitlines()))  # noqa: B023
    finally:
        redis.config_set("maxmemory", limit)
    assert http.get(f"{NETWORK}/placement").json() == acknowledged
    assert run_job(http)["state"] == "finished"
    assert processes == {role: own.children(role) for role in Controller.ROLES}


def test_a_killed_parent_leaves_no_process_and_loses_nothing(own, http):
    acknowledged = place(http, "film0").json()
    family = own.descendants()
    own.kill()
    wait_until(lambda: not any(map(is_alive, family)))
    own.start()
    assert http.get(f"{NETWORK}/placement").json() == acknowledged


def test_ctrl_c_answers_the_slot_in_flight_and_stops_everything(own, http):
    body = json.dumps(service.slot()).encode()
    head = f"POST {NETWORK}/slots HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    family = own.descendants()
    [scheduler] = own.children("scheduler")
    with socket.create_connection(("127.0.0.1", own.port), timeout=READY_TIMEOUT_S) as connection:
        connection.sendall(f"{head}Content-Length: {len(body)}\r\nExpect: 100-continue\r\n\r\n".encode())
        replies = connection.makefile("rb")
        assert b"100" in replies.readline()
        own.process.send_signal(signal.SIGINT)
        wait_until(lambda: not is_alive(scheduler))
        connection.sendall(body)
        assert b"200 OK" in replies.read()
    assert own.process.wait(READY_TIMEOUT_S) == 0
    assert not any(map(is_alive, family))
    assert all("message" in json.loads(line) for line in own.log().splitlines())


def refusal(*arguments, env=None):
    """The one line with which a command gives up before it starts anything."""
    result = subprocess.run(
        [sys.executable, "-m", "veilcast", *map(str, arguments)],
        env={**os.environ, **(env or {})},
        capture_output=True,
        text=True,
        timeout=READY_TIMEOUT_S,
    )
    assert result.returncode != 0
    assert "Traceback" not in result.stderr
    return result.stderr.splitlines()[-1]


def test_a_busy_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "port: cannot listen" in refusal("serve", "--port", taken.getsockname()[1], "--data-dir", tmp_path)


def test_a_bad_variable_is_named_and_a_token_is_not_repeated(tmp_path):
    message = refusal("serve", "--port", 0, "--data-dir", tmp_path, env={"VEILCAST_OPERATOR_TOKENS": "se cret"})
    assert "operator-tokens" in message
    assert "se cret" not in message


def test_a_store_of_a_newer_format_is_refused(redis, redis_url):
    redis.set(FORMAT_KEY, 999)
    assert "format 999" in refusal("serve", "--port", 0, "--redis-url", redis_url)


def test_a_wrong_password_is_not_waited_for(store_server):
    connect(store_server.url).config_set("requirepass", "right")
    assert "password" in refusal("scheduler", "--redis-url", f"{store_server.url}?password=wrong")


@pytest.mark.parametrize("name", ["serve", "worker", "scheduler"])
def test_every_setting_is_a_flag_and_a_variable_and_documented(name):
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    for option in main.get_command(None, name).params:
        assert option.envvar == f"VEILCAST_{option.name.upper()}"
        assert f"`{option.opts[0]}`" in manual


def test_scheduled_jobs_have_the_default_time_limit_of_the_search():
    assert process_options.DEFAULT_JOB_TIME_LIMIT_S == DEFAULT_TIME_LIMIT_S


def test_the_kernel_cache_follows_its_flag(tmp_path, redis_url):
    with Veilcast(tmp_path, "worker", "--redis-url", redis_url, "--cache-dir", tmp_path / "kernels") as worker:
        worker.wait_for(lambda: any(tmp_path.glob("kernels/*/*")))
        worker.wait_for(lambda: "Compiling" in worker.log())
