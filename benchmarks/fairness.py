"""Realtime slots of one network, while other clients do their worst on others.

python -m benchmarks.fairness [--slots 100]

The peer is the first row: the same slots on the undisturbed controller. The goal is for the slots that begin a second
after 16 clients have abandoned slots of 50 users: none is refused, and as many are served in full and in time as there,
less 5% of the slots for chance.
"""

import http.client
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import click
import numpy as np

from veilcast.model import wire

from .live_processes import Controller

CASES = Path(__file__).parents[1] / "tests" / "cases"
CLIENTS = 16
CHANCE = 0.05


def connect(port):
    return closing(http.client.HTTPConnection("127.0.0.1", port, timeout=300))


def call(connection, method, path, body=None):
    connection.request(method, f"/v1/networks/{path}", body)
    response = connection.getresponse()
    return response, response.read()


def expect(status, port, *request):
    with connect(port) as connection:
        response, reply = call(connection, *request)
    if response.status != status:
        raise click.ClickException(f"{request[:2]}: {response.status} {reply[:200]!r}")


class Radio:
    """Sends one slot again and again, with a slot's pause after each answer."""

    def __init__(self, port, slot, deadline_ms):
        self.port, self.body, self.deadline_ms = port, wire.encode(slot), deadline_ms

    def report(self, label, goes_on):
        """Print a row for the slots that were sent while `goes_on(count)`. Returns the shares refused and good."""
        rows = []
        with connect(self.port) as connection:
            while goes_on(len(rows)):
                began = time.perf_counter()
                path = f"radio/slots?mode=realtime&deadline_ms={self.deadline_ms}"
                response, reply = call(connection, "POST", path, self.body)
                ms = 1e3 * (time.perf_counter() - began)
                rows.append((ms, response.status != 200, wire.decode(reply)["status"] == "served"))
                time.sleep(0.01)
        ms, refused, served = np.array(rows).T
        # The round trip has the client's own time in it, which the deadline does not count.
        good = np.mean(served * (ms <= self.deadline_ms + 1))
        shares = f"{refused.mean():8.0%} {served.mean():8.0%} {good:12.0%}"
        click.echo(f"{label:44} {len(rows):6} {shares} {np.median(ms):7.1f} {ms.max():8.1f}")
        return refused.mean(), good


@click.command(help=__doc__)
@click.option("--slots", default=100, show_default=True, help="For each row without a large request.")
@click.option("--deadline-ms", default=10.0, show_default=True)
def main(slots, deadline_ms):
    small, large = (wire.read_document(CASES / name) for name in ("slots/paper-1.json", "large/users50-1.json"))
    library = [{"id": f"film{number}", "layer_mb": [100.0, 100.0]} for number in range(100_000)]
    history = wire.encode({"history": [small["slot"]] * 2000})
    strings = wire.encode({"requests": [f"{number:012}" for number in range(3_900_000)]})
    requests = {
        f"A history of {len(history) / 1e6:.0f} MB is uploaded": (200, "PUT", "bulk/history", history),
        "It is downloaded": (200, "GET", "bulk/history"),
        f"A slot of {len(strings) / 1e6:.0f} MB of strings is refused": (422, "POST", "bulk/slots", strings),
        "A library of 100,000 files is put": (200, "PUT", "new", wire.encode({**small["network"], "files": library})),
    }
    with tempfile.TemporaryDirectory() as folder, Controller(folder, "--workers", 0, "--no-scheduler") as served:
        port = served.port
        for name, case in {"radio": small, "bulk": small, "crowd0": large, "crowd1": large}.items():
            expect(200, port, "PUT", name, wire.encode(case["network"]))
            expect(200, port, "PUT", f"{name}/placement", wire.encode(case["placement"]))
        radio = Radio(port, small["slot"], deadline_ms)
        click.echo(
            f"{'':44} {'slots':>6} {'refused':>8} {'in full':>8} {'and in time':>12} {'median':>7} {'most, ms':>8}"
        )
        _, undisturbed = radio.report("Undisturbed", lambda count: count < slots)

        with ExitStack() as clients:
            body = wire.encode(large["slot"])
            for number in range(CLIENTS):
                clients.enter_context(connect(port)).request("POST", f"/v1/networks/crowd{number % 2}/slots", body)
            until = time.perf_counter() + 2
            radio.report(f"{CLIENTS} clients wait for slots of 50 users", lambda _: time.perf_counter() < until)
        time.sleep(1)
        refused, good = radio.report("A second after they have left", lambda count: count < slots)

        with ThreadPoolExecutor(1) as pool:
            for label, (status, *request) in requests.items():
                sent = pool.submit(expect, status, port, *request)
                radio.report(label, lambda count, sent=sent: not (count and sent.done()))
                sent.result()
    if undisturbed < 0.5:
        raise click.ClickException("this machine is too slow or too busy to tell: raise --deadline-ms")
    click.echo(f"The goal is {'met' if not refused and good >= undisturbed - CHANCE else 'MISSED'}.")


if __name__ == "__main__":
    main()
