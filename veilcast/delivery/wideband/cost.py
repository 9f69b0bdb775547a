"""What the search's work costs, in the clock's units."""

import numpy as np

from ...numerics.arrays import Integers
from .band import Band


def cell_units(band: Band, beams: float) -> float:
    """What one step, or one trial, takes in a cell with so many beams. Measured times are within a factor of two."""
    antennas, columns = band.antennas, beams + band.noise_rank
    links, rows = 1 + band.listeners, 1 + int(band.first_row[-1] - band.first_row[band.users])
    tones = band.width * (0.5 * links + 0.004 * rows * antennas * (2 * columns + 4 + antennas / 6))
    mixing = links * (1 + 0.002 * columns**3 * (antennas + columns) + 0.0015 * columns * antennas**2)
    return beams * (tones + mixing) + 0.00015 * (beams + 1) * antennas**3


def assignment_units(seats: int) -> float:
    return 2e-4 * seats**3


def answer_units(band: Band) -> float:
    """To gather an answer's beams and noise."""
    return 60 + 0.015 * band.subbands * band.antennas * (band.streams + band.antennas)


def cell_entries(band: Band, seats: int) -> int:
    """The numbers in one cell's gradients."""
    return seats * (1 + band.listeners) * (seats + band.noise_rank) * band.antennas


def step_units(band: Band, beams: Integers) -> float:
    """beams: (G,), in each cell."""
    return 150 + sum(
        cells * cell_units(band, count) for count, cells in enumerate(np.bincount(beams).tolist()) if cells
    )
