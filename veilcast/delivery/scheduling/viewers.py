"""The requests that have buffers, as arrays, with a first guess at what each could get. All is linear in them."""

from itertools import chain
from math import log
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ...model.slot import kinds_of
from ...numerics.arrays import Complexes, Flags, Integers, Reals
from ...numerics.compiled import inner_kernel, kernel, nested_kernel, with_fixed_types
from ...numerics.directions import dot
from ...numerics.hermitian import cholesky, solve, square
from ..admission.requests import Documents

# Without `segment_s`, a player is taken to hold so many segments.
SEGMENTS = 8
# A stream beside others seldom has a better SINR than this, however strong its channel.
USUAL_SINR = 100.0

Session = tuple[str, str]
"""A user and a file."""


class Viewers(NamedTuple):
    """V viewers, of up to L layers. Rates are in nats a symbol."""

    position: Integers  # (V,): in `slot.requests`
    layers: Integers  # (V,): how many are wanted
    limit_s: Reals  # (V,)
    segment_s: Reals  # (V,)
    priority: Reals  # (V,): from 0 for the lowest in the slot to 1 for the highest
    buffer_s: Reals  # (V, L); 0 where it is not wanted
    playing: Reals  # (V, L): each layer's own rate; 1 where it is not wanted
    gain: Reals  # (V, L): the SNR of a watt on the estimate, over the gap, as far as listeners leave it
    most_w: Reals  # (V, L): the limits of the stations that may send it; 0 where it is not wanted or not cached
    most_rate: Reals  # (V, L): proved; no beam carries more


@inner_kernel
def usual_rate(gain: float, power_w: float) -> float:
    """About what a stream would get of so much power, beside others."""
    return float(np.log1p(1 / (1 / (gain * power_w) + 1 / USUAL_SINR)))


@nested_kernel
def _unheard(csi: Complexes, overheard: Complexes, trusted: Flags, floor: float) -> Reals:
    """(V,): the share of each estimate's middle tone that listeners' rows (R, N) do not hear, and a little more."""
    size, antennas = overheard.shape
    rows, gram = np.empty((size + 1, antennas), np.complex128), np.empty((size, size), np.complex128)
    for j in range(size):
        for i in range(antennas):
            rows[j, i] = overheard[j, i] * trusted[i]
        for k in range(j + 1):
            gram[j, k] = dot(rows[j], rows[k])
        gram[j, j] += 1e-9 * gram[j, j].real + floor
    cholesky(gram, size)
    shares, along, own = np.empty(len(csi)), np.empty((2, size), np.complex128), rows[size]
    for v in range(len(csi)):
        for i in range(antennas):
            own[i] = csi[v, csi.shape[1] // 2, i] * trusted[i]
        for j in range(size):
            along[0, j] = along[1, j] = dot(rows[j], own)
        solve(gram, size, along, len(along) - 1)
        left = 1 - dot(along[0], along[1]).real / dot(own, own).real
        shares[v] = (left if left > 0 else 0.0) + 1e-3 if size else 1.0
    return shares


@kernel
def _viewers(
    position: Integers, kind: Integers, wishes: Reals, held: Flags, reported_s: Reals, csi: Complexes,
    overheard: Complexes, station: Integers, trusted: Flags, limit_w: Reals, floor: float,
) -> Viewers:  # fmt: skip
    """wishes, held: (kinds, 5 + L) and (kinds, L, B), as `viewers_of` makes them."""
    (count, tones, antennas), (_, depth, stations), read = csi.shape, held.shape, 0
    own, by_layer, gains = np.empty((3, count)), np.zeros((5, count, depth)), np.empty((3, stations))
    viewers = Viewers(
        position, np.empty(count, np.int64), own[0], own[1], own[2],
        by_layer[0], by_layer[1], by_layer[2], by_layer[3], by_layer[4],
    )  # fmt: skip
    jamming = np.empty(antennas, np.bool_)
    for i in range(antennas):
        jamming[i] = trusted[station[i]]
    unheard = _unheard(csi, overheard, jamming, floor)
    for v in range(count):
        wish = wishes[kind[v]]
        viewers.layers[v], own[0, v], own[1, v], own[2, v] = wish[0], wish[1], wish[2], wish[3]
        for b in range(stations):  # on one tone, on the mean one and on the best
            gains[0, b] = gains[1, b] = gains[2, b] = 0.0
        for f in range(tones):
            for i in range(antennas):
                gains[0, station[i]] += square(csi[v, f, i]) / wish[4]
            for b in range(stations):
                gains[0, b], gains[1, b], gains[2, b] = 0.0, gains[1, b] + gains[0, b], max(gains[2, b], gains[0, b])
        for l in range(depth):
            viewers.playing[v, l], amplitude = wish[5 + l], 0.0
            if l < viewers.layers[v]:
                viewers.buffer_s[v, l], read = reported_s[read], read + 1
                for b in range(stations):
                    if held[kind[v], l, b] and (l > 0 or trusted[b]):
                        viewers.gain[v, l] += gains[1, b] / tones * (1.0 if l else unheard[v])
                        viewers.most_w[v, l] += limit_w[b]
                        amplitude += np.sqrt(gains[2, b] * limit_w[b])
            # The estimate is in its region, and no tone's SNR is above that of all senders in phase on their best.
            viewers.most_rate[v, l] = np.log1p(amplitude**2) * (1 + 1e-9)
    return viewers


_tabulate = with_fixed_types(_viewers)


def viewers_of(documents: Documents) -> tuple[list[Session], Viewers]:
    network, slot, antennas = documents.network, documents.slot, documents.network.antennas
    position = [at for at, request in enumerate(slot.requests) if request.buffer_s is not None]
    requests = slot.requests if len(position) == len(slot.requests) else [slot.requests[at] for at in position]
    kinds, kind = kinds_of(requests)
    depth, nats = max([each.layers for each in kinds]), log(2) / network.symbol_rate_hz
    levels = {priority: rank for rank, priority in enumerate(sorted({each.priority for each in kinds}))}
    wishes: list[float] = []
    for each in kinds:
        layers, limit_s, rank = each.layers, each.limit_s, levels[each.priority] / max(len(levels) - 1, 1)
        noise_w = (each.noise_w or network.noise_w) * network.snr_gap
        wishes += layers, limit_s, each.segment_s or limit_s / SEGMENTS, rank, noise_w
        wishes += [nats * rate for rate in each.rates_in(network)[:layers]] + [1.0] * (depth - layers)
    held = documents.placement.holdings(network, [(each.file, layer) for each in kinds for layer in range(depth)])

    fields = list(map(vars, requests))  # Pydantic makes each attribute slow.
    csi = np.concatenate(list(map(itemgetter("csi"), fields))).reshape(len(requests), -1, antennas)
    tones = csi.shape[1]
    overheard = [link.csi.reshape(tones, -1, antennas)[tones // 2] for link in slot.untrusted]
    viewers = _tabulate(
        np.array(position),
        np.array(kind),
        np.array(wishes).reshape(len(kinds), -1),
        held.reshape(len(kinds), depth, -1),
        np.fromiter(chain.from_iterable(map(itemgetter("buffer_s"), fields)), float),
        csi,
        np.concatenate([csi[:0, 0], *overheard]),
        network.station_of_antenna,
        network.trusted,
        network.max_power_w,
        network.noise_w / network.highest_power_w,
    )
    return list(map(itemgetter("user", "file"), fields)), viewers
