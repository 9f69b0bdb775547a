"""Each stream's rate and leak cap, in nats a symbol, and how the two move together where the cap is "auto".

Such a stream must carry its video beside the random bits that its cap and the margin take:

    rate(cap) = payload + cap + tail · √(1 − e^−cap)

A solver moves the cap as it goes, until a nat of it saves what the further rate costs. The certificate takes no cap
from a solver. It passes beams whose worst rate covers `rate` of their worst leak.
"""

from collections.abc import Sequence
from math import log, nan
from typing import NamedTuple

import numpy as np

from ...model import Network, Slot
from ...model.secrecy import margin_terms
from ...numerics.arrays import Flags, Reals
from ...numerics.compiled import inner_kernel, kernel

# The payload is raised by this share, so that the video still fits after rounding.
ROUNDING = 1e-9
# A cap that an answer states is at least this share of the payload.
LEAST_CAP = 1e-6
# A solver keeps a cap's SINR within these multiples of the first one. Beyond them, under 0.15 dB is left to gain.
CAP_RANGE = 1e-3, 30.0

_ONE = np.ones(1)


@inner_kernel
def code_rate(payload: float, tail: float, cap: float) -> tuple[float, float]:
    """rate(cap), and its slope."""
    root = np.sqrt(-np.expm1(-cap))
    return payload + cap + tail * root, 1 + tail * (1 - root * root) / (2 * root)


@inner_kernel
def moved_cap(payload: float, tail: float, cap: float, price_ratio: float, pace: float) -> float:
    """A cap that is nearer to the best. price_ratio: what a nat of cap saves, over what a nat of rate costs.

    The logarithm of its SINR moves by `pace` times that of the imbalance, and by `pace` at most.
    """
    imbalance = price_ratio / code_rate(payload, tail, cap)[1]
    if not imbalance >= 0:
        return cap
    first, step = -np.expm1(-payload), pace * min(max(np.log(imbalance), -1.0), 1.0)
    return float(np.log1p(min(max(np.expm1(cap) * np.exp(step), CAP_RANGE[0] * first), CAP_RANGE[1] * first)))


@inner_kernel
def _at_least(value: float, least: float) -> float:
    """A NaN stays one."""
    return least if value < least else value


@kernel
def _at(rate: Reals, cap: Reals, payload: Reals, tail: float, chosen: Reals) -> tuple[Reals, Reals, Reals]:
    """The rates, the caps, and the slope of each free rate."""
    rates, caps, slopes = np.empty(len(cap)), np.empty(len(cap)), np.empty(len(cap))
    for s in range(len(cap)):
        rates[s], caps[s], slopes[s] = rate[s], cap[s], 1.0
        if payload[s] > 0:
            caps[s] = _at_least(chosen[s], LEAST_CAP * payload[s])
            rates[s], slopes[s] = code_rate(payload[s], tail, caps[s])
    return rates, caps, slopes


@kernel
def _moved(payload: Reals, tail: float, cap: Reals, price_ratio: Reals, pace: float) -> Reals:
    moved = cap.copy()
    for s in range(len(cap)):
        if payload[s]:
            moved[s] = moved_cap(payload[s], tail, cap[s], price_ratio[s], pace)
    return moved


class Codes(NamedTuple):
    """Of S streams."""

    rate: Reals  # (S,)
    cap: Reals  # (S,); of no meaning above the base layer
    payload: Reals  # (S,): the video and the margin's fixed part where the cap is free, and else 0
    tail: float
    gap: float  # a user needs this many times Shannon's SINR

    @property
    def free(self) -> Flags:
        return self.payload > 0

    @property
    def any_free(self) -> bool:
        return bool(np.count_nonzero(self.payload))

    @property
    def least_rate(self) -> Reals:
        """Under any cap that a stream may take."""
        return np.where(self.free, self.payload, self.rate)

    @property
    def rate_sinr(self) -> Reals:
        return np.asarray(self.gap * np.expm1(self.rate))

    @property
    def leak_sinr(self) -> Reals:
        return np.asarray(np.expm1(self.cap))

    def only(self, keep: Flags) -> "Codes":
        return Codes(self.rate[keep], self.cap[keep], self.payload[keep], self.tail, self.gap)

    def at(self, cap: Reals) -> "Codes":
        """With these caps where they are free, and the rates that they ask for."""
        rate, cap, _ = _at(*self[:4], np.ascontiguousarray(cap))
        return Codes(rate, cap, *self[2:])

    def guarding(self, guarded: Flags) -> "Codes":
        """With the least cap, for good, where no listener has to be kept from a stream."""
        return self.at(self.cap * guarded)._replace(payload=self.payload * guarded)

    def moved(self, price_ratio: Reals, pace: float) -> "Codes":
        """With each free cap as `moved_cap` gives it."""
        return self.at(_moved(self.payload, self.tail, self.cap, price_ratio, pace))

    def easiest(self) -> "Codes":
        """Fixed rates and caps that every answer keeps, once its base layers are turned down to these rates.

        A beam's SINR at its user and at a listener are both in proportion to its power, and turning it down harms no
        other stream. Whatever the cap, the first is over gap · e^payload times the second.
        """
        cap = np.where(self.free, np.log1p(-np.expm1(-self.payload)), self.cap)
        return self._replace(rate=self.least_rate, cap=cap, payload=0 * self.payload)

    def kept_by(self, worst_rate: Reals, worst_leak: Reals) -> Flags:
        """Whether each stream has its rate and keeps its cap, or some pair of them that it may take. A NaN fails."""
        codes = self.at(worst_leak) if self.any_free else self
        return np.asarray((worst_rate >= codes.rate) & (worst_leak <= codes.cap))

    def settled(self, worst_rate: Reals, worst_leak: Reals) -> "Codes":
        """For certified beams. What a free stream has to spare is shared between its rate and its cap.

        The rate is concave in the cap, so it rises by no more than its slope says.
        """
        rate, cap, slope = _at(*self[:4], np.ascontiguousarray(worst_leak))
        return self.at(cap + np.where(worst_leak > 0, (worst_rate - rate) / (2 * slope), 0))


class Needs(NamedTuple):
    """What a slot's documents ask of S streams, in nats a symbol for each slot of playing time that they carry."""

    playing: Reals  # (S,)
    cap: Reals  # (S,): 0 where it is "auto", and of no meaning above the base layer
    room: Reals  # (S,): the slots of playing time that the player has room for. NaN without a buffer
    tail: float  # the margin's two terms
    fixed: float
    gap: float

    def codes(self, video: Reals | None = None) -> Codes:
        """video: how much each carries, by default 1. A free cap starts near the video's rate, as is often best."""
        first = _first_codes(self.playing, self.cap, self.tail, self.fixed, _ONE if video is None else video)
        return Codes(*first, self.tail if np.count_nonzero(self.cap) < len(self.cap) else 0.0, self.gap)

    def within(self, offered: Reals | None) -> Reals:
        """The `room`, as far as it is `offered`."""
        return self.room if offered is None else np.minimum(self.room, np.fmax(offered, 0.0))

    def video(self, rate: Reals, leak: Reals, offered: Reals | None) -> Reals:
        """The most for `codes` at these worst rates and leaks, `within` what is offered. NaN for none.

        Without a buffer it is 1. Under a fixed cap the leak may still be too high.
        """
        return _carried(self.playing, self.cap, self.tail, self.fixed, rate, leak, self.within(offered))


@kernel
def _first_codes(playing: Reals, stated: Reals, tail: float, fixed: float, video: Reals) -> tuple[Reals, Reals, Reals]:
    rate, cap, payload = np.empty(len(playing)), np.empty(len(playing)), np.zeros(len(playing))
    for s in range(len(playing)):
        rate[s], cap[s] = playing[s] * video[s % len(video)], stated[s] * video[s % len(video)]
        if not stated[s]:
            payload[s] = (rate[s] + fixed) * (1 + ROUNDING)
            cap[s] = np.log1p(-np.expm1(-payload[s]))
            rate[s] = code_rate(payload[s], tail, cap[s])[0]
    return rate, cap, payload


@kernel
def _carried(playing: Reals, stated: Reals, tail: float, fixed: float, rate: Reals, leak: Reals, room: Reals) -> Reals:
    video = np.empty(len(playing))
    for s in range(len(playing)):
        random = 0.0 if stated[s] else code_rate(fixed, tail, _at_least(leak[s], LEAST_CAP * rate[s]))[0]
        most = (rate[s] * (1 - 4 * ROUNDING) - random) / playing[s]
        video[s] = 1.0 if np.isnan(room[s]) else min(most, room[s]) if most > 0 and room[s] > 0 else np.nan
    return video


def needs_of(network: Network, slot: Slot, streams: Sequence[tuple[int, int]]) -> Needs:
    """streams: (position in `slot.requests`, layer)."""
    nats, slot_s, leak_bps = log(2) / network.symbol_rate_hz, network.slot_ms / 1e3, network.leak_bps
    requests, playing, caps, rooms = slot.requests, [], [], []
    for position, layer in streams:
        request = requests[position]
        cap, buffer_s = 1.0 if layer else request.leak_bps or leak_bps, request.buffer_s
        playing.append(request.rates_in(network)[layer] * nats)
        caps.append(0.0 if cap == "auto" else cap * nats)
        rooms.append(nan if buffer_s is None else max(request.limit_s - buffer_s[layer], 0.0) / slot_s)
    tail_bps, fixed_bps = margin_terms(network.symbol_rate_hz, slot_s)
    return Needs(np.array(playing), np.array(caps), np.array(rooms), tail_bps * nats, fixed_bps * nats, network.snr_gap)


def streams_may_mask(network: Network, slot: Slot) -> bool:
    """Whether the listeners are the paper's. A free cap promises a secret rate, which only the noise can back."""
    return network.masking == "all_streams" and all(
        (each.leak_bps or network.leak_bps) != "auto" for each in slot.requests
    )
