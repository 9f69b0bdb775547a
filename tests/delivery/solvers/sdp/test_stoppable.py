"""Calls in a process of their own, which is ended at the deadline."""

import os
import subprocess
import sys
import time
from functools import partial
from time import perf_counter

import psutil

from veilcast.delivery.clock import Clock
from veilcast.delivery.solvers.sdp import stoppable
from veilcast.delivery.solvers.sdp.stoppable import call_until

LONG_S = 600


def call(function):
    return call_until(Clock(perf_counter() + LONG_S), function)


def has_ended(process):
    last_moment = perf_counter() + 60
    while perf_counter() < last_moment:
        try:
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.02)
    return False


def test_a_process_is_used_again_until_a_call_outlasts_its_deadline():
    stoppable._end_idle()
    process = psutil.Process(call(os.getpid))
    assert call(partial(os.write, 1, b"a solver's chatter\n")) == 19
    assert call(os.getpid) == process.pid != os.getpid()
    assert call_until(Clock(perf_counter() + 0.05), partial(time.sleep, LONG_S)) is None
    assert has_ended(process)


def test_a_call_that_fails_is_reported(caplog, capfd):
    stoppable._end_idle()
    assert call(partial(int, "no number")) is None
    assert "ended without a result" in caplog.text
    assert "no number" in capfd.readouterr().err


def test_the_process_does_not_outlive_a_caller_that_is_killed():
    script = f"""
import functools, os, time
from {stoppable.__name__} import Clock, call_until
print(call_until(Clock(time.perf_counter() + {LONG_S}), os.getpid), flush=True)
call_until(Clock(time.perf_counter() + {LONG_S}), functools.partial(time.sleep, {LONG_S}))
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as caller:
        process = psutil.Process(int(caller.stdout.readline()))
        caller.kill()
    assert has_ended(process)
