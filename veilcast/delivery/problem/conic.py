"""One slot as a conic problem, scaled so that its numbers are near one.

Write W_s for the covariance of stream s < S, and W_S for that of the artificial noise. Constraint c is

    X_c = U_cᴴ (Σ_s a_cs W_s) U_c + δ_c D_c + E_c ⪰ 0,   δ_c ≥ 0

where, for its link, U = [radius · shape_root, channel], D = diag(1, …, 1, −row_weight), and E = diag(0, …, 0, ∓noise)
with the minus for a rate and the plus for a leak. Constraint s < S is the rate of stream s; the leaks follow.
"""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np

from ...model import Network, Slot
from ...numerics.arrays import Complexes, Flags, Integers, Reals, squares, sums_by
from .coefficients import constraints_of, free_power, supports_of
from .links import stack_links


class Problem(NamedTuple):
    """L links (the slot's requests in order, then `network.listeners`), S streams, C constraints, B stations."""

    channel: Complexes  # (L, N, R): the estimate's conjugate transpose over its norm; columns past `rows` are zero
    rows: Integers  # (L,): receive antennas
    radius: Reals  # (L,): the error region's longest semi-axis; may be 0
    shape_root: Complexes  # (L, N, N): Ξ^(-1/2) at spectral norm 1, or (0, N, N) when every region is a sphere
    row_weight: Reals  # (L, R): 1, but 0 past `rows` and for a colluding member whose channel is known exactly
    noise: Reals  # (L, R): receiver noise; 0 past `rows`
    link: Integers  # (C,)
    stream: Integers  # (C,): the stream whose rate or secrecy the constraint guards
    coefficient: Reals  # (C, S + 1): a_cs. A stream's own is 1 / SINR in its rate and −1 / SINR in its leaks
    support: Flags  # (S + 1, N): the antennas that may send each block
    layer: Integers  # (S,). The request of stream s is link[s]
    station: Integers  # (N,)
    cap: Reals  # (B,): power limits
    unit_w: float  # watts in one unit of power: the sum of the streams' interference-free powers
    exact_regions: bool  # False when a colluding group's region is an enclosure, so that bounds prove nothing

    @property
    def streams(self) -> int:
        return len(self.layer)

    @property
    def antennas(self) -> int:
        return len(self.station)

    @property
    def shaped(self) -> bool:
        return len(self.shape_root) > 0

    def basis(self, link: int) -> Complexes:
        """U of a link: (N, N + rows)."""
        root = self.shape_root[link] if self.shaped else np.eye(self.antennas)
        return np.hstack([self.radius[link] * root, self.channel[link, :, : self.rows[link]]])

    def station_powers(self, vectors: Complexes) -> Reals:
        """(B,) of columns (K, N)."""
        return sums_by(self.station, squares(vectors).sum(axis=0), len(self.cap))

    def jammers(self) -> Flags:
        """(S,): the streams that mask from some listener, through an antenna that may send no artificial noise."""
        masks = (self.coefficient[self.streams :, :-1] > 0).any(axis=0)
        return np.asarray(masks & (self.support[:-1] & ~self.support[-1]).any(axis=1))

    def restrict(self, keep: Flags) -> "Problem":
        """The problem of the kept streams alone, in its own `unit_w`. Links keep their numbers."""
        blocks = np.flatnonzero(np.append(keep, True))
        constraints = np.flatnonzero(keep[self.stream])
        return self._replace(
            link=self.link[constraints],
            stream=np.searchsorted(blocks, self.stream[constraints]),
            coefficient=self.coefficient.take(constraints, 0).take(blocks, 1),
            support=self.support[blocks],
            layer=self.layer[keep],
        )._rescaled()

    def _rescaled(self) -> "Problem":
        factor = free_power(self.channel, self.noise, self.link, self.coefficient) or 1.0
        return self._replace(noise=self.noise / factor, cap=self.cap / factor, unit_w=self.unit_w * factor)


def sinr_for(rate_bps: Reals, bandwidth_hz: float) -> Reals:
    """Shannon's formula, inverted."""
    return np.expm1(rate_bps * (log(2) / bandwidth_hz))


def build_problem(
    network: Network, slot: Slot, streams: Sequence[tuple[int, int]], held: Flags, known: Flags | None = None
) -> Problem:
    """The problem of serving `streams` in a checked slot.

    streams: (position in `slot.requests`, layer), sorted, with no layer missing below one that is present.
    held: (S, B), the stations that hold each stream's layer and so may send it.
    known: (S, B), further stations that can cancel it, because they held it once.

    A listener that knows a base layer gets no leak constraint for it, and neither does one that can hear nothing.
    """
    requests, links = slot.requests, stack_links(network, slot)
    user, layer = np.array([[k for k, _ in streams], [l for _, l in streams]], np.int64)
    rates = [(requests[k].layer_rates_bps or network.layer_rates_bps)[l] for k, l in streams]
    caps = [requests[k].leak_bps or network.leak_bps for k, _ in streams]
    rate_sinr, leak_sinr = sinr_for(np.array([rates, caps], float), network.bandwidth_hz)
    listener_link = [-1] * len(network.stations)
    for position, members in enumerate(network.listeners, len(requests)):
        if links.radius[position] or links.channel[position].any():
            for member in members:
                listener_link[member] = position
    cancelled, station = held if known is None else held | known, np.array(network.station_of_antenna, np.int64)
    link, stream, coefficient = constraints_of(user, layer, rate_sinr, leak_sinr, cancelled, np.array(listener_link))
    return Problem(
        channel=links.channel,
        rows=links.rows,
        radius=links.radius,
        shape_root=links.shape_root,
        row_weight=links.row_weight,
        noise=links.noise_w,
        link=link,
        stream=stream,
        coefficient=coefficient,
        support=supports_of(held, layer, network.trusted, station),
        layer=layer,
        station=station,
        cap=network.max_power_w,
        unit_w=1.0,
        exact_regions=all(len(members) == 1 for members in network.listeners),
    )._rescaled()
