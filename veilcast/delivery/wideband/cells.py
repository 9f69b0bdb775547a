"""The search's beams and noise. A cell is one subband with the streams that are seated in it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...numerics.arrays import Complexes, Flags, Integers, Reals
from .band import Band

EMPTY = -1


class Cells(NamedTuple):
    """G cells of up to K columns. An answer has one for each subband. A trial has copies, which ignore each other."""

    subband: Integers  # (G,)
    owner: Integers  # (G, K): each column's stream, then S for the artificial noise's factors, then `EMPTY`
    vectors: Complexes  # (G, K, N), in √W
    # For each beam and each receiver of it (its user, then the listeners), as `reception.receive` leaves them:
    nats: Reals  # (G, K, 1 + E)
    shares: Reals  # (G, K, 1 + E, M)
    stretch: Reals  # (G, K, 1 + E, M)
    deltas: Reals  # (G, K, 1 + E, tones of a subband)
    power: Reals  # (G, B)

    def copy(self) -> "Cells":
        return Cells._make(array.copy() for array in self)

    def take(self, which: Integers) -> "Cells":
        return Cells._make(array[which] for array in self)

    def beams(self, band: Band) -> Flags:
        """(G, K): the columns that carry a stream."""
        return (self.owner >= 0) & (self.owner < band.streams)

    def columns_of(self, streams: Flags) -> Flags:
        """(G, K): the columns that carry one of `streams`."""
        return np.asarray(np.append(streams, [False, False])[self.owner])

    def by_column(self) -> tuple[NDArray[Any], ...]:
        """The fields whose second axis is the columns."""
        return self[1:-1]

    def unseat(self, band: Band, leaving: Flags) -> Integers:
        """Remove these columns, and any noise that then guards nothing. Returns the cells that have changed."""
        changed = np.flatnonzero(leaving.any(axis=1))
        if len(changed):
            owner = np.where(leaving[changed], EMPTY, self.owner[changed])
            guarded = np.append(band.target[1:].any(axis=0), [False, False])[owner].any(axis=1, keepdims=True)
            owner[(owner == band.streams) & ~guarded] = EMPTY
            self.owner[changed] = owner
            self.vectors[changed] = np.where(owner[:, :, None] == EMPTY, 0, self.vectors[changed])
            order = np.argsort(owner == EMPTY, axis=1, kind="stable")
            for array in self.by_column():
                array[changed] = array[changed[:, None], order]
        return changed


def empty_cells(band: Band, subband: Integers, seats: int) -> Cells:
    columns = seats + band.noise_rank
    count, balls = len(subband), band.spread.shape[2]
    terms = (count, columns, 1 + band.listeners)
    return Cells(
        subband=subband,
        owner=np.full((count, columns), EMPTY),
        vectors=np.zeros((count, columns, band.antennas), complex),
        nats=np.zeros(terms),
        shares=np.full((*terms, balls), 1 / balls),
        stretch=np.zeros((*terms, balls)),
        deltas=np.zeros((*terms, band.width)),
        power=np.zeros((count, len(band.cap))),
    )
