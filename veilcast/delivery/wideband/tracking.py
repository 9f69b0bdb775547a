"""The previous slot's seats, beams and prices as a start for the next. They change the time, never the soundness."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...model import Slot
from ...numerics.arrays import Complexes, Flags, squares
from ..warm_start import WarmStart
from .band import Band
from .cells import EMPTY, empty_cells
from .descent import Descent, Saved
from .settings import SETTINGS


class _EarlierSlot(NamedTuple):
    names: list[tuple[str, int]]  # (user, layer) of each stream
    band: Band
    state: Saved
    refused: Flags  # (S,): left out for another reason than the deadline


_KEPT: WeakKeyDictionary[WarmStart, _EarlierSlot] = WeakKeyDictionary()


def _names(slot: Slot, band: Band) -> list[tuple[str, int]]:
    return [(slot.requests[k].user, layer) for k, layer in zip(band.user.tolist(), band.layer.tolist(), strict=True)]


def _layout(band: Band) -> tuple[object, ...]:
    """What must be the same, for one slot's cells to mean anything in another."""
    listeners = np.diff(band.first_row[band.users :]).tolist()
    return band.width, band.noise_rank, band.spread.shape[1:], band.station.tolist(), listeners


def _correlated(old: Complexes, new: Complexes) -> Flags:
    """(rows,), of channels (rows, F, N). No rate sees a tone's common phase."""
    overlap = abs((old.conj() * new).sum(axis=2)).sum(axis=1)
    return np.asarray(overlap**2 >= SETTINGS.least_correlation**2 * squares(old).sum((1, 2)) * squares(new).sum((1, 2)))


def keep(warm_start: WarmStart, slot: Slot, band: Band, state: Saved, refused: Flags) -> None:
    _KEPT[warm_start] = _EarlierSlot(_names(slot, band), band, state, refused)


def recall(warm_start: WarmStart, slot: Slot, descent: Descent) -> Saved | None:
    """The old state of the streams that are back on much the same channels, unless too many others need seats."""
    band, previous = descent.band, _KEPT.get(warm_start)
    if previous is None or _layout(previous.band) != _layout(band):
        return None
    old, (cells, prices, admitted) = previous.band, previous.state
    if not _correlated(old.channel[old.users :], band.channel[band.users :]).all():
        return None
    numbers = {name: number for number, name in enumerate(_names(slot, band))}
    new = np.array([numbers.get(name, EMPTY) for name in previous.names])
    back = admitted & (new != EMPTY) & _correlated(old.channel[old.user], band.channel[band.user[new]])
    back &= (old.support[:-1] == band.support[new]).all(axis=1) & (old.support[-1] == band.support[-1]).all()
    back = old.decodable(back & ((old.target > 0) == (band.target[:, new] > 0)).all(axis=0))
    # Seating many streams among others takes longer than a cold start.
    known = back.sum() + (previous.refused & (new != EMPTY)).sum()
    if not back.any() or known < SETTINGS.least_known * band.streams:
        return None

    cells = cells.copy()
    cells.unseat(old, cells.columns_of(~back))
    if cells.beams(old).sum(axis=1).max() > descent.seats:
        return None
    start = Saved(
        empty_cells(band, cells.subband, descent.seats), np.zeros_like(descent.prices), descent.admitted.copy()
    )
    columns = min(cells.owner.shape[1], start.cells.owner.shape[1])
    cells.owner[:] = np.append(new, [band.streams, EMPTY])[cells.owner]
    for own, kept in zip(start.cells.by_column(), cells.by_column(), strict=True):
        own[:, :columns] = kept[:, :columns]
    stream_prices = start.prices[: band.target.size].reshape(band.target.shape)
    stream_prices[:, new[back]] = prices[: old.target.size].reshape(old.target.shape)[:, back]
    start.prices[band.target.size :], start.admitted[new[back]] = prices[old.target.size :], True
    return start
