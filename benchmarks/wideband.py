"""Layers, power, time and memory of wideband slots.

python -m benchmarks.wideband [--cases FOLDER] [--seeds 12] [--peer-s 15] [--cpu-clock] [--only PART]

A slot's time runs from its JSON bytes to the answer's, without HTTP, and so does its deadline. The slots are those of
FOLDER, or else multipath drops. Each size is measured in a fresh process, whose peak resident memory it gives.
"""

import json
import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import numpy as np

from veilcast import Slot, WarmStart, compile_kernels, deliver
from veilcast.delivery.clock import MACHINE
from veilcast.model.wire import JSON, MSGPACK, decode, encode

from .live_processes import moved, multipath_case
from .peer import documents_of, peer_option, peer_seconds

PEER_OVER_DEADLINE = (500, 1000, 1500, 2000)
TRACKED_SLOTS = 5
# A channel that is one slot old, at 3 km/h and 2 GHz, is off by about this share of its amplitude.
DRIFT = 0.15
# Users, subbands, tones in each, and the bandwidth. Each user's rates keep the load of six users on 4.5 MHz.
SIZES = [(12, 6, 2, 4.5e6), (6, 25, 4, 4.5e6), (6, 25, 12, 4.5e6), (24, 273, 1, 98e6), (24, 273, 12, 98e6)]


def served(case, media_type=JSON, **options):
    """Base layers, layers, power in dBW, steps, seconds, and seconds of CPU."""
    network, slot, placement = documents_of(case)
    body = encode(slot, media_type)
    began, cpu_began = MACHINE.now(), time.thread_time()
    answer = deliver(network, Slot.from_dict(decode(body, media_type)), placement, started=began, **options)
    encode(answer, media_type)
    seconds = MACHINE.now() - began, time.thread_time() - cpu_began
    base, power_db = sum(stream.layer == 0 for stream in answer.streams), 10 * np.log10(answer.power_w or np.nan)
    return base, len(answer.streams), power_db, answer.solver.iterations, *seconds


def report(name, runs, peer_s, more=""):
    base, layers, power_db, steps, seconds, cpu = np.transpose(runs)
    power_db = np.nan_to_num(power_db, nan=np.inf)
    click.echo(
        f"{name:34} {base.mean():5.2f} users {layers.mean():5.2f} layers {np.median(power_db):6.1f} dBW "
        f"{np.median(steps):4.0f} steps {1e3 * np.median(seconds):7.1f} ms (CPU {1e3 * np.median(cpu):.1f}), "
        f"peer × {peer_s / np.median(seconds):.0f}{more}"
    )


def deadlines(cases, peer_s):
    report("exact", [served(case) for case in cases], peer_s)
    for media_type in (JSON, MSGPACK):
        for ratio in PEER_OVER_DEADLINE:
            limit_s = peer_s / ratio
            runs = [served(case, media_type, mode="realtime", deadline_ms=1e3 * limit_s) for case in cases * 3]
            on_time = np.mean([run[4] <= 1.2 * limit_s for run in runs])
            name = f"realtime {1e3 * limit_s:.1f} ms, {media_type.split('/')[1]}"
            report(name, runs, peer_s, f", {on_time:.0%} within 1.2 deadlines")


def tracking(cases, peer_s):
    for name, options in (("exact", {}), ("realtime", {"mode": "realtime", "deadline_ms": 1e3 * peer_s / 2000})):
        cold, warm, rng = [], [], np.random.default_rng(0)
        for case in cases:
            warm_start = WarmStart()
            served(case, warm_start=warm_start)
            for _ in range(TRACKED_SLOTS):
                case = moved(case, rng, DRIFT)
                cold.append(served(case, **options))
                warm.append(served(case, warm_start=warm_start, **options))
        report(f"{name}, cold", cold, peer_s)
        report(f"{name}, tracked", warm, peer_s)


def _size_here(users, subbands, width, bandwidth_hz):
    compile_kernels()
    case = multipath_case(0, users, subbands, width, bandwidth_hz, rate_scale=6 / users * bandwidth_hz / 4.5e6)
    run = served(case, MSGPACK)
    return run, int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def sizes(cases, peer_s):
    for size in SIZES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            run, peak_mb = pool.submit(_size_here, *size).result()
        report("{} users, {} × {} tones, msgpack".format(*size), [run], peer_s, f", {peak_mb:.0f} MB")


PARTS = {part.__name__: part for part in (deadlines, tracking, sizes)}


@click.command(help=__doc__)
@click.option("--cases", "folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seeds", default=12, help="Multipath drops, without --cases.")
@click.option("--only", type=click.Choice(list(PARTS)))
@click.option("--cpu-clock", is_flag=True, help="Count deadlines in the thread's CPU time, for a busy machine.")
@peer_option
def main(folder, seeds, only, cpu_clock, peer_s):
    if cpu_clock:
        MACHINE.now = time.thread_time
    compile_kernels()
    stored = [json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))] if folder else []
    cases, peer_s = stored or [multipath_case(seed) for seed in range(seeds)], peer_s or peer_seconds()
    for part in [PARTS[only]] if only else PARTS.values():
        part(cases, peer_s)


if __name__ == "__main__":
    main()
