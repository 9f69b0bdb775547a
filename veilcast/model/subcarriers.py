"""What the tones of an estimate tell of the subcarriers between them."""

import math

import numpy as np

from .arrays import Complexes
from .network import Network


def tone_reach(network: Network, tones: int) -> float:
    """How far a tone's farthest subcarrier is, in spacings between tones. A single tone says that the band is flat."""
    width = (network.subcarriers or tones) / tones
    return min(math.ceil(width) // 2 / width, 0.5) if tones > 1 and width > 1 else 0.0


def rises_between(csi: Complexes) -> tuple[Complexes, Complexes]:
    """Of two or more tones (F, ..., rows, N): the F + 1 steps up to and past each, and the phases that they take.

    No rate or leak depends on a tone's phase, so each takes the one that is closest to the tone below. Past the band's
    edges, a parabola through the last tones makes one up.
    """
    flat, turns = csi.reshape(*csi.shape[:-2], -1), np.ones((*csi.shape[:-2], 1, 1), complex)
    overlaps = np.vecdot(flat[1:], flat[:-1])
    np.sign(overlaps, out=turns[1:, ..., 0, 0], where=overlaps != 0)
    turned, rises = csi * turns.cumprod(axis=0, out=turns), np.empty((len(csi) + 1, *csi.shape[1:]), complex)
    inner = min(2, len(csi) - 1)
    np.subtract(turned[1:], turned[:-1], out=rises[1:-1])
    rises[0], rises[-1] = 2 * rises[1] - rises[inner], 2 * rises[-2] - rises[-1 - inner]
    return rises, turns


def steps_to_neighbours(csi: Complexes) -> Complexes:
    """(2, F, rows, N): `rises_between` as steps from each tone, in its own phase, to the ones below and above."""
    rises, turns = rises_between(csi)
    return np.asarray(np.stack([-rises[:-1], rises[1:]]) * turns.conj())
