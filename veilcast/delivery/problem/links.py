"""A slot's channels and error regions as stacked arrays, each link divided by its norm."""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from ...model import ChannelError, ListenerLink, Network, Slot
from ...numerics.arrays import Complexes, Integers, Reals

# Eigenvalues are uncertain by this × √size × the largest. A shape's are lowered by that, which widens its region.
EIGENVALUE_ROUNDING = 4.5e-16


class Links(NamedTuple):
    """The fields of `Problem` that describe links, with the noise still in watts."""

    channel: Complexes
    rows: Integers
    radius: Reals
    shape_root: Complexes
    row_weight: Reals
    noise_w: Reals


class _Link(NamedTuple):
    csi: Complexes  # (rows, N) or (N,)
    radius: float
    root: Complexes | None
    noise_w: float | Reals
    row_weight: float | Reals = 1.0


def _region(csi: Complexes, error: ChannelError, noise_w: float) -> _Link:
    """One receiver, scaled so that the larger of its estimate and its error has norm one."""
    size = sqrt(np.vdot(csi, csi).real)
    radius = error.radius if error.radius is not None else size * sqrt(error.relative or 0.0)
    root = None
    if error.shape is not None:
        values, vectors = np.linalg.eigh(error.shape)
        values -= EIGENVALUE_ROUNDING * sqrt(len(values)) * values[-1]
        root = (vectors * np.sqrt(values[0] / values)) @ vectors.conj().T
        radius /= sqrt(values[0])
    scale = max(size, radius) or 1.0
    return _Link(csi * (1 / scale), radius / scale, root, noise_w / scale / scale)


def _pooled(members: Sequence[_Link]) -> _Link:
    """Colluding listeners as one receiver, whose error region encloses every combination of theirs.

    A combiner v = (v_1, …, v_g) meets the error Σ E_iᴴ v_i, of norm at most Σ ε_i ‖v_i‖ ≤ √(g Σ ε_i² ‖v_i‖²). Scaling
    a member's rows and its noise alike changes no SINR, so each is scaled until its ε_i is the same.
    """
    uncertain = [member for member in members if member.radius > 0]
    root = uncertain[0].root if uncertain else None
    identity = np.eye(members[0].csi.shape[1], dtype=complex)

    def enclosing_radius(member: _Link) -> float:
        if member.root is root:
            return member.radius
        own, common = (identity if matrix is None else matrix for matrix in (member.root, root))
        return member.radius * float(np.linalg.norm(np.linalg.solve(common, own), 2))

    radii = np.array([enclosing_radius(member) for member in members])
    least = float(radii[radii > 0].min()) if uncertain else 0.0
    gains = np.array([least / radius if radius else 1.0 for radius in radii]) / sqrt(len(members))
    rows = [len(member.csi) for member in members]
    return _Link(
        csi=np.vstack([gain * member.csi for gain, member in zip(gains, members, strict=True)]),
        radius=least * sqrt(len(uncertain) / len(members)),
        root=root,
        noise_w=np.repeat(gains**2 * [member.noise_w for member in members], rows),
        row_weight=np.repeat(radii > 0, rows).astype(float) if uncertain else 1.0,
    )


def _listener(network: Network, links: Sequence[ListenerLink]) -> _Link:
    members = [_region(link.csi, link.error, link.noise_w or network.noise_w) for link in links]
    return members[0] if len(members) == 1 else _pooled(members)


def stack_links(network: Network, slot: Slot) -> Links:
    """The requests in order, then the network's listeners."""
    by_station = {network.station_index[link.station]: link for link in slot.untrusted}
    links = [_region(request.csi, request.error, request.noise_w or network.noise_w) for request in slot.requests]
    links += [_listener(network, [by_station[member] for member in members]) for members in network.listeners]

    antennas = network.antennas
    rows = [link.csi.size // antennas for link in links]
    width = max(rows, default=1)
    channel = np.zeros((len(links), width, antennas), complex)
    row_weight, noise_w = np.zeros((2, len(links), width))
    for position, (link, count) in enumerate(zip(links, rows, strict=True)):
        channel[position, :count] = link.csi
        row_weight[position, :count] = link.row_weight
        noise_w[position, :count] = link.noise_w

    shape_root = np.empty((0, antennas, antennas), complex)
    if any(link.root is not None for link in links):
        shape_root = np.array([np.eye(antennas) if link.root is None else link.root for link in links], complex)
    radius = np.array([link.radius for link in links], float)
    channel = np.conjugate(channel.transpose(0, 2, 1), order="C")
    return Links(channel, np.array(rows, np.int64), radius, shape_root, row_weight, noise_w)
