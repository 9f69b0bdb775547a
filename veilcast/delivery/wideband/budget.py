"""What the search's work costs, in the clock's units, and how the search ends when the time is up."""

from ..clock import Clock
from .band import Band


class OutOfTime(Exception):
    """The next piece of work would not end in time."""


def cell_units(band: Band, beams: float) -> float:
    """About what one step, or one trial, takes in a cell with so many beams of base layers."""
    antennas, columns = band.antennas, beams + band.noise_rank
    links, rows = 1 + band.listeners, 1 + int(band.first_row[-1] - band.first_row[band.users])
    tones = band.width * (0.5 * links + 0.004 * rows * antennas * (2 * columns + antennas / 2))
    mixing = links * (1 + 0.01 * columns**3 * (antennas + columns) / 4 + 0.003 * columns * antennas**2)
    return beams * (tones + mixing) + 0.0004 * (beams + 1) * antennas**3


def afford(clock: Clock, seconds: float) -> None:
    if not seconds < clock.left:
        raise OutOfTime
