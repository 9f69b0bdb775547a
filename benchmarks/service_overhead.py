"""What the service adds to a slot's solve, stage by stage, with tokens, metrics and the history on.

python -m benchmarks.service_overhead [--slots 300] [--case tests/cases/slots/paper-1.json]

The stages inside the controller come from each reply's Server-Timing header. `transport` is the rest of the round
trip: the client, the sockets and the HTTP parser. The peer is a GET of /healthz through FastAPI's ordinary route.
"""

import http.client
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from veilcast.model import Slot, wire

from .live_processes import Controller

TOKEN = "benchmark"
WARM_UP_SLOTS = 20
DEFAULT_CASE = Path(__file__).parents[1] / "tests" / "cases" / "slots" / "paper-1.json"


class Reply(NamedTuple):
    ms: float  # of the round trip
    headers: http.client.HTTPMessage
    body: bytes


def call(connection, method, path, body=None, media_type=wire.JSON):
    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": media_type, "Accept": media_type}
    began = time.perf_counter()
    connection.request(method, path, body, headers)
    response = connection.getresponse()
    reply = response.read()
    milliseconds = 1e3 * (time.perf_counter() - began)
    if response.status >= 300:
        raise click.ClickException(f"{method} {path}: {response.status} {reply[:200]!r}")
    return Reply(milliseconds, response.headers, reply)


def time_slot(connection, path, body, media_type):
    round_trip, headers, _ = call(connection, "POST", path, body, media_type)
    stages = dict(stage.split(";dur=") for stage in headers["Server-Timing"].split(", "))
    stages = {name: float(duration) for name, duration in stages.items()}
    solve = stages.pop("solve")
    transport = round_trip - solve - sum(stages.values())
    return {**stages, "transport": transport, "overhead": round_trip - solve, "solve": solve, "round trip": round_trip}


@click.command(help=__doc__)
@click.option("--slots", default=300, show_default=True, help="For each encoding.")
@click.option("--case", "case_path", default=DEFAULT_CASE, type=click.Path(exists=True, dir_okay=False))
@click.option("--pause-ms", default=1.0, show_default=True, help="Between a reply and the next slot.")
def main(slots, case_path, pause_ms):
    case = wire.read_document(case_path)
    flags = ("--operator-tokens", TOKEN, "--workers", 0, "--no-scheduler")
    with tempfile.TemporaryDirectory() as folder, Controller(folder, *flags) as served:
        connection, other = (http.client.HTTPConnection("127.0.0.1", served.port, timeout=60) for _ in range(2))
        call(connection, "PUT", "/v1/networks/bench", wire.encode(case["network"]))
        call(connection, "PUT", "/v1/networks/bench/placement", wire.encode(case.get("placement", {})))
        path = "/v1/networks/bench/slots?mode=realtime&warm_start=false"
        for media_type in (wire.JSON, wire.MSGPACK):
            body = wire.encode(Slot.from_dict(case["slot"]), media_type)
            rows, peer = [], []
            for _ in range(WARM_UP_SLOTS + slots):
                rows.append(time_slot(connection, path, body, media_type))
                time.sleep(pause_ms / 1e3)
                peer.append(call(other, "GET", "/healthz")[0])
                time.sleep(pause_ms / 1e3)
            rows = rows[WARM_UP_SLOTS:]
            click.echo(f"\n{media_type:20} {'median':>8} {'99%':>8}  ms, of {slots} realtime slots")
            for stage in rows[0]:
                median, tail = np.percentile([row[stage] for row in rows], [50, 99])
                click.echo(f"{stage:20} {median:8.3f} {tail:8.3f}")
            ratio = np.median([row["overhead"] for row in rows]) / np.median(peer)
            click.echo(f"The overhead is {ratio:.1f} times the peer's {np.median(peer):.3f} ms.")
        connection.close()
        other.close()


if __name__ == "__main__":
    main()
