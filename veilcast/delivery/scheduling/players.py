"""What a few slots show of each player, and one does not: whether it has started, and which layers it plays.

All of it may be lost. Every viewer then counts as playing, and so gets its base layer first.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Flags, Integers, Reals
from ...numerics.compiled import kernel, with_fixed_types
from .viewers import Session, Viewers, usual_rate

# A cell carries about as much as so many streams of `usual_rate`, and a base layer takes this much more of it.
STREAMS_AT_ONCE, BASE_AIRTIME = 2.2, 1.4
# After so long, a viewer starts with what it has.
PATIENCE_S = 1.5
# A layer counts as played from so many segments of buffer, until it is down to so few.
ENTER, LEAVE = 2.0, 0.3


class Players(NamedTuple):
    sessions: list[Session]
    buffer_s: Reals  # (V, L)
    waited_s: Reals  # (V,): since its buffers were empty, or NaN once it has begun to play
    steady: Flags  # (V, L): the layers that it plays, or is to start with


_NOBODY = Players([], np.empty((0, 0)), np.empty(0), np.empty((0, 0), bool))


def _affordable(airtime: Reals) -> Flags:
    """(V, L): the layers that the cell can keep up, dealt to whom they cost the least airtime, the lower ones first."""
    base = airtime[:, 0]
    order = np.argsort(airtime[:, 1:], axis=0, kind="stable")
    upper = np.take_along_axis(airtime[:, 1:], order, axis=0)
    spent = BASE_AIRTIME * base[base < 1].sum() + np.where(upper < 1, upper, 0).T.cumsum().reshape(upper.T.shape).T
    fits = np.ones(airtime.shape, bool)
    np.put_along_axis(fits[:, 1:], order, (spent < 1) & (upper < 1), axis=0)
    return np.logical_and.accumulate(fits, axis=1)


@kernel
def _followed(
    viewers: Viewers, earlier: Integers, before_s: Reals, had_waited_s: Reals, was_steady: Flags, slot_s: float
) -> tuple[Reals, Flags, Reals]:
    """`waited_s`, which is 0 for a new viewer; `steady`; and each layer's share of the cell's time."""
    count, depth = viewers.buffer_s.shape
    waited_s, steady, airtime = np.empty(count), np.empty((count, depth), np.bool_), np.empty((count, depth))
    for v, row in enumerate(earlier):
        own_s, segment_s, empty, waited_s[v] = viewers.buffer_s[v], viewers.segment_s[v], True, np.nan
        if row >= 0 and before_s[row, 0] <= own_s[0] < ENTER * segment_s:
            waited_s[v] = had_waited_s[row] + slot_s
        for l in range(depth):
            empty &= own_s[l] == 0
            steady[v, l] = own_s[l] > (min(ENTER * segment_s, viewers.limit_s[v] / 2) if row >= 0 else segment_s)
            if row >= 0 and was_steady[row, l]:
                steady[v, l] |= own_s[l] > LEAVE * segment_s if np.isnan(waited_s[v]) else waited_s[v] < PATIENCE_S
            rate = usual_rate(viewers.gain[v, l], viewers.most_w[v, l] / 4)
            airtime[v, l] = viewers.playing[v, l] / rate / STREAMS_AT_ONCE
        if row < 0 and empty:
            waited_s[v] = 0.0
    return waited_s, steady, airtime


_follow = with_fixed_types(_followed)


def follow(before: Players | None, sessions: list[Session], viewers: Viewers, slot_s: float) -> Players:
    """The players in this slot."""
    if before is None or before.steady.shape[1] != viewers.buffer_s.shape[1]:
        before = _NOBODY
    earlier = np.arange(len(sessions))
    if sessions != before.sessions:
        place = dict(zip(before.sessions, range(len(before.sessions)), strict=True))
        earlier = np.array([place.get(session, -1) for session in sessions])
    waited_s, steady, airtime = _follow(viewers, earlier, *before[1:], slot_s)
    if np.count_nonzero(new := waited_s == 0):
        steady[new] = _affordable(airtime)[new]
    return Players(sessions, viewers.buffer_s, waited_s, steady)
