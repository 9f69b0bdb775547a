"""Compiles the kernels, or loads them from the cache, ahead of the first slot."""

import fcntl
from collections.abc import Callable
from contextlib import ExitStack, suppress

import numpy as np

from ..model import Network, Placement, Slot
from .answers import demand_of
from .beam.solver import BeamSolver
from .beam.start import cold_start
from .compiled import cache_folder
from .large import exercise_kernels
from .problem import build_problem
from .slots import deliver

# Compiling counts against a slot's deadline, and a slot that ran out of time would leave its later kernels uncompiled.
COMPILE_LIMIT_MS = 3.6e6

_loaded = False


def _exercise() -> None:
    station = {"antennas": 4, "max_power_dbm": 30, "cache_mb": None, "trusted": True}
    listener = {**station, "antennas": 1, "cache_mb": 0, "trusted": False}
    network = Network.from_dict(
        {
            "bandwidth_hz": 1e6,
            "noise_dbm_per_hz": -60,
            "layer_rates_bps": [2e5, 2e5],
            "leak_bps": 5e4,
            "stations": [{"id": "macro", **station}, {"id": "listener", **listener}],
            "files": [{"id": "file", "layer_mb": [1, 1]}],
        }
    )
    channels = np.random.default_rng(0).normal(size=(3, 5, 2)) @ np.array([1, 1j])
    slot = Slot.from_arrays(network, channels[:2], [channels[2:]], user_error=0.01, listener_error=0.01)
    deliver(network, slot, deadline_ms=COMPILE_LIMIT_MS)
    problem = build_problem(network, slot, *demand_of(network, slot, Placement(), None))
    BeamSolver(problem, cold_start(problem), precision=1).step()
    exercise_kernels()


def compile_kernels(on_compile: Callable[[], object] | None = None) -> None:
    """Make the solver ready. `on_compile` is called first if that will take long, because nothing is cached yet."""
    global _loaded
    if _loaded:
        return
    folder = cache_folder()
    done = folder / "complete"
    with ExitStack() as stack:
        if not done.exists():
            if on_compile is not None:
                on_compile()
            # Processes that start together take turns, so that one compiles and the others load what it wrote.
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX)
        _exercise()
        with suppress(OSError):
            done.touch()
    _loaded = True
