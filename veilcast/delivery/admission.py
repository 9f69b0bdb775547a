"""One slot from its problem to certified beams: choose the streams, lower the power, and say why the rest are out."""

from math import inf
from time import perf_counter

import numpy as np

from ..model import DropReason, Mode
from .arrays import Flags
from .attempt import WARM_GAP, Attempt, End, fits_dense_solver, regapped
from .beam import pace
from .certificate import certify
from .large import search_large
from .outcome import Outcome, Served
from .polishing import polish, through_relaxation
from .problem import Problem
from .refutation import Refuter
from .screening import screen
from .selection import QUICK, STEPS_TO_GOOD, Selection
from .solution import Columns

TOO_WEAK: tuple[DropReason, str] = ("infeasible", "its holders cannot reach the rate on its weakest channel")
FAILS_ALONE: tuple[DropReason, str] = ("infeasible", "it could not be served even if it were alone")
FAILS_BESIDE: tuple[DropReason, str] = ("infeasible", "it cannot be served together with the streams that are sent")
NOT_FOUND: tuple[DropReason, str] = ("no_solution_found", "no beams were found for it beside the streams that are sent")
REFUSED: tuple[DropReason, str] = ("no_solution_found", "the beams that were found for it failed the certificate")

# Proofs change no beam, so they get this long a slot, in Newton steps of the whole slot, and no more than the limit.
PROOF_STEPS = 40
MAX_PROOF_S = 0.5
# What the lifted solver may take when the beam solver leaves no stream at all served, and no proof says why.
BACKUP_S = 2.0


class Admission:
    def __init__(self, problem: Problem, deadline: float) -> None:
        self.problem, self.outcome, self.refuter = problem, Outcome(), Refuter(problem)
        self.final_deadline = deadline
        self.deadline = deadline - pace.seconds(pace.closing_units(problem))
        self.screening = screen(problem)
        limits = np.zeros(problem.antennas)
        limits[np.searchsorted(problem.station, np.arange(len(problem.cap)))] = problem.cap
        self.too_weak = self.screening.least_power > problem.support[:-1] @ limits
        self.possible = ~self.too_weak
        for stream in np.flatnonzero(self.too_weak).tolist():
            self.outcome.refusals[stream] = TOO_WEAK
            self.possible[stream:] &= problem.link[stream : problem.streams] != problem.link[stream]

    def offer(self, kept: Flags, part: Problem, columns: Columns | None) -> bool:
        """Serve these columns if the certificate passes them. No other way leads to an answer."""
        if columns is None:
            return False
        certificate = certify(part, columns)
        if certificate.sound:
            self.outcome.served = Served(kept, part, columns, certificate)
            self.outcome.lower_bound_w = float(self.screening.least_power[kept].sum()) * self.problem.unit_w
        else:
            self.outcome.refused_certificates += 1
            self.outcome.refusals.update(dict.fromkeys(np.flatnonzero(kept).tolist(), REFUSED))
        return certificate.sound

    def raise_bound(self, bound_w: float) -> None:
        """A bound for colluding listeners holds for the region that encloses theirs, and so proves nothing."""
        outcome = self.outcome
        if outcome.served is not None and self.problem.exact_regions:
            outcome.lower_bound_w = min(max(outcome.lower_bound_w or 0.0, bound_w), outcome.served.power_w)

    def search_dense(self, mode: Mode, start: tuple[Flags, Columns] | None) -> Flags:
        selection = Selection(self.problem, self.screening, self.possible, self.refuter, self.deadline)
        if start is not None and (start[0] == self.possible).all() and selection.has_time(start[0], STEPS_TO_GOOD / 2):
            self.outcome.warm = selection.attempt(start[0], QUICK, regapped(WARM_GAP), start[1]) is End.REACHED
        selection.run()
        self.outcome.iterations += selection.iterations
        for kept, attempt in reversed(selection.candidates):
            if self._finish(mode, kept, attempt):
                break
        return selection.failed

    def _finish(self, mode: Mode, kept: Flags, attempt: Attempt) -> bool:
        part, first = attempt.problem, attempt.best
        if mode == "reference":
            polished = through_relaxation(part, self.deadline, reference=True)
            if self.offer(kept, part, polished.columns):
                self.outcome.iterations += polished.iterations
                self.raise_bound(polished.bound * part.unit_w)
                return True
            self.outcome.fallbacks += 1
        polished = polish(attempt, self.deadline)
        self.outcome.iterations += polished.iterations
        self.outcome.fallbacks += polished.fallbacks
        if not (self.offer(kept, part, polished.columns) or self.offer(kept, part, first)):
            return False
        self.raise_bound(polished.bound * part.unit_w)
        return True

    def search_large(self) -> Flags:
        streams = np.flatnonzero(self.possible)
        found = search_large(self.problem.restrict(self.possible), deadline=self.final_deadline)
        self.outcome.iterations += found.evaluations
        kept, failed = np.zeros((2, self.problem.streams), bool)
        kept[streams], failed[streams] = found.kept, ~found.late
        if kept.any():
            self.offer(kept, self.problem.restrict(kept), found.columns)
        return failed

    def explain(self, failed: Flags) -> None:
        """Give a reason to each stream that was tried and left out, with a proof if one is found in time."""
        problem, outcome = self.problem, self.outcome
        kept = outcome.served.kept if outcome.served else np.zeros(problem.streams, bool)
        next_up = ~kept & self.possible & ((problem.layer == 0) | np.roll(kept, 1))
        streams = [s for s in np.flatnonzero(next_up).tolist() if s not in outcome.refusals]
        outcome.refusals.update({stream: NOT_FOUND for stream in streams if failed[stream]})
        if not streams or not problem.exact_regions:
            return
        allowed = min(PROOF_STEPS * pace.seconds(pace.expected_units(problem, self.possible)), MAX_PROOF_S)
        deadline = min(perf_counter() + max(allowed, 0.02), self.deadline)
        numbers, users = np.arange(problem.streams), problem.link[: problem.streams]
        for lifted in (False, True):
            for why in (FAILS_ALONE, FAILS_BESIDE):
                for stream in list(streams):
                    chosen = (users == users[stream]) & (numbers <= stream)
                    if why is FAILS_BESIDE:
                        chosen |= kept & (problem.layer <= problem.layer[stream])
                    if self.refuter.refute(chosen, deadline, lifted=lifted):
                        outcome.refusals[stream] = why
                        streams.remove(stream)


def admit(problem: Problem, mode: Mode, deadline: float = inf, start: tuple[Flags, Columns] | None = None) -> Outcome:
    """The best certified answer that is found by `deadline`. `start` has columns for some set of the streams."""
    admission = Admission(problem, deadline)
    if admission.possible.any():
        dense = fits_dense_solver(problem)
        admission.explain(admission.search_dense(mode, start) if dense else admission.search_large())
    admission.outcome.iterations += admission.refuter.iterations
    return admission.outcome
