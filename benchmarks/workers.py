"""Two workers against one, and a worker's memory as the history grows.

python -m benchmarks.workers [--seconds 10] [--rounds 1]
"""

import statistics
import time

import click

from veilcast.emulator import paper_case

from .live_processes import Veilcast, resident_mb, serving, wait_until

SLOTS = 50
# With the library at the macro nearly all the time goes on slot evaluations. With the paper's 1,000 MB macro, a
# share goes on the master problem, which only the job's own worker solves.
WORKLOADS = {
    "service, 1,000 MB macro": ("service", {"macro_cache_mb": 1000}),
    "service, library at the macro": ("service", {}),
    "power, 1,000 MB macro": ("power", {"macro_cache_mb": 1000}),
}


def run_job(client, objective, scenario, slots, seconds, watch=lambda: None):
    case = paper_case(1, cache_mb=600, **scenario)
    client.put_network("bench", case.network)
    client.put_history("bench", case.slots(slots))
    job = client.start_job("bench", time_limit_s=seconds, objective=objective)
    while not (job := client.job(job.id)).ended_at:
        watch()
        time.sleep(0.25)
    client.delete_network("bench")
    if job.state != "finished":
        raise click.ClickException(f"the job ended {job.state}: {job.error}")
    return job.progress


def wait_for_workers(client, count):
    wait_until(lambda: f"\nveilcast_workers {count}.0\n" in client.metrics(), timeout=120, interval=0.25)


def compare_workers(controller, client, seconds, rounds):
    rates = {(name, workers): [] for name in WORKLOADS for workers in (1, 2)}

    def measure(workers):
        wait_for_workers(client, workers)
        for name, (objective, scenario) in WORKLOADS.items():
            progress = run_job(client, objective, scenario, SLOTS, seconds)
            rates[name, workers].append(progress.solves / progress.seconds)

    for _ in range(rounds):
        measure(1)
        with Veilcast(controller.folder, "worker", "--redis-url", controller.redis_url):
            measure(2)
    click.echo(f"{'Slot evaluations a second':32} {'1 worker':>9} {'2 workers':>10} {'ratio':>6}")
    for name in WORKLOADS:
        one, two = (statistics.median(rates[name, workers]) for workers in (1, 2))
        click.echo(f"{name:32} {one:9.1f} {two:10.1f} {two / one:6.2f}")


def measure_memory(controller, client, seconds):
    [worker] = controller.children("worker")
    click.echo(f"\nA worker's resident memory, with its child: {resident_mb(worker):.0f} MB when idle")
    for slots in (SLOTS, 10 * SLOTS, 40 * SLOTS):
        seen = []
        watch = lambda: seen.append(resident_mb(worker, children=True))  # noqa: B023, E731
        progress = run_job(client, *WORKLOADS["service, 1,000 MB macro"], slots, seconds, watch)
        click.echo(f"{slots:5} slots: {max(seen):4.0f} MB at most, in a job of {progress.seconds:.1f} s")


@click.command(help=__doc__)
@click.option("--seconds", default=10.0, show_default=True, help="Each job's time limit.")
@click.option("--rounds", default=1, show_default=True, help="Comparisons to take the median of; 0 for memory alone.")
def main(seconds, rounds):
    with serving() as (controller, client):
        if rounds:
            compare_workers(controller, client, seconds, rounds)
        wait_for_workers(client, 1)
        measure_memory(controller, client, seconds)


if __name__ == "__main__":
    main()
