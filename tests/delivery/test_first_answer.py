"""A slot that is read about in time is not left empty for lack of more."""

import threading

import pytest
from support.viewers import buffered_case, checked

LARGE = {"antennas": [6] + [2] * 20, "untrusted": 2, "bandwidth_hz": 7e6}
KINDS = {
    "flat": ([None] * 6, {}),
    "large": ([None] * 20, LARGE),
    "wideband": ([None] * 6, {"subbands": 25}),
    "viewers": ([[0.5, 0]] * 24, {}),
    "wideband viewers": ([[0.5, 0]] * 6, {"subbands": 25}),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_a_slot_whose_reading_took_all_its_time_gets_a_small_answer_a_little_late(kind, seed, steps_as_time):
    buffers, settings = KINDS[kind]
    case = buffered_case(seed, buffers, macro_cache_mb="library", **settings)
    answer = checked(case, mode="realtime", deadline_ms=6, started=-0.0065)
    assert answer.streams and answer.solver.seconds < 0.002


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_owed_long_past_the_deadline_or_to_a_caller_who_has_left(kind, steps_as_time):
    buffers, settings = KINDS[kind]
    case, left = buffered_case(0, buffers, macro_cache_mb="library", **settings), threading.Event()
    left.set()
    for options in ({"started": -0.009}, {"stop": left}):
        answer = checked(case, mode="realtime", deadline_ms=6, **options)
        assert not answer.streams and answer.solver.seconds == 0
