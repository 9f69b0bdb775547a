"""Time to decode, check and encode one slot's documents, beside the standard library's JSON in the same run.

python -m benchmarks.documents [--users 6]
"""

import json
import timeit

import click

from veilcast import Slot, deliver
from veilcast.emulator import paper_case
from veilcast.model import wire

CALLS = 20


def microseconds(function, rounds):
    """The best round, which is the one that other processes disturbed least."""
    return 1e6 * min(timeit.repeat(function, number=CALLS, repeat=rounds)) / CALLS


def stages(case, answer, media_type):
    body = wire.encode(case.slot, media_type)
    return {
        "decode and validate": lambda: Slot.from_dict(wire.decode(body, media_type)),
        "check against the network": lambda: case.slot.check(case.network),
        "encode the answer": lambda: wire.encode(answer, media_type),
    }


@click.command(help=__doc__)
@click.option("--users", default=6, show_default=True)
@click.option("--rounds", default=100, show_default=True)
def main(users, rounds):
    # With exact channels every layer is served, so the answer is as large as it gets.
    case = paper_case(0, users=users, user_error=0, listener_error=0)
    answer = deliver(case.network, case.slot, case.placement)
    body, reply = json.dumps(case.slot.to_dict()), answer.to_dict()
    peer = microseconds(lambda: (json.loads(body), json.dumps(reply)), rounds)
    print(f"{users} users, {case.network.antennas} antennas, {len(answer.streams)} streams")
    print(f"json.loads and json.dumps, with no checks: {peer:.0f} µs")
    for media_type in (wire.JSON, wire.MSGPACK):
        times = {name: microseconds(stage, rounds) for name, stage in stages(case, answer, media_type).items()}
        parts = ", ".join(f"{name} {time:.0f} µs" for name, time in times.items())
        print(f"{media_type}: {parts}; {sum(times.values()) / peer:.2f} of the standard library's time")


if __name__ == "__main__":
    main()
