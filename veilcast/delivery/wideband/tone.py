"""A smooth, safe bound on one beam's worst SINR on one tone, with the S-lemma's best multiplier.

The beam is w and the other columns that count are z_j. An error adds e to what a unit combiner hears, where the region
lies inside eᴴD⁻¹e ≤ η. The z_j have been mixed so that z_jᴴDz_k = λ_j for j = k, and 0 otherwise. With

    y_j = H z_j,   q_j = z_jᴴDw,   τ = η / δ,   h_j = 1 / (1 + τλ_j),
    C = σ² − δ + Σ h_j y_j y_jᴴ,   b = Hw − τ Σ h_j q_j y_j,

the bound is

    SINR(δ) = τ wᴴDw − τ² Σ h_j |q_j|² + bᴴC⁻¹b.

It is above a listener's SINR for every δ > 0 with C ≻ 0, and below a user's for every δ < −η max λ_j.

Its best δ often lies at the very end of that range, where the bound has a kink. So each receiver is taken to hear a
little of every direction, `blur` times its error's size: a user's C gains blur² η Σ h_j λ_j, and a listener's bbᴴ gains
blur² η wᴴDw · I. Both changes are on the safe side.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Complexes, Reals
from ...numerics.compiled import inner_kernel
from ...numerics.hermitian import cholesky, solve, square
from .settings import SETTINGS


class Tone(NamedTuple):
    """The J other columns come first, and the beam is number J. R is the receiver's antennas."""

    heard: Complexes  # (J + 1, R): y_j, then Hw
    size: Reals  # (J + 1,): λ_j, then wᴴDw
    overlap: Complexes  # (J,): q_j
    noise: Reals  # (R,): σ²
    uncertain: Reals  # (R,): 1, or 0 for an antenna whose channel is known exactly
    # Written by `worst_sinr`. Row 0 belongs to b, and a listener's further rows to the blur.
    damping: Reals  # (J,): h_j
    factor: Complexes  # (R, R): C's Cholesky factor
    combiner: Complexes  # (1 + R, R): ξ = C⁻¹b
    mix: Complexes  # (1 + R, J + 1): c_j = −h_j (τ q_j + y_jᴴξ), then 1. The error meets r = Σ c_j z_j + w


@inner_kernel
def _bound(tone: Tone, eta: float, delta: float, blur: float) -> tuple[float, float, float, float]:
    """SINR(δ), or NaN outside δ's range; the two sides of its slope `inner` − `outer`; and tr C⁻¹."""
    heard, size, overlap, noise, uncertain, damping, factor, combiner, mix = tone
    others, rows = len(overlap), len(noise)
    tau, floor = eta / delta if eta > 0 else 0.0, blur * blur * eta
    sinr = tau * size[others]
    for r in range(rows):
        combiner[0, r] = heard[others, r]
        for s in range(r):
            factor[r, s] = 0
        factor[r, r] = noise[r] - delta * uncertain[r]
    for j in range(others):
        damping[j] = h = 1 / (1 + tau * size[j])
        sinr -= tau * tau * h * square(overlap[j])
        factor[0, 0] += floor * h * size[j] if delta < 0 else 0.0
        for r in range(rows):
            combiner[0, r] -= tau * h * overlap[j] * heard[j, r]
            for s in range(r + 1):
                factor[r, s] += h * heard[j, r] * heard[j, s].conjugate()
    if not cholesky(factor, rows):
        return np.nan, 0.0, 0.0, 0.0
    inner, outer, trace, amplitude = 0.0, 0.0, 0.0, np.sqrt(floor * size[others])
    for a in range(1 + rows if delta > 0 else 1):
        own = 1.0 if a == 0 else 0.0
        for r in range(rows):
            if a:
                combiner[a, r] = uncertain[r] if r == a - 1 else 0.0
            mix[a, r] = combiner[a, r]
        solve(factor, rows, combiner, a)
        trace += combiner[a, a - 1].real * uncertain[a - 1] if a else 0.0
        for r in range(rows):
            combiner[a, r] *= amplitude if a else 1.0
            sinr += own * (mix[a, r].conjugate() * combiner[a, r]).real
            inner += uncertain[r] * square(combiner[a, r])
        outer += own * size[others]
        for j in range(others):
            c = own * tau * overlap[j]
            for r in range(rows):
                c += heard[j, r].conjugate() * combiner[a, r]
            mix[a, j] = c = -damping[j] * c
            outer += size[j] * square(c) + 2 * own * (c.conjugate() * overlap[j]).real
            outer += inner * floor * (damping[j] * size[j]) ** 2 if delta < 0 else 0.0
        mix[a, others] = own
    return sinr + amplitude * amplitude * trace, inner, outer * tau / delta if eta > 0 else 0.0, trace


@inner_kernel
def worst_sinr(tone: Tone, eta: float, delta: float, listens: bool, blur: float) -> tuple[float, float, float]:
    """The bound, its δ and tr C⁻¹. The search starts from `delta`, unless that is 0.

    It is the secant method on log √(outer / inner), as a function of the logarithm of `room`: δ's distance from the
    near end of its range. The root stays between `low` and `high`.
    """
    pole = 0.0
    for j in range(len(tone.overlap)):
        pole = max(pole, eta * tone.size[j])
    end, sign = (0.0, 1.0) if listens else (pole, -1.0)
    room, low, high, last_room, last_tilt = sign * delta - end, 0.0, np.inf, 0.0, 0.0
    if not room > blur / 2 * end:
        room = (tone.noise[0] + pole) / 2 if listens else 2 * blur * pole + (0.0 if delta else 0.1 * tone.noise[0])
    for turn in range(SETTINGS.delta_rounds + 1):
        delta = sign * (end + room) if eta > 0 else 0.0
        sinr, inner, outer, trace = _bound(tone, eta, delta, blur)
        if turn == SETTINGS.delta_rounds or not eta > 0:
            break
        if sinr != sinr:
            high, room = room, np.sqrt(low * room) if low else room * (0.25 if turn else 0.8)
            continue
        tolerance = SETTINGS.balanced * blur
        if abs(outer - inner) * room < tolerance * min(sinr, inner * room) or (sinr <= 0 and turn > 6):
            break
        ratio = min(max(np.sqrt(max(outer, 0.0) / (inner + 1e-300)), 0.01), 100.0)
        tilt = np.log(ratio)
        low, high = (room, high) if tilt > 0 else (low, room)
        if (last_tilt - tilt) * (room - last_room) > 0 and last_room:
            factor = np.exp(min(max(tilt * np.log(room / last_room) / (last_tilt - tilt), -3.0), 3.0))
        else:  # exact for a bound of the form α / δ + β / (its pole − δ)
            factor = (room * trace + 1) * ratio / (room * trace * ratio + 1) if listens else ratio
        last_room, last_tilt, room = room, tilt, room * factor
        if not low < room < high:
            room = np.sqrt(low * high) if 0 < low * high < np.inf else last_room * ratio
    return sinr, delta, trace
