"""Rayleigh fading, independent or correlated from one slot to the next."""

import math

import numpy as np
from numpy.typing import NDArray

SPEED_OF_LIGHT_MPS = 299_792_458.0


def rayleigh(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex128]:
    """Independent circular Gaussian coefficients of unit mean power."""
    return rng.normal(scale=math.sqrt(0.5), size=(*shape, 2)).view(np.complex128)[..., 0]


def doppler_correlation(speed_mps: float, carrier_hz: float, interval_s: float) -> float:
    """Correlation of a coefficient with itself `interval_s` later, under Clarke's model: J₀(2π f_D t)."""
    from scipy.special import j0

    doppler_hz = speed_mps * carrier_hz / SPEED_OF_LIGHT_MPS
    return float(j0(2 * math.pi * doppler_hz * interval_s))


def advance_fading(
    rng: np.random.Generator, fading: NDArray[np.complex128], correlation: float
) -> NDArray[np.complex128]:
    """One Gauss-Markov step, g' = ρ g + √(1 − ρ²) z, which keeps the coefficients Rayleigh with unit mean power."""
    return correlation * fading + math.sqrt(1 - correlation**2) * rayleigh(rng, fading.shape)
