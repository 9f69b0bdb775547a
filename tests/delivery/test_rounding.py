"""The least power is found whatever the rounding, which differs from one processor to the next."""

import numpy as np
import pytest
from support.cases import SLOT_CASES, stored_case, turned

from veilcast import deliver

TURNS = 30


def excess_db(case):
    answer = deliver(case["network"], case["slot"], case["placement"])
    return 10 * np.log10(answer.power_w / case["expected"]["best_power_w"]) if answer.status == "served" else np.inf


def test_turning_the_channels_does_not_change_the_power():
    cases = {name: stored_case(name) for name in SLOT_CASES if "overloaded" not in name}
    excess = {(name, turn): excess_db(turned(case, turn)) for name, case in cases.items() for turn in range(TURNS)}
    misses = {key: value for key, value in excess.items() if value > 0.02}
    assert len(misses) <= 0.005 * len(excess), misses
    assert max(excess.values()) <= 0.1, misses


def test_iterate_that_slides_along_a_flat_valley_comes_to_rest():
    """Here an upper layer and the artificial noise can trade power freely, since both mask from the listener."""
    case = stored_case("listener-only-1")
    assert max(excess_db(turned(case, turn)) for turn in range(TURNS, 2 * TURNS)) <= 0.02


@pytest.mark.parametrize("name", ["paper-2", "power-capped-1"])
def test_bound_reaches_the_relaxation_where_that_takes_many_steps(name):
    for turn in range(TURNS):
        case = turned(stored_case(name), turn)
        answer = deliver(case["network"], case["slot"], case["placement"])
        assert answer.lower_bound_w >= 0.99 * case["expected"]["relaxed_power_w"], turn
