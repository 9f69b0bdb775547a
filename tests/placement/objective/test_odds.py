import numpy as np
from scipy.special import expit

from veilcast.placement.objective.odds import FEATURES, PRIOR, _logistic, _shares_of


def lessons(weights, count, offsets=(0.0,), seed=0):
    rng = np.random.default_rng(seed)
    features = rng.uniform(-1, 1, (count, len(FEATURES)))
    features[:, 0], features[:, -2:] = 1, rng.uniform(0, 2, (count, 2))
    group = rng.integers(len(offsets), size=count)
    return features, group, rng.random(count) < expit(features @ weights + np.array(offsets)[group])


def test_many_slots_overrule_the_prior():
    true = np.linspace(1, -1, len(FEATURES))
    weights, offsets = _logistic(*lessons(true, 20_000, offsets=(0.0, 1.0, -0.5)), PRIOR[0])
    assert np.allclose(weights[1:], true[1:], atol=0.15)
    assert np.allclose(weights[0] + offsets, [1.0, 2.0, 0.5], atol=0.15)


def test_slots_that_are_all_served_do_not_make_crowding_a_gain():
    features, group, _ = lessons(PRIOR[0], 500)
    weights, _ = _logistic(features, group, np.ones(500, bool), PRIOR[0])
    assert weights[0] > PRIOR[0, 0]
    assert (weights[-2:] == 0).all()


def test_a_few_dear_slots_do_not_decide_what_power_costs():
    rng = np.random.default_rng(0)
    causes = rng.lognormal(0, 2, (2000, 2))
    power_w = causes @ [8.0, 2.0] * rng.gamma(2, 1 / 2, len(causes))
    assert np.allclose(_shares_of(power_w, causes), [8.0, 2.0], rtol=0.1)
