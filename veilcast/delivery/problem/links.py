"""A slot's channels and error regions as stacked arrays, each link divided by its norm."""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from ...model import ErrorRegion, ListenerLink, Network, Request, Slot
from ...numerics.arrays import Complexes, Integers, Reals
from ...numerics.compiled import strict_kernel


class Links(NamedTuple):
    """The fields of `Problem` that describe links, with the receivers' noise still in watts."""

    channel: Complexes
    rows: Integers
    radius: Reals
    ball: Integers
    shape_root: Complexes
    row_weight: Reals
    family: Integers
    noise_w: Reals


class Link(NamedTuple):
    """One receiver, or colluding listeners as one."""

    csi: Complexes  # (rows, N) or (N,)
    region: ErrorRegion
    noise_w: float | Reals  # or one for each row
    row_weight: float | Reals = 1.0  # or (rows,), or (stations, rows)


def _normalised(link: Link) -> Link:
    """Scaled so that the larger of its estimate and its error has norm one. That changes no SINR."""
    radius, ball, root = link.region
    scale = max(sqrt(np.vdot(link.csi, link.csi).real), float(radius.max())) or 1.0
    return Link(link.csi * (1 / scale), ErrorRegion(radius / scale, ball, root), link.noise_w / scale / scale)


def _one_ball(region: ErrorRegion) -> ErrorRegion:
    """An ellipsoid around the region. For shares t that sum to one, Σ t_m ‖E_m‖² / ε_m² ≤ 1 holds every ball."""
    if not region.ball.any():
        return region
    roots = np.sqrt(region.radius)  # t_m ∝ √ε_m served the most slots, of the fixed shares that were tried
    total = (roots / np.bincount(region.ball)[region.ball]).sum()
    return ErrorRegion(np.sqrt(total * roots * region.radius), 0 * region.ball, None)


def _pooled_by_station(members: Sequence[Link]) -> Link:
    """As `_pooled`, for each station by itself."""
    ball = next(member.region.ball for member in members if member.region.ball.any())
    radii = np.array([member.region.radius for member in members])[:, np.unique(ball, return_index=True)[1]]
    largest, uncertain, rows = radii.max(axis=0), (radii > 0).sum(axis=0), [len(member.csi) for member in members]
    return Link(
        csi=np.vstack([member.csi for member in members]) / sqrt(len(members)),
        region=ErrorRegion((largest * np.sqrt(uncertain / len(members)))[ball], ball, None),
        noise_w=np.repeat([member.noise_w for member in members], rows) / len(members),
        row_weight=np.repeat(np.divide(radii, largest, out=np.ones_like(radii), where=largest > 0).T ** 2, rows, 1),
    )


def _pooled(members: Sequence[Link]) -> Link:
    """Colluding listeners as one receiver, whose error region encloses every combination of theirs.

    A combiner v = (v_1, …, v_g) meets the error Σ E_iᴴ v_i, of norm at most Σ ε_i ‖v_i‖ ≤ √(g Σ ε_i² ‖v_i‖²). Scaling
    a member's rows and its noise alike changes no SINR, so each is scaled until its ε_i is the same.
    """
    uncertain = [member.region for member in members if member.region.radius.any()]
    if uncertain and all(region.ball.any() for region in uncertain):
        return _pooled_by_station(members)
    uncertain, antennas = [_one_ball(region) for region in uncertain], members[0].csi.shape[1]
    root, axes = uncertain[0].root if uncertain else None, np.ones(antennas)
    if uncertain and all(region.root is None for region in uncertain):
        axes = np.max([region.radius / region.radius.max() for region in uncertain], axis=0)

    def enclosing_radius(region: ErrorRegion) -> float:
        if region.root is root:
            return float(np.divide(region.radius, axes, out=np.zeros(antennas), where=axes > 0).max())
        own, common = (np.eye(antennas) if matrix is None else matrix for matrix in (region.root, root))
        return float(np.linalg.norm(np.linalg.solve(common, own * region.radius), 2))

    radii = np.array([enclosing_radius(_one_ball(member.region)) for member in members])
    least = float(radii[radii > 0].min()) if uncertain else 0.0
    gains = np.array([least / radius if radius else 1.0 for radius in radii]) / sqrt(len(members))
    rows = [len(member.csi) for member in members]
    return Link(
        csi=np.vstack([gain * member.csi for gain, member in zip(gains, members, strict=True)]),
        region=ErrorRegion(axes * (least * sqrt(len(uncertain) / len(members))), np.zeros(antennas, np.int64), root),
        noise_w=np.repeat(gains**2 * [member.noise_w for member in members], rows),
        row_weight=np.repeat(radii > 0, rows).astype(float) if uncertain else 1.0,
    )


def receiver(members: Sequence[Link]) -> Link:
    """One link of a problem, from a user, a listener, or the members of a colluding group."""
    return members[0] if len(members) == 1 else _pooled([_normalised(member) for member in members])


@strict_kernel
def _in_norms(
    csi: Complexes, rows: Integers, radius: Reals, noise: Reals, width: int
) -> tuple[Complexes, Reals, Integers]:
    """The channels, noise and families of `Links` from a row for each receive antenna, each link as `_normalised`.

    `radius` is scaled in place.
    """
    links, antennas = radius.shape
    channel, noise_w = np.zeros((links, antennas, width), np.complex128), np.zeros((links, width))
    family, first = np.zeros(antennas, np.int64), 0
    for l in range(links):
        power = longest = 0.0
        for i in range(antennas):
            longest = max(longest, radius[l, i])
            for j in range(first, first + rows[l]):
                power += csi[j, i].real ** 2 + csi[j, i].imag ** 2
        scale = max(np.sqrt(power), longest) or 1.0
        for j in range(rows[l]):
            noise_w[l, j] = noise[first + j] / scale / scale
            for i in range(antennas):
                channel[l, i, j] = csi[first + j, i].conjugate() * (1 / scale)
        for i in range(antennas):
            radius[l, i] /= scale
        first += rows[l]
    for i in range(1, antennas):
        family[i] = family[i - 1]
        for l in range(links):
            if radius[l, i] != radius[l, i - 1]:
                family[i] = family[i - 1] + 1
    return channel, noise_w, family


def stack(links: Sequence[Link], station: Integers) -> Links:
    """station: (N,), the station of each antenna."""
    antennas = len(station)
    counts = [link.csi.size // antennas for link in links]
    radius = np.array([link.region.radius for link in links], float).reshape(-1, antennas)
    ball = np.array([link.region.ball for link in links], np.int64).reshape(-1, antennas)
    rows, split, width = np.array(counts, np.int64), bool(ball.any()), max(counts, default=1)
    csi = np.concatenate([np.empty(0, complex), *(link.csi for link in links)], axis=None).reshape(-1, antennas)
    row_weight = np.zeros((len(links), int(station[-1]) + 1 if split else 1, width))
    noise: list[float] = []
    for position, (link, count) in enumerate(zip(links, counts, strict=True)):
        row_weight[position, :, :count] = link.row_weight
        noise += link.noise_w.tolist() if isinstance(link.noise_w, np.ndarray) else [link.noise_w] * count
    channel, noise_w, family = _in_norms(csi, rows, radius, np.array(noise, float), width)

    roots = [link.region.root for link in links]
    shape_root = np.empty((0, antennas, antennas), complex)
    if any(root is not None for root in roots):
        shape_root = np.array([np.eye(antennas) if root is None else root for root in roots], complex)
    return Links(channel, rows, radius, ball, shape_root, row_weight, family + station if split else family, noise_w)


def stack_links(network: Network, slot: Slot) -> Links:
    """The requests in order, then the network's listeners."""

    def link(stated: Request | ListenerLink) -> Link:
        return Link(stated.csi, stated.error.region(stated.csi, network), stated.noise_w or network.noise_w)

    by_station = {network.station_index[stated.station]: stated for stated in slot.untrusted}
    links = [link(request) for request in slot.requests]
    links += [receiver([link(by_station[member]) for member in members]) for members in network.listeners]
    return stack(links, network.station_of_antenna)
