"""Which trials make up each of the paper's five experiments, and which of them are compared."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..scenario import Scenario
from .presets import MAX_LAYOUTS, Effort, Preset
from .trial import SCHEMES, Trial

_SERVICE = ("secrecy_outage", "users_intact", "layers_intact", "power_dbm")
_COOPERATION = ("base_holders", "enhancement_holders", "base_senders", "enhancement_senders")
_CACHE_AXIS = "Cache of a small cell (MB)"


@dataclass(frozen=True)
class Point:
    """One series at one place on the axis, with a trial for each layout."""

    series: str
    x: float
    trials: list[Trial]


@dataclass(frozen=True)
class Experiment:
    """Points to plot. `contrasts` are pairs (point, reference), compared slot by slot."""

    name: str
    title: str
    axis: str
    measures: tuple[str, ...]
    points: list[Point]
    contrasts: list[tuple[Point, Point]]

    def trials(self) -> Iterator[Trial]:
        """Every trial. Experiments share some."""
        return (trial for point in self.points for trial in point.trials)


def plan(preset: Preset, seed: int = 0) -> list[Experiment]:
    """The five experiments, in the paper's order."""

    def trials(
        scheme: str, layouts: int = preset.layouts, effort: Effort = preset.effort, **settings: Any
    ) -> list[Trial]:
        scenario = Scenario(**settings)
        return [Trial(scenario, scheme, seed * MAX_LAYOUTS + layout, effort) for layout in range(layouts)]

    cache = [
        Point(SCHEMES[scheme], size, trials(scheme, cache_mb=size))
        for scheme in ("benders", "greedy", "random", "popular", "trusted-only")
        for size in preset.cache_mb
    ]
    benders = cache[: len(preset.cache_mb)]
    errors = [
        Point(SCHEMES[scheme], error, trials(scheme, cache_mb=preset.error_cache_mb, listener_error=error))
        for scheme in ("benders", "greedy", "non-robust")
        for error in preset.listener_errors
    ]
    untrusted = [
        Point(f"{SCHEMES[scheme]}, {count} untrusted", size, trials(scheme, cache_mb=size, untrusted=count))
        for scheme in ("benders", "greedy")
        for count in (1, 2, 3)
        for size in preset.cache_mb
    ]
    large = [
        [
            Point(
                f"{SCHEMES[scheme]}, {size:,.0f} MB",
                users,
                trials(scheme, preset.large_layouts, effort, cache_mb=size, **_large_network(users)),
            )
            for scheme in ("benders", "trusted-only")
            for users, effort in preset.large_efforts.items()
        ]
        for size in preset.large_cache_mb
    ]
    return [
        Experiment(
            "1-cache-size",
            "Power and secrecy outage against cache size",
            _CACHE_AXIS,
            _SERVICE,
            cache,
            _against_first_series(cache) + [(point, benders[-1]) for point in benders[:-1]],
        ),
        Experiment("2-cooperation", "Cooperating stations", _CACHE_AXIS, _COOPERATION, benders, []),
        Experiment(
            "3-channel-error",
            f"The listener's channel error, with caches of {preset.error_cache_mb:,.0f} MB",
            "Listener's error ε²/‖G‖²",
            _SERVICE,
            errors,
            _against_first_series(errors),
        ),
        Experiment(
            "4-untrusted-cells",
            "One, two and three untrusted cells",
            _CACHE_AXIS,
            _SERVICE,
            untrusted,
            _against_first_series(untrusted),
        ),
        Experiment(
            "5-large-networks",
            "Large networks",
            "Users, and small cells",
            (*_SERVICE[:-1], "station_power_dbm"),
            [point for points in large for point in points],
            [contrast for points in large for contrast in _against_first_series(points)],
        ),
    ]


def _large_network(users: int) -> dict[str, Any]:
    return {"users": users, "antennas": [6] + [2] * users, "untrusted": users // 10, "bandwidth_hz": 7e6}


def _against_first_series(points: list[Point]) -> list[tuple[Point, Point]]:
    references = {point.x: point for point in points if point.series == points[0].series}
    return [(point, references[point.x]) for point in points if point.series != points[0].series]
