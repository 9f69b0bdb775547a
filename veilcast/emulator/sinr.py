"""What a receiver hears of a beam, on a given channel and on the worst one that a search finds.

None of this is shared with the controller's certificate: the emulator is a second opinion.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .propagation import ComplexArray
from .radio import TrueLink

SEARCH_STEPS = 40
"""Gradient steps of the search for a worst channel. Ten times as many change a user's SINR by under 0.1%."""

FloatArray = NDArray[np.float64]


def heard_sinr(links: Sequence[TrueLink], beams: ComplexArray, masks: ComplexArray, noise_w: float) -> FloatArray:
    """SINR of each beam at a receiver that pools the antennas of `links` and combines them optimally.

    beams: (streams, N) in √W. masks: (streams, N, N), the covariance in W that interferes with each beam.
    """
    channel = np.vstack([link.channel for link in links])
    return _sinr_and_slope(channel[None] / noise_w**0.5, beams, masks)[0]


def worst_sinr(
    links: Sequence[TrueLink], beams: ComplexArray, masks: ComplexArray, noise_w: float, *, listener: bool
) -> FloatArray:
    """As `heard_sinr`, on the channel in the true error regions that a local search finds worst for each beam.

    Worst is highest for a `listener`, and lowest for a user. Every value is reached on a real channel of the regions,
    so a violation that this shows is real.
    """
    scale = noise_w**-0.5
    estimate = scale * np.vstack([link.estimate for link in links])
    sizes = [len(link.estimate) for link in links]
    starts = np.cumsum([0, *sizes[:-1]])
    radii = scale * np.array([link.radius for link in links])

    def rescaled(error: ComplexArray, *, only_shrink: bool) -> ComplexArray:
        norms = np.sqrt(np.add.reduceat((abs(error) ** 2).sum(axis=2), starts, axis=1))
        factors = np.divide(radii, norms, out=np.zeros_like(norms), where=norms > 0)
        by_row: FloatArray = np.repeat(np.minimum(factors, 1) if only_shrink else factors, sizes, axis=1)
        return error * by_row[..., None]

    sign = 1 if listener else -1
    error = np.repeat((scale * np.vstack([link.channel for link in links]) - estimate)[None], len(beams), axis=0)
    sinr, slope = _sinr_and_slope(estimate + error, beams, masks)
    step = np.ones(len(beams))
    for _ in range(SEARCH_STEPS):
        trial = rescaled(error + sign * step[:, None, None] * rescaled(slope, only_shrink=False), only_shrink=True)
        trial_sinr, trial_slope = _sinr_and_slope(estimate + trial, beams, masks)
        worse = sign * (trial_sinr - sinr) > 0
        error[worse], sinr[worse], slope[worse] = trial[worse], trial_sinr[worse], trial_slope[worse]
        step *= np.where(worse, 1.5, 0.4)
    return sinr


def _sinr_and_slope(
    channels: ComplexArray, beams: ComplexArray, masks: ComplexArray
) -> tuple[FloatArray, ComplexArray]:
    # With unit noise and z = (I + H M Hᴴ)⁻¹ H w:  SINR = wᴴ Hᴴ z,  ∂SINR/∂H* = z (wᴴ − zᴴ H M).
    masked = channels @ masks
    signal = channels @ beams[..., None]
    z = np.linalg.solve(np.eye(channels.shape[1]) + masked @ channels.conj().swapaxes(1, 2), signal)
    z_h = z.conj().swapaxes(1, 2)
    return (z_h @ signal).real[:, 0, 0].copy(), z @ (beams.conj()[:, None] - z_h @ masked)
