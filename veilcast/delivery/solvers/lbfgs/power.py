"""Lowers the power of a fixed set of streams, by the method of multipliers on log(power)."""

from .search import Search
from .trial import Trial

# Under a deadline the rounds get shorter, down to HURRIED_EVALUATIONS, then fewer, and then shorter again.
HURRIED_EVALUATIONS, LEAST_ROUNDS = 20, 2
# The smoothing stays within this multiple of the one under which the plan passed.
SMOOTHER = 2.0
# The shifts are rescaled by at most this factor a round.
LARGEST_RESCALING = 4.0
# Time for this many rounds is kept for closing. With less, the power is free at once.
CLOSING_RESERVE = 2


def _attempt(trial: Trial, reach: float) -> None:
    search, settings = trial.search, trial.search.settings
    width = widest = settings.first_power_terms.width * reach
    smoothest = SMOOTHER * reach * search.smoothing
    rounds = search.allot(settings.power_rounds, HURRIED_EVALUATIONS, LEAST_ROUNDS)
    number, repeats, before = 0, settings.power_repeats, 0.0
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
        trial.press_required(terms.margin)
        wanted = reach**2 * settings.first_shift ** (1 - progress) * settings.last_shift**progress
        factor = max(1 / LARGEST_RESCALING, wanted / max(trial.shift.max(), 1e-9))
        factor = min(factor, LARGEST_RESCALING, (widest / width) ** 2)
        trial.shift, width = trial.shift * factor, width * factor**0.5
    for price in settings.closing_prices:
        if not trial.sound and not (price and search.left < CLOSING_RESERVE * settings.power_evaluations):
            trial.run(terms._replace(width=width, power_price=price), settings.power_evaluations, until_sound=True)


def lower_power(search: Search) -> Trial:
    """Offer the search cheaper columns for its best streams. Returns the last trial."""
    for reach in search.settings.reaches:
        trial = Trial(search, search.plan, search.settings.first_power_terms)
        _attempt(trial, reach)
        if trial.sound:
            break
    return trial
