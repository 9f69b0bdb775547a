"""Which streams to serve."""

from ..model import Mode
from .certificate import certify
from .large.admission import admit_large
from .outcome import Outcome, Served
from .problem import Problem


def admit(problem: Problem, mode: Mode, deadline: float) -> Outcome:
    kept, columns, iterations = admit_large(problem, deadline=deadline)
    outcome = Outcome(iterations=iterations)
    outcome.refusals = dict.fromkeys(range(problem.streams), ("no_solution_found", "no beams were found for it"))
    if kept.any():
        part = problem.restrict(kept)
        certificate = certify(part, columns)
        if certificate.sound:
            outcome.served = Served(kept, part, columns, certificate)
    return outcome
