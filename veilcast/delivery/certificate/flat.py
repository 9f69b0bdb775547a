"""The worst cases on one tone, as of a flat slot: the exact SINR of a beam over an ellipsoid of channels.

Several balls lie inside the ellipsoid Σ t_m ‖U_m‖² ≤ Σ t_m for any shares t > 0, which a solver may suggest.

Let v = Uᴴw for the beam, and A = UᴴBU for the covariance B of what interferes with it. By the S-lemma, with

    K(δ) = δD − σ² − A  for a user:      its least SINR is     max over δ of −vᴴK⁻¹v, where K has one negative pivot;
    K(δ) = δD + σ² + A  for a listener:  its greatest SINR is  min over δ of  vᴴK⁻¹v, where K ≻ 0.

Every admissible δ gives a safe value, so an imperfect search can only refuse a sound beam, never pass an unsound one.
The receive coordinates come first here. Rotating the error coordinates changes neither D nor σ², and makes A banded,
after which each δ costs O(N).
"""

import numpy as np

from ...numerics.arrays import Complexes, Integers, Reals, squares, sums_by
from ...numerics.compiled import inner_kernel, kernel, strict_kernel
from ...numerics.simd.lane_memory import gather, put, run_at, scatter
from ...numerics.simd.lanes import LANES, RUN, conj, fma, if_positive, im, lane_numbers, pair, re, total
from ...numerics.simd.small_matrices import Number
from ..problem.links import Links
from ..problem.transmission import Transmission
from .multiplier_search import Pencils, least_forms
from .receivers import NO_TONES, Receivers, disturbs, is_judged

# A is moved against us by this much an antenna, relative to the total power. That covers rounding here, and in the
# artificial noise's covariance, which is sent as a product of its factors.
ROUNDING = 4.5e-16
# A part this small beside its whole is taken as zero, which `ROUNDING` covers many times over.
NEGLIGIBLE = 1e-20
# Every ball gets some share, whatever a solver suggests.
LEAST_SHARE = 1e-14


@inner_kernel
def _read(planes: Reals, i: int, s: int) -> Number:
    return pair(run_at(planes, (i, 0, s)), run_at(planes, (i, 1, s)))


@inner_kernel
def _write(planes: Reals, i: int, s: int, value: Number) -> None:
    put(planes, (i, 0, s), re(value))
    put(planes, (i, 1, s), im(value))


@kernel
def in_planes(vectors: Complexes) -> Reals:
    """(coordinates, 2, vectors): real and imaginary parts, padded so that every long loop is over whole runs."""
    planes = np.zeros((vectors.shape[1], 2, (len(vectors) + RUN - 1) // RUN * RUN))
    for s in range(len(vectors)):
        for i in range(len(planes)):
            planes[i, 0, s], planes[i, 1, s] = vectors[s, i].real, vectors[s, i].imag
    return planes


@kernel
def _seen_through(channel: Complexes, radius: Reals, root: Complexes, vectors: Reals) -> Reals:
    """Uᴴz for each z of `vectors`, all in planes. `root` is empty without a shape."""
    antennas, rows = channel.shape
    seen = np.zeros((rows + antennas, 2, vectors.shape[2]))
    for s in range(0, vectors.shape[2], RUN):
        for i in range(antennas):
            z = _read(vectors, i, s)
            for j in range(rows):
                _write(seen, j, s, fma(z, channel[i, j].conjugate(), _read(seen, j, s)))
            if len(root):
                for j in range(antennas):
                    _write(seen, rows + j, s, fma(radius[j] * z, root[i, j].conjugate(), _read(seen, rows + j, s)))
            else:
                _write(seen, rows + i, s, radius[i] * z)
    return seen


@kernel
def banded_covariance(seen: Reals, chosen: Reals, rows: int) -> Complexes:
    """The lower band of A = Σ v vᴴ over the vectors v of `seen` that `chosen` has a 1 for, as band[j, k] = A[j + k, j].

    `seen` is in planes. It is rotated in place, by Householder reflections of the coordinates from `rows` on, until A
    has that band.
    """
    size, _, width = seen.shape
    band, column = np.zeros((size, rows + 1), np.complex128), np.empty(size, np.complex128)
    weights, trace = np.zeros((1, 2, width)), 0.0
    zero = _read(weights, 0, 0)
    for s in range(0, width, RUN):
        powers = re(zero)
        for i in range(size):
            powers += re(_read(seen, i, s) * conj(_read(seen, i, s)))
        trace += total(powers * run_at(chosen, (s,)))
    for j in range(size):
        for s in range(0, width, RUN):
            _write(weights, 0, s, conj(_read(seen, j, s)) * run_at(chosen, (s,)))
        for i in range(j, size, 2):
            first, second, below = zero, zero, min(i + 1, size - 1)
            for s in range(0, width, RUN):
                weight = _read(weights, 0, s)
                first, second = fma(_read(seen, i, s), weight, first), fma(_read(seen, below, s), weight, second)
            column[i] = complex(total(re(first)), total(im(first)))
            column[below] = complex(total(re(second)), total(im(second)))
        for k in range(min(rows + 1, size - j)):
            band[j, k] = column[j + k]
        u = column[j + rows :]
        square = 0.0
        for i in range(len(u)):
            square += u[i].real ** 2 + u[i].imag ** 2
        # Past the rank of A, each reflection would shrink the next tail by a rounding error, until it underflows.
        if len(u) < 2 or square <= max((NEGLIGIBLE * trace) ** 2, 1e-280):
            continue
        # I − 2uuᴴ/‖u‖² takes the column's tail to a multiple of its first coordinate.
        norm, head = np.sqrt(square), abs(u[0])
        shift = u[0] * (norm / head) if head > NEGLIGIBLE * norm else norm + 0j
        band[j, rows] = -shift
        u[0] += shift
        scale = 1 / (norm * (norm + head))
        for s in range(0, width, RUN):
            by_real = by_imaginary = zero  # two sums, so that neither waits for the other
            for i in range(j + rows, size):
                v = _read(seen, i, s)
                by_real, by_imaginary = fma(v, column[i].real, by_real), fma(v, column[i].imag, by_imaginary)
            along = (by_real + pair(im(by_imaginary), -re(by_imaginary))) * -scale
            for i in range(j + rows, size):
                _write(seen, i, s, fma(along, column[i], _read(seen, i, s)))
    return band


@strict_kernel
def _receiver(links: Links, link: int, tone: int, shares: Reals) -> tuple[Complexes, Reals, Reals, float]:
    """A link's Hᴴ, and the radii and row weights of one ball around its balls, over a scale that is also returned.

    That ball is Σ t_m D_m for the shares t, in the coordinates that make it a D again.
    """
    first, antennas, total, power = links.first_row[link], links.ball.shape[1], 0.0, 0.0
    rows, spread = links.first_row[link + 1] - first, links.spread[link, tone]
    channel, radii, weight = np.empty((antennas, rows), np.complex128), np.empty(antennas), np.empty(rows)
    for j in range(rows):
        for i in range(antennas):
            power += links.channel[first + j, tone, i].real ** 2 + links.channel[first + j, tone, i].imag ** 2
    for m in range(len(spread)):
        total, power = total + (shares[m] if spread[m] > 0 else 0.0), max(power, spread[m])
    scale = np.sqrt(power) or 1.0
    for i, m in enumerate(links.ball[link]):
        radii[i] = np.sqrt(spread[m] / shares[m]) * links.axes[link, i] / scale
        for j in range(rows):
            channel[i, j] = links.channel[first + j, tone, i].conjugate() * (1 / scale)
    for j in range(rows):
        weight[j] = (total or 1.0) * links.uncertain[first + j]
    return channel, radii, weight, scale


@strict_kernel
def _same(first: Reals, second: Reals) -> bool:
    same = True
    for m in range(len(first)):
        same &= first[m] == second[m]
    return same


@strict_kernel
def _new_pencils(antennas: int, rows: np.int64) -> Pencils:
    size = antennas + rows
    return Pencils(np.empty((2, size, rows + 1, 2, LANES)), np.zeros((3, size, 1, 2, LANES)), np.empty((2, LANES)))


@inner_kernel
def _load(
    pencils: Pencils, lane: int, band: Complexes, weight: Reals, seen: Reals, beam: int, low: float, high: float
) -> None:
    bands, vectors, bracket = pencils
    for j in range(len(band)):
        for k in range(band.shape[1]):
            bands[0, j, k, 0, lane], bands[0, j, k, 1, lane] = band[j, k].real, band[j, k].imag
        vectors[0, j, 0, 0, lane], vectors[0, j, 0, 1, lane] = seen[j, 0, beam], seen[j, 1, beam]
        vectors[1, j, 0, 0, lane] = -weight[j] if j < band.shape[1] - 1 else 1.0
    bracket[0, lane], bracket[1, lane] = low, high


@strict_kernel
def _worst_sinrs(
    links: Links, tone: int, receivers: Receivers, shares: Reals, vectors: Complexes, unit_w: float
) -> Reals:
    """(1 + E, S). `vectors` has one beam a stream, then the artificial noise's factors. shares: (1 + E, S, M)."""
    streams, antennas, kinds, count = len(receivers.user), vectors.shape[1], len(shares), 0
    antenna_power, judged = np.zeros(antennas), np.empty((kinds * streams + 1, 3), np.int64)
    for z in vectors:
        for i in range(antennas):
            antenna_power[i] += z[i].real ** 2 + z[i].imag ** 2
    for kind in range(kinds):
        for s in range(streams):
            if is_judged(receivers, kind, s):
                link = links.users + kind - 1 if kind else receivers.user[s]
                judged[count, 0], judged[count, 1], judged[count, 2] = kind, s, link
                count += 1
    worst, planes, waiting, loaded = np.zeros(kinds * streams), in_planes(vectors), np.empty(LANES, np.int64), 0
    chosen, weight, cover = np.zeros(planes.shape[2]), np.empty(0), 0.0
    band, seen, pencils = np.empty((0, 0), np.complex128), planes, _new_pencils(antennas, np.int64(1))
    for c in range(count):
        kind, s, l = judged[c, 0], judged[c, 1], judged[c, 2]
        first, is_rate = links.first_row[l], kind == 0
        rows, with_beam = links.first_row[l + 1] - first, receivers.streams_mask and not is_rate
        # One band serves a listener's leaks of equal shares. Where streams mask, it must then have each one's own beam.
        if is_rate or judged[c - 1, 0] != kind or not _same(shares[kind, judged[c - 1, 1]], shares[kind, s]):
            sign, root = -1.0 if is_rate else 1.0, links.root[l] if len(links.root) else np.empty((0, 0), np.complex128)
            for other in range(len(vectors)):
                chosen[other] = disturbs(receivers, kind, s, other) or (with_beam and other == s)
            channel, radii, weight, scale = _receiver(links, l, tone, shares[kind, s])
            cover = 1e-300
            for i in range(antennas):
                cover += ROUNDING * antennas * antenna_power[i] * max(1.0, radii[i] ** 2)
            seen = _seen_through(channel, radii, root, planes)
            band = banded_covariance(seen, chosen, rows)
            for j in range(len(band)):
                band[j, 0] += (links.noise[first + j] / scale / scale / unit_w if j < rows else 0.0) - sign * cover
                for k in range(rows + 1):
                    band[j, k] *= sign
        low = high = cover
        if is_rate:
            # δ ≤ |hᴴw|² / SINR at the optimum, so this bracket holds it for any SINR above 1e-9 of the required one.
            for j in range(2, len(band)):  # These do not meet the first coordinate, so K's diagonal must be positive.
                low = max(low, -band[j, 0].real)
            high = low + 1e9 * (seen[0, 0, s] ** 2 + seen[0, 1, s] ** 2) / (receivers.needed_sinr[s] * weight[0])
        else:
            for j in range(rows):
                high += abs(band[j, 0]) / weight.max()
        if pencils.bands.shape[1] != len(band):
            pencils = _new_pencils(antennas, rows)
        # The last of the rates, or of listeners with as many antennas, fills the lanes that are left.
        following = judged[c + 1, 2] if c + 1 < count else l
        last = c + 1 in (streams, count) or links.first_row[following + 1] - links.first_row[following] != rows
        for _ in range(LANES - loaded if last else 1):
            _load(pencils, loaded, band, weight, seen, s, low, high)
            waiting[loaded], loaded = kind * streams + s, loaded + 1
        if loaded == LANES:
            form, loaded = least_forms(pencils, np.int64(is_rate)), 0
            sinr = if_positive(-form, -form, 0.0) if is_rate else form
            if with_beam:  # The form is SINR / (1 + SINR).
                sinr = if_positive(1 - form, form / (1 - form), np.inf)
            scatter(worst, (gather(waiting, (lane_numbers(),)),), sinr)
    return worst.reshape(kinds, streams)


def _shares(links: Links, receivers: Receivers, transmission: Transmission) -> Reals:
    """(T, 1 + E, S, M). With no hints, each ball counts by the error that it can cause."""
    (_, beams, noise, hints, _), kinds, balls = transmission, 1 + len(receivers.hidden), links.spread.shape[2]
    shape = len(noise), kinds, len(beams), balls
    if balls == 1:
        return np.ones(shape)
    if hints is None:
        power = squares(beams).sum(axis=(0, 1)) + squares(noise).sum(axis=(0, 1))
        caused = [sums_by(ball, power, balls) for ball in links.ball] * links.spread.mean(axis=1)
        listeners = np.repeat(caused[links.users :, None], len(beams), axis=1)
        shares = np.sqrt(np.vstack([caused[None, receivers.user], listeners]))
    else:
        shares = hints.enclosure[np.arange(len(noise))[:, None], hints.place.T].swapaxes(1, 2)
    shares = np.fmax(shares / (shares.sum(axis=-1, keepdims=True) + 1e-300), LEAST_SHARE)
    return np.asarray(shares if shares.shape == shape else np.broadcast_to(shares, shape))


def _sinrs_by_tone(links: Links, receivers: Receivers, transmission: Transmission) -> Reals:
    """(F, 1 + E, S): on each tone, a user's least SINR and each listener's greatest."""
    shares, (_, beams, noise, _, _) = _shares(links, receivers, transmission), transmission
    tones = links.channel.shape[1]
    first_tone, sinr = links.first_tone.tolist(), np.zeros((tones, *shares.shape[1:3]))
    user, layer, hidden, _, needed, gap = receivers
    for t in range(len(noise)):
        sent: slice | Integers = slice(None)
        if tones > 1:
            sent = np.flatnonzero(beams[:, t].any(axis=1))
            receivers = Receivers(user[sent], layer[sent], hidden.take(sent, 1), False, needed[sent], gap)
        vectors, own = np.concatenate([beams[sent, t], noise[t]]), shares[t][:, sent].copy()
        unit_w = float(np.vdot(vectors, vectors).real) or 1.0
        vectors *= unit_w**-0.5
        for f in range(first_tone[t], first_tone[t + 1]) if len(receivers.user) else ():
            sinr[f][:, sent] = _worst_sinrs(links, f, receivers, own, vectors, unit_w)
    return sinr


def worst_nats(links: Links, receivers: Receivers, transmission: Transmission, by_tone: Reals = NO_TONES) -> Reals:
    """(1 + E, S): each rate and each leak with every tone at its worst, in nats a symbol.

    by_tone: (1 + E, S, F), receives the SINRs.
    """
    sinr = _sinrs_by_tone(links, receivers, transmission)
    if by_tone.size:
        by_tone[:] = sinr.transpose(1, 2, 0)
    sinr[:, 0] /= receivers.gap
    return np.asarray(np.log1p(sinr).sum(axis=0) / len(sinr))
