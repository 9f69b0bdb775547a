"""A connection behaves the same on a lane as on the event loop, whatever it sends."""

import json
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from http.client import parse_headers

import pytest
from support.processes import wait_until
from support.service import network, ok, serving, slot

from veilcast import deliver
from veilcast.service import lane, solving

BODY = json.dumps(slot()).encode()


def request(path, *headers, body=BODY, method="POST"):
    lines = [f"{method} {path} HTTP/1.1", "Host: localhost", *headers]
    if not any(header.startswith("Transfer-Encoding") for header in headers):
        lines.append(f"Content-Length: {len(body)}")
    return "\r\n".join([*lines, "", ""]).encode() + body


def lanes():
    return {thread for thread in threading.enumerate() if thread.name == "lane"}


class Connection:
    """A raw connection that has carried one slot, and so has a lane."""

    def __init__(self, client, path, *headers):
        self.slot = request(f"{path}/slots", *headers)
        self.socket = socket.create_connection(("127.0.0.1", client.base_url.port), timeout=30)
        self.replies = self.socket.makefile("rb")
        before = lanes()
        assert self.call(self.slot)[0] == 200
        [self.lane] = wait_until(lambda: lanes() - before, interval=0.001)

    def reply(self):
        status = int(self.replies.readline().split()[1])
        self.headers = parse_headers(self.replies)
        return status, self.replies.read(int(self.headers.get("content-length", 0)))

    def call(self, data):
        self.socket.sendall(data)
        return self.reply()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.replies.close()
        self.socket.close()
        self.lane.join(30)
        assert not self.lane.is_alive()


@pytest.fixture(autouse=True)
def _patient_lanes(monkeypatch):
    monkeypatch.setattr(lane, "IDLE_S", 3.0)


@pytest.fixture
def connection(api, path):
    with Connection(api, path) as opened:
        yield opened


@pytest.fixture
def solved_on(monkeypatch):
    threads = []

    def spy(*arguments, **options):
        threads.append(threading.current_thread().name)
        return deliver(*arguments, **options)

    monkeypatch.setattr(solving, "deliver", spy)
    return threads


def test_slots_and_their_refusals_stay_on_the_lane(connection, path, solved_on):
    assert connection.call(request(f"{path}/slots?mode=fast", "X-Request-Id: mine"))[0] == 422
    assert connection.headers["x-request-id"] == "mine"
    assert connection.call(request("/v1/networks/caf%C3%A9/slots"))[0] == 404
    for position in range(0, len(connection.slot), 7):
        connection.socket.sendall(connection.slot[position : position + 7])
    assert json.loads(connection.reply()[1])["status"] == "served"
    assert solved_on == ["lane"]


def test_pipelined_requests_keep_their_order_through_both_hand_overs(connection, path):
    change = request(f"{path}/placement", body=b"{}", method="PUT")
    connection.socket.sendall(connection.slot + change + connection.slot + change + connection.slot[:100])
    replies = [json.loads(connection.reply()[1]) for _ in range(4)]
    replies.append(json.loads(connection.call(connection.slot[100:])[1]))
    assert [reply.get("placement_version", reply.get("version")) for reply in replies] == [0, 1, 1, 2, 2]


@pytest.mark.parametrize(
    ("headers", "body", "statuses", "closes"),
    [
        (["Transfer-Encoding: chunked"], b"%x\r\n%s\r\n0\r\n\r\n" % (len(BODY), BODY), [200], False),
        (["Expect: 100-continue"], BODY, [100, 200], False),
        (["X-Long: " + "x" * lane.MAX_HEAD_BYTES], BODY, [200], False),
        ([], BODY + b" " * 1_000_000, [200], False),
        ([], b"", [422], False),
        (["Connection: close"], BODY, [200], True),
        (["Content-Length: 1"], BODY, [400], True),
        (["No colon"], BODY, [400], True),
    ],
    ids=["chunked", "expect", "long head", "large body", "no body", "close", "two lengths", "bad header"],
)
def test_other_requests_go_back_to_the_event_loop(connection, path, solved_on, headers, body, statuses, closes):
    connection.socket.sendall(request(f"{path}/slots", *headers, body=body))
    assert [connection.reply()[0] for _ in statuses] == statuses
    assert "lane" not in solved_on
    assert connection.replies.read() == b"" if closes else connection.call(connection.slot)[0] == 200


def test_a_lane_ends_when_its_client_stalls_and_the_request_still_arrives(api, path, monkeypatch):
    monkeypatch.setattr(lane, "IDLE_S", 0.3)
    with Connection(api, path) as connection:
        connection.socket.sendall(connection.slot[:-10])
        wait_until(lambda: not connection.lane.is_alive())
        assert connection.call(connection.slot[-10:])[0] == 200


def test_a_reply_that_the_socket_takes_in_part_arrives_whole(connection, monkeypatch):
    write = os.write
    with monkeypatch.context() as patch:
        patch.setattr(os, "write", lambda descriptor, data: write(descriptor, data[:100]))
        connection.socket.sendall(connection.slot * 2)
        assert [json.loads(connection.reply()[1])["status"] for _ in range(2)] == ["served"] * 2


def test_without_a_free_lane_slots_are_answered_all_the_same(connection, api, path, solved_on, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(lane, "_free_lanes", threading.Semaphore(0))
        for _ in range(2):
            ok(api.post(f"{path}/slots", json=slot()))
    assert solved_on == ["solver"] * 2


def test_every_request_on_a_lane_needs_its_token(redis_url):
    with serving(redis_url, token="secret", operator_tokens="secret") as client:
        ok(client.put("/v1/networks/a", json=network()))
        with Connection(client, "/v1/networks/a", "Authorization: Bearer secret") as connection:
            assert connection.call(request("/v1/networks/a/slots"))[0] == 401


def test_a_stopping_controller_answers_the_slot_on_a_lane_and_closes(redis_url, monkeypatch):
    inside, stopping = threading.Event(), threading.Event()
    shutdown = lane.LaneProtocol.shutdown

    def held(*arguments, **options):
        inside.set()
        assert stopping.wait(30)
        return deliver(*arguments, **options)

    def noted(protocol):
        shutdown(protocol)
        if protocol._lane is not None:
            stopping.set()

    with ThreadPoolExecutor(1) as pool, serving(redis_url) as client:
        ok(client.put("/v1/networks/a", json=network()))
        connection = Connection(client, "/v1/networks/a")
        monkeypatch.setattr(solving, "deliver", held)
        monkeypatch.setattr(lane.LaneProtocol, "shutdown", noted)
        reply = pool.submit(connection.call, connection.slot)
        assert inside.wait(30)
    with connection:
        assert (reply.result()[0], connection.headers["connection"]) == (200, "close")
        assert connection.replies.read() == b""
