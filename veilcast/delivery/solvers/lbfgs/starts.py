"""Where a trial begins: closed-form directions, with powers found by a few evaluations."""

import numpy as np

from ....numerics.arrays import Complexes, Integers, Reals
from ...problem.conic import Problem
from .beams import beam_directions, noise_directions, user_channels
from .plan import Plan, powers
from .secular import HOPELESS
from .trial import Search, Terms, Trial

# A first beam's power, relative to one direction of the artificial noise.
BEAM_TO_NOISE = 0.005
# Overall powers are tried in this many steps: from a multiple of what the weakest user needs without interference, but
# at most a share of the power limits, down to a multiple of what the strongest needs.
LEVELS = 5
HIGHEST_LEVEL, LOWEST_LEVEL, FIRST_LOAD = 30.0, 10.0, 0.1
# No further level is tried when fewer evaluations than this are left.
DESCENT_RESERVE = 60
# Balancing leaves a rate this much to spare where the leaks allow it, changes the logarithm of a power by at most
# LARGEST_CHANGE, and fills no station beyond BALANCED_LOAD.
RATE_HEADROOM, LARGEST_CHANGE, BALANCED_LOAD = 0.3, 4.0, 0.9


def _load(problem: Problem, vectors: Complexes) -> float:
    """The largest share of its power limit that a station uses."""
    return float((np.bincount(problem.station, powers(vectors.T), len(problem.cap)) / problem.cap).max())


def _needs(problem: Problem, streams: Integers, interference: Reals | float = 0.0) -> Reals:
    """The power that each stream needs on a unit channel."""
    return np.asarray((problem.noise[problem.link[streams], 0] + interference) / problem.coefficient[streams, streams])


def _balance(trial: Trial, vectors: Complexes, times: int) -> float:
    """Give each optional stream the power that splits its shortfall evenly between its rate and its leaks."""
    loss = trial.move_to(vectors)
    for _ in range(times):
        rate, leak = trial.worst()
        change = np.clip(np.minimum((rate - leak) / 2, rate + RATE_HEADROOM), -LARGEST_CHANGE, LARGEST_CHANGE)
        change = np.where(trial.optional & (rate < HOPELESS), change, 0)
        vectors = np.vstack([trial.plan.beams * np.exp(change / 2)[:, None], trial.plan.noise])
        loss = trial.move_to(vectors / np.sqrt(max(1, _load(trial.search.problem, vectors) / BALANCED_LOAD)))
    return loss


def first_trial(search: Search, streams: Integers, terms: Terms) -> Trial:
    """Base layers and artificial noise from nothing, at the overall power with the least loss."""
    problem = search.problem
    noise = noise_directions(problem, streams)
    vectors = np.vstack([beam_directions(problem, streams, noise) * BEAM_TO_NOISE**0.5, noise])
    needs = _needs(problem, streams) / BEAM_TO_NOISE
    high = min(FIRST_LOAD / _load(problem, vectors), HIGHEST_LEVEL * needs.max())
    low = min(high, LOWEST_LEVEL * needs.min())

    trial = Trial(search, Plan(streams, vectors), terms, streams)
    tried = []
    for level in np.geomspace(high, low, LEVELS):
        tried.append((_balance(trial, vectors * np.sqrt(level), 2), trial.plan))
        if search.budget.left < DESCENT_RESERVE:
            search.budget.hurried = True
            break
    trial.plan = min(tried, key=lambda pair: pair[0])[1]
    return trial


def joined_trial(search: Search, plan: Plan, streams: Integers, terms: Terms) -> Trial:
    """A plan with further, optional `streams` of one layer, each strong enough to be heard over it."""
    problem = search.problem
    heard = powers(user_channels(problem, streams).conj() @ plan.vectors.T)
    interference = heard + problem.radius[problem.link[streams], 0] ** 2 * powers(plan.vectors).max()
    beams = beam_directions(problem, streams, plan.noise) * np.sqrt(_needs(problem, streams, interference))[:, None]
    trial = Trial(search, plan.joined(streams, beams), terms, streams)
    _balance(trial, trial.plan.vectors, 1)
    return trial
