"""What a short deadline costs under the settings that we recommend: errors by station, the default gap and "auto".

python -m benchmarks.deadlines [--peer-s S] [--share 1] [--kind NAME ...]

The emulator plays each kind of slot over HTTP in exact mode, and then at the peer's time / 2,500, with tokens, metrics
and the history on. It measures every answer on true channels at the edge of their regions. It takes 2 to 5 minutes.
"""

import http.client
import tempfile
from contextlib import closing
from typing import NamedTuple

import click
import numpy as np

from veilcast import Answer
from veilcast.client import Client
from veilcast.emulator import Emulation, RadioNetwork, RemoteController, load_scenario
from veilcast.model import wire

from .live_processes import Controller
from .peer import peer_option, peer_seconds
from .round_trips import LATE, UNSEEN, processor_ticks
from .service_overhead import TOKEN, call

DEADLINE_RATIO = 2500
SLOTS_A_LAYOUT = 10
# Each slot has new users, who have no buffers.
PASSING = {"users": 6, "players": False, "session_slots": 1, "speed_mps": 0, "listener_correlation": 0}
TWENTY = {"users": 20, "antennas": [6] + [2] * 20, "untrusted": 2, "bandwidth_hz": 7e6}
AGED = {"learned": 0.02, "csi_delay_ms": 10, "pilot_snr_db": 20}


class Kind(NamedTuple):
    settings: dict  # on top of the `viewers` scenario
    slots: int
    goal: str
    media_type: str = wire.JSON


VIEWERS = {
    "12 viewers": Kind({}, 1500, "0.1% stalled, 95% of the qoe"),
    "24 viewers": Kind({"users": 24}, 1500, "0.5% stalled, 95% of the qoe"),
    "12 viewers, learned errors": Kind(AGED, 1500, "0.1% stalled, 95% of the qoe"),
    "200 viewers": Kind({"users": 200}, 200, "90% of the video, in time at the median", wire.MSGPACK),
}
UNBUFFERED = {
    "6 users": Kind(PASSING, 200, "90%"),
    "6 users, 25 subbands": Kind(PASSING | {"subbands": 25}, 100, "90%", wire.MSGPACK),
    "6 users, two listeners": Kind(PASSING | {"untrusted": 2}, 100, "75%"),
    "12 users": Kind(PASSING | {"users": 12}, 100, "60%"),
    "20 users, 20 cells": Kind(PASSING | TWENTY, 100, "60%"),
}
KINDS = VIEWERS | UNBUFFERED


class TimedController(RemoteController):
    """Its round trips are from a slot's bytes to its answer's. Slots without buffers are cold."""

    def __init__(self, client, connection, media_type):
        super().__init__(client, "bench", replace=True)
        self.connection, self.media_type, self.rows = connection, media_type, []

    def deliver(self, slot, mode, deadline_ms):
        query = f"mode={mode}&warm_start={str(slot.requests[0].buffer_s is not None).lower()}"
        query += f"&deadline_ms={deadline_ms}" if deadline_ms else ""
        body = wire.encode(slot, self.media_type)
        reply = call(self.connection, "POST", f"/v1/networks/bench/slots?{query}", body, self.media_type)
        answer, rates = Answer.from_dict(wire.decode(reply.body, self.media_type)), self._network.layer_rates_bps
        video_bits = sum((each.video_s or 0) * rates[each.layer] for each in answer.streams)
        self.rows.append((reply.ms, sum(not each.layer for each in answer.streams), len(answer.streams), video_bits))
        return answer


class Run(NamedTuple):
    ms: np.ndarray
    users: np.ndarray
    layers: np.ndarray
    video_bits: np.ndarray
    reports: list


def play(service, kind, share, deadline_ms=None):
    """Viewers stay in one layout."""
    scenario = load_scenario("viewers").replace(error_draw="edge", **kind.settings)
    slots, mode, reports = max(1, round(share * kind.slots)), "realtime" if deadline_ms else "exact", []
    each = slots if scenario.players else SLOTS_A_LAYOUT
    with (
        Client(service.url, TOKEN) as client,
        closing(http.client.HTTPConnection("127.0.0.1", service.port, timeout=300)) as connection,
    ):
        controller = TimedController(client, connection, kind.media_type)
        for first in range(0, slots, each):
            emulation = Emulation(
                RadioNetwork(scenario, UNSEEN + first), controller, mode=mode, deadline_ms=deadline_ms
            )
            for _ in range(min(each, slots - first)):
                emulation.step()
            reports.append(emulation.report())
    return Run(*np.array(controller.rows).T, reports)


def _viewing(exact, hurried):
    before, after = (run.reports[0]["viewing"] for run in (exact, hurried))
    return (
        f"{before['stalled_share']:.2%} → {after['stalled_share']:.2%}",
        f"{before['qoe']:.2f} → {after['qoe']:.2f}",
        f"{hurried.video_bits.sum() / exact.video_bits.sum():.0%}",
    )


def _serving(exact, hurried):
    return (
        f"{exact.layers.mean():.1f}",
        f"{hurried.layers.sum() / exact.layers.sum():.0%}",
        f"{hurried.users.sum() / exact.users.sum():.0%}",
        f"{(hurried.layers[exact.layers > 0] == 0).mean():.1%}",
    )


def _row(*cells):
    click.echo(f"| {' | '.join(cells)} |")


def measure(peer_s, share=1.0, names=KINDS):
    deadline_ms, broken, answers, before = 1e3 * peer_s / DEADLINE_RATIO, 0, 0, processor_ticks()
    click.echo(f"\nExact mode, and a deadline of the peer's time / {DEADLINE_RATIO} = {deadline_ms:.2f} ms.")
    tables = (
        (VIEWERS, _viewing, ("Stalled", "`qoe`", "Video")),
        (UNBUFFERED, _serving, ("Layers, exact", "Layers", "Users", "Empty")),
    )
    with tempfile.TemporaryDirectory() as folder, Controller(folder, "--operator-tokens", TOKEN) as service:
        for kinds, figures, titles in tables:
            click.echo()
            _row("Slots", *titles, "Median round trip", f"Within {LATE} deadlines", "Goal")
            _row(*["---"] * (len(titles) + 4))
            for name in filter(names.__contains__, kinds):
                exact, hurried = (play(service, kinds[name], share, ms) for ms in (None, deadline_ms))
                times = f"{np.median(exact.ms):.1f} → {np.median(hurried.ms):.1f} ms"
                in_time = f"{(hurried.ms <= LATE * deadline_ms).mean():.1%}"
                _row(name, *figures(exact, hurried), times, in_time, kinds[name].goal)
                broken += sum(report["broken_promises"] for report in exact.reports + hurried.reports)
                answers += 2 * len(exact.ms)
    used, stolen = processor_ticks() - before
    click.echo(f"\nThe host held this machine up for {stolen / max(used, 1):.1%} of its processor time.")
    click.echo(f"unsound: {broken} broken promises in {answers} answers")
    if broken:
        raise click.ClickException("an answer broke its promise")


@click.command(help=__doc__)
@peer_option
@click.option("--share", default=1.0, show_default=True, type=click.FloatRange(0, min_open=True), help="Of the slots.")
@click.option("--kind", "names", type=click.Choice(list(KINDS)), multiple=True, help="Only this. May be repeated.")
def main(peer_s, share, names):
    measure(peer_s or peer_seconds(), share, names or KINDS)


if __name__ == "__main__":
    main()
