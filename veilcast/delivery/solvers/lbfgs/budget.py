"""The search's clock: what a plan of a given size costs, and how much of that fits before the deadline."""

from bisect import bisect_right

from ...clock import Clock
from ...problem.conic import Problem
from .beams import listener_links

# Rough seconds on one core, with m columns, N antennas and R receive antennas. They decide how many streams a short
# deadline is tried with. From the first evaluation on, the measured pace corrects them.
EVALUATION_S = 1e-4
FRAME_S, EIGENVALUES_S, PRODUCTS_S = 5e-5, 8e-10, 8e-10  # each frame: times 1, m³ and m N (m + N)
LEAK_SEARCH_S, LEAK_GRADIENT_S = 7e-9, 1e-10  # each leak constraint: times (R + 1) R (m + 2R) and (R + 1) m²
CERTIFICATE_SEARCH_S, CERTIFICATE_ROTATION_S = 2.5e-6, 1.5e-9  # each stream and listener: times N and m N²
# A plan is worth starting when this many evaluations of it fit, and the search gets as long as the certificate.
LEAST_EVALUATIONS = 10
# The weight of the latest evaluation in the running mean of the cost.
LATEST_WEIGHT = 0.25


class OutOfTime(Exception):
    """Ends the search from wherever it is. The incumbent is the answer."""


class Budget:
    """Counts evaluations, and tells how many more fit. The time to certify the answer is kept free."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._clock, self._antennas = clock, problem.antennas
        self._listener_rows = problem.rows[listener_links(problem)]
        self._shapes = len({root.diagonal().tobytes() for root in problem.shape_root}) or 1
        self.noise_columns = int(min(self._listener_rows.sum(), problem.support[-1].sum()))
        self.evaluations = 0
        self.hurried = False  # some step was cut short for lack of time
        self._pace, self._expected, self._reserve, self._last = 1.0, EVALUATION_S, 0.0, clock.now()

    def _evaluation_seconds(self, base: int, further: int) -> float:
        n, rows = self._antennas, self._listener_rows
        masking = base + self.noise_columns
        m = masking + further
        frames = min(self._shapes, base + len(rows))
        frame = FRAME_S + EIGENVALUES_S * m**3 + PRODUCTS_S * m * n * (m + n)
        leaks = base * ((rows + 1) @ (LEAK_SEARCH_S * rows * (masking + 2 * rows) + LEAK_GRADIENT_S * masking**2))
        return float(EVALUATION_S + frames * frame + leaks)

    def _certificate_seconds(self, streams: int) -> float:
        n, m = self._antennas, streams + self.noise_columns
        return (streams + len(self._listener_rows)) * n * (CERTIFICATE_SEARCH_S + CERTIFICATE_ROTATION_S * m * n)

    def room(self, base: int, further: int, wanted: int, layer: int) -> int:
        """How many of `wanted` streams of a layer there is time to try, beside those that are served."""

        def seconds(added: int) -> float:
            size = (base, further + added) if layer else (base + added, further)
            search = LEAST_EVALUATIONS * self._pace * self._evaluation_seconds(*size)
            certificate = self._certificate_seconds(sum(size))
            return max(search, certificate) + certificate

        return bisect_right(range(1, wanted + 1), self._clock.left, key=seconds)

    def expect(self, base: int, further: int) -> None:
        """The evaluations from now on are of a plan with this many base and further layers."""
        self._expected = self._evaluation_seconds(base, further)
        self._reserve = self._certificate_seconds(base + further)
        self.check()

    @property
    def left(self) -> float:
        """Evaluations, at the recent cost."""
        return (self._clock.left - self._reserve) / (self._pace * self._expected)

    def check(self, evaluations: float = 1) -> None:
        """Stop unless there is time for this many evaluations."""
        if self.left < evaluations:
            raise OutOfTime

    def count(self) -> None:
        """Note the end of an evaluation, and stop if there is no time for another."""
        now = self._clock.now()
        self.evaluations += 1
        self._pace += ((now - self._last) / self._expected - self._pace) * LATEST_WEIGHT
        self._last = now
        self.check()

    def share(self, wanted: int, parts: int, least: int) -> int:
        """Evaluations for the next of `parts` rounds: as many as `wanted`, time permitting."""
        granted = int(min(wanted, max(least, self.left / parts)))
        self.hurried |= granted < wanted
        return granted
