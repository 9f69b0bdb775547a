"""A machine whose time does not depend on this one."""

from veilcast.delivery.clock import Pace


class TickingPace(Pace):
    """Time passes only when work is recorded, and by exactly its cost."""

    time = 0.0

    def now(self):
        return self.time

    def record(self, units, seconds):
        self.time += units * self.seconds_per_unit
