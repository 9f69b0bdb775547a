"""A slot that goes on from the one before gets the same answer in fewer steps."""

import numpy as np
import pytest
from support.cases import base_layers, checked_answer, links_of, random_case_of_any_form, stored_case, turned
from support.documents import case_document, spelled
from support.independent_check import array

from veilcast import WarmStart

pytestmark = pytest.mark.usefixtures("steps_as_time")


def drifted(case, share, seed=0):
    """With the requests in the opposite order, and each channel moved and turned."""
    case, rng = turned(case, seed), np.random.default_rng(seed)
    for link in links_of(case):
        csi = array(link["csi"])
        link["csi"] = spelled(csi * (1 + share * (rng.normal(size=csi.shape) + 1j * rng.normal(size=csi.shape))))
    case["slot"]["requests"].reverse()
    return case


def cold_and_tracked(case, later):
    warm_start = WarmStart()
    assert not checked_answer(case, warm_start=warm_start).solver.warm
    return checked_answer(later), checked_answer(later, warm_start=warm_start)


@pytest.mark.parametrize(
    ("folder", "names"),
    [("slots", ["1", "4", "5", "6", "8", "overloaded-2"]), ("station-errors", ["1", "3", "10"])],
)
def test_tracking_saves_a_quarter_of_the_steps(folder, names):
    steps = np.zeros(2)
    for case in (stored_case(f"paper-{name}", folder) for name in names):
        cold, tracked = cold_and_tracked(case, drifted(case, 0.03))
        assert tracked.solver.warm and len(tracked.streams) == len(cold.streams)
        assert tracked.power_w == pytest.approx(cold.power_w, rel=5e-3)
        steps += cold.solver.iterations, tracked.solver.iterations
    assert steps[1] <= 0.75 * steps[0]


def test_tracking_serves_as_many_on_slots_of_every_form():
    pairs = [cold_and_tracked(case, drifted(case, 0.03)) for case in map(random_case_of_any_form, range(30))]
    cold, tracked = (sum(map(base_layers, answers)) for answers in zip(*pairs, strict=True))
    assert tracked >= cold > 40 and sum(answer.solver.warm for _, answer in pairs) >= 20


def test_user_who_joins_is_served_beside_those_who_stay():
    case = stored_case("paper-1")
    fewer = {**case, "slot": {**case["slot"], "requests": case["slot"]["requests"][1:]}}
    for before, after in ((fewer, case), (case, fewer)):
        cold, tracked = cold_and_tracked(before, after)
        assert tracked.status == "served" and tracked.power_w == pytest.approx(cold.power_w, rel=5e-3)


def test_warm_start_is_ignored_for_other_channels_and_networks():
    warm_start = WarmStart()
    for case in (stored_case("paper-1"), stored_case("paper-4"), case_document(), stored_case("one-user-1")):
        answer = checked_answer(case, warm_start=warm_start)
        assert answer.status == "served" and not answer.solver.warm


@pytest.mark.parametrize("error", [{"station_relative": 0.01}, {"relative": 0}, {"variance": 1e-16, "outage": 0.1}])
def test_warm_start_follows_a_change_of_the_errors(error):
    case, later = stored_case("paper-1"), stored_case("paper-1")
    later["slot"]["requests"][0]["error"] = error
    for before, after in ((case, later), (later, case)):
        cold, tracked = cold_and_tracked(before, after)
        assert len(tracked.streams) == len(cold.streams) > 0


def test_warm_start_follows_a_change_of_placement():
    case = stored_case("paper-1")
    cold, tracked = cold_and_tracked(case, {**case, "placement": {}})
    assert len(tracked.streams) == len(cold.streams) > 0
