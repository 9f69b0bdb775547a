"""Lowers the power of a fixed set of streams, by the method of multipliers on log(power)."""

from contextlib import suppress

import numpy as np

from ....numerics.arrays import Reals
from .lower_bound import proved_bound
from .plan import Plan, powers
from .search import Search
from .trial import PlanTrial

# Under a deadline the rounds get shorter, down to HURRIED_EVALUATIONS, then fewer, and then shorter again.
HURRIED_EVALUATIONS, LEAST_ROUNDS = 20, 2
# The smoothing stays within this multiple of the one under which the plan passed.
SMOOTHER = 2.0
# The shifts are rescaled by at most this factor a round.
LARGEST_RESCALING = 4.0
# Time for this many rounds is kept for closing. With less, the power is free at once.
CLOSING_RESERVE = 2


def _attempt(trial: PlanTrial, reach: float, warm: bool) -> list[tuple[Plan, Reals]]:
    """Returns the plan and the prices after each round in which power had its full price."""
    search, settings = trial.search, trial.search.settings
    width = widest = settings.first_power_terms.width * reach
    smoothest = SMOOTHER * reach * search.smoothing
    rounds = search.allot(settings.power_rounds, HURRIED_EVALUATIONS, LEAST_ROUNDS)
    number, repeats, before = max(0, rounds - settings.warm_rounds) if warm else 0, settings.power_repeats, 0.0
    settled = []
    while number < rounds:
        progress = number / (rounds - 1)
        terms = settings.first_power_terms.towards(settings.last_power_terms, progress)
        terms = terms._replace(width=width, smoothing=min(terms.smoothing, smoothest))
        parts = rounds - number + CLOSING_RESERVE
        evaluations = search.allot(settings.power_evaluations, parts, settings.least_round_evaluations)
        trial.run(terms, evaluations, until_sound=False, least_fall=settings.least_fall)
        worthwhile = settings.steep_fall if progress < 1 else settings.last_fall
        falling, before = trial.margins.power < (1 - worthwhile) * before, trial.margins.power
        if falling and repeats and search.left > (parts + 1) * settings.power_evaluations:
            repeats -= 1
        else:
            number += 1
        settled.append((trial.plan, trial.prices))
        trial.press_required(terms.margin)
        wanted = reach**2 * settings.first_shift ** (1 - progress) * settings.last_shift**progress
        factor = max(1 / LARGEST_RESCALING, wanted / max(trial.shift.max(), 1e-9))
        factor = min(factor, LARGEST_RESCALING, (widest / width) ** 2)
        trial.shift, width = trial.shift * factor, width * factor**0.5
    for price in settings.closing_prices:
        if not trial.sound and not (price and search.left < CLOSING_RESERVE * settings.power_evaluations):
            trial.shift = trial.shift + np.where(
                trial.violation > -terms.margin / 2, trial.violation + settings.closing_shift, 0
            )
            trial.run(terms._replace(width=width, power_price=price), settings.power_evaluations, until_sound=True)
    return settled


def lower_power(search: Search, *, warm: bool) -> float:
    """Offer the search cheaper columns for its best streams. Returns a proved lower bound on their power, or 0.

    warm: the plan is near an earlier slot's optimum, so the first rounds are left out.
    """
    for reach in search.settings.reaches:
        trial = PlanTrial(search, search.plan, search.settings.first_power_terms)
        settled = _attempt(trial, reach, warm and reach == 1)
        if trial.sound:
            break
    # How good a round's prices are varies, so earlier ones are tried while the gap is wide.
    bound, settings, power = 0.0, search.settings, powers(search.best.plan.vectors).sum()
    for plan, prices in settled[::-1][: settings.bound_tries]:
        if power > settings.bound_gap * bound and search.affords_bound():
            with suppress(np.linalg.LinAlgError):
                trial.margins.evaluate(plan, settings.bound_smoothing)
                bound = max(bound, proved_bound(trial.margins, prices, settings))
    return bound
