"""What each stream's grant is to carry, in bits of one slot."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from ...model import Network, Slot
from ...numerics.arrays import Reals
from .codes import needs_of

# Bits that are equal in theory may differ by this share after rounding.
ROUNDING = 1e-12


class Payload(NamedTuple):
    playing: float  # one slot of its layer's playing time
    least: float  # all of that, or 0 for a buffer
    most: float  # likewise, or what the buffer has room for
    secret: bool  # the cap is "auto", so that only secret bits count
    leak_share: float  # what may leak for each bit that is carried; infinite unless the cap is fixed


def payloads_of(
    network: Network, slot: Slot, streams: Sequence[tuple[int, int]], offered: Reals | None = None
) -> list[Payload]:
    """streams: (position in `slot.requests`, layer). offered: as `Transmission.video`."""
    payloads, slot_s = [], network.slot_ms / 1e3
    rooms = needs_of(network, slot, streams).within(offered).tolist()
    for (position, layer), room in zip(streams, rooms, strict=True):
        request = slot.requests[position]
        rate, cap = request.rates_in(network)[layer], inf if layer else request.leak_bps or network.leak_bps
        least = most = rate * slot_s * (1 - ROUNDING)
        if request.buffer_s is not None:
            least, most = 0.0, rate * slot_s * room
        payloads.append(Payload(rate * slot_s, least, most, cap == "auto", inf if cap == "auto" else cap / rate))
    return payloads
