"""Advice on whom to distrust: stations whose power, delay or throughput stands out from their peers'.

The score is the modified z-score. With m_i the median of station i's records of one measure,

    z_i = (m_i − median(m)) / scale,   scale = 1.4826 · median |m − median(m)|

Medians let up to half of the stations, or half of one station's records, be wrong without moving the norm. Among a
few stations that deviation is often tiny by chance, so the scale is never taken below the usual spread of one
station's own records, nor below a share of the norm.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from veilcast.model import Document, InvalidInput, Network
from veilcast.model.fields import Id, Items, Number
from veilcast.replies import OutlierScores, StationScore

__all__ = ["OutlierQuery", "StationRecord", "score_stations"]

MEASURES = ("power_w", "delay_ms", "throughput_bps")

# The customary cut-off for the modified z-score.
DEFAULT_THRESHOLD = 3.5

# Of two stations that differ, nothing tells which is the odd one.
MIN_STATIONS = 3

# At the default threshold, a station within 17.5% of the norm is never called an outlier.
MIN_RELATIVE_SCALE = 0.05

# A record a second from 25 stations for an hour.
MAX_RECORDS = 100_000

# Above any rate, and far enough inside double precision that no median or ratio overflows.
MAX_VALUE = 1e18
MIN_SCALE = 1e-200

Measure = Annotated[float | None, Number(MAX_VALUE, 0, nullable=True)]


class StationRecord(Document):
    """One observation of a station, with at least one of the three measures."""

    station: Id
    power_w: Measure = Field(default=None, description="The power that it drew or sent.")
    delay_ms: Measure = Field(default=None, description="Its delay in delivering.")
    throughput_bps: Measure = Field(default=None, description="The rate that it delivered.")

    @model_validator(mode="after")
    def _has_a_measure(self) -> Self:
        if all(getattr(self, measure) is None for measure in MEASURES):
            raise InvalidInput("", f"must have at least one of {', '.join(MEASURES)}")
        return self


class OutlierQuery(Document):
    """Records of stations that should behave alike."""

    records: Annotated[list[StationRecord], Items(MAX_RECORDS, 1)]
    threshold: Annotated[float, Number(1e6, nullable=True, default=DEFAULT_THRESHOLD)] = Field(
        default=DEFAULT_THRESHOLD, description="A score above this marks an outlier."
    )


def score_stations(network: Network, query: OutlierQuery) -> OutlierScores:
    """Score every station that has a record."""
    records: defaultdict[str, list[StationRecord]] = defaultdict(list)
    for position, record in enumerate(query.records):
        network.station(record.station, f"records[{position}].station")
        records[record.station].append(record)

    scores: dict[str, float] = {}
    reasons: defaultdict[str, list[str]] = defaultdict(list)
    for measure in MEASURES:
        values = {
            station: found
            for station, own in records.items()
            if (found := [value for record in own if (value := getattr(record, measure)) is not None])
        }
        if len(values) < MIN_STATIONS:
            continue
        for station, (z, median, norm) in zip(values, _z_scores(list(values.values())), strict=True):
            scores[station] = max(scores.get(station, 0.0), abs(z))
            if abs(z) > query.threshold:
                side = "above" if z > 0 else "below"
                reasons[station].append(f"{measure} is {median:.4g}, {side} the usual {norm:.4g} (z = {z:+.3g})")
    if not scores:
        raise InvalidInput("records", f"must give the same measure for at least {MIN_STATIONS} stations")

    stations = [
        StationScore(
            station=station,
            score=scores.get(station),
            outlier=bool(reasons[station]),
            trusted=network.station(station).trusted,
            records=len(own),
            reasons=reasons[station],
        )
        for station, own in records.items()
    ]
    stations.sort(key=lambda entry: -(entry.score or 0.0))
    return OutlierScores(method="modified z-score", threshold=query.threshold, stations=stations)


def _z_scores(values: Sequence[Sequence[float]]) -> Iterator[tuple[float, float, float]]:
    """For each station's values: its z, its median, and the median of all stations."""
    from scipy.stats import median_abs_deviation  # Slow to import, and most controllers never need it.

    medians = np.array([np.median(own) for own in values])
    norm = float(np.median(medians))
    between = median_abs_deviation(medians, scale="normal")
    within = np.median([median_abs_deviation(own, scale="normal") for own in values])
    # Where the norm is zero, the mean stands in for it.
    scale = float(max(between, within, MIN_RELATIVE_SCALE * (norm or medians.mean()), MIN_SCALE))
    for median in medians.tolist():
        yield (median - norm) / scale, median, norm
