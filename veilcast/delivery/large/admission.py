"""Chooses the streams of a large slot, layer by layer, and then lowers their power."""

from contextlib import suppress
from math import inf
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Integers
from ..problem import Problem
from ..solution import Columns
from .beams import listener_channels, user_channels
from .budget import Budget, OutOfTime
from .plan import Incumbent, Plan, powers
from .power import lower_power
from .starts import first_trial, joined_trial
from .trial import Search, Terms, Trial

# Thinning out: all of a layer's streams are optional, and the loss sharpens from round to round.
ROUNDS = 6
ROUND_EVALUATIONS, LEAST_ROUND_EVALUATIONS = 30, 6
FIRST_TERMS = Terms(width=0.3, margin=0.03, smoothing=0.03)
LAST_TERMS = Terms(width=0.023, margin=0.007, smoothing=0.005)
# From the second round on, a stream is dropped when it is this many widths short.
DROP_WIDTHS = 4.0

# Second chances: a dropped stream that was at most NEAR_MISS short is added alone, as one that must pass.
NEAR_MISS = 1.0
MAX_FAILURES = 3
RETRY_EVALUATIONS = 25
# Each round's terms, and the total shortfall after it at which the stream is given up.
RETRY_ROUNDS = ((Terms(0.1, 0.01, 0.015), 0.6), (Terms(0.1, 0.01, 0.009), 0.24), (Terms(0.1, 0.01, 0.005), 0.0))


class Found(NamedTuple):
    """Beams that are still to be certified."""

    kept: Flags  # (S,)
    columns: Columns  # in the unit of `problem.restrict(kept)`
    evaluations: int
    late: Flags  # (S,): left out, and the search for it was cut short by the deadline


def _best_plan(search: Search) -> Plan:
    """The incumbent, without the failed base layers that it may carry as artificial noise."""
    plan = search.incumbent.plan
    width = min(len(listener_channels(search.problem)), int(search.problem.support[-1].sum()))
    return Plan(plan.streams, plan.vectors[: len(plan.streams) + width])


def _thin_out(trial: Trial) -> dict[int, float]:
    """Descend, and drop the optional streams that lag. Returns how far short each one was when it went."""
    search, optional = trial.search, trial.plan.streams[trial.optional]
    missed: dict[int, float] = {}
    for number in range(ROUNDS):
        terms = FIRST_TERMS.towards(LAST_TERMS, number / (ROUNDS - 1))
        evaluations = search.budget.share(ROUND_EVALUATIONS, ROUNDS - number, LEAST_ROUND_EVALUATIONS)
        trial.run(terms, evaluations, until_sound=True)
        shortfall, last = trial.shortfall(), number == ROUNDS - 1
        gone = trial.optional & (~trial.passes if last else shortfall > DROP_WIDTHS * terms.width) & (number > 0)
        missed |= dict(zip(trial.plan.streams[gone].tolist(), shortfall[gone].tolist(), strict=True))
        if trial.sound or last or gone.all():
            break
        if gone.any():
            trial = Trial(search, trial.plan.only(~gone), terms, optional)
    return missed


def _retry(search: Search, stream: int) -> bool:
    """Whether the incumbent could be made to take one more stream."""
    plan = joined_trial(search, _best_plan(search), np.array([stream]), FIRST_TERMS).plan
    trial = Trial(search, plan, FIRST_TERMS)
    for terms, too_short in RETRY_ROUNDS:
        trial.run(terms, RETRY_EVALUATIONS, until_sound=True)
        if trial.sound or trial.shortfall().sum() > too_short:
            break
    return trial.sound


def _admit_layer(search: Search, streams: Integers) -> None:
    if len(search.incumbent.plan.streams):
        missed = _thin_out(joined_trial(search, _best_plan(search), streams, FIRST_TERMS))
    else:
        missed = _thin_out(first_trial(search, streams, FIRST_TERMS))
    failures = 0
    for stream in sorted(missed, key=missed.__getitem__):
        if failures == MAX_FAILURES or missed[stream] > NEAR_MISS or not len(search.incumbent.plan.streams):
            break
        if stream not in search.incumbent.plan.streams:
            failures += not _retry(search, stream)


def _reachable(problem: Problem) -> Flags:
    """False where some error in a user's sphere cancels its channel from every antenna that may send the stream."""
    streams = np.arange(problem.streams)
    reach = np.sqrt(powers(user_channels(problem, streams) * problem.support[:-1]))
    return np.asarray(reach > (0 if problem.shaped else problem.radius[problem.link[streams]]))


def search_large(problem: Problem, *, deadline: float = inf) -> Found:
    """As many base layers as are found to fit, then as many further layers, then low power.

    The search is anytime: at `deadline`, of `time.perf_counter`, it returns the best sound plan that it has seen.
    """
    search = Search(problem, Incumbent(problem), Budget(deadline))
    late = _reachable(problem)
    with suppress(OutOfTime), np.errstate(all="ignore"):
        search.budget.check()
        for layer in range(problem.layer.max(initial=-1) + 1):
            streams = np.flatnonzero(late & (problem.layer == layer))
            wanted = streams[np.isin(streams - 1, search.incumbent.plan.streams)] if layer else streams
            if len(wanted):
                _admit_layer(search, wanted)
            late[streams] = search.budget.hurried
        if len(search.incumbent.plan.streams):
            lower_power(search, _best_plan(search))

    streams, vectors = search.incumbent.plan
    kept = np.isin(np.arange(problem.streams), streams)
    vectors = vectors * np.sqrt(problem.unit_w / problem.restrict(kept).unit_w)
    columns = Columns(vectors, np.minimum(np.arange(len(vectors)), len(streams)))
    return Found(kept, columns, search.budget.evaluations, late & ~kept)


def admit_large(problem: Problem, *, deadline: float = inf) -> tuple[Flags, Columns, int]:
    """`search_large`, without the reasons."""
    return search_large(problem, deadline=deadline)[:3]
