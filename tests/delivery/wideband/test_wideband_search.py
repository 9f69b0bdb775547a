"""The wideband floor, short deadlines, and slots that are crowded."""

import numpy as np
import pytest
from support.cases import base_layers, stored_case
from support.solving import certifier_of, task_in
from support.ticking import TickingPace
from support.wideband_slots import checked_answer, moved, multipath_case

from veilcast import Network, Placement, Slot, WarmStart, deliver
from veilcast.delivery.admission.admit import admit
from veilcast.delivery.admission.requests import Documents, admit_requests
from veilcast.delivery.clock import UNHURRIED, Clock
from veilcast.delivery.problem.streams import demand_of
from veilcast.delivery.solvers.wideband import assignment
from veilcast.delivery.solvers.wideband.band import band_of
from veilcast.delivery.solvers.wideband.descent import Descent
from veilcast.delivery.solvers.wideband.floor import control_power, sendable


def with_free_caps(case):
    return {**case, "network": {**case["network"], "leak_bps": "auto"}}


def loaded(case, scale, raise_db=0):
    network = dict(case["network"])
    network["layer_rates_bps"] = [scale * rate for rate in network["layer_rates_bps"]]
    network["leak_bps"] *= scale
    network["stations"] = [{**each, "max_power_dbm": each["max_power_dbm"] + raise_db} for each in network["stations"]]
    return {**case, "network": network}


def dealt(case):
    task = task_in(case)
    descent = Descent(band := band_of(task), task.streams, 1)
    assignment.plan(descent, np.arange(band.streams), band.wide, task.weakest_gains, UNHURRIED)
    return descent, task.streams


def within(seconds, case, warm_start=None):
    task = task_in(case)
    with np.errstate(all="ignore"):
        return admit(task, certifier_of(task).certify, Clock(seconds, pace=TickingPace()), warm_start)


def layers(outcome):
    return len(outcome.served.transmission.streams) if outcome.served else 0


def users(outcome):
    """Each has two streams, of which the even one is the base layer."""
    return np.count_nonzero(outcome.served.transmission.streams % 2 == 0) if outcome.served else 0


@pytest.mark.parametrize("seed", range(3))
def test_power_control_gives_lone_beams_just_their_rates(seed):
    descent, table = dealt(with_free_caps(multipath_case(seed, users=3)))
    assert descent.glance().shortfall.max() > 0.02
    control_power(descent.band, descent.allocation, table.codes)
    shortfall = descent.glance().shortfall
    assert (shortfall < 0).all() and np.median(shortfall) > -0.02


def test_streams_are_picked_in_order_while_the_limits_allow():
    descent, table = dealt(multipath_case(0, users=3))
    band, allocation, order = descent.band, descent.allocation, np.array([4, 2, 0, 1, 3, 5])
    power = descent.glance().station_power_w
    every, total = sendable(band, allocation, np.ones(6, bool), order, table.below)
    assert every.all() and total == pytest.approx(power.sum())
    assert sendable(band, allocation, np.arange(6) != 2, order, table.below)[0].tolist() == [1, 1, 0, 0, 1, 1]

    first_two = allocation.power[np.isin(allocation.owner, [4, 2]).any(axis=1)].sum(axis=0)
    kept, total = sendable(band._replace(cap=first_two * (1 + 1e-9) + 1e-30), allocation, every, order, table.below)
    assert kept.nonzero()[0].tolist() == [2, 4] and total == pytest.approx(first_two.sum())


def test_a_slot_with_no_time_for_a_step_still_sends_most_layers():
    outcomes = [within(2e-4, with_free_caps(multipath_case(seed))) for seed in range(6)]
    assert not any(outcome.iterations or outcome.refused_certificates for outcome in outcomes)
    assert min(map(layers, outcomes)) > 0 and sum(map(layers, outcomes)) >= 0.8 * 6 * 12


def test_a_large_slot_with_little_time_serves_its_highest_priorities():
    case = with_free_caps(multipath_case(0, users=40, subbands=100, width=2, bandwidth_hz=18e6))
    for request in case["slot"]["requests"][-3:]:
        request["priority"] = 1
    documents = Network.from_dict(case["network"]), Slot.from_dict(case["slot"]), Placement.from_dict(case["placement"])
    documents = Documents(*documents, None)
    with np.errstate(all="ignore"):
        names, outcome = admit_requests(
            documents, demand_of(*documents), "realtime", Clock(3e-3, pace=TickingPace()), None
        )
    sent = {names[number] for number in outcome.served.transmission.streams}
    assert len(names) < 40 and sent >= {(37, 0), (38, 0), (39, 0)}


def test_a_crowded_slot_is_served_in_full_on_the_same_power_under_higher_limits():
    low, high = (checked_answer(loaded(stored_case("urban-3", "wideband"), 2, raise_db)) for raise_db in (3, 13))
    assert low.status == high.status == "served"
    assert low.power_w < 1.0 and high.power_w == pytest.approx(low.power_w, rel=0.1)


def test_a_warm_start_from_a_crowd_keeps_neither_its_power_nor_a_user_out():
    crowd, warm_start = multipath_case(3, users=4, subbands=6, width=1, rate_scale=3), WarmStart()
    requests = crowd["slot"]["requests"]

    def answer(present, **options):
        slot = {**crowd["slot"], "requests": [requests[k] for k in present]}
        return deliver(crowd["network"], slot, crowd["placement"], **options)

    answer([0, 1, 2], warm_start=warm_start)
    for present in ([0, 1, 2, 3], [1, 2]):
        warm, cold = answer(present, warm_start=warm_start), answer(present)
        assert warm.solver.warm and base_layers(warm) >= base_layers(cold)
        assert len(warm.streams) > len(cold.streams) or warm.power_w < 1.26 * cold.power_w


@pytest.mark.parametrize("seconds", [1.5e-3, 2e-3, 3e-3])
def test_a_hurried_slot_has_about_as_many_users_from_a_warm_start_as_from_a_cold_one(seconds):
    rng, cold, warm = np.random.default_rng(0), 0, 0
    for seed in range(3):
        case, warm_start = multipath_case(seed, users=6, subbands=12, width=2, rate_scale=2), WarmStart()
        within(np.inf, case, warm_start)
        for _ in range(3):
            case = moved(case, rng, 0.15)
            cold, warm = cold + users(within(seconds, case)), warm + users(within(seconds, case, warm_start))
    assert warm >= 0.95 * cold > 0


def test_a_newcomer_does_not_cost_a_hurried_slot_its_tracked_streams():
    case, warm_start = multipath_case(1, users=6, subbands=12, width=1, rate_scale=3), WarmStart()
    before = within(np.inf, {**case, "slot": {**case["slot"], "requests": case["slot"]["requests"][:5]}}, warm_start)
    assert layers(within(3e-3, case, warm_start)) >= layers(before) - 2 > 0
