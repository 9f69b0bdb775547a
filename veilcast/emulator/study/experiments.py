"""Which trials make up each of the paper's five experiments, and which of them are compared."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..scenario import Scenario
from .presets import MAX_LAYOUTS, Preset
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

    @property
    def number(self) -> int:
        """Which of the paper's five it is."""
        return int(self.name.partition("-")[0])

    def trials(self) -> Iterator[Trial]:
        """Every trial. Experiments share some."""
        return (trial for point in self.points for trial in point.trials)


def plan(preset: Preset, seed: int = 0) -> list[Experiment]:
    """The five experiments in the paper's order, and then the first four again with the library at the macro.

    The paper's table gives the macro 1,000 MB, and its text has the macro deliver whatever no small cell caches.
    """
    first_seed = seed * MAX_LAYOUTS
    seeds, large_seeds = (range(first_seed, first_seed + count) for count in (preset.layouts, preset.large_layouts))
    with_library = [
        replace(each, name=f"{each.name}-library", title=f"{each.title}; the macro holds the library")
        for each in _small_networks(preset, seeds, Scenario(macro_cache_mb="library"))
    ]
    return [*_small_networks(preset, seeds, Scenario()), _large_networks(preset, large_seeds), *with_library]


def _small_networks(preset: Preset, seeds: range, network: Scenario) -> list[Experiment]:
    def trials(scheme: str, **settings: Any) -> list[Trial]:
        return [Trial(network.replace(**settings), scheme, seed, preset.effort) for seed in seeds]

    cache = [
        Point(SCHEMES[scheme], size, trials(scheme, cache_mb=size))
        for scheme in ("benders", "greedy", "random", "popular", "trusted-only")
        for size in preset.cache_mb
    ]
    benders = cache[: len(preset.cache_mb)]
    errors = [
        Point(SCHEMES[scheme], error, trials(scheme, cache_mb=preset.error_cache_mb, listener_error=error))
        for scheme in (*preset.proposed, "non-robust")
        for error in preset.listener_errors
    ]
    untrusted = [
        Point(f"{SCHEMES[scheme]}, {count} untrusted", size, trials(scheme, cache_mb=size, untrusted=count))
        for scheme in preset.proposed
        for count in (1, 2, 3)
        for size in preset.cache_mb
    ]
    by_count = [untrusted[start : start + len(benders)] for start in range(0, len(untrusted), len(benders))]
    return [
        Experiment(
            "1-cache-size",
            "Power and secrecy outage against cache size",
            _CACHE_AXIS,
            _SERVICE,
            cache,
            _against_first_series(cache) + _against_last_point(benders),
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
            _against_first_series(untrusted) + [pair for points in by_count for pair in _against_last_point(points)],
        ),
    ]


def _large_networks(preset: Preset, seeds: range) -> Experiment:
    by_size = [
        [
            Point(
                f"{SCHEMES[scheme]}, {size:,.0f} MB",
                users,
                [Trial(_large_network(users, size), scheme, seed, effort) for seed in seeds],
            )
            for scheme in ("benders", "trusted-only")
            for users, effort in preset.large_efforts.items()
        ]
        for size in preset.large_cache_mb
    ]
    return Experiment(
        "5-large-networks",
        "Large networks",
        "Users, and small cells",
        (*_SERVICE[:-1], "station_power_dbm"),
        [point for points in by_size for point in points],
        [contrast for points in by_size for contrast in _against_first_series(points)],
    )


def _large_network(users: int, cache_mb: float) -> Scenario:
    return Scenario(users=users, antennas=[6] + [2] * users, untrusted=users // 10, bandwidth_hz=7e6, cache_mb=cache_mb)


def _against_last_point(points: list[Point]) -> list[tuple[Point, Point]]:
    return [(point, points[-1]) for point in points[:-1]]


def _against_first_series(points: list[Point]) -> list[tuple[Point, Point]]:
    references = {point.x: point for point in points if point.series == points[0].series}
    return [(point, references[point.x]) for point in points if point.series != points[0].series]
