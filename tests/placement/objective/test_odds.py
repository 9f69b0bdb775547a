import numpy as np
from scipy.special import expit

from veilcast.placement.objective.odds import FEATURES, PRIOR, _logistic


def lessons(weights, count, seed=0):
    rng = np.random.default_rng(seed)
    features = rng.uniform(-1, 1, (count, len(FEATURES)))
    features[:, 0], features[:, -2:] = 1, rng.uniform(0, 2, (count, 2))
    return features, rng.random(count) < expit(features @ weights)


def test_many_slots_overrule_the_prior():
    true = np.linspace(1, -1, len(FEATURES))
    assert np.allclose(_logistic(*lessons(true, 20_000), PRIOR[0]), true, atol=0.15)


def test_slots_that_are_all_served_do_not_make_crowding_a_gain():
    features, _ = lessons(PRIOR[0], 500)
    weights = _logistic(features, np.ones(500, bool), PRIOR[0])
    assert weights[0] > PRIOR[0, 0]
    assert (weights[-2:] == 0).all()
