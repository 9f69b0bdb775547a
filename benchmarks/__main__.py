"""The speed of a slot: deadlines under the recommended settings; then, at Shannon's limit, ratios to the peer, the time
of each stage, and growth with users and antennas.

Run it with nothing else on the machine. It takes 7 to 20 minutes. The other modules of this folder measure
placement and the service or repeat a tuning, and each runs as `python -m benchmarks.NAME`.
"""

from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure

from . import deadlines, large_networks, round_trips, stages
from .peer import peer_option, peer_seconds, qics_seconds

PARTS = ("deadlines", "qics", *round_trips.PARTS, "stages", "growth")


def draw(path, peer_s, trips_ms, deadline_ms, growth):
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    latency, *panels = figure.subplots(1, 3)
    for mode, milliseconds in trips_ms.items():
        latency.ecdf(milliseconds, label=mode)
    latency.axvline(deadline_ms, color="grey", linestyle=":", label="realtime deadline")
    latency.axvline(1e3 * peer_s, color="black", linestyle="--", label="CVXPY with SCS")
    title = f"{len(milliseconds):,} random six-user slots"
    latency.set(xscale="log", xlabel="HTTP round trip (ms)", ylabel="Share of slots", title=title)
    latency.legend(loc="lower center")
    for panel, (field, rows) in zip(panels, growth.items(), strict=True):
        sizes = [getattr(row, field) for row in rows]
        panel.loglog(sizes, [row.seconds for row in rows], "o-")
        panel.axhline(peer_s, color="black", linestyle="--", label="CVXPY with SCS on six users")
        title = "As many small cells as users" if field == "users" else f"{rows[0].users} users, a growing macro array"
        panel.set(xlabel=field.capitalize(), ylabel="Exact mode (s)", title=title, ylim=(0.01, 3 * peer_s))
        panel.set_xticks(sizes, np.array(sizes, str))
        panel.set_xticks([], minor=True)
        panel.legend(loc="lower right")
    figure.savefig(path, dpi=110)


@click.command(help=__doc__)
@peer_option
@round_trips.slots_option
@click.option("--plot", type=click.Path(dir_okay=False, writable=True, path_type=Path), help="Draw into this file.")
@click.option("--only", type=click.Choice(PARTS), multiple=True, help="Run this part alone. May be repeated.")
def main(peer_s, slots, plot, only):
    parts = {*(only or PARTS), *(("random", "growth") if plot else ())}
    peer_s = peer_s or peer_seconds()
    if "deadlines" in parts:
        deadlines.measure(peer_s)
    if "qics" in parts and (qics_s := qics_seconds()):
        click.echo(f"Against the faster peer, the ratios below are multiplied by {min(1, qics_s / peer_s):.2f}.")
    if over_http := [name for name in round_trips.PARTS if name in parts]:
        trips_ms, deadline_ms = round_trips.measure(peer_s, slots, over_http)
    if "stages" in parts:
        stages.measure()
    if "growth" in parts:
        growth = {
            "users": large_networks.print_rows(large_networks.against_users(), peer_s),
            "antennas": large_networks.print_rows(large_networks.against_antennas(), peer_s),
        }
    if plot:
        draw(plot, peer_s, trips_ms, deadline_ms, growth)


if __name__ == "__main__":
    main()
