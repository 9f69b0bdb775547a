"""The peer that speeds are measured against: the paper's SDP for one slot, written in CVXPY and solved by SCS.

python -m benchmarks.peer

Its time counts from the model's first line to the solver's return, and is the median over `paper-1` to `paper-3`.
"""

import json
import time
import warnings
from pathlib import Path
from statistics import median

import click
import cvxpy as cp
import numpy as np

from veilcast import Network, Placement, Slot, compile_kernels
from veilcast.delivery.problem.conic import build_problem
from veilcast.delivery.problem.demand import demand_of

CASES = Path(__file__).parents[1] / "tests" / "cases"

peer_option = click.option("--peer-s", type=float, help="The peer's time for a slot. By default it is measured.")


def stored_cases(pattern):
    return {path.stem: json.loads(path.read_text()) for path in sorted(CASES.glob(f"{pattern}.json"))}


def documents_of(case):
    return Network.from_dict(case["network"]), Slot.from_dict(case["slot"]), Placement.from_dict(case["placement"])


def solve_with_scs(case):
    """The relaxed power in watts."""
    network, slot, placement = documents_of(case)
    problem = build_problem(network, slot, *demand_of(network, slot, placement, None))
    antennas, rules, covariances = problem.antennas, [], []
    for support in problem.support:
        block, senders = cp.Variable((support.sum(),) * 2, hermitian=True), np.eye(antennas)[:, support]
        rules.append(block >> 0)
        covariances.append(senders @ block @ senders.T)
    for number, (link, weights) in enumerate(zip(problem.link, problem.coefficient, strict=True)):
        basis, rows = problem.basis(link), problem.rows[link]
        heard = basis.conj().T @ sum(a * each for a, each in zip(weights, covariances, strict=True) if a) @ basis
        noise = np.r_[np.zeros(antennas), problem.noise[link, :rows]] * (-1 if number < problem.streams else 1)
        matrix = heard + cp.Variable(nonneg=True) * np.diag(np.repeat([1, -1], [antennas, rows])) + np.diag(noise)
        rules.append((matrix + matrix.H) / (2 * problem.radius[link].max() ** 2) >> 0)
    power = cp.real(cp.diag(sum(covariances)))
    rules += [power @ (problem.station == station) / cap <= 1 for station, cap in enumerate(problem.cap)]
    with warnings.catch_warnings(action="ignore"):
        return cp.Problem(cp.Minimize(cp.sum(power)), rules).solve(solver="SCS") * problem.unit_w


def peer_seconds():
    compile_kernels()  # Stating the problem uses some, and their loading is not the peer's time.
    seconds = []
    for name, case in stored_cases("slots/paper-[123]").items():
        began = time.perf_counter()
        power_w = solve_with_scs(case)
        seconds.append(time.perf_counter() - began)
        share = power_w / case["expected"]["relaxed_power_w"]
        click.echo(f"peer on {name}: {seconds[-1]:.1f} s, for {share:.4f} of the relaxation's optimum")
    click.echo(f"peer: {median(seconds):.1f} s")
    return median(seconds)


if __name__ == "__main__":
    peer_seconds()
