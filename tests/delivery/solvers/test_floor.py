"""The floor alone: whatever it claims passes the certificate, and a short deadline leaves no slot empty."""

from dataclasses import replace

import numpy as np
import pytest
from support.cases import base_layers, checked_answer, random_case_of_any_form, stored_case
from support.large_slots import SHAPES, problem_in, problem_of, random_problem
from support.solving import certifier_of, task_in, with_priorities
from support.ticking import TickingPace

from veilcast.delivery.clock import UNHURRIED, Clock
from veilcast.delivery.incumbent import Incumbent
from veilcast.delivery.solvers.floor.search import Floor
from veilcast.emulator import paper_case

AUTO = {"leak_bps": "auto", "layer_rates_bps": [742.5e3, 1.5e6]}
TWENTY = {"users": 20, "antennas": [6] + [2] * 20, "untrusted": 2, "bandwidth_hz": 7e6}


def floor_of(problem, clock=UNHURRIED, rounds=0):
    incumbent = Incumbent(problem.table, certifier_of(problem).certify)
    with np.errstate(all="ignore"):
        floor = Floor(problem, incumbent, clock)
        floor.fit(np.ones(problem.streams, bool))
        floor.lower_power(rounds)
        incumbent.certify()
    assert not incumbent.refusals
    assert np.flatnonzero(floor.kept).tolist() == (list(incumbent.served[0].streams) if incumbent.served else [])
    return incumbent.served


def default_case(seed, **settings):
    case = paper_case(seed, error_form="station_relative", **settings)
    return replace(case, network=case.network.replace(**AUTO))


@pytest.mark.parametrize("forms", [("relative",), ("station_relative",), ("variance", "station_relative", "relative")])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_of_slot_has_a_certified_floor(shape, forms):
    settings = {**SHAPES[shape], **({} if "shaped" in SHAPES[shape] else {"forms": forms})}
    assert floor_of(random_problem(3, **settings), rounds=3) is not None


def test_no_claim_is_refused_on_awkward_slots():
    tasks = [task_in(case) for seed in range(60) if has_streams(case := random_case_of_any_form(seed))]
    assert sum(floor_of(task.problem, rounds=2) is not None for task in tasks) > len(tasks) / 2


def has_streams(case):
    return case["network"]["stations"][0]["cache_mb"] is None


def test_beams_and_noise_keep_to_a_narrowed_support():
    task = task_in(default_case(1).to_dict())
    support = task.streams.support & (task.network.station_of_antenna == 0)
    sent = floor_of(replace(task, streams=task.streams._replace(support=support)).problem).transmission
    assert len(sent.streams) and not sent.beams[..., 6:].any() and sent.noise.any() and not sent.noise[..., 6:].any()


def test_a_user_who_is_crowded_out_gets_in_by_priority():
    problem = random_problem(1, **{**SHAPES["one antenna"], "users": 12, "layers": 1})
    served = floor_of(problem).transmission.streams
    outsider = np.setdiff1d(np.arange(12), served)[0]
    assert outsider in floor_of(with_priorities(problem, [int(k == outsider) for k in range(12)])).transmission.streams


def fitted(case, take_over=None):
    problem = problem_of(case.network, case.slot, case.placement)
    floor = Floor(problem, incumbent := Incumbent(problem.table, certifier_of(problem).certify), UNHURRIED)
    return floor, incumbent, floor.fit(np.ones(problem.streams, bool), take_over)


@np.errstate(all="ignore")
def test_a_second_try_lets_users_in_and_puts_none_out():
    gained = 0
    for seed in range(12):
        floor, incumbent, _ = fitted(default_case(seed, users=12))
        before = floor.kept[::2]
        floor.refit(np.ones(24, bool))
        incumbent.certify()
        assert not incumbent.refusals and floor.kept[::2].sum() >= before.sum()
        gained += floor.kept[::2].sum() - before.sum()
    assert gained >= 3


@np.errstate(all="ignore")
def test_a_search_may_take_over_once_from_a_slow_floor_on_fixed_caps():
    asked = []
    whole, _, was_taken = fitted(paper_case(0), lambda: asked.append(True))
    assert asked == [True] and not was_taken
    cut, incumbent, was_taken = fitted(paper_case(0), lambda: True)
    incumbent.certify()
    assert was_taken and cut.evaluations < whole.evaluations and incumbent.served
    assert not fitted(default_case(0, users=12), lambda: True)[2]


def test_the_power_comes_near_the_least():
    case = stored_case("paper-1")
    first, lowered = (floor_of(problem_in(case), rounds=rounds) for rounds in (0, None))
    assert len(lowered.transmission.streams) == 12
    assert lowered.power_w < min(first.power_w, 2 * case["expected"]["best_power_w"])


@pytest.mark.parametrize("settings", [{"users": 60}, TWENTY, {"antennas": [64, 2, 2, 2]}])
def test_with_next_to_no_time_a_few_users_are_served(settings):
    case = default_case(2, **settings)
    assert floor_of(problem_of(case.network, case.slot, case.placement), Clock(7e-4, pace=TickingPace())) is not None


@pytest.mark.parametrize(("settings", "least"), [({}, 11), ({"untrusted": 2}, 6), ({"users": 12}, 12), (TWENTY, 24)])
def test_four_milliseconds_of_work_serve_most_layers(settings, least, steps_as_time):
    cases = [default_case(seed, **settings).to_dict() for seed in range(1 if settings is TWENTY else 3)]
    answers = [checked_answer(case, mode="realtime", deadline_ms=4) for case in cases]
    assert all(map(base_layers, answers)) and np.mean([len(answer.streams) for answer in answers]) >= least
