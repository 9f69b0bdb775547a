"""What each layer of each viewer is worth in this slot, and how much of it may be sent.

A weight is a level for water-filling: a stream gets about that much power, less what its noise is worth. It falls by
decades as the buffer fills, so each buffer settles where its viewer's better slots just keep it up.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Flags, Reals
from ...numerics.compiled import inner_kernel, kernel, with_fixed_types
from .viewers import Viewers, usual_rate

# Weights are in decades above the highest limit of a station. A buffer is filled to 0 with one segment in it.
FILL = np.array([-0.15, 0, 0.05, 0.1, 0.3, 0.5, 1])
BASE = np.array([3.4, 2.9, 1.8, 1.0, 0.0, -1.4, -4.5])
UPPER = np.array([1.9, 1.9, 1.3, 0.7, -0.4, -1.8, -5.0])
# A layer that is not being played waits for a cell with time to spare, as a change of quality costs more than it shows.
UNPLAYED, UNPLAYED_RISE = -0.5, 0.3  # the second for each segment
# Between the first layer above the base and the last, and between the lowest priority's base layers and the highest's.
LAYER_SPAN, PRIORITY_SPAN = 0.3, 1.5
# A viewer that waits for its first picture, and the rise for each second of that.
START, START_RISE = 0.6, 1.0
# Its upper layers run so many segments ahead of its base layer, so that its first segment has them all.
LEAD = 0.4


class Offers(NamedTuple):
    """(V, L) each."""

    weight: Reals  # the watts that a nat of video is worth
    room_s: Reals  # the video that may be sent
    room: Reals  # the same in nats a symbol
    promise_w: Reals  # about what it would gain, less its power


@inner_kernel
def _decades_at(fill: float, curve: Reals) -> float:
    decades = curve[0]
    for at in range(len(FILL) - 1):
        decades += (curve[at + 1] - curve[at]) * min(max((fill - FILL[at]) / (FILL[at + 1] - FILL[at]), 0.0), 1.0)
    return float(decades)


@inner_kernel
def _while_playing(viewers: Viewers, v: int, layer: int, steady: Flags) -> tuple[float, float]:
    """A layer's weight in decades, and the buffer that it may be filled to."""
    own_s, segment_s, end_s = viewers.buffer_s[v], viewers.segment_s[v], viewers.limit_s[v]
    decades = _decades_at((own_s[layer] - segment_s) / max(end_s - segment_s, segment_s), UPPER if layer else BASE)
    if layer and not steady[layer]:
        decades = min(decades, UNPLAYED + UNPLAYED_RISE * own_s[layer] / segment_s)
    for below in range(layer):
        end_s = min(end_s, own_s[below])
    return decades - LAYER_SPAN * max(layer - 1, 0) / len(own_s), end_s


@inner_kernel
def _while_starting(viewers: Viewers, v: int, layer: int, steady: Flags, waited_s: float) -> tuple[float, float]:
    """The same before the first picture."""
    own_s, lead_s, end_s = viewers.buffer_s[v], LEAD * viewers.segment_s[v], viewers.limit_s[v]
    if layer:
        end_s = min(end_s, own_s[0] + lead_s) if steady[layer] and own_s[0] > 0 else 0.0
    for above in range(1, 0 if layer else len(own_s)):
        if steady[above]:
            end_s = min(end_s, max(own_s[above], lead_s / 2))
    return min(START + START_RISE * waited_s, BASE[1]), end_s


@kernel
def _offers(viewers: Viewers, steady: Flags, waited_s: Reals, highest_w: float, slot_s: float) -> Offers:
    figures = np.zeros((4, len(steady), steady.shape[1]))
    for v in range(len(steady)):
        for l in range(viewers.layers[v]):
            if np.isnan(waited_s[v]):
                decades, end_s = _while_playing(viewers, v, l, steady[v])
            else:
                decades, end_s = _while_starting(viewers, v, l, steady[v], waited_s[v])
            gain, most_w, playing = viewers.gain[v, l], viewers.most_w[v, l], viewers.playing[v, l]
            room_s = max(end_s - viewers.buffer_s[v, l], 0.0) if most_w else 0.0
            # One that could not keep up even with the network to itself must not take it from the rest.
            keeping_up = min(usual_rate(gain, most_w) / playing, 1.0)
            decades += 0.0 if l else PRIORITY_SPAN * viewers.priority[v]
            weight = highest_w * 10**decades * keeping_up**2 if room_s > 1e-9 else 0.0
            room, power_w = room_s / slot_s * playing, min(max(weight - 1 / gain, 0.0), most_w / 4)
            rate = usual_rate(gain, power_w)
            promise_w = (weight * rate - power_w) * min(room / rate, 1.0)
            figures[0, v, l], figures[1, v, l], figures[2, v, l] = weight, room_s, room
            figures[3, v, l] = promise_w if promise_w > 0 else 0.0
    return Offers(figures[0], figures[1], figures[2], figures[3])


offers_of = with_fixed_types(_offers)
