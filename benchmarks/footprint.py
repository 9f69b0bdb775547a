"""Time from the command to /readyz, each process's memory, and what one more network costs.

python -m benchmarks.footprint [--cold] [--networks 100]
"""

import tempfile
import time
from pathlib import Path

import click

from veilcast.emulator import paper_case
from veilcast.store.connection import connect

from .live_processes import Controller, resident_mb, serving

SLOTS = 300


def time_starts(cold):
    with tempfile.TemporaryDirectory() as folder:
        env = {"VEILCAST_CACHE_DIR": Path(folder) / "kernels"} if cold else {}
        for label in ("First start", "Second start"):
            started = time.perf_counter()
            with Controller(folder, env=env) as controller:
                ready = time.perf_counter()
                compiled = "Compiling" in controller.log()
            stop_s = time.perf_counter() - ready
            how = "compiled" if compiled else "cached"
            click.echo(f"{label}: ready in {ready - started:.1f} s with {how} kernels, stopped in {stop_s:.1f} s")


def measure_load(networks):
    case = paper_case(1)
    slots = case.slots(SLOTS)
    with serving() as (controller, client):
        processes = {role: controller.children(role)[0] for role in Controller.ROLES}
        redis = connect(controller.redis_url)

        def store_bytes():
            return redis.info("memory")["used_memory"]

        client.put_network("a", case.network)
        client.put_placement("a", case.placement)
        for mode in ("exact", "realtime"):
            client.deliver("a", case.slot, mode=mode)
            before = {role: sum(processes[role].cpu_times()[:2]) for role in ("controller", "store")}
            for slot in slots:
                # A full history takes in about one slot in fifty, so this is nearer a long run than recording all.
                client.deliver("a", slot, mode=mode, record=False)
            spent = {role: 1e3 * (sum(processes[role].cpu_times()[:2]) - before[role]) / SLOTS for role in before}
            click.echo(f"CPU time of a slot, {mode}: " + ", ".join(f"{role} {ms:.2f} ms" for role, ms in spent.items()))
        click.echo("Resident: " + ", ".join(f"{role} {resident_mb(p):.0f} MB" for role, p in processes.items()))

        client.clear_history("a")
        time.sleep(1)
        empty = store_bytes()
        client.put_history("a", slots)
        time.sleep(3)  # The store frees the upload's buffer when it has been idle for two seconds.
        click.echo(f"Store, a recorded slot: {(store_bytes() - empty) / SLOTS / 1e3:.1f} kB")

        store_before, controller_before = store_bytes(), resident_mb(processes["controller"])
        for number in range(networks):
            client.put_network(f"n{number}", case.network)
            client.put_placement(f"n{number}", case.placement)
            client.deliver(f"n{number}", case.slot, mode="realtime", record=False)
        started = time.perf_counter()
        series = sum(not line.startswith("#") for line in client.metrics().splitlines())
        scrape_s = time.perf_counter() - started
        click.echo(
            f"A further network: store {(store_bytes() - store_before) / networks / 1e3:.0f} kB, "
            f"controller {1e3 * (resident_mb(processes['controller']) - controller_before) / networks:.0f} kB, "
            f"{series / (networks + 1):.0f} series; a scrape of {networks + 1} networks takes {scrape_s:.2f} s"
        )


@click.command(help=__doc__)
@click.option("--cold", is_flag=True, help="Begin with no compiled kernels.")
@click.option("--networks", default=100, show_default=True)
def main(cold, networks):
    time_starts(cold)
    measure_load(networks)


if __name__ == "__main__":
    main()
