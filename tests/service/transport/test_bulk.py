"""A large body is parsed in another process, and its request behaves as any other."""

import json

import psutil
import pytest
from support.processes import is_alive
from support.service import http, network, ok, problem, slot

from veilcast.model import wire
from veilcast.service.transport import exchange
from veilcast.service.transport.bulk_process import NICE, BulkProcess

LIBRARY = [{"id": f"film{number}", "layer_mb": [100.0, 100.0]} for number in range(4_000)]


def padded(document):
    return json.dumps(document).encode() + b" " * exchange.BULKY_BYTES


@pytest.fixture
def parsed_here(monkeypatch):
    sizes, decode = [], wire.decode
    monkeypatch.setattr(
        wire, "decode", lambda data, *rest, **more: sizes.append(len(data)) or decode(data, *rest, **more)
    )
    return sizes


def test_no_route_parses_a_large_body_beside_the_slots(api, path, parsed_here):
    assert ok(api.put(path, json=network(files=LIBRARY)))["files"] == LIBRARY
    version = ok(api.put(f"{path}/placement", content=padded({"cell": {"film3999": [0]}})))["version"]
    ok(api.post(f"{path}/slots", json=slot(5)))
    assert ok(api.put(f"{path}/history", content=padded({"history": [slot(1)]})))["slots"] == 1
    job = api.post(f"{path}/placement-jobs", content=padded({"method": "greedy"}))
    assert (job.status_code, ok(api.get(job.headers["location"]))["method"]) == (202, "greedy")

    small, large = (
        api.post(f"{path}/slots?warm_start=false", content=body) for body in (json.dumps(slot()), padded(slot()))
    )
    assert (ok(large)["status"], ok(large)["placement_version"]) == ("served", version)
    assert ok(large)["power_w"] == pytest.approx(ok(small)["power_w"], rel=1e-6)
    assert ok(api.get(f"{path}/history"))["history"] == [slot(1), slot(), slot()]

    headers = {"Accept": wire.MSGPACK}
    distrust = api.put(f"{path}/trust", content=padded({"station": "cell", "trusted": False}), headers=headers)
    assert wire.decode(distrust.content, distrust.headers["content-type"])["untrusted"] == ["cell", "helper"]
    assert "'cell' is missing" in problem(api.post(f"{path}/slots", json=slot()), 422)["detail"]
    assert max(parsed_here) < 10_000


@pytest.mark.parametrize("media_type", [wire.JSON, wire.MSGPACK])
@pytest.mark.parametrize(("method", "route", "field"), [("POST", "slots", "requests"), ("PUT", "history", "history")])
def test_a_body_of_many_small_values_is_refused_by_name_elsewhere(
    api, path, parsed_here, media_type, method, route, field
):
    body = wire.encode({field: [[]] * 200_000}, media_type)
    reply = api.request(method, f"{path}/{route}", content=body, headers={"Content-Type": media_type})
    assert problem(reply, 422)["field"] == field
    assert parsed_here == []


def test_a_bulk_process_ends_with_its_input_and_is_reported_and_replaced(api, path, monkeypatch):
    def end_input(process):
        """As the death of its controller would."""
        process.stdin.close()
        assert process.wait(60) == 0

    ok(api.put(f"{path}/placement", content=padded({})))
    with monkeypatch.context() as patch:
        patch.setattr(BulkProcess, "start", lambda bulk: end_input(bulk._process))
        refusal = api.put(f"{path}/placement", content=padded({}))
        assert "read the state" in problem(refusal, 503)["detail"]
        assert "retry-after" not in refusal.headers
        assert api.post(f"{path}/slots", content=padded(slot())).headers["retry-after"] == "1"
    assert ok(api.put(f"{path}/placement", content=padded({})))["version"] == 2


def test_the_bulk_process_answers_to_its_own_token_alone(api, path):
    ok(api.put(f"{path}/placement", content=padded({})))
    [bulk] = [
        each for each in psutil.Process().children() if is_alive(each) and "veilcast.service.bulk" in each.cmdline()
    ]
    [port] = {each.laddr.port for each in bulk.net_connections() if each.status == psutil.CONN_LISTEN}
    with http(f"http://127.0.0.1:{port}") as stranger:
        problem(stranger.delete(path), 401)
    assert bulk.nice() == min(19, psutil.Process().nice() + NICE)
