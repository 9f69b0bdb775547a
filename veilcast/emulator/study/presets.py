"""How large a study is."""

from dataclasses import dataclass

MAX_LAYOUTS = 10_000
"""Study seed s uses the emulator's seeds from s times this, so that two studies share no layout."""


@dataclass(frozen=True)
class Effort:
    """The work spent on one scheme on one layout."""

    history_slots: int
    """Slots that placement learns from."""
    fresh_slots: int
    """Later slots, on which the placement is judged."""
    time_limit_s: float
    """Of one placement search, in CPU time, so that a busy machine does not make it worse."""


@dataclass(frozen=True)
class Preset:
    """The sample sizes and sweeps of all five experiments."""

    layouts: int
    effort: Effort
    proposed: tuple[str, ...]
    """Which of the paper's own schemes experiments 3 and 4 run. Experiment 1 always has both."""
    cache_mb: tuple[float, ...]
    listener_errors: tuple[float, ...]
    error_cache_mb: float
    """The small cells' cache while the listener's error varies."""
    large_layouts: int
    large_efforts: dict[int, Effort]
    """By the number of users."""
    large_cache_mb: tuple[float, ...]


PRESETS = {
    "tiny": Preset(
        layouts=2,
        effort=Effort(4, 4, 0.2),
        proposed=("benders",),
        cache_mb=(1200, 5000),
        listener_errors=(0.01, 0.05),
        error_cache_mb=5000,
        large_layouts=2,
        large_efforts={10: Effort(2, 2, 0.2)},
        large_cache_mb=(1200,),
    ),
    "quick": Preset(
        layouts=3,
        effort=Effort(30, 40, 2.5),
        proposed=("benders",),
        cache_mb=(300, 1200, 2500, 5000),
        listener_errors=(0.01, 0.05, 0.1),
        error_cache_mb=2500,
        large_layouts=3,
        large_efforts={10: Effort(20, 15, 3), 20: Effort(10, 8, 4), 50: Effort(6, 3, 5)},
        large_cache_mb=(1200,),
    ),
    "full": Preset(
        layouts=30,
        effort=Effort(200, 1000, 120),
        proposed=("benders", "greedy"),
        cache_mb=(300, 600, 900, 1200, 1800, 2500, 3500, 5000),
        listener_errors=(0.001, 0.01, 0.02, 0.05, 0.1, 0.2),
        error_cache_mb=2500,
        large_layouts=15,
        large_efforts={10: Effort(100, 400, 300), 20: Effort(50, 200, 600), 50: Effort(30, 100, 1200)},
        large_cache_mb=(600, 1200, 2500),
    ),
}
