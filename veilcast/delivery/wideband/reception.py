"""What one receiver gets of one beam in one subband, at its worst, and how that changes with the subband's columns.

A link's balls have the squared radii ε²_fm on tone f. For any d_m > 0 they lie inside the ellipsoid
Σ_m ‖e_m‖² / d_m ≤ η_f = Σ_m ε²_fm / d_m. One D = diag(d_m) serves all tones of the subband, so the columns are made
orthogonal in it once, after which each tone is the small problem of `tone`.
"""

import numpy as np

from ...numerics.arrays import Complexes, Reals
from ...numerics.compiled import inner_kernel, kernel
from ...numerics.hermitian import orthogonalise, square
from .band import Band
from .settings import SETTINGS
from .tone import Tone, worst_sinr

ROUNDING = 2e-15


@inner_kernel
def _stretch(band: Band, link: int, first: int, shares: Reals, stretch: Reals) -> None:
    """d_m: a ball's mean ε² over its share."""
    for m in range(len(shares)):
        stretch[m] = 0.0
        for f in range(first, first + band.width):
            stretch[m] += band.spread[link, f, m] / (band.width * shares[m])


@inner_kernel
def _reshare(shares: Reals, stretch: Reals, energy: Reals) -> None:
    """Go halfway to the best shares, which are in proportion to ε_m ‖r_m‖. energy: d_m ‖r_m‖², summed over tones."""
    total, count = 0.0, len(shares)
    for m in range(count):
        energy[m] = np.sqrt(shares[m] * abs(energy[m]))
        total += energy[m]
    if not 0 < total < np.inf:
        return
    whole = 0.0
    for m in range(count):
        shares[m] = np.sqrt(shares[m] * (energy[m] / total + SETTINGS.least_share / count if stretch[m] > 0 else 1e-12))
        whole += shares[m]
    for m in range(count):
        shares[m] /= whole


@kernel
def receive(
    band: Band, link: int, subband: int, columns: Complexes, blur: float,
    shares: Reals, stretch: Reals, deltas: Reals, curvature: Complexes,
) -> tuple[float, float]:  # fmt: skip
    """Σ_f log(1 + SINR_f / gap) over the subband's tones, and the mean SINR.

    columns: (J + 1, N), the J columns that interfere or mask, then the beam. Each is replaced by the sum's gradient.
    shares: (M,), of the balls. Replaced by better ones for the next call.
    stretch, deltas: (M,) and (tones,), receive the d_m and δ_f that prove the sum. `deltas` is also the start.
    curvature: (N, N) or empty. Its lower triangle receives Σ_f (HᴴC⁻¹H + |τ|D) / (gap + SINR_f).
    """
    count, antennas = columns.shape
    others, top, rows = count - 1, band.first_row[link], band.first_row[link + 1] - band.first_row[link]
    channel, shape, ball, listens, first = band.channel, band.shape, band.ball, link >= band.users, subband * band.width
    gap = 1.0 if listens else band.gap
    _stretch(band, link, first, shares, stretch)

    # A shape may be singular. The certificate then still allows for rounding in every direction, and so must this.
    ridge = ROUNDING * (antennas + count) * count if len(shape) else 1.0
    mixed = np.zeros((count, 2 * antennas + count), np.complex128)  # rows of [z, Dz, the mixing matrix]
    for j in range(count):
        mixed[j, 2 * antennas + j] = 1
        for i in range(antennas):
            mixed[j, i], z = columns[j, i], ridge * columns[j, i]
            for k in range(antennas if len(shape) else 0):
                z += shape[link, i, k] * columns[j, k]
            mixed[j, antennas + i] = stretch[ball[link, i]] * z
    orthogonalise(mixed, others, antennas)
    tone = Tone(
        np.empty((count, rows), np.complex128), np.zeros(count), np.zeros(others, np.complex128),
        band.noise[top : top + rows], band.uncertain[top : top + rows], np.empty(others),
        np.empty((rows, rows), np.complex128), np.empty((1 + rows, rows), np.complex128),
        np.empty((1 + rows, max(count, rows)), np.complex128),
    )  # fmt: skip
    heard, size, overlap, _, _, damping, factor, combiner, mix = tone
    exposed = 0.0
    for j in range(count):
        for i in range(antennas):
            size[j] += (mixed[j, i].conjugate() * mixed[j, antennas + i]).real
        for i in range(antennas if j < others else 0):
            overlap[j] += mixed[j, i].conjugate() * mixed[others, antennas + i]
        size[j] = max(size[j], 0.0)
        exposed += size[j]

    # The gradient for column j is conj(c_j) (Hᴴξ + τDr). `pull` gathers the first part, and `weight` that of each Dz_k.
    pull, weight = np.zeros((count, antennas), np.complex128), np.zeros((count, count), np.complex128)
    whitened = np.empty((rows, antennas), np.complex128)  # L⁻¹H, where C = LLᴴ
    nats, mean, stiffness, delta = 0.0, 0.0, 0.0, 0.0
    for i in range(len(curvature)):
        for k in range(i + 1):
            curvature[i, k] = 0
    for f in range(first, first + band.width):
        eta = 0.0
        for m in range(len(stretch)):
            eta += band.spread[link, f, m] / stretch[m] if stretch[m] > 0 and exposed > 0 else 0.0
        for j in range(count):
            for r in range(rows):
                y = 0j
                for i in range(antennas):
                    y += channel[top + r, f, i] * mixed[j, i]
                heard[j, r] = y
        sinr, delta, trace = worst_sinr(tone, eta, deltas[f - first] or delta, listens, blur)
        deltas[f - first] = delta if sinr > 0 else 0.0
        if not sinr > 0:
            nats += 1e3 if listens and sinr != sinr else 0.0
            continue
        slope, tau, floor = 1 / (gap + sinr), eta / delta if eta > 0 else 0.0, blur * blur * eta
        nats, mean, stiffness = nats + np.log1p(sinr / gap), mean + sinr / band.width, stiffness + slope * abs(tau)
        sides = 1 + rows if delta > 0 else 1
        for j in range(count):
            for r in range(rows):
                along = 0j
                for a in range(sides):
                    along += slope * mix[a, j].conjugate() * combiner[a, r]
                for i in range(antennas):
                    pull[j, i] += along * channel[top + r, f, i].conjugate()
            for k in range(count):
                for a in range(sides):
                    weight[j, k] += slope * tau * mix[a, j].conjugate() * mix[a, k]
            if j < others and not listens:
                weight[j, j] -= slope * floor * damping[j] ** 2 * square(combiner[0, 0])
        weight[others, others] += slope * floor * trace
        for r in range(rows):
            for i in range(len(curvature)):
                entry = channel[top + r, f, i]
                for k in range(r):
                    entry -= factor[r, k] * whitened[k, i]
                whitened[r, i] = entry = entry * factor[r, r].real
                entry = slope * entry.conjugate()
                for k in range(i + 1):
                    curvature[i, k] += entry * whitened[r, k]

    energy = np.zeros(len(shares))
    for j in range(count):
        for i in range(antennas):
            through_error = 0j
            for k in range(count):
                through_error += weight[j, k] * mixed[k, antennas + i]
            energy[ball[link, i]] += (mixed[j, i].conjugate() * through_error).real
            pull[j, i] += through_error
    _reshare(shares, stretch, energy)
    for k in range(count):
        for i in range(antennas):
            total = 0j
            for j in range(count):
                total += mixed[j, 2 * antennas + k].conjugate() * pull[j, i]
            columns[k, i] = total
    for i in range(len(curvature)):
        for k in range(0 if len(shape) else i, i + 1):
            curvature[i, k] += stiffness * stretch[ball[link, i]] * (shape[link, i, k] if len(shape) else 1.0)
    return nats, mean
