"""The first run, which ``veilcast serve --demo`` starts as a process: a comparison, and then a gentle flow of slots."""

import os
import signal
import sys
import time
from collections.abc import Iterator
from itertools import islice

import click

from ..client import Client, ControllerError, Unreachable
from ..emulator import RadioNetwork, Scenario, load_scenario
from ..model import Slot, VeilcastError
from . import emulate

NETWORK = "demo"
RECORDED_SLOTS = 50
UNSEEN_SLOTS = 120
JOB_TIME_LIMIT_S = 20
"""The worker yields to other programs, and a job that has no time to check its result changes nothing."""
PAUSE_S = 0.5
"""Between the slots that keep the page alive, which leaves a core nearly idle."""


def play(url: str) -> None:
    """Compare three choices of what to cache on the controller at `url`, and then send it slots without end."""
    scenario = load_scenario("demo")
    click.echo(
        f"Veilcast is ready at {url}\n\n"
        f"{scenario.users} viewers stream layered video from a macro station and {len(scenario.antennas) - 1} small "
        f"cells, of which\n{scenario.untrusted} is untrusted. After {RECORDED_SLOTS} slots, a job chooses what the "
        "cells should cache.\nThis takes about a minute.\n"
    )
    flags = f"--network {NETWORK} --replace --scenario demo --slots {RECORDED_SLOTS + UNSEEN_SLOTS} --compare"
    job = f"--place-after {RECORDED_SLOTS} --place-time-limit {JOB_TIME_LIMIT_S}"
    emulate.command.main(["--url", url, *flags.split(), *job.split()], standalone_mode=False)
    click.echo(f"\nSlots keep flowing: open {url} to watch them. Ctrl-C stops everything.")
    with Client(url, token=os.environ.get("VEILCAST_TOKEN")) as client:
        try:
            for _ in flow(client, NETWORK, scenario, RECORDED_SLOTS + UNSEEN_SLOTS):
                time.sleep(PAUSE_S)
        except ControllerError as error:
            click.echo(f"The demo's slots have stopped, and the controller goes on: {error}")


def flow(client: Client, network_id: str, scenario: Scenario, played: int) -> Iterator[None]:
    """Send the slots after the first `played`, one a step. They follow changes of trust, and outlast an outage."""
    # Trust leaves a seed's channels alone, so this has the link of any cell that an operator may distrust.
    radio = RadioNetwork(scenario.replace(untrusted=len(scenario.antennas) - 1))
    for scene in islice(iter(radio.advance, None), played, None):
        try:
            _send(client, network_id, scene.slot)
        except Unreachable:
            pass
        except ControllerError as error:
            if error.retry_after_s is None:
                raise
        yield


def _send(client: Client, network_id: str, slot: Slot) -> None:
    network = client.get_network(network_id)
    untrusted = {station.id for station in network.stations if not station.trusted}
    try:
        client.deliver(network_id, slot.replace(untrusted=[x for x in slot.untrusted if x.station in untrusted]))
    except ControllerError:
        # Trust may have changed between the two requests, which costs this slot only.
        if client.get_network(network_id) == network:
            raise


if __name__ == "__main__":
    # An exit, so that the progress bar gives the terminal its cursor back.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        play(sys.argv[1])
    except VeilcastError as failure:
        sys.exit(f"The demo failed, and the controller goes on: {failure}")
