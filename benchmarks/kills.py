"""SIGKILL each process again and again, amid writes, slots and jobs. Count what was acknowledged and then lost.

python -m benchmarks.kills [--kills 10]
"""

import random
import statistics
import threading
import time
from contextlib import suppress
from itertools import count

import click

from veilcast import VeilcastError
from veilcast.client import Client
from veilcast.emulator import paper_case

from .live_processes import Controller, is_alive, serving, wait_until

RECOVERY_TIMEOUT_S = 120
JOB_S = 2


def attempt(call):
    """The call's result, or None while the controller cannot give one."""
    with suppress(VeilcastError):
        return call()


class Traffic:
    """Creates networks, places into them and sends slots until stopped, and notes each write that was acknowledged."""

    def __init__(self, url, case):
        self.networks, self.placements = [], {}
        self._url, self._case = url, case
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        with Client(self._url, timeout_s=10) as client:
            for number in count():
                if self._stop.wait(0.25):
                    return
                with suppress(VeilcastError):
                    name = f"n{number}"
                    client.put_network(name, self._case.network)
                    self.networks.append(name)
                    self.placements[name] = client.put_placement(name, self._case.placement).version
                    client.deliver(name, self._case.slot, mode="realtime")

    def finish(self, client):
        """How many acknowledged writes are not there."""
        self._stop.set()
        self._thread.join()
        stored = {entry.id: entry.placement_version for entry in client.networks()}
        lost = sum(name not in stored for name in self.networks)
        return lost + sum(stored.get(name) != version for name, version in self.placements.items())


def kill(controller, role):
    """Return how many of the victim's descendants it left behind."""
    if role == "serve":
        victims = controller.descendants()
        controller.kill()
    else:
        [victim] = wait_until(lambda: controller.children(role))
        victims = [victim, *victim.children(recursive=True)]
        victim.kill()
    with suppress(TimeoutError):
        wait_until(lambda: not any(map(is_alive, victims)), timeout=5, interval=0.01)
    return sum(map(is_alive, victims))


def kill_during_a_job(controller, client, case, role):
    """Return the seconds until a write and a slot succeed, the seconds until the job ends, the job, and orphans."""
    job = wait_until(lambda: attempt(lambda: client.start_job("jobs", time_limit_s=JOB_S)))

    def job_once(field):
        return wait_until(
            lambda: (now := attempt(lambda: client.job(job.id))) and getattr(now, field) and now, RECOVERY_TIMEOUT_S
        )

    job_once("started_at")
    time.sleep(random.uniform(0, 0.8 * JOB_S))
    killed_at = time.perf_counter()
    orphans = kill(controller, role)
    if role == "serve":
        controller.start()
    wait_until(
        lambda: attempt(lambda: client.put_placement("probe", case.placement) and client.deliver("probe", case.slot)),
        RECOVERY_TIMEOUT_S,
    )
    serving_s = time.perf_counter() - killed_at
    ended = job_once("ended_at")
    return serving_s, time.perf_counter() - killed_at, ended, orphans


@click.command(help=__doc__)
@click.option("--kills", default=10, show_default=True, help="Of each process.")
@click.option("--seed", default=0, show_default=True, help="Fixes the moments of the kills.")
def main(kills, seed):
    random.seed(seed)
    small, full = paper_case(1, users=2, files=2), paper_case(1, cache_mb=600)
    faults = 0
    with serving() as (controller, client):
        client.put_network("probe", small.network)
        client.put_network("jobs", full.network)
        client.put_history("jobs", full.slots(50))
        traffic = Traffic(controller.url, small)
        click.echo("killed      serving again, s   job ended, s   finished  retried  orphans")
        click.echo("            median    worst    median  worst")
        for role in (*Controller.ROLES, "serve"):
            rounds = [kill_during_a_job(controller, client, small, role) for _ in range(kills)]
            serving_s, job_s, jobs, orphans = zip(*rounds, strict=True)
            finished = sum(job.state == "finished" for job in jobs)
            faults += kills - finished + sum(orphans)
            click.echo(
                f"{role:10} {statistics.median(serving_s):7.1f} {max(serving_s):8.1f} {statistics.median(job_s):9.1f} "
                f"{max(job_s):6.1f} {finished:8}/{kills} {sum(job.attempts > 1 for job in jobs):7} {sum(orphans):8}"
            )
        lost = traffic.finish(client)
        click.echo(f"{lost} of {len(traffic.networks) + len(traffic.placements)} acknowledged writes lost")
    if lost or faults:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
