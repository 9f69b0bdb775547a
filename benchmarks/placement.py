"""Placement against its targets. docs/placement.md has the figures.

python -m benchmarks.placement histories|full-size|cuts|large [--help]
"""

import time
from statistics import fmean

import click

from veilcast import compile_kernels, place
from veilcast.channels.traces import read_trace
from veilcast.emulator import RadioNetwork, Scenario, paper_case
from veilcast.placement import placement_cost

from .peer import peer_option, peer_seconds, stored_cases

RIVALS = ("greedy", "popular", "random")


def conclude(met):
    print("target met" if met else "TARGET MISSED")
    raise SystemExit(not met)


@click.group()
def main():
    compile_kernels()


@main.command()
@peer_option
def histories(peer_s):
    """Within 0.5% of the known optimum, with a bound within 1% of it, in under ten peer slots."""
    peer_s, met = peer_s or peer_seconds(), True
    print("case          cost/optimum  bound/optimum  solves  seconds  peer slots")
    for name, case in stored_cases("histories/*").items():
        result, least_w = place(case["network"], case["history"]), case["expected"]["min_cost_w"]
        cost, bound, slots = result.cost_w / least_w, result.lower_bound_w / least_w, result.seconds / peer_s
        print(f"{name:13} {cost:12.5f} {bound:14.5f} {result.solves:7} {result.seconds:8.2f} {slots:11.3f}")
        met &= abs(cost - 1) <= 0.005 and 0.99 <= bound <= 1.0001 and slots < 10
    conclude(met)


@main.command("full-size")
@click.option("--time-limit", default=60.0, show_default=True, help="Seconds for a search.")
@click.option("--cache-mb", "sizes", multiple=True, default=(300, 600, 1200), show_default=True)
@click.option("--layout", "layouts", multiple=True, default=(1, 2, 3), show_default=True, help="Seeds.")
@click.option("--history", default=50, show_default=True, help="Slots that a search sees.")
@click.option("--fresh", default=200, show_default=True, help="Slots on which it is judged.")
@click.option("--unguarded", is_flag=True, help="Also run benders without its guard.")
@peer_option
def full_size(time_limit, sizes, layouts, history, fresh, unguarded, peer_s):
    """On fresh slots, below popular and random and no worse than greedy, in the time of 30 peer slots."""
    peer_s, met = peer_s or peer_seconds(), True
    runs = {"benders": {}, **{method: {"method": method} for method in RIVALS}}
    runs |= {"unguarded": {"guard": False}} if unguarded else {}
    print(f"   MB layout {''.join(f'{name:>10}' for name in runs)} | history    best   bound    gap  solves seconds")
    for size in sizes:
        rows, gaps, unsolved = [], [], 0
        for layout in layouts:
            case = paper_case(layout, macro_cache_mb=1000, cache_mb=size)
            seen, unseen = case.slots(history), case.slots(fresh)
            found = [place(case.network, seen, time_limit_s=time_limit, seed=layout, **run) for run in runs.values()]
            costs = {each: placement_cost(case.network, unseen, each) for each in {one.placement for one in found}}
            unsolved += sum(cost.unsolved_slots for cost in costs.values())
            rows.append([costs[each.placement].cost_w for each in found])
            ours = found[0]
            gaps.append(ours.gap)
            met &= ours.seconds <= 30 * peer_s
            print(
                f"{size:5} {layout:6} {''.join(f'{cost_w:10.2f}' for cost_w in rows[-1])} | {ours.cost_w:7.2f} "
                f"{ours.best_cost_w:7.2f} {ours.lower_bound_w:7.2f} {ours.gap:6.1%} "
                f"{ours.solves:7} {ours.seconds:7.1f}",
                flush=True,
            )
        means = dict(zip(runs, map(fmean, zip(*rows, strict=True)), strict=True))
        print(
            f"{size:5}   mean {''.join(f'{cost_w:10.2f}' for cost_w in means.values())} | {fmean(gaps):30.1%}", end=""
        )
        print(f"  ({unsolved} fresh slots without a verdict)", flush=True)
        met &= means["benders"] <= means["greedy"] and means["benders"] < min(means["popular"], means["random"])
    conclude(met)


@main.command()
@click.option("--time-limit", default=20.0, show_default=True, help="Seconds for a search.")
def cuts(time_limit):
    """The dual cuts against the paper's big-M cuts, on the same problems in the same time."""
    problems = stored_cases("histories/*")
    for name, slots, settings in (
        ("6 files", 8, {"users": 3, "files": 6, "cache_mb": 500}),
        ("full size", 50, {"macro_cache_mb": 1000, "cache_mb": 600}),
    ):
        case = paper_case(1, **settings)
        problems[name] = {"network": case.network, "history": case.slots(slots)}
    print("case         method            cost W   bound W     gap  iterations  solves  seconds")
    for name, case in problems.items():
        for method in ("benders", "benders-paper"):
            result = place(case["network"], case["history"], method=method, time_limit_s=time_limit, guard=False)
            print(
                f"{name:12} {method:14} {result.cost_w:9.3f} {result.lower_bound_w:9.3f} {result.gap:7.1%} "
                f"{result.iterations:11} {result.solves:7} {result.seconds:8.1f}",
                flush=True,
            )


@main.command()
@click.option("--time-limit", default=20.0, show_default=True, help="Seconds for a search.")
@click.option("--history", default=200, show_default=True, help="Slots that a search sees.")
@click.option("--requests", type=click.Path(exists=True), help="A request trace, in place of 4,513 Zipf files.")
def large(time_limit, history, requests):
    """A large, cold library on 4 and on 20 stations: an allowed placement within the time limit."""
    trace, met = None if requests is None else list(read_trace(requests)), True
    print("stations  macro     cost W   bound W  popular W  solves  unsolved  seconds")
    for stations, untrusted in ((4, 1), (20, 2)):
        for macro in (20_000, "library"):
            settings = {"files": 4513, "zipf_exponent": 0.6, "macro_cache_mb": macro, "cache_mb": 5000}
            scenario = Scenario(antennas=[6] + [2] * (stations - 1), untrusted=untrusted, **settings)
            radio = RadioNetwork(scenario, 1, requests=trace)
            slots = [radio.advance().slot for _ in range(history)]
            began = time.perf_counter()
            result = place(radio.network, slots, time_limit_s=time_limit)
            seconds = time.perf_counter() - began
            result.placement.check(radio.network)
            popular = place(radio.network, slots, method="popular", time_limit_s=time_limit)
            print(
                f"{stations:8} {macro:>7} {result.cost_w:9.2f} {result.lower_bound_w:9.2f} {popular.cost_w:10.2f} "
                f"{result.solves:7} {result.unsolved_slots:9} {seconds:8.1f}",
                flush=True,
            )
            met &= seconds <= 1.05 * time_limit
    conclude(met)


if __name__ == "__main__":
    main()
