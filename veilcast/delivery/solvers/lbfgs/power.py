"""Lowers the power of a fixed set of streams, by the method of multipliers on log(power)."""

from .trial import Search, Terms, Trial

ROUNDS, ROUND_EVALUATIONS = 10, 25
# A round ends early when a few steps save less than this share of the power.
LEAST_FALL = 1e-3
# Under a deadline the rounds get shorter, down to HURRIED_ROUND_EVALUATIONS, then fewer, and then shorter again.
HURRIED_ROUND_EVALUATIONS, LEAST_ROUNDS, LEAST_ROUND_EVALUATIONS = 20, 2, 4
# The margin and the smoothing both cost power, so they shrink from round to round. The width is an upper limit.
FIRST_TERMS = Terms(width=0.85, margin=0.01, smoothing=0.05, power_price=1.0)
LAST_TERMS = Terms(width=0.85, margin=0.002, smoothing=0.002, power_price=1.0)
# The smoothing also stays within this multiple of the one under which the plan passed.
SMOOTHER = 2.0
# A multiplier is shift / width². The width is set so that the largest shift follows these, within a factor a round.
FIRST_SHIFT, LAST_SHIFT, LARGEST_RESCALING = 0.15, 0.025, 4.0
# The rounds end just outside the constraints. Cheaper power, in these steps, lets the plan back in.
CLOSING_PRICES = (0.7, 0.3, 0.0, 0.0)
# Time for this many rounds is kept for that. With less, the power is free at once.
CLOSING_RESERVE = 2
# Far outside the constraints the plan can settle where there is no way back. The second attempt stays closer.
REACHES = (1.0, 0.35)


def _attempt(trial: Trial, reach: float) -> None:
    budget, width = trial.search.budget, FIRST_TERMS.width * reach
    smoothest = SMOOTHER * reach * trial.search.incumbent.smoothing
    rounds = budget.share(ROUNDS, HURRIED_ROUND_EVALUATIONS, LEAST_ROUNDS)
    for number in range(rounds):
        progress = number / (rounds - 1)
        terms = FIRST_TERMS.towards(LAST_TERMS, progress)
        terms = terms._replace(width=width, smoothing=min(terms.smoothing, smoothest))
        evaluations = budget.share(ROUND_EVALUATIONS, rounds - number + CLOSING_RESERVE, LEAST_ROUND_EVALUATIONS)
        trial.run(terms, evaluations, until_sound=False, least_fall=LEAST_FALL)
        trial.press_required(terms.margin)
        wanted = reach**2 * FIRST_SHIFT ** (1 - progress) * LAST_SHIFT**progress
        factor = max(1 / LARGEST_RESCALING, wanted / max(trial.shift.max(), 1e-9))
        factor = min(factor, LARGEST_RESCALING, (FIRST_TERMS.width * reach / width) ** 2)
        trial.shift, width = trial.shift * factor, width * factor**0.5
    for price in CLOSING_PRICES:
        if not trial.sound and not (price and budget.left < CLOSING_RESERVE * ROUND_EVALUATIONS):
            trial.run(terms._replace(width=width, power_price=price), ROUND_EVALUATIONS, until_sound=True)


def lower_power(search: Search) -> None:
    """Offer the incumbent cheaper columns for its streams."""
    for reach in REACHES:
        trial = Trial(search, search.best_plan(), FIRST_TERMS)
        _attempt(trial, reach)
        if trial.sound:
            return
