"""Long solves wait for realtime slots and for each other, and never for a client who has left."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from math import inf
from time import perf_counter

import pytest

from veilcast.model.pieces import PIECE_ENTRIES, between_pieces, paced
from veilcast.service.solving import right_of_way
from veilcast.service.solving.right_of_way import RightOfWay

HANG_S = 60


@pytest.fixture
def way(monkeypatch):
    """Every solve is long at once, and no wait ends by the clock."""
    for name, seconds in {"LONG_S": -1, "RECENT_S": 1e6, "TURN_S": 1e6, "POLL_S": HANG_S, "LEAST_RUN_S": -1}.items():
        monkeypatch.setattr(right_of_way, name, seconds)
    return RightOfWay()


def still_waits(future):
    return not wait([future], timeout=0.05).done


def test_without_realtime_slots_nobody_waits(way):
    with way.yielding(threading.Event(), inf) as first, way.yielding(threading.Event(), inf) as second:
        assert not first.is_set() and not second.is_set() and not way._line


def test_long_solve_stands_aside_until_the_realtime_slot_is_answered(way):
    with ThreadPoolExecutor(1) as pool, way.yielding(threading.Event(), inf) as stop:
        with way.realtime(inf):
            step = pool.submit(stop.is_set)
            assert still_waits(step)
        assert step.result(HANG_S) is False


def test_long_solves_take_turns_while_realtime_slots_come_in(way):
    with way.realtime(inf):
        pass
    with ThreadPoolExecutor(1) as pool, way.yielding(threading.Event(), inf) as second:
        with way.yielding(threading.Event(), inf) as first:
            assert not first.is_set()
            step = pool.submit(second.is_set)
            assert still_waits(step)
        assert step.result(HANG_S) is False


@pytest.mark.parametrize("has_left", [True, False], ids=["client has left", "time is up"])
def test_wait_ends_with_the_client_or_the_deadline(way, has_left, monkeypatch):
    monkeypatch.setattr(right_of_way, "POLL_S", 0.01)
    left = threading.Event()
    if has_left:
        left.set()
    deadline = inf if has_left else 0
    with way.realtime(inf), way.yielding(threading.Event(), inf) as first, way.yielding(left, deadline) as stop:
        assert not first.is_set()
        assert stop.is_set() == has_left


@pytest.mark.parametrize("late", [False, True])
def test_a_long_loop_waits_between_pieces_unless_the_slot_is_late_already(way, late):
    seen = []

    def loop():
        between_pieces.set(way.bystander())
        seen.extend(paced(range(3 * PIECE_ENTRIES)))

    with ThreadPoolExecutor(1) as pool:
        with way.realtime(perf_counter() + (-1 if late else 10 * HANG_S)):
            done = pool.submit(loop)
            if late:
                done.result(HANG_S)
            else:
                assert still_waits(done) and len(seen) <= PIECE_ENTRIES
        done.result(HANG_S)
    assert seen == list(range(3 * PIECE_ENTRIES))
