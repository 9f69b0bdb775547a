"""What HTTP clients send besides the plain request: upgrades, pieces, pipelines and HEAD."""

import json
import socket
from contextlib import contextmanager
from http.client import parse_headers

import pytest
from support.service import network, ok, problem, raw_request, serving, slot

H2C = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMAAABkAAQAAP__"}
JOB = {"method": "greedy", "time_limit_s": 7}


@contextmanager
def connected(client):
    """A socket, and a function that reads the next reply's status and document from it."""
    with socket.create_connection(("127.0.0.1", client.base_url.port), 60) as line, line.makefile("rb") as replies:

        def reply():
            status = int(replies.readline().split()[1])
            return status, json.loads(replies.read(int(parse_headers(replies).get("content-length", 0))) or "null")

        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield line, reply


@pytest.mark.parametrize("headers", [H2C, {"Connection": "upgrade, close", "Upgrade": "websocket"}])
def test_an_upgrade_is_ignored_on_every_route(api, path, headers):
    assert ok(api.put(path, json=network(slot_ms=20), headers=headers)) == ok(api.get(path, headers=headers))
    assert ok(api.get(path))["slot_ms"] == 20
    assert ok(api.post(f"{path}/slots?warm_start=false", json=slot(), headers=headers))["status"] == "served"
    problem(api.post(f"{path}/placement-jobs", json={"method": "none"}, headers=headers), 422)
    ok(api.post(f"{path}/placement-jobs", content=iter([json.dumps(JOB).encode()]), headers=headers))
    [job] = ok(api.get(f"{path}/placement-jobs"))["jobs"]
    assert JOB.items() <= job.items()


@pytest.mark.parametrize("piece", [1, 7, 100_000])
def test_pipelined_upgrades_keep_their_bodies_and_their_order(api, path, piece):
    placements = [{"cell": {f"film{number}": [0]}} for number in range(3)]
    headers = [H2C, {}, H2C]
    data = b"".join(raw_request("PUT", f"{path}/placement", *each) for each in zip(placements, headers, strict=True))
    with connected(api) as (line, reply):
        for start in range(0, len(data), piece):
            line.sendall(data[start : start + piece])
        versions = [reply()[1] for _ in placements]
    assert [(each["version"], each["placement"]) for each in versions] == list(enumerate(placements, 1))


def test_an_upgrade_may_wait_for_100_continue(api, path):
    head, gap, body = raw_request("POST", f"{path}/slots", slot(), {**H2C, "Expect": "100-continue"}).partition(
        b"\r\n\r\n"
    )
    with connected(api) as (line, reply):
        line.sendall(head + gap)
        assert reply()[0] == 100
        line.sendall(body)
        assert reply()[1]["status"] == "served"


def test_connect_is_refused_and_not_parsed_again(api):
    with connected(api) as (line, reply):
        line.sendall(raw_request("CONNECT", "/healthz", {}, H2C))
        assert reply()[0] == 405


def test_a_server_that_drops_the_body_of_an_upgrade_queues_no_job(redis_url):
    with serving(redis_url, http_protocol="httptools") as client:
        ok(client.put("/v1/networks/a", json=network()))
        with connected(client) as (line, reply):
            line.sendall(raw_request("POST", "/v1/networks/a/placement-jobs", JOB, H2C))
            assert reply()[1]["field"] == "Upgrade"
        assert ok(client.get("/v1/networks/a/placement-jobs"))["jobs"] == []


@pytest.mark.parametrize("route", ["/healthz", "/readyz"])
def test_head_tells_the_health_without_a_body(api, route):
    head = api.head(route)
    assert (head.status_code, head.content) == (200, b"")
    assert int(head.headers["content-length"]) == len(api.get(route).content)
    assert api.post(route).headers["allow"] == "GET, HEAD"
