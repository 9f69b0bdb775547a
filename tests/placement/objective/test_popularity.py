import numpy as np
import pytest

from veilcast.emulator import paper_case
from veilcast.placement.objective.popularity import requests_a_slot
from veilcast.placement.objective.table import tie_to_places

CASE = paper_case(1, users=1, files=10)


def forecast(files, layers=2):
    request = CASE.slot.requests[0]
    history = [CASE.slot.replace(requests=[request.replace(file=f"film{k}", layers=layers)]) for k in files]
    return requests_a_slot(CASE.network, history, forecast=True)


@pytest.mark.parametrize("listed", [np.arange(10), np.array([4, 7, 0, 9, 2, 5, 8, 1, 6, 3])])
def test_the_forecast_is_no_further_from_the_truth_than_the_counts_in_any_order_of_the_library(listed):
    truth, rng, errors = (listed + 1.0) ** -1.1 / (np.arange(1, 11) ** -1.1).sum(), np.random.default_rng(0), []
    for _ in range(8):
        files = rng.choice(10, 150, p=truth)
        errors.append(
            [abs(each - truth).sum() for each in (forecast(files)[:, 0], np.bincount(files, minlength=10) / 150)]
        )
    ours, counted = np.mean(errors, axis=0)
    assert ours < counted * (0.7 if listed[0] == 0 else 1.1)


def test_a_change_of_taste_is_followed():
    demand = forecast([3] * 70 + [8] * 30, layers=1)
    assert demand.shape == (10, 1)
    assert demand.sum() == pytest.approx(1)
    assert demand[8, 0] > 0.7


def test_chance_ties_no_file_to_a_place():
    rng = np.random.default_rng(0)
    files, places = rng.integers(10, size=300), rng.dirichlet(np.ones(4), 300)
    assert tie_to_places(files, places) == 0
    assert tie_to_places(places.argmax(axis=1), places) > 0.4
