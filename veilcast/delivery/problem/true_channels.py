"""A dual Y as a sum of terms z zᴴ, each of which is a channel inside every ball of its region: zᴴD_m z ≤ 0 for all m.

Y = Σ z zᴴ keeps the balls only on average. Rotating two terms into each other leaves their sum as it is, and changes
their difference in ball m to 2 a_m · x, for a unit vector x of three real numbers and

    a_m = ((pᴴD_m p − qᴴD_m q) / 2,  Re pᴴD_m q,  Im pᴴD_m q)

So x can make the terms equal in any two balls, which is why the S-procedure is exact for two. With more, each rotation
takes the x of least Σ w_m (a_m · x)², as in Jacobi's method, and what sticks out of a ball in the end is cut off.
"""

import numpy as np

from ...numerics.arrays import Complexes, Integers, Reals
from ...numerics.compiled import kernel

# Chosen by hand. On the paper's network, 3 sweeps leave the median bound 2 dB low, 10 leave 0.2 dB, and 40 leave 0.1.
SWEEPS = 10
# A constraint is done after a sweep that evens out less than this share of its receive coordinates' weight.
EVEN = 1e-3


@kernel
def _products(out: Complexes, p: Complexes, q: Complexes, place: Integers, signs: Reals) -> None:
    """out[m] = pᴴD_m q, where error coordinate i is in ball place[i]."""
    for m in range(len(out)):
        out[m] = 0
        for i in range(len(place), len(p)):
            out[m] += signs[m, i] * (p[i].conjugate() * q[i])
    for i, m in enumerate(place):
        out[m] += p[i].conjugate() * q[i]


@kernel
def _least_direction(half: Reals, cross: Complexes, weight: Reals) -> tuple[float, float, float]:
    """The x of least Σ w_m (a_m · x)², by inverse iteration from (1, 0, 0), which is no rotation."""
    xx = xy = xz = yy = yz = zz = 0.0
    for m, w in enumerate(weight):
        x, y, z = half[m], cross[m].real, cross[m].imag
        xx, xy, xz = xx + w * x * x, xy + w * x * y, xz + w * x * z
        yy, yz, zz = yy + w * y * y, yz + w * y * z, zz + w * z * z
    if not xx > 1e-12 * (yy + zz) + 1e-200:
        return 1.0, 0.0, 0.0
    scale = 1 / (xx + yy + zz)
    xx, yy, zz, xy, xz, yz = xx * scale + 1e-6, yy * scale + 1e-6, zz * scale + 1e-6, xy * scale, xz * scale, yz * scale
    a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy  # the adjugate
    d, e, f = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    x, y, z = a, b + 1e-3 * d, c
    for _ in range(2):
        x, y, z = a * x + b * y + c * z, b * x + d * y + e * z, c * x + e * y + f * z
    scale = (1.0 if x >= 0 else -1.0) / np.sqrt(x * x + y * y + z * z)
    return x * scale, y * scale, z * scale


@kernel
def even_out(terms: Complexes, place: Integers, signs: Reals, weight: Reals) -> None:
    """Rotate each constraint's terms (C, K, n) in place. place: (C, N). signs: (C, M, n). weight: (C, M)."""
    count, balls = terms.shape[1], signs.shape[1]
    excess, half, cross = np.empty((count, balls)), np.empty(balls), np.empty(balls, np.complex128)
    for c, z in enumerate(terms):
        size = 0.0
        for k in range(count):
            _products(cross, z[k], z[k], place[c], signs[c])
            for m in range(balls):
                excess[k, m] = cross[m].real
            for i in range(place.shape[1], z.shape[1]):
                size += z[k, i].real ** 2 + z[k, i].imag ** 2
        for _ in range(SWEEPS):
            moved = 0.0
            for p in range(count):
                for q in range(p):
                    _products(cross, z[p], z[q], place[c], signs[c])
                    for m in range(balls):
                        half[m] = (excess[p, m] - excess[q, m]) / 2
                    x, y, w = _least_direction(half, cross, weight[c])
                    cosine = np.sqrt((1 + x) / 2)
                    sine = complex(y, -w) * (0.5 / cosine)
                    for i in range(z.shape[1]):
                        a, b = z[p, i], z[q, i]
                        z[p, i], z[q, i] = cosine * a + sine * b, cosine * b - sine.conjugate() * a
                    for m in range(balls):
                        change = half[m] * (x - 1) + cross[m].real * y + cross[m].imag * w
                        excess[p, m], excess[q, m] = excess[p, m] + change, excess[q, m] - change
                        moved += abs(change)
            if moved < EVEN * size:
                break
