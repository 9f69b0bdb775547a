"""The search's clock: what fits before the deadline, and what a plan of a given size costs."""

from time import perf_counter

# The weight of the latest evaluation in the running mean of their times.
LATEST_WEIGHT = 0.25


class OutOfTime(Exception):
    """Ends the search from wherever it is. The incumbent is the answer."""


class Budget:
    """Counts evaluations, and tells how many more fit before the deadline."""

    def __init__(self, deadline: float) -> None:
        self.deadline, self.evaluations = deadline, 0
        self.hurried = False  # some step was cut short for lack of time
        self._last, self._seconds = perf_counter(), 0.0

    @property
    def left(self) -> float:
        """Evaluations, at the recent pace."""
        return (self.deadline - perf_counter()) / max(self._seconds, 1e-9)

    def check(self) -> None:
        if self.left < 1:
            raise OutOfTime

    def count(self) -> None:
        """Note the end of an evaluation, and stop if there is no time for another."""
        now = perf_counter()
        self.evaluations += 1
        self._seconds += (now - self._last - self._seconds) * max(1 / self.evaluations, LATEST_WEIGHT)
        self._last = now
        self.check()

    def share(self, wanted: int, parts: int, least: int) -> int:
        """Evaluations for the next of `parts` rounds: as many as `wanted`, time permitting."""
        granted = int(min(wanted, max(least, self.left / parts)))
        self.hurried |= granted < wanted
        return granted
