import signal
import subprocess

import pytest

from veilcast.model import VeilcastError
from veilcast.runtime import supervisor
from veilcast.runtime.supervisor import MAX_FAILED_STARTS, Child, NotYet, Supervisor

MANY = 3 * MAX_FAILED_STARTS


@pytest.fixture
def running(monkeypatch):
    for name in ("POLL_S", "RETRY_S", "LONGEST_PAUSE_S"):
        monkeypatch.setattr(supervisor, name, 0.001)
    monkeypatch.setattr(supervisor, "STEADY_S", float("inf"))
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    with Supervisor() as entered:
        yield entered


@pytest.mark.parametrize("has_room", [False, True])
def test_a_store_that_waits_for_room_or_dies_of_its_writes_is_never_given_up(running, caplog, has_room):
    starts = []

    def start():
        starts.append(None)
        if len(starts) > 1 and not has_room:
            raise NotYet("no room")
        return subprocess.Popen(["false"])

    assert running.keep(Child("store", start, lambda: "its last words"))
    assert running.run(until=lambda: len(starts) > MANY)
    assert "its last words" in caplog.records[0].cause
    assert [record.cause for record in caplog.records if record.levelname == "ERROR"] == ["no room"] * (not has_room)


def test_a_child_that_cannot_start_is_given_up(running):
    running.add("worker", lambda: subprocess.Popen(["false"]))
    with pytest.raises(VeilcastError, match="the worker failed 5 times in a row: exit status 1"):
        running.run()
