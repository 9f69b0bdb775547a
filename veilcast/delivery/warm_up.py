"""Compiles the kernels, or loads them from the cache, ahead of the first slot.

Numba compiles on one core. A Newton step's kernels are half of the work, so a second process compiles those into the
cache meanwhile. Whatever it fails to leave there is compiled here.
"""

import fcntl
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress

import numpy as np

from ..model import Network, Placement, Slot
from ..runtime import children
from .admission import admit
from .answers import demand_of
from .attempt import Attempt, fits_dense_solver
from .beam.solver import BeamSolver, compile_step
from .beam.start import cold_start
from .blas_threads import one_blas_thread
from .certificate import certify
from .compiled import cache_folder
from .large import exercise_kernels
from .problem import Problem, build_problem
from .screening import prospects

# Enough Newton steps for `pace` to learn how fast this machine is.
REHEARSALS = 8

_loaded = False


def _small_problem() -> Problem:
    station = {"antennas": 6, "max_power_dbm": 30, "cache_mb": None, "trusted": True}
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
    channels = np.random.default_rng(0).normal(size=(4, 7, 2)) @ np.array([1, 1j])
    slot = Slot.from_arrays(network, channels[:3], [channels[3:]], user_error=0.01, listener_error=0.01)
    return build_problem(network, slot, *demand_of(network, slot, Placement(), None))


def compile_steps() -> None:
    """The second process's share."""
    compile_step(_small_problem())


def _compile_the_rest(problem: Problem) -> None:
    fits_dense_solver(problem)
    prospects(problem)
    attempt = Attempt(problem)
    attempt.take_bound()
    attempt.solver.balance()
    certify(problem, cold_start(problem))
    exercise_kernels()


def _compile_on_two_cores(problem: Problem) -> None:
    command = [sys.executable, "-P", "-c", f"import {__name__} as warm_up; warm_up.compile_steps()"]
    with open(os.devnull, "wb") as nowhere:
        second = children.spawn(command, output=nowhere)
    try:
        _compile_the_rest(problem)
        second.wait()
    finally:
        children.stop(second, grace_s=1)


def _rehearse(problem: Problem) -> None:
    exercise_kernels()
    with one_blas_thread:
        BeamSolver(problem, cold_start(problem), precision=1).step()
        for _ in range(REHEARSALS):
            admit(problem, "exact")


def compile_kernels(on_compile: Callable[[], object] | None = None) -> None:
    """Make the solver ready. `on_compile` is called first if that will take long, because nothing is cached yet."""
    global _loaded
    if _loaded:
        return
    folder, problem = cache_folder(), _small_problem()
    done = folder / "complete"
    with ExitStack() as stack:
        if not done.exists():
            if on_compile is not None:
                on_compile()
            # Processes that start together take turns, so that one compiles and the others load what it wrote.
            with suppress(OSError, subprocess.SubprocessError):
                folder.mkdir(parents=True, exist_ok=True)
                fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX)
                if not done.exists() and (os.cpu_count() or 1) > 1:
                    _compile_on_two_cores(problem)
        _rehearse(problem)
        with suppress(OSError):
            done.touch()
    _loaded = True
