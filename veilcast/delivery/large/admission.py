"""Chooses the streams of a large slot, layer by layer, and then lowers their power."""

from contextlib import suppress
from math import inf
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Integers
from ..problem import Problem
from ..solution import Columns
from .beams import listener_channels, turned_away, user_channels
from .budget import Budget, OutOfTime
from .plan import Incumbent, powers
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
# While a stream that was served before fails, there are this many more rounds at most. After each, the optional streams
# go that harm it at least BLAME_SHARE as much as the worst one does, and it is pressed to pass by LEAST_SPARE.
EXTRA_ROUNDS, BLAME_SHARE, LEAST_SPARE = 4, 0.5, 0.002

# Second chances: a dropped stream that was at most NEAR_MISS short is added alone, as one that must pass.
NEAR_MISS = 1.0
MAX_FAILURES = 3
RETRY_EVALUATIONS = 25
# Each round's terms, and the total shortfall after it at which the stream is given up.
RETRY_ROUNDS = (
    (Terms(0.1, 0.01, 0.015), 0.6),
    (Terms(0.1, 0.01, 0.009), 0.24),
    (Terms(0.1, 0.005, 0.005), 0.02),
    (Terms(0.1, 0.002, 0.002), 0.0),
)

# When time allows only some users, a listener's channel has this weight in the measure of their clearance.
CLEARANCE_WEIGHT = 100.0


class Found(NamedTuple):
    """Beams that are still to be certified."""

    kept: Flags  # (S,)
    columns: Columns  # in the unit of `problem.restrict(kept)`
    evaluations: int
    late: Flags  # (S,): left out after a search that the deadline cut short. False above a layer that is left out


def _thin_out(trial: Trial) -> dict[int, float]:
    """Descend, and drop the optional streams that lag or do harm. Returns how far short each one was when it went."""
    search, smoothing = trial.search, trial.search.incumbent.smoothing
    missed: dict[int, float] = {}
    for number in range(ROUNDS + EXTRA_ROUNDS):
        terms = FIRST_TERMS.towards(LAST_TERMS, min(1, number / (ROUNDS - 1)))
        evaluations = search.budget.share(ROUND_EVALUATIONS, max(1, ROUNDS - number), LEAST_ROUND_EVALUATIONS)
        trial.run(terms._replace(smoothing=min(terms.smoothing, smoothing)), evaluations, until_sound=True)
        shortfall, last = trial.shortfall(), number >= ROUNDS - 1 and trial.required_pass
        gone = ~trial.passes if last else shortfall > DROP_WIDTHS * terms.width
        if not trial.required_pass:
            blame = trial.blame()
            gone |= blame > BLAME_SHARE * blame.max()
        gone &= trial.optional & (number > 0)
        missed |= dict(zip(trial.plan.streams[gone].tolist(), shortfall[gone].tolist(), strict=True))
        if trial.sound or last or not (trial.optional & ~gone).any():
            break
        trial.press_required(LEAST_SPARE)
        if gone.any():
            trial = trial.without(gone)
    return missed


def _retry(search: Search, stream: int) -> bool:
    """Whether the incumbent could be made to take one more stream."""
    plan = joined_trial(search, search.best_plan(), np.array([stream]), FIRST_TERMS).plan
    trial = Trial(search, plan, FIRST_TERMS)
    for terms, too_short in RETRY_ROUNDS:
        trial.run(terms, RETRY_EVALUATIONS, until_sound=True)
        if trial.sound or trial.shortfall().sum() > too_short:
            break
    return trial.sound


def _admit(search: Search, streams: Integers) -> None:
    """Add to the incumbent as many as fit of some streams of one layer."""
    if len(search.incumbent.plan.streams):
        missed = _thin_out(joined_trial(search, search.best_plan(), streams, FIRST_TERMS))
    else:
        missed = _thin_out(first_trial(search, streams, FIRST_TERMS))
    failures = 0
    for stream in sorted(missed, key=missed.__getitem__):
        if failures == MAX_FAILURES or missed[stream] > NEAR_MISS or not len(search.incumbent.plan.streams):
            break
        if stream not in search.incumbent.plan.streams:
            failures += not _retry(search, stream)


def _likeliest(problem: Problem, streams: Integers, count: int) -> Integers:
    """The `count` streams whose users' channels are furthest from the listeners', in units of their error radius."""
    if count == len(streams):
        return streams
    usable = user_channels(problem, streams) * problem.support[streams]
    clear = powers(turned_away(usable, CLEARANCE_WEIGHT**0.5 * listener_channels(problem)))
    return np.sort(streams[np.argsort(problem.radius[problem.link[streams]] ** 2 / clear - clear)[:count]])


def _admit_layer(search: Search, layer: int, undecided: Flags) -> None:
    """Try a layer's `undecided` streams, all at once if time allows. Clears those that get a full search."""
    problem, incumbent, budget = search
    waiting = np.flatnonzero(undecided & (problem.layer == layer))
    if layer:
        waiting = waiting[np.isin(waiting - 1, incumbent.plan.streams)]
    while len(waiting):
        base, served, _ = incumbent.rank
        room = budget.room(base, served - base, len(waiting), layer)
        if not room:
            return
        streams, budget.hurried = _likeliest(problem, waiting, room), False
        with suppress(np.linalg.LinAlgError):
            _admit(search, streams)
        undecided[streams] = budget.hurried
        waiting = np.setdiff1d(waiting, streams)


def _reachable(problem: Problem) -> Flags:
    """False where some error in a user's sphere cancels its channel from every antenna that may send the stream."""
    streams = np.arange(problem.streams)
    reach = np.sqrt(powers(user_channels(problem, streams) * problem.support[:-1]))
    return np.asarray(reach > (0 if problem.shaped else problem.radius[problem.link[streams]]))


def search_large(problem: Problem, *, deadline: float = inf) -> Found:
    """As many base layers as are found to fit, then as many further layers, then low power.

    The search is anytime. It returns the best sound plan that it has seen, early enough for that plan to be certified
    by `deadline`, of `time.perf_counter`.
    """
    search = Search(problem, Incumbent(problem), Budget(problem, deadline))
    undecided = _reachable(problem)
    # A step may overflow, or meet a singular matrix. That ends the step, and leaves the incumbent as it was.
    with suppress(OutOfTime, np.linalg.LinAlgError), np.errstate(all="ignore"):
        for layer in range(problem.layer.max(initial=-1) + 1):
            _admit_layer(search, layer, undecided)
        if len(search.incumbent.plan.streams):
            lower_power(search)

    streams, vectors = search.incumbent.plan
    kept = np.isin(np.arange(problem.streams), streams)
    vectors = vectors * np.sqrt(problem.unit_w / problem.restrict(kept).unit_w)
    columns = Columns(vectors, np.minimum(np.arange(len(vectors)), len(streams)))
    next_in_line = (problem.layer == 0) | np.roll(kept, 1)
    return Found(kept, columns, search.budget.evaluations, undecided & next_in_line & ~kept)


def admit_large(problem: Problem, *, deadline: float = inf) -> tuple[Flags, Columns, int]:
    """`search_large`, without the reasons."""
    return search_large(problem, deadline=deadline)[:3]
