"""Chooses the streams of a large slot, layer by layer, and then lowers their power."""

from contextlib import suppress
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Flags, Integers, Reals
from ..clock import UNHURRIED, Clock
from ..problem.conic import Problem
from ..problem.screening import least_powers, most_powers
from ..problem.solution import Columns
from ..solvers.lbfgs.beams import listener_channels, turned_away, user_channels
from ..solvers.lbfgs.budget import Budget, OutOfTime
from ..solvers.lbfgs.plan import Incumbent, Plan, decodable, powers
from ..solvers.lbfgs.power import lower_power
from ..solvers.lbfgs.secular import HOPELESS
from ..solvers.lbfgs.starts import first_trial, joined_trial
from ..solvers.lbfgs.trial import Search, Terms, Trial

# Thinning out: all of a layer's streams are optional, and the loss sharpens from round to round.
ROUNDS = 6
ROUND_EVALUATIONS, LEAST_ROUND_EVALUATIONS = 30, 6
FIRST_TERMS = Terms(width=0.3, margin=0.03, smoothing=0.03)
LAST_TERMS = Terms(width=0.023, margin=0.007, smoothing=0.005)
# From the second round on, a stream is dropped when it is this many widths short.
DROP_WIDTHS = 4.0
# In a crowd, all lag until some have gone. So a round drops this share at most, and is repeated if more were lagging.
LARGEST_DROP = 0.25
# While a stream that was served before fails, it is pressed to pass by LEAST_SPARE, for up to EXTRA_ROUNDS more rounds.
EXTRA_ROUNDS, LEAST_SPARE = 8, 0.002
# When a round leaves more than SLOW_RECOVERY of that shortfall, the optional streams go that are at least BLAME_SHARE
# as much to blame as the worst one.
SLOW_RECOVERY, BLAME_SHARE = 0.7, 0.5

# Second chances: a stream that went in a crowd, or at most NEAR_MISS short, is added again as one that must pass.
# So is every base layer. Further layers are given up after MAX_FAILURES.
NEAR_MISS = 1.0
MAX_FAILURES = 3
RETRY_EVALUATIONS = 25
# Each round's terms, and the total shortfall after it at which the stream is given up, unless that is falling fast.
RETRY_ROUNDS = (
    (Terms(0.1, 0.01, 0.015), 0.6),
    (Terms(0.1, 0.01, 0.009), 0.24),
    (Terms(0.1, 0.005, 0.005), 0.02),
    *4 * [(Terms(0.1, 0.002, 0.002), 0.0)],
)
FAST_FALL = 0.5

# When time allows only some users, a listener's channel has this weight in the measure of their clearance.
CLEARANCE_WEIGHT = 100.0


class Found(NamedTuple):
    """Beams that are still to be certified."""

    kept: Flags  # (S,)
    columns: Columns  # in the unit of `problem.restrict(kept)`
    earlier: list[tuple[Flags, Columns]]  # the same of some plans that it replaced, best first
    evaluations: int
    late: Flags  # (S,): left out after a search that the deadline cut short. False above a layer that is left out


def _lagging(trial: Trial, last: bool, recovering: bool) -> Flags:
    """The optional streams that are too far short for this round, or that keep a required one from passing."""
    lagging = ~trial.passes if last else trial.shortfall() > DROP_WIDTHS * trial.terms.width
    if not recovering:
        blame = trial.blame()
        lagging |= blame > BLAME_SHARE * blame.max()
    return lagging & trial.optional


def _thin_out(trial: Trial) -> Integers:
    """Descend, and drop the optional streams that lag. Returns those that deserve a second chance, nearest first."""
    search, smoothing = trial.search, trial.search.incumbent.smoothing
    missed: list[tuple[float, int]] = []
    number, harm = 0, inf
    while number < ROUNDS + EXTRA_ROUNDS:
        terms = FIRST_TERMS.towards(LAST_TERMS, min(1, number / (ROUNDS - 1)))
        evaluations = search.budget.share(ROUND_EVALUATIONS, max(1, ROUNDS - number), LEAST_ROUND_EVALUATIONS)
        trial.run(terms._replace(smoothing=min(terms.smoothing, smoothing)), evaluations, until_sound=True)
        if trial.sound:
            break
        shortfall, last = trial.shortfall(), number >= ROUNDS - 1 and trial.required_pass
        harm_before, harm = harm, shortfall[~trial.optional].max(initial=0)
        lagging = np.flatnonzero(_lagging(trial, last, harm <= SLOW_RECOVERY * harm_before) & (number > 0))
        most = ceil(LARGEST_DROP * trial.optional.sum())
        gone, crowded = lagging[np.argsort(-shortfall[lagging])[:most]], len(lagging) > most
        missed += [(shortfall[i], int(trial.plan.streams[i])) for i in gone if crowded or shortfall[i] <= NEAR_MISS]
        if (last and not crowded) or len(gone) == trial.optional.sum():
            break
        trial.press_required(LEAST_SPARE)
        if len(gone):
            trial = trial.without(gone)
        number += not crowded
    return np.array([stream for _, stream in sorted(missed)], np.int64)


def _retry(search: Search, plan: Plan, streams: Integers) -> bool:
    """Whether the plan could be made to take all of these streams."""
    plan = joined_trial(search, plan, np.sort(streams), FIRST_TERMS).plan
    trial, tightness = Trial(search, plan, FIRST_TERMS), search.incumbent.smoothing
    shortfall = HOPELESS
    for terms, too_short in RETRY_ROUNDS:
        eased = Terms(terms.width, min(terms.margin, tightness), min(terms.smoothing, tightness))
        trial.run(eased, RETRY_EVALUATIONS, until_sound=True)
        before, shortfall = shortfall, trial.shortfall().sum()
        if trial.sound or shortfall > max(too_short, FAST_FALL * before):
            break
    return trial.sound


def _next_in_line(search: Search, streams: Integers) -> Integers:
    """Those that are not served, while the layer below them is. Any trial may change that, by trading streams."""
    served = search.incumbent.plan.streams
    supported = (search.problem.layer[streams] == 0) | np.isin(streams - 1, served)
    return np.compress(supported & ~np.isin(streams, served), streams)


def _give_second_chances(search: Search, waiting: Integers, most_failures: float) -> None:
    """Retry these streams in order. After a success twice as many are tried together, and after a failure one."""
    failures, together = 0, 1
    while failures < most_failures and len(waiting := _next_in_line(search, waiting)):
        if _retry(search, search.best_plan(), waiting[:together]):
            waiting, together = waiting[together:], 2 * together
        elif len(waiting[:together]) > 1:
            together = 1
        else:
            waiting, failures = waiting[1:], failures + 1


def _likeness(problem: Problem, streams: Integers, others: Integers) -> Reals:
    """|cos| of the angles between their users' channels."""
    return np.asarray(abs(user_channels(problem, streams) @ user_channels(problem, others).conj().T))


def _trade(search: Search, streams: Integers) -> None:
    """Where several users were left out around one that is served, try the two that are least alike in its place."""
    problem, served, waiting = search.problem, search.incumbent.plan.streams, _next_in_line(search, streams)
    nearest = served[_likeness(problem, waiting, served).argmax(axis=1)]
    for obstacle in np.flatnonzero(np.bincount(nearest) > 1):
        plan, rivals = search.best_plan(), _next_in_line(search, waiting[nearest == obstacle])
        if len(rivals) > 1 and len(plan.streams) > 1:
            first, second = np.triu_indices(len(rivals), 1)
            pair = _likeness(problem, rivals, rivals)[first, second].argmin()
            _retry(search, plan.only(plan.streams != obstacle), rivals[[first[pair], second[pair]]])


def _admit(search: Search, streams: Integers) -> None:
    """Add to the incumbent as many as fit of some streams of one layer."""
    if len(search.incumbent.plan.streams):
        missed = _thin_out(joined_trial(search, search.best_plan(), streams, FIRST_TERMS))
    else:
        missed = _thin_out(first_trial(search, streams, FIRST_TERMS))
    if search.problem.layer[streams[0]]:
        _give_second_chances(search, missed, MAX_FAILURES)
    elif len(search.incumbent.plan.streams):
        _give_second_chances(search, np.append(missed, np.setdiff1d(streams, missed)), inf)
        _trade(search, streams)


def _likeliest(problem: Problem, streams: Integers, count: int) -> Integers:
    """The `count` streams whose users' channels are furthest from the listeners', in units of their error radius."""
    if count == len(streams):
        return streams
    usable = user_channels(problem, streams) * problem.support[streams]
    clear = powers(turned_away(usable, CLEARANCE_WEIGHT**0.5 * listener_channels(problem)))
    return np.sort(streams[np.argsort(problem.radius[problem.link[streams], 0] ** 2 / clear - clear)[:count]])


def _admit_layer(search: Search, layer: int, undecided: Flags) -> None:
    """Try a layer's `undecided` streams, all at once if time allows. Clears those that get a full search."""
    problem, incumbent, budget = search
    waiting = np.flatnonzero(undecided & (problem.layer == layer))
    while len(waiting := _next_in_line(search, waiting)):
        base, served, _ = incumbent.rank
        room = budget.room(base, served - base, len(waiting), layer)
        if not room:
            return
        streams, budget.hurried = _likeliest(problem, waiting, room), False
        with suppress(np.linalg.LinAlgError):
            _admit(search, streams)
        undecided[streams] = budget.hurried
        waiting = np.setdiff1d(waiting, streams)


def passing_part(problem: Problem, kept: Flags, columns: Columns, passes: Flags) -> tuple[Flags, Columns]:
    """Of columns that were refused, the streams that pass with all their lower layers. `passes` is over the kept."""
    vectors = columns.vectors * np.sqrt(problem.restrict(kept).unit_w / problem.unit_w)
    layer = problem.layer[kept]
    return _proposal(problem, Plan(np.flatnonzero(kept), vectors).sending(decodable(passes, layer), layer == 0))


def _shares(problem: Problem) -> Reals:
    """(L, M): t_m ∝ √ε_m."""
    roots = np.zeros(problem.row_weight.shape[:2])
    np.maximum.at(roots, (np.arange(len(roots))[:, None], problem.ball), np.sqrt(problem.radius))
    roots[~roots.any(axis=1), 0] = 1
    return np.asarray(roots / roots.sum(axis=1, keepdims=True))


def _enclosed(problem: Problem) -> Problem:
    """With one ball of equal radii for each link, which is all that the descent knows."""
    if not problem.family.any():
        return problem
    shares = _shares(problem)
    axes = problem.radius / np.sqrt(np.take_along_axis(shares, problem.ball, 1) + 1e-300)
    longest, identity = axes.max(axis=1, keepdims=True), np.eye(problem.antennas, dtype=complex)
    root = (problem.shape_root if problem.shaped else identity) * (axes / (longest + 1e-300))[:, None]
    weight = (problem.row_weight * shares[..., None]).sum(axis=1, keepdims=True)
    return problem._replace(radius=longest + 0 * axes, ball=0 * problem.ball, shape_root=root, row_weight=weight)


def _proposal(problem: Problem, plan: Plan) -> tuple[Flags, Columns]:
    kept = np.isin(np.arange(problem.streams), plan.streams)
    vectors = plan.vectors * np.sqrt(problem.unit_w / problem.restrict(kept).unit_w)
    shares = _shares(problem)[problem.link[kept[problem.stream]]] if problem.split else None
    return kept, Columns(vectors, np.minimum(np.arange(len(vectors)), len(plan.streams)), shares)


def search_large(problem: Problem, *, clock: Clock = UNHURRIED) -> Found:
    """As many base layers as are found to fit, then as many further layers, then low power.

    The search is anytime. It returns the best sound plan that it has seen, early enough for that plan to be certified
    in time.
    """
    search = Search(enclosed := _enclosed(problem), Incumbent(enclosed), Budget(enclosed, clock))
    undecided = least_powers(problem) <= most_powers(problem)
    # A step may overflow, or meet a singular matrix. That ends the step, and leaves the incumbent as it was.
    with suppress(OutOfTime, np.linalg.LinAlgError), np.errstate(all="ignore"):
        for layer in range(problem.layer.max(initial=-1) + 1):
            _admit_layer(search, layer, undecided)
            search.incumbent.set_aside()
        if len(search.incumbent.plan.streams):
            lower_power(search)

    late = np.isin(np.arange(problem.streams), _next_in_line(search, np.flatnonzero(undecided)))
    earlier = [_proposal(problem, plan) for plan in search.incumbent.earlier[::-1]]
    return Found(*_proposal(problem, search.incumbent.plan), earlier, search.budget.evaluations, late)
