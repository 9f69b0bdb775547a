"""Frequency-selective fading from the non-line-of-sight tapped delay lines of 3GPP TR 38.901.

The figures are the standard's, checked against the tables that ship with Sionna.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

DelayProfile = Literal["TDL-A", "TDL-C"]

# Each tap's delay over the RMS delay spread, and its power in dB.
# fmt: off
_TAPS: dict[DelayProfile, list[tuple[float, float]]] = {
    "TDL-A": [
        (0.0, -13.4), (0.3819, 0.0), (0.4025, -2.2), (0.5868, -4.0), (0.4610, -6.0), (0.5375, -8.2), (0.6708, -9.9),
        (0.5750, -10.5), (0.7618, -7.5), (1.5375, -15.9), (1.8978, -6.6), (2.2242, -16.7), (2.1718, -12.4),
        (2.4942, -15.2), (2.5119, -10.8), (3.0582, -11.3), (4.0810, -12.7), (4.4579, -16.2), (4.5695, -18.3),
        (4.7966, -18.9), (5.0066, -16.6), (5.3043, -19.9), (9.6586, -29.7),
    ],
    "TDL-C": [
        (0.0, -4.4), (0.2099, -1.2), (0.2219, -3.5), (0.2329, -5.2), (0.2176, -2.5), (0.6366, 0.0), (0.6448, -2.2),
        (0.6560, -3.9), (0.6584, -7.4), (0.7935, -7.1), (0.8213, -10.7), (0.9336, -11.1), (1.2285, -5.1),
        (1.3083, -6.8), (2.1704, -8.7), (2.7105, -13.2), (4.2589, -13.9), (4.6003, -13.9), (5.4902, -15.8),
        (5.6077, -17.1), (6.3065, -16.0), (6.6374, -15.7), (7.0427, -21.6), (8.6523, -22.8),
    ],
}
# fmt: on


def tap_responses(
    profile: DelayProfile, delay_spread_s: float, bandwidth_hz: float, subcarriers: int
) -> NDArray[np.complex128]:
    """(subcarriers, taps): √p e^(−2πj f τ), at the middles of equal parts of the band.

    Times independent Rayleigh taps, this gives Rayleigh fading of unit mean power on every subcarrier.
    """
    delays, powers_db = np.transpose(_TAPS[profile])
    powers = 10 ** (powers_db / 10)
    offsets_hz = ((np.arange(subcarriers) + 0.5) / subcarriers - 0.5) * bandwidth_hz
    turns = np.outer(offsets_hz, delays * delay_spread_s)
    return np.asarray(np.sqrt(powers / powers.sum()) * np.exp(-2j * np.pi * turns))
