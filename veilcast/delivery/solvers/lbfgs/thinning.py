"""Chooses the streams of a large slot, layer by layer."""

from contextlib import suppress
from math import ceil, inf

import numpy as np

from ....numerics.arrays import Flags, Integers, Reals
from ....numerics.breakdown import may_break_down
from ...clock import OutOfTime
from ...problem.conic import Problem
from ...problem.prospects import prospects
from .fitting import FitTrial
from .plan import Plan
from .search import LEAST_EVALUATIONS, Search
from .secular import HOPELESS
from .settings import Terms
from .starts import first_trial, start_trial
from .trial import LEAST_FALL

# From the second round on, a stream goes when it is this many widths short.
DROP_WIDTHS = 4.0
# Of the streams, in a round. In a crowd all lag until some have gone, so the round is then repeated.
LARGEST_DROP = 0.25
# While a stream that was served before fails, so many further rounds are taken. If one leaves SLOW_RECOVERY of its
# shortfall, the optional streams go that have BLAME of the worst one's.
EXTRA_ROUNDS, SLOW_RECOVERY, BLAME = 8, 0.7, 0.5
# Every base layer gets a second chance. A further layer gets one up to this shortfall, until so many have failed.
NEAR_MISS, MOST_FAILURES = 1.0, 6
# Its rounds, with the total shortfall after each at which it ends, unless that has fallen to FAST_FALL of what it was.
RETRY_ROUNDS = (
    (Terms(0.1, 0.01, 0.015), 0.6),
    (Terms(0.1, 0.01, 0.009), 0.24),
    (Terms(0.1, 0.005, 0.005), 0.02),
    *4 * [(Terms(0.1, 0.002, 0.002), 0.0)],
)
FAST_FALL = 0.5
# Evaluations of the whole slot that a layer's search leaves to the next, or half of the time.
NEXT_LAYER_RESERVE = 250
# A stream that was served before is pressed to pass by this much.
LEAST_SPARE = 0.002
# As in `prospects`. The Newton solver counts none: there, a first user who needs quiet shuts out those who need noise.
MOST_QUIET = 0.5


def _lagging(trial: FitTrial, last: bool, recovering: bool) -> Flags:
    """The optional streams that are too far short for this round, or that keep a required one from passing."""
    lagging = ~trial.passes if last else trial.shortfall() > DROP_WIDTHS * trial.terms.width
    if not recovering:
        blame = trial.blame()
        lagging |= blame > BLAME * blame.max()
    return lagging & trial.optional


def _drop_laggards(trial: FitTrial) -> Integers:
    """Descend, and drop the optional streams that lag. Returns those that once came close, or were in a crowd."""
    search, settings, smoothing = trial.search, trial.search.settings, trial.search.smoothing
    missed: list[int] = []
    closest = np.full(search.problem.streams, inf)
    number, harm, rounds = 0, inf, settings.rounds
    first = settings.wide_terms if search.problem.layer[trial.plan.streams].any() else settings.first_terms
    while number < rounds + EXTRA_ROUNDS:
        terms = first.towards(settings.last_terms, min(1, number / (rounds - 1)))
        wanted = settings.deciding_evaluations if number else settings.round_evaluations
        evaluations = search.allot(wanted, max(1, rounds - number))
        trial.run(
            terms._replace(smoothing=min(terms.smoothing, smoothing)),
            evaluations,
            until_sound=True,
            least_fall=LEAST_FALL,
        )
        if trial.sound:
            break
        shortfall, last = trial.shortfall(), number >= rounds - 1 and trial.required_pass
        streams = trial.plan.streams
        closest[streams] = np.minimum(closest[streams], shortfall)
        harm_before, harm = harm, shortfall[~trial.optional].max(initial=0)
        lagging = np.flatnonzero(_lagging(trial, last, harm <= SLOW_RECOVERY * harm_before) & (number > 0))
        most = ceil(LARGEST_DROP * trial.optional.sum())
        gone, crowded = lagging[np.argsort(-shortfall[lagging])[:most]], len(lagging) > most
        missed += [stream for stream in streams[gone] if crowded or closest[stream] <= NEAR_MISS]
        if (last and not crowded) or len(gone) == trial.optional.sum():
            break
        trial.press_required(LEAST_SPARE)
        trial.move_caps(terms.width / first.width)
        if len(gone):
            trial = trial.without(gone)
        number += not crowded
    return np.array(sorted(missed, key=lambda stream: closest[stream]), np.int64)


def _insist(search: Search, plan: Plan) -> bool:
    """Whether all of a plan's streams could be made to pass."""
    settings, tightness, shortfall = search.settings, search.smoothing, HOPELESS
    trial = FitTrial(search, plan, settings.first_terms)
    for terms, too_short in RETRY_ROUNDS:
        eased = Terms(terms.width, min(terms.margin, tightness), min(terms.smoothing, tightness))
        trial.run(eased, settings.retry_evaluations, until_sound=True)
        before, shortfall = shortfall, trial.shortfall().sum()
        if trial.sound or shortfall > max(too_short, FAST_FALL * before):
            break
    return trial.sound


def _next_in_line(search: Search, streams: Integers) -> Integers:
    """Those that are not served, while the layer below them is. Any trial may change that, by trading streams."""
    return np.asarray(streams[search.problem.table.next_in_line(search.best.kept(search.problem))[streams]])


def _rivals_of(search: Search, streams: Integers, *, any_priority: bool = False) -> Plan:
    """The best plan's streams that these must fit beside. Base layers outrank further ones and lower priorities."""
    problem, plan = search.problem, search.plan
    if problem.layer[streams[0]]:
        return plan
    outranked = problem.table.precedence[plan.streams] > problem.table.precedence[streams].max()
    return plan.only((problem.layer[plan.streams] == 0) & (any_priority | ~outranked))


def _give_second_chances(search: Search, waiting: Integers, most_failures: float) -> None:
    """Retry these streams in order. After a success twice as many are tried together, and after a failure one."""
    failures, together = 0, 1
    while failures < most_failures and len(waiting := _next_in_line(search, waiting)):
        streams = np.sort(waiting[:together])
        if _insist(search, start_trial(search, _rivals_of(search, streams), streams).plan):
            waiting, together = waiting[together:], 2 * together
        elif len(streams) > 1:
            together = 1
        else:
            waiting, failures = waiting[1:], failures + 1


def _admit(search: Search, streams: Integers) -> None:
    """Serve as many as fit of some streams of one layer. All start together, as they mostly fit."""
    problem = search.problem
    missed = _drop_laggards(start_trial(search, _rivals_of(search, streams, any_priority=True), streams))
    if problem.layer[streams[0]]:
        _give_second_chances(search, missed, MOST_FAILURES)
        return
    if len(search.plan.streams) < search.settings.loud_serves * len(streams):
        _drop_laggards(first_trial(search, streams, quiet=True))
    priorities = np.unique(problem.table.precedence[streams])
    for priority in priorities:
        equals = streams[problem.table.precedence[streams] == priority]
        if len(priorities) > 1 and len(waiting := _next_in_line(search, equals)) > 1:
            missed = _drop_laggards(start_trial(search, _rivals_of(search, waiting), waiting))
        if len(search.plan.streams):
            _give_second_chances(search, np.append(missed[np.isin(missed, equals)], np.setdiff1d(equals, missed)), inf)


def _by_prospect(problem: Problem, streams: Integers) -> tuple[Integers, Reals]:
    """These streams by falling priority and then prospect, and their prospects."""
    prospect = prospects(problem, MOST_QUIET)[streams]
    order = np.lexsort([-prospect, problem.table.precedence[streams]])
    return streams[order], prospect[order]


def _admit_layer(search: Search, layer: int, undecided: Flags) -> None:
    """Try a layer's `undecided` streams, all at once if time allows. Clears those served or searched in full."""
    own = search.problem.layer == layer
    undecided[own & search.best.kept(search.problem)] = False
    waiting = np.flatnonzero(own & undecided)
    each, least = (layer == 0, layer > 0), LEAST_EVALUATIONS
    while len(waiting := _next_in_line(search, waiting)) and (room := search.room(len(waiting), each, least)):
        streams, search.hurried = np.sort(_by_prospect(search.problem, waiting)[0][:room]), False
        with may_break_down:
            _admit(search, streams)
        undecided[streams] = search.hurried
        waiting = np.setdiff1d(waiting, streams)


def resume(search: Search, start: Plan) -> bool:
    """Whether an earlier slot's columns could be made to pass again."""
    with suppress(OutOfTime), may_break_down:
        return _insist(search, start)
    return False


def thin_out(search: Search) -> Flags:
    """Claim as many more base layers as are found to fit, by falling priority, and then as many further layers.

    Returns the streams that are left out only because the deadline cut their search short. The search is anytime.
    """
    problem, undecided = search.problem, np.ones(search.problem.streams, bool)
    # A step may overflow, or meet a singular matrix. That ends the step, and leaves the best plan as it was.
    for layer in range(layers := problem.layer.max(initial=-1) + 1):
        search.keep_free(NEXT_LAYER_RESERVE * (layer + 1 < layers))
        with suppress(OutOfTime), may_break_down:
            _admit_layer(search, layer, undecided)
        search.incumbent.pin()
    return undecided & problem.table.next_in_line(search.best.kept(problem))
