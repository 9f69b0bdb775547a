"""The proof that goes with every answer. It reads the slot's documents and the vectors that will be sent.

It takes no solver's word, and nothing from a solver's statement of the slot but the streams' names. Who may send a
layer, who knows it, and what it needs are looked up afresh. Only the stacked links are shared, as they cost the most.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model import Grant, Network, Placement, Slot
from ...numerics.arrays import Complexes, Flags, Integers, Reals
from ...numerics.compiled import strict_kernel
from ..problem.codes import Codes, needs_of, streams_may_mask
from ..problem.links import Links
from ..problem.transmission import Transmission
from . import flat, wideband
from .receivers import Receivers


class Granted(NamedTuple):
    """A stream on an NR carrier."""

    grant: Grant
    cap_bits: float | None  # the most that a listener learns of a base layer in the slot
    video: float  # what it carries, in slots of playing time


class Certificate(NamedTuple):
    """Of the S streams in a transmission, and E listeners."""

    sound: bool  # every stream passes, and the rules of caches, trust, layers and power are kept
    passes: Flags  # (S,): the stream keeps its rate and all its leak caps
    nats: Reals  # (1 + E, S), a symbol: the least rate, and the most that each listener learns of a base layer
    leak: Reals  # (S,): to the listener that learns the most
    codes: Codes  # what the slot asks of them
    exposed: Flags  # (E, S): the listener holds the layer, or held it once
    station_power_w: Reals  # (B,)
    keeps_rules: bool
    sinr: Reals  # (1 + E, S, F) on a carrier, and else with no tones: what `nats` has, tone by tone
    video: Reals | None = None  # (S,): what each carries, in slots of playing time, if any is for a buffer
    granted: Sequence[Granted] = ()  # from `grants.certify_grants`


@strict_kernel
def _rules(
    beams: Complexes, noise: Complexes, user: Integers, layer: Integers, buffered: Integers, held: Flags,
    trusted: Flags, station: Integers, limit_w: Reals, coherent: bool,
) -> tuple[bool, Reals]:  # fmt: skip
    """If the rules of layers, caches, trust, phase and power are kept, which a NaN breaks; each station's power."""
    kept, power_w = True, np.zeros(len(limit_w))
    for s in range(len(beams)):
        least, sender = layer[s - 1] + 1 if s > 0 and user[s - 1] == user[s] else 0, -1
        kept &= (layer[s] >= least if buffered[s] else layer[s] == least) and (s == 0 or user[s - 1] <= user[s])
        for beam in beams[s]:
            for i, b in enumerate(station):
                if beam[i] != 0:
                    kept &= held[s, b] and (trusted[b] or layer[s] > 0) and (coherent or sender < 0 or sender == b)
                    sender = b
                power_w[b] += beam[i].real ** 2 + beam[i].imag ** 2
    for factors in noise:
        for factor in factors:
            sender = -1
            for i, b in enumerate(station):
                if factor[i] != 0:
                    kept &= trusted[b] and (coherent or sender < 0 or sender == b)
                    sender = b
                power_w[b] += factor[i].real ** 2 + factor[i].imag ** 2
    for b in range(len(limit_w)):
        kept &= power_w[b] <= limit_w[b]
    return kept, power_w


class Certifier(NamedTuple):
    """For one checked slot. names: each stream's (position in `slot.requests`, layer), by its number."""

    network: Network
    slot: Slot
    placement: Placement
    remembered: Placement | None
    links: Links
    names: Sequence[tuple[int, int]]

    def certify(self, transmission: Transmission) -> Certificate:
        network, names = self.network, [self.names[number] for number in transmission.streams.tolist()]
        beams, noise = (np.ascontiguousarray(each, complex) for each in transmission[1:3])
        shape = network.subband_count, network.antennas
        if beams.shape != (len(names), *shape) or noise.shape[::2] != shape:  # The kernels do not check their indices.
            raise ValueError(f"beams of {beams.shape} and noise of {noise.shape} do not fit the slot")
        held, exposed = self._holdings(names)
        has_buffer = [self.slot.requests[position].buffer_s is not None for position, _ in names]
        rows = [position for position, _ in names], [layer for _, layer in names], has_buffer
        user, layer, buffered = np.array(rows, np.int64)
        stations = network.trusted, network.station_of_antenna, network.max_power_w, network.coherent
        keeps_rules, station_w = _rules(beams, noise, user, layer, buffered, held, *stations)

        needs, streams_mask = needs_of(network, self.slot, names), streams_may_mask(network, self.slot)
        codes = needs.codes()
        receivers = Receivers(
            user, layer, self.links.hearing[:, None] > exposed, streams_mask, codes.rate_sinr, codes.gap
        )
        sinr = np.zeros((1 + len(exposed), len(names), self.links.channel.shape[1] if network.carrier else 0))
        hints = transmission.hints
        worst_nats = flat.worst_nats if hints is None or hints.deltas is None else wideband.worst_nats
        nats = worst_nats(self.links, receivers, Transmission(transmission.streams, beams, noise, hints), sinr)
        leak, video = np.maximum.reduce(nats[1:], initial=0), None
        if any(has_buffer):
            video = needs.video(nats[0], leak, transmission.video)
            codes = needs.codes(video)
        passes = codes.kept_by(nats[0], leak)
        sound = keeps_rules and np.count_nonzero(passes) == len(names)
        return Certificate(sound, passes, nats, leak, codes, exposed, station_w, keeps_rules, sinr, video)

    def _holdings(self, names: Sequence[tuple[int, int]]) -> tuple[Flags, Flags]:
        """(S, B): the stations that hold each layer. (E, S): the listeners that hold it, or held it once."""
        network, requests = self.network, self.slot.requests
        layers = [(requests[position].file, layer) for position, layer in names]
        held = self.placement.holdings(network, layers)
        knows = held if self.remembered is None else held | self.remembered.holdings(network, layers)
        return held, network.members_of_listeners @ knows.T
