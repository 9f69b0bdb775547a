"""A slot's channels and error regions as stacked arrays with an axis of tones. A flat slot has one tone."""

from collections.abc import Sequence
from itertools import accumulate, groupby
from math import sqrt
from typing import NamedTuple

import numpy as np

from ...model import ErrorRegion, ListenerLink, Network, Request, Slot
from ...numerics.arrays import Complexes, Flags, Integers, Reals

# The eigenvalues of an enclosing shape are raised by this share of the largest, which covers their rounding.
ROUNDING = 1e-13


class Links(NamedTuple):
    """L links (the slot's requests, then `network.listeners`) on F tones, with up to M balls in a region.

    A tone's channel and errors are divided by the amplitude of the receiver's noise in that tone's subband.
    """

    channel: Complexes  # (all links' rows, F, N): H in y = Hx
    first_row: Integers  # (L + 1,)
    noise: Reals  # (rows,): 1, but for the further rows of a colluding group
    uncertain: Reals  # (rows,): 1, but 0 for a colluding member whose channel is known exactly
    spread: Reals  # (L, F, M): ε², each ball's squared radius
    ball: Integers  # (L, N), as in `ErrorRegion`
    axes: Reals  # (L, N), likewise
    root: Complexes  # (L, N, N), likewise, or (0, N, N) when no region has a shape
    hearing: Flags  # (E,): the listeners that can hear anything
    users: int
    first_tone: Integers  # (T + 1,): of each subband, and then F

    @property
    def shares(self) -> Reals:
        """(T,): each subband's part of the tones, and of the noise."""
        first = self.first_tone
        return np.asarray((first[1:] - first[:-1]) / first[-1])

    def shapes(self) -> Complexes:
        """(L, N, N): the Ξ⁻¹ with which a ball is eᴴΞe ≤ ε², or (0, N, N) when every ball is round."""
        if len(self.root):
            factor = self.axes[:, :, None] * self.root
            return np.asarray(factor.conj().swapaxes(1, 2) @ factor)
        if not np.count_nonzero(self.axes != 1):
            return self.root
        return np.asarray(self.axes[:, None] ** 2 * np.eye(self.axes.shape[1], dtype=complex))


class Link(NamedTuple):
    """One receiver, or colluding listeners as one. In the units of its estimate, and watts."""

    channel: Complexes  # (F, rows, N)
    region: ErrorRegion
    noise: list[float]  # of each row, in the whole band
    uncertain: list[float]
    receivers: int = 1  # or so many users, with a row each and an axis for them in the region


def link_of(stated: Request | ListenerLink, network: Network, tones: int) -> Link:
    csi, noise_w = stated.csi.reshape(tones, -1, network.antennas), stated.noise_w or network.noise_w
    return Link(csi, stated.error.region(csi, network), [noise_w] * csi.shape[1], [1.0] * csi.shape[1])


def _ellipsoid(region: ErrorRegion) -> tuple[Reals, Complexes]:
    """(η, D) such that eᴴD⁻¹e ≤ η_f holds the region on every tone f, and η_f ≤ 1."""
    spread, ball, axes, root = region
    mean = spread.mean(axis=0)
    weights = mean**0.75  # Shares in proportion to √ε serve more slots than other fixed ones.
    eta = (spread[:, mean > 0] / weights[mean > 0]).sum(axis=1)
    factor = np.diag(np.sqrt(weights[ball]) * (1 if axes is None else axes)) + 0j
    factor = factor if root is None else factor @ root
    return eta / eta.max(), factor.conj().T @ factor * eta.max()


def _enclosing(regions: Sequence[ErrorRegion]) -> ErrorRegion:
    """Around Σ x_i e_i, for errors e_i of these regions and Σ |x_i|² = 1. In a ball its size is at most √(Σ ε_i²)."""
    first, *others = regions
    if all(np.array_equal(own, common) for each in others for own, common in zip(each[1:], first[1:], strict=True)):  # type: ignore[arg-type]
        return first._replace(spread=sum((each.spread for each in others), first.spread))
    etas, shapes = zip(*map(_ellipsoid, regions), strict=True)
    total, eta, ball = np.sum(shapes, axis=0), np.max(etas, axis=0)[:, None], 0 * first.ball
    if all(each.root is None for each in regions):
        lengths = total.diagonal().real
        return ErrorRegion(eta * lengths.max(), ball, np.sqrt(lengths / lengths.max()), None)
    values, vectors = np.linalg.eigh(total)
    values = values.clip(0) + ROUNDING * values[-1]
    return ErrorRegion(eta * values[-1], ball, None, (vectors * np.sqrt(values / values[-1])) @ vectors.conj().T)


def _pooled(members: Sequence[Link]) -> Link:
    """Colluding listeners as one receiver, whose region encloses every combination of theirs.

    Scaling a member's rows and its noise alike changes no SINR, so each is scaled until its error has mean size 1.
    """
    sizes = [float(each.region.spread.sum(axis=1).mean()) for each in members]
    scaled = list(zip(members, sizes, strict=True))
    regions = [each.region._replace(spread=each.region.spread / size) for each, size in scaled if size]
    # One that is known exactly is scaled by its estimate, as the others' are within some decades of their errors.
    gains = [1 / (size or float(np.vdot(each.channel, each.channel).real) or 1.0) for each, size in scaled]
    return Link(
        channel=np.concatenate([sqrt(gain) * each.channel for gain, each in zip(gains, members, strict=True)], axis=1),
        region=_enclosing(regions) if regions else members[0].region,
        noise=[gain * noise_w for gain, each in zip(gains, members, strict=True) for noise_w in each.noise],
        uncertain=[float(size > 0 or not regions) for each, size in scaled for _ in each.noise],
    )


def stack(links: Sequence[Link], users: int, antennas: int, widths: Sequence[int] = (1,)) -> Links:
    """Of links that have the same tones, which subbands of these widths share."""
    count, tones = sum([link.receivers for link in links]), len(links[0].channel) if links else 1
    spread = np.zeros((count, tones, max([link.region.spread.shape[-1] for link in links], default=1)))
    balls, axes, at = np.empty((count, antennas), np.int64), np.ones((count, antennas)), 0
    roots = np.empty((0, antennas, antennas), complex)
    if any([link.region.root is not None for link in links]):
        roots = np.eye(antennas, dtype=complex)[None].repeat(count, 0)
    rows, noise, uncertain, first_noise, hearing = list[int](), list[float](), list[float](), list[float](), []
    for link in links:
        own, (squared, ball, scales, root) = slice(at, at := at + link.receivers), link.region
        spread[own, :, : squared.shape[-1]], balls[own] = squared.swapaxes(0, -2), ball
        if scales is not None:
            axes[own] = scales
        if root is not None:
            roots[own] = root
        if at > users:
            hearing.append(bool(np.count_nonzero(squared) or np.count_nonzero(link.channel)))
        rows += [len(link.noise) // link.receivers] * link.receivers
        noise += link.noise
        uncertain += link.uncertain
        first_noise += link.noise[:: rows[-1]]
    channel, units = np.empty((len(noise), tones, antennas), complex), sum(widths)
    if links:
        np.concatenate([link.channel for link in links], axis=1, out=channel.swapaxes(0, 1))
    counts, gains = [width * tones // units for width in widths], 1 / np.array(first_noise)
    by_row, by_tone = gains.repeat(rows), np.array([units / width for width in widths]).repeat(counts)[:, None]
    parts = channel.view(float)
    parts *= np.sqrt(by_row[:, None, None] * by_tone)
    return Links(
        channel=channel,
        first_row=np.array([0, *accumulate(rows)]),
        noise=by_row * noise,
        uncertain=np.array(uncertain),
        spread=spread * (gains[:, None, None] * by_tone),
        ball=balls,
        axes=axes,
        root=roots,
        hearing=np.array(hearing, bool),
        users=users,
        first_tone=np.array([0, *accumulate(counts)]),
    )


def _users_alike(requests: list[Request], network: Network, tones: int) -> Link:
    """Of requests that share their error."""
    count, noise_w = len(requests), network.noise_w
    csi = np.concatenate([each.csi for each in requests], axis=-1).reshape(tones, count, -1)
    region = requests[0].error.region(csi[:, :, None], network)
    return Link(csi, region, [each.noise_w or noise_w for each in requests], [1.0] * count, count)


def links_of(network: Network, slot: Slot) -> Links:
    """Of a checked slot with requests."""
    tones = slot.tones
    by_station = {network.station_index[each.station]: link_of(each, network, tones) for each in slot.untrusted}
    runs = groupby(slot.requests, lambda request: id(request.error))
    links = [_users_alike(list(run), network, tones) for _, run in runs]
    for members in network.listeners:
        links.append(by_station[members[0]] if len(members) == 1 else _pooled([by_station[each] for each in members]))
    return stack(links, len(slot.requests), network.antennas, network.widths)
