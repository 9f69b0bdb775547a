"""What placement may ask of delivery, beside `deliver`: lone users, and a flat slot's conic problem."""

from collections.abc import Sequence

import numpy as np

from ..model import Dropped, Network, Request, Slot
from ..model.secrecy import margin_bps
from ..numerics.arrays import Flags, Integers, Reals, squares
from .admission.reasons import UNCERTIFIABLE
from .clock import UNHURRIED
from .problem.bounds import least_powers
from .problem.conic import Problem
from .problem.links import Link, link_of, stack
from .problem.lone import weakest_gains
from .problem.solution import Columns, Multipliers, Relaxation
from .problem.streams import Demand
from .problem.task import build_problem
from .relaxation import relax
from .solvers.newton.refuter import alone
from .solvers.sdp.interior_point import expected_units as sdp_units

__all__ = [
    "UNHURRIED",
    "Columns",
    "Demand",
    "LoneUsers",
    "Multipliers",
    "Problem",
    "Relaxation",
    "alone",
    "build_problem",
    "has_choices",
    "is_buffered",
    "is_conic",
    "is_refuted",
    "least_powers",
    "relax",
    "sdp_units",
]

# Of a wideband channel's tones, `LoneUsers` keeps all while that makes no more entries than this.
MAX_ENTRIES = 5_000_000


def is_buffered(slot: Slot) -> bool:
    return any(request.buffer_s for request in slot.requests)


def is_conic(slot: Slot) -> bool:
    """Whether the slot is flat and has fixed rates, and so has a relaxation and dual cuts."""
    return all(request.csi.ndim == 1 and not request.buffer_s for request in slot.requests)


def _is_auto(network: Network, request: Request) -> bool:
    return (request.leak_bps or network.leak_bps) == "auto"


def has_choices(network: Network, slot: Slot) -> bool:
    """Whether `deliver` chooses a stream's cap, station or grant, so that a relaxation only bounds the slot."""
    return (
        not network.coherent
        or network.carrier is not None
        or any(_is_auto(network, request) for request in slot.requests)
    )


def _least_rates_bps(network: Network, request: Request) -> list[float]:
    """Under "auto", no cap leaves a base layer's code less to carry than the video and the margin of a cap of 0."""
    base, *further = request.rates_in(network)
    return [
        base + _is_auto(network, request) * margin_bps(0.0, network.symbol_rate_hz, network.slot_ms / 1e3),
        *further,
    ]


def is_refuted(dropped: Dropped) -> bool:
    """Whether it is proved that no search for beams would have sent this layer."""
    return dropped.reason == "infeasible" or (dropped.reason, dropped.detail) == UNCERTIFIABLE


class LoneUsers:
    """Each request with the network to itself and nobody listening, in closed form.

    The rate is concave in the SINR, so a wideband stream needs at least the power that its best tone would if flat.
    """

    def __init__(self, network: Network, requests: Sequence[Request]) -> None:
        self._network, first_antenna = network, network.first_antennas
        noise_w = [request.noise_w or network.noise_w for request in requests]
        tones = [request.csi.reshape(-1, network.antennas) for request in requests]
        gains = [np.add.reduceat(squares(csi).mean(axis=0), first_antenna) for csi in tones]
        self.snr_per_w: Reals = np.reshape(gains, (-1, len(first_antenna))) / np.reshape(noise_w, (-1, 1))
        """(users, stations), of the estimates."""

        links: list[Link] = []
        crowded = sum(csi.size for csi in tones) > MAX_ENTRIES
        self._tones = np.array([1 if crowded else len(csi) for csi in tones], np.int64)
        for request, csi, count in zip(requests, tones, self._tones.tolist(), strict=True):
            if count < len(csi):
                # No tone is stronger than an exactly known channel with each antenna at its best.
                request = request.replace(csi=abs(csi).max(axis=0), error={"radius": 0})
            channel, region, noise, uncertain, _ = link_of(request, network, count)
            each = zip(channel, region.spread, strict=True)
            links += [Link(tone[None], region._replace(spread=own[None]), noise, uncertain) for tone, own in each]
        self._links = stack(links, len(links), network.antennas)
        self._first_tone = np.cumsum(self._tones) - self._tones

        rates = [_least_rates_bps(network, request) for request in requests]
        layers = max(map(len, [*rates, network.layer_rates_bps]))
        padded = np.reshape([[*each, *[np.inf] * (layers - len(each))] for each in rates], (-1, layers))
        self._sinr = np.expm1(padded * (np.log(2) / network.symbol_rate_hz)) * network.snr_gap

    def sinr(self, layer: int) -> Reals:
        """What each user needs for a layer; inf if it has no rate for it."""
        return self._sinr[:, layer] if layer < self._sinr.shape[1] else np.full(len(self._sinr), np.inf)

    def least_w(self, users: Integers, layer: int, held: Flags) -> Reals:
        """Proved: what each user needs for a layer that the stations `held` send, or inf if they cannot reach it.

        held: (stations,), or one row for each of the users.
        """
        if self._network.coherent:
            return self._least_together_w(users, layer, held)
        least_w, held = np.full(len(users), np.inf), np.broadcast_to(held, (len(users), held.shape[-1]))
        for holds, one in zip(held.T, np.eye(held.shape[1], dtype=bool), strict=True):
            least_w[holds] = np.minimum(least_w[holds], self._least_together_w(users[holds], layer, one))
        return least_w

    def senders(self, held: Flags) -> Flags:
        """(users, stations): those of the stations `held` whose gains add up. Without a common phase, the best one."""
        heard = self.snr_per_w * held
        adding = self._network.coherent | (np.arange(len(held)) == heard.argmax(axis=1, keepdims=True))
        return np.asarray(held & adding)

    def _least_together_w(self, users: Integers, layer: int, held: Flags) -> Reals:
        if not len(users):
            return np.empty(0)
        network, links, tones = self._network, self._links, self._tones[users]
        starts = np.cumsum(tones) - tones
        rows = np.repeat(self._first_tone[users] - starts, tones) + np.arange(tones.sum())
        support = (held if held.ndim == 1 else held.repeat(tones, axis=0))[..., network.station_of_antenna]
        support = np.array(np.broadcast_to(support, (len(rows), network.antennas)), order="C")
        gain = weakest_gains(links, rows, support)[:, 0]
        gain, sinr = np.maximum.reduceat(gain, starts), self.sinr(layer)[users]
        reached = gain * (held @ network.max_power_w) >= sinr
        return np.asarray(np.divide(sinr, gain, out=np.full(len(users), np.inf), where=reached))
