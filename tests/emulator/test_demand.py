from collections import Counter

import numpy as np
import pytest

from veilcast.emulator import RadioNetwork, Scenario
from veilcast.model import InvalidInput


def play(radio, slots):
    return [[(request.user, request.file) for request in radio.advance().slot.requests] for _ in range(slots)]


def test_requests_follow_zipf():
    counts = Counter(file for slot in play(RadioNetwork(Scenario(users=50)), 100) for _, file in slot)
    weights = np.arange(1, 11) ** -1.1
    assert [counts[f"film{rank}"] / 5000 for rank in range(10)] == pytest.approx(weights / weights.sum(), abs=0.02)


@pytest.mark.parametrize("drift_slots", [0, 5])
def test_the_favourite_changes_only_with_drift(drift_slots):
    slots = play(RadioNetwork(Scenario(users=20, zipf_exponent=5, drift_slots=drift_slots)), 40)
    favourites = [Counter(file for _, file in slot).most_common(1)[0][0] for slot in slots]
    assert all(len(set(favourites[start : start + 5])) == 1 for start in range(0, 40, 5))
    assert (len(set(favourites)) > 1) == bool(drift_slots)


def test_a_trace_plays_each_request_once_with_one_video_a_user():
    trace = [("ann", "a"), ("ann", "b"), ("bob", "a"), ("cy", "c")]
    radio = RadioNetwork(Scenario(users=2), requests=trace)
    first, second = [("ann", "a"), ("bob", "a")], [("ann", "b"), ("cy", "c")]
    assert play(radio, 3) == [first, second, first]
    assert [file.id for file in radio.network.files] == ["a", "b", "c"]


def test_a_trace_with_fewer_users_than_seats_leaves_seats_empty():
    radio = RadioNetwork(Scenario(), requests=[("ann", "a"), ("ann", "b")])
    assert play(radio, 3) == [[("ann", "a")], [("ann", "b")], [("ann", "a")]]


def test_an_empty_trace_is_refused():
    with pytest.raises(InvalidInput, match="requests: the trace holds no request"):
        RadioNetwork(Scenario(), requests=[])
