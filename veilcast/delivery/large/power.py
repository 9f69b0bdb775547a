"""Lowers the power of a fixed set of streams, by the method of multipliers on log(power)."""

import numpy as np

from .plan import Plan
from .trial import Search, Terms, Trial

ROUNDS = 10
ROUND_EVALUATIONS = 25
# The margin and the smoothing both cost power, so they shrink from round to round. The width adapts.
FIRST_TERMS = Terms(width=1.2, margin=0.01, smoothing=0.05, power_price=1.0)
LAST_TERMS = Terms(width=1.2, margin=0.002, smoothing=0.002, power_price=1.0)
# A multiplier is shift / width². The width is set so that the largest shift follows these, within a factor a round.
FIRST_SHIFT, LAST_SHIFT, LARGEST_RESCALING = 0.3, 0.05, 4.0
# The rounds end just outside the constraints. Cheaper power, in these steps, lets the plan back in.
CLOSING_PRICES = (0.7, 0.3, 0.0, 0.0)


def lower_power(search: Search, plan: Plan) -> None:
    """Offer the incumbent cheaper columns for the streams of `plan`."""
    trial, width = Trial(search, plan, FIRST_TERMS), FIRST_TERMS.width
    for progress in np.linspace(0, 1, ROUNDS).tolist():
        terms = FIRST_TERMS.towards(LAST_TERMS, progress)._replace(width=width)
        trial.run(terms, ROUND_EVALUATIONS, until_sound=False)
        shift = np.clip(trial.shift + trial.violation + terms.margin, 0, 1)
        wanted = FIRST_SHIFT ** (1 - progress) * LAST_SHIFT**progress
        factor = min(LARGEST_RESCALING, max(1 / LARGEST_RESCALING, wanted / max(shift.max(), 1e-9)))
        trial.shift, width = shift * factor, width * factor**0.5
    for price in CLOSING_PRICES:
        if not trial.sound:
            trial.run(terms._replace(width=width, power_price=price), ROUND_EVALUATIONS, until_sound=True)
