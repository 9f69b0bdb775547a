"""Means and paired differences, with confidence intervals over layouts.

Slots on one layout share its geometry and its placement, so they are not independent. The layout is the sample: each
gives one mean, and the interval is Student's t over those means.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from .experiments import Experiment, Point
from .trial import Results

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Measure:
    """How a measure is shown, and the range that it cannot leave."""

    label: str
    least: float = 0.0
    most: float = np.inf


MEASURES = {
    "secrecy_outage": Measure("Secrecy outage", most=1.0),
    "users_intact": Measure("Users served in a slot"),
    "layers_intact": Measure("Layers served in a slot"),
    "user_share": Measure("Share of users served", most=1.0),
    "power_dbm": Measure("Power (dBm), on slots that every series sends in full", least=-np.inf),
    "steady_power_dbm": Measure("Power (dBm), on slots sent in full at every point", least=-np.inf),
    "spent_power_dbm": Measure("Power (dBm), for whatever is sent", least=-np.inf),
    "station_power_dbm": Measure("Power for each station (dBm), on slots sent in full", least=-np.inf),
    "base_holders": Measure("Holders of a base layer"),
    "enhancement_holders": Measure("Holders of an enhancement layer"),
    "base_senders": Measure("Senders of a base layer"),
    "enhancement_senders": Measure("Senders of an enhancement layer"),
}


@dataclass(frozen=True)
class Estimate:
    """One row of the study's table. With a `reference`, it is the series minus the reference on the same slots.

    `mean` is None without a slot, and the interval is None with fewer than two layouts.
    """

    experiment: str
    series: str
    x: float
    reference: str | None
    reference_x: float | None
    measure: str
    mean: float | None
    low: float | None
    high: float | None
    layouts: int
    slots: int


def is_power(measure: str) -> bool:
    """Power is compared only on slots that all the compared points send: in full, or for `spent_power_dbm` at all."""
    return measure.endswith("power_dbm")


def estimate(experiment: Experiment, results: Results) -> list[Estimate]:
    """Every measure of every point, and then of every contrast."""
    rows = []
    for measure in experiment.measures:
        limits = MEASURES[measure]
        for point in experiment.points:
            compared = [other for other in experiment.points if other.x == point.x or measure == "steady_power_dbm"]
            figures = _over_layouts(_samples(point, compared, measure, results), limits.least, limits.most)
            rows.append(Estimate(experiment.name, point.series, point.x, None, None, measure, *figures))
        for point, reference in experiment.contrasts:
            ours, theirs = (_samples(side, [point, reference], measure, results) for side in (point, reference))
            figures = _over_layouts([a - b for a, b in zip(ours, theirs, strict=True)], -limits.most, limits.most)
            rows.append(
                Estimate(experiment.name, point.series, point.x, reference.series, reference.x, measure, *figures)
            )
    return rows


def _samples(point: Point, compared: Sequence[Point], measure: str, results: Results) -> list[NDArray[np.float64]]:
    """For each layout, the measure on each slot that counts."""
    if measure == "user_share":
        counts = _samples(point, compared, "users_intact", results)
        return [count / trial.scenario.users for count, trial in zip(counts, point.trials, strict=True)]
    if not is_power(measure):
        return [np.array(results[trial.key]["slots"][measure], dtype=np.float64) for trial in point.trials]
    samples = []
    for layout, trial in enumerate(point.trials):
        statuses = np.array([results[other.trials[layout].key]["slots"]["status"] for other in compared])
        counted = statuses != "outage" if measure == "spent_power_dbm" else statuses == "served"
        power_w = np.array(results[trial.key]["slots"]["power_w"])[counted.all(axis=0)]
        stations = len(trial.scenario.antennas) if measure == "station_power_dbm" else 1
        # Power spans decades from slot to slot, so the mean is taken in dB.
        samples.append(10 * np.log10(1000 * power_w / stations))
    return samples


def _over_layouts(
    samples: Sequence[NDArray[np.float64]], least: float, most: float
) -> tuple[float | None, float | None, float | None, int, int]:
    means = [float(sample.mean()) for sample in samples if sample.size]
    slots = sum(sample.size for sample in samples)
    if len(means) < 2:
        return (means[0] if means else None), None, None, len(means), slots
    mean = float(np.mean(means))
    margin = float(stats.t.ppf((1 + CONFIDENCE) / 2, len(means) - 1) * stats.sem(means))
    return mean, max(mean - margin, least), min(mean + margin, most), len(means), slots
