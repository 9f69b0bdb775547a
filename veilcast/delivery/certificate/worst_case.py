"""The exact worst-case SINR of a beam over an ellipsoid of channels.

Let v = Uᴴw for the beam, and A = UᴴBU for the covariance B of what interferes with it. By the S-lemma, with

    K(δ) = δD − σ² − A  for a user:      its least SINR is     max over δ of −vᴴK⁻¹v, where K has one negative pivot;
    K(δ) = δD + σ² + A  for a listener:  its greatest SINR is  min over δ of  vᴴK⁻¹v, where K ≻ 0.

Every admissible δ gives a safe value, so an imperfect search can only refuse a sound beam, never pass an unsound one.
The receive coordinates come first here. Rotating the error coordinates changes neither D nor σ², and makes A banded,
after which each δ costs O(N).
"""

import numpy as np

from ...numerics.arrays import Complexes, Integers, Reals
from ...numerics.compiled import inner_kernel, kernel, strict_kernel
from ...numerics.simd.lane_memory import put, run_at
from ...numerics.simd.lanes import RUN, conj, fma, im, pair, re, total
from ...numerics.simd.small_matrices import Number

# The search stops when the slope shows that less than this share of the SINR is left to gain.
SEARCH_TOLERANCE = 1e-10
SEARCH_STEPS = 82
# The first δ is within this factor of an end of its bracket. Each stride is the square of the last.
FIRST_STRIDE = 2.0
# So many of the steps may be secants, once the bracket's ends are within this factor.
SECANTS, NARROW = 12, 1.5
# A is moved against us by this much an antenna, relative to the total power. That covers rounding here, and in the
# artificial noise's covariance, which is sent as a product of its factors.
ROUNDING = 4.5e-16
# A part this small beside its whole is taken as zero, which `ROUNDING` covers many times over.
NEGLIGIBLE = 1e-20


@inner_kernel
def _read(planes: Reals, i: int, s: int) -> Number:
    return pair(run_at(planes, (i, 0, s)), run_at(planes, (i, 1, s)))


@inner_kernel
def _write(planes: Reals, i: int, s: int, value: Number) -> None:
    put(planes, (i, 0, s), re(value))
    put(planes, (i, 1, s), im(value))


@kernel
def in_planes(vectors: Complexes) -> Reals:
    """(coordinates, 2, vectors): real and imaginary parts, padded so that every long loop is over whole runs."""
    planes = np.zeros((vectors.shape[1], 2, (len(vectors) + RUN - 1) // RUN * RUN))
    for s in range(len(vectors)):
        for i in range(len(planes)):
            planes[i, 0, s], planes[i, 1, s] = vectors[s, i].real, vectors[s, i].imag
    return planes


@kernel
def _seen_through(channel: Complexes, radius: Reals, root: Complexes, vectors: Reals) -> Reals:
    """Uᴴz for each z of `vectors`, all in planes. `root` is empty without a shape."""
    antennas, rows = channel.shape
    seen = np.zeros((rows + antennas, 2, vectors.shape[2]))
    for s in range(0, vectors.shape[2], RUN):
        for i in range(antennas):
            z = _read(vectors, i, s)
            for j in range(rows):
                _write(seen, j, s, fma(z, channel[i, j].conjugate(), _read(seen, j, s)))
            if len(root):
                for j in range(antennas):
                    _write(seen, rows + j, s, fma(radius[j] * z, root[i, j].conjugate(), _read(seen, rows + j, s)))
            else:
                _write(seen, rows + i, s, radius[i] * z)
    return seen


@kernel
def banded_covariance(seen: Reals, chosen: Reals, rows: int) -> Complexes:
    """The lower band of A = Σ v vᴴ over the vectors v of `seen` that `chosen` has a 1 for, as band[j, k] = A[j + k, j].

    `seen` is in planes. It is rotated in place, by Householder reflections of the coordinates from `rows` on, until A
    has that band.
    """
    size, _, width = seen.shape
    band, column = np.zeros((size, rows + 1), np.complex128), np.empty(size, np.complex128)
    weights, trace = np.zeros((1, 2, width)), 0.0
    zero = _read(weights, 0, 0)
    for s in range(0, width, RUN):
        powers = re(zero)
        for i in range(size):
            powers += re(_read(seen, i, s) * conj(_read(seen, i, s)))
        trace += total(powers * run_at(chosen, (s,)))
    for j in range(size):
        for s in range(0, width, RUN):
            _write(weights, 0, s, conj(_read(seen, j, s)) * run_at(chosen, (s,)))
        for i in range(j, size, 2):
            first, second, below = zero, zero, min(i + 1, size - 1)
            for s in range(0, width, RUN):
                weight = _read(weights, 0, s)
                first, second = fma(_read(seen, i, s), weight, first), fma(_read(seen, below, s), weight, second)
            column[i] = complex(total(re(first)), total(im(first)))
            column[below] = complex(total(re(second)), total(im(second)))
        for k in range(min(rows + 1, size - j)):
            band[j, k] = column[j + k]
        u = column[j + rows :]
        square = 0.0
        for i in range(len(u)):
            square += u[i].real ** 2 + u[i].imag ** 2
        # Past the rank of A, each reflection would shrink the next tail by a rounding error, until it underflows.
        if len(u) < 2 or square <= max((NEGLIGIBLE * trace) ** 2, 1e-280):
            continue
        # I − 2uuᴴ/‖u‖² takes the column's tail to a multiple of its first coordinate.
        norm, head = np.sqrt(square), abs(u[0])
        shift = u[0] * (norm / head) if head > NEGLIGIBLE * norm else norm + 0j
        band[j, rows] = -shift
        u[0] += shift
        scale = 1 / (norm * (norm + head))
        for s in range(0, width, RUN):
            by_real = by_imaginary = zero  # two sums, so that neither waits for the other
            for i in range(j + rows, size):
                v = _read(seen, i, s)
                by_real, by_imaginary = fma(v, column[i].real, by_real), fma(v, column[i].imag, by_imaginary)
            along = (by_real + pair(im(by_imaginary), -re(by_imaginary))) * -scale
            for i in range(j + rows, size):
                _write(seen, i, s, fma(along, column[i], _read(seen, i, s)))
    return band


@kernel
def _vector(planes: Reals, s: int) -> Complexes:
    vector = np.empty(len(planes), np.complex128)
    for i in range(len(planes)):
        vector[i] = complex(planes[i, 0, s], planes[i, 1, s])
    return vector


@strict_kernel
def _inverse_form(
    band: Complexes, weight: Reals, delta: float, v: Complexes, negative: np.int64, factor: Complexes, x: Complexes
) -> tuple[float, float]:
    """vᴴK⁻¹v and its slope in δ, for K = band + δD whose first `negative` pivots are negative and the rest positive.

    Where K is not like that, the form is infinite, and the slope's sign still says which way δ must go.
    """
    size, width = band.shape
    for j in range(size):
        x[j] = v[j]
        for k in range(width):
            factor[j, k] = band[j, k]
        factor[j, 0] += delta * (-weight[j] if j < width - 1 else 1.0)
    form, last = 0.0, size - 1
    for j in range(size):  # K = L diag(pivots) Lᴴ, and x = diag(pivots)⁻¹ L⁻¹ v
        pivot = factor[j, 0].real
        if not (pivot < 0 if j < negative else pivot > 0):
            form, last = np.inf, j  # Lᴴx = e_j is then a direction in which K is not positive
            for i in range(size):
                x[i] = 1.0 if i == j else 0.0
            break
        inverse, y = 1 / pivot, x[j]
        form += (y.real**2 + y.imag**2) * inverse
        x[j] = y * inverse
        for k in range(min(width, size - j) - 1, 0, -1):
            below = factor[j, k] * inverse
            x[j + k] -= below * y
            for q in range(1, k + 1):
                factor[j + q, k - q] -= below * factor[j, q].conjugate()
            factor[j, k] = below
    slope = 0.0  # −xᴴDx
    for j in range(last, -1, -1):
        for k in range(1, min(width, last + 1 - j)):
            x[j] -= factor[j, k].conjugate() * x[j + k]
        slope += (x[j].real ** 2 + x[j].imag ** 2) * (weight[j] if j < width - 1 else -1.0)
    return form, slope


@strict_kernel
def _least_form(band: Complexes, weight: Reals, v: Complexes, negative: np.int64, low: float, high: float) -> float:
    """The least vᴴK(δ)⁻¹v found. The form has one minimum, by the convexity of the LMI.

    The search bisects log δ, but strides out from the end that δ is mostly near: the low one for a user, and the high
    one for a listener. Within a narrow bracket it takes the secant of the slopes, by the Illinois rule.
    """
    factor, x = np.empty_like(band), np.empty_like(v)
    least, fall, rise, was_below, secants = np.inf, np.nan, np.nan, False, SECANTS
    stride = FIRST_STRIDE
    for _ in range(SEARCH_STEPS):
        delta = np.sqrt(low) * np.sqrt(high)
        delta, stride = min(delta, low * stride) if negative else max(delta, high / stride), stride * stride
        if secants and high < NARROW * low and 0 < fall / (fall + rise) < 1:
            delta, secants = low + (high - low) * (fall / (fall + rise)), secants - 1
        form, slope = _inverse_form(band, weight, delta, v, negative, factor, x)
        if form < least:
            least = form
        # A user's SINR is positive for all δ past some point, or none.
        below, known = slope < 0 or bool(negative and not form < 0), slope if form < np.inf else np.nan
        if below:
            low, fall, rise = delta, -known, rise / 2 if was_below else rise
        else:
            high, fall, rise = delta, fall if was_below else fall / 2, known
        was_below = below
        if form < np.inf and abs(slope) * (high - low) <= SEARCH_TOLERANCE * abs(form):
            break
    return least


@strict_kernel
def _enclosure(radius: Reals, ball: Integers, row_weight: Reals, shares: Reals) -> tuple[Reals, Reals]:
    """The radii and row weights of one ball around several: Σ t_m D_m, in the coordinates that make it a D again."""
    radii, weight, counted = radius.copy(), np.zeros(row_weight.shape[1]), np.zeros(len(shares), np.bool_)
    for i, m in enumerate(ball):
        radii[i] /= np.sqrt(shares[m])
        if radius[i] > 0 and not counted[m]:
            counted[m] = True
            for j in range(len(weight)):
                weight[j] += shares[m] * row_weight[m, j]
    for j in range(0 if counted.any() else len(weight)):
        weight[j] = row_weight[0, j]
    return radii, weight


@strict_kernel
def _same_shares(shares: Reals, first: int, second: int) -> bool:
    same = True
    for m in range(shares.shape[1] if len(shares) else 0):
        same &= shares[first, m] == shares[second, m]
    return same or first == second


@strict_kernel
def worst_sinrs(
    channel: Complexes,
    rows: Integers,
    radius: Reals,
    ball: Integers,
    shares: Reals,
    shape_root: Complexes,
    row_weight: Reals,
    noise: Reals,
    link: Integers,
    stream: Integers,
    coefficient: Reals,
    vectors: Complexes,
) -> Reals:
    """Each constraint's worst SINR. `vectors` holds one beam a stream, then the factors of the artificial noise."""
    streams, antennas = coefficient.shape[1] - 1, channel.shape[1]
    antenna_power = np.zeros(antennas)
    for z in vectors:
        for i in range(antennas):
            antenna_power[i] += z[i].real ** 2 + z[i].imag ** 2
    worst, planes = np.empty(len(link)), in_planes(vectors)
    chosen = np.zeros(planes.shape[2])
    c = 0
    while c < len(link):
        l, is_rate = link[c], c < streams
        sign, root = -1.0 if is_rate else 1.0, shape_root[l] if len(shape_root) else np.empty((0, 0), np.complex128)
        for s in range(len(vectors)):
            chosen[s] = coefficient[c, min(s, streams)] != 0 and not (is_rate and s == c)
        radii, weight = radius[l], row_weight[l, 0]
        if len(shares):
            radii, weight = _enclosure(radius[l], ball[l], row_weight[l], shares[c])
        cover = 1e-300
        for i in range(antennas):
            cover += ROUNDING * antennas * antenna_power[i] * max(1.0, radii[i] ** 2)
        seen = _seen_through(channel[l, :, : rows[l]], radii, root, planes)
        band = banded_covariance(seen, chosen, rows[l])
        for j in range(len(band)):
            band[j, 0] += (noise[l, j] if j < rows[l] else 0.0) - sign * cover
            for k in range(rows[l] + 1):
                band[j, k] *= sign
        if is_rate:
            # δ ≤ |hᴴw|² / SINR at the optimum, so this bracket holds it for any SINR above 1e-9 of the required one.
            beam, low = _vector(seen, c), cover
            for j in range(2, len(band)):  # These do not meet the first coordinate, so K's diagonal must be positive.
                low = max(low, -band[j, 0].real)
            high = low + 1e9 * abs(beam[0]) ** 2 * coefficient[c, c] / weight[0]
            worst[c] = max(0.0, -_least_form(band, weight, beam, np.int64(1), low, high))
            c += 1
            continue
        # One band serves a listener's constraints of equal shares. With the beam in B, the form is SINR / (1 + SINR).
        high, first = cover, c
        for j in range(rows[l]):
            high += abs(band[j, 0]) / weight.max()
        while c < len(link) and link[c] == l and _same_shares(shares, first, c):
            form = _least_form(band, weight, _vector(seen, stream[c]), np.int64(0), cover, high)
            worst[c] = form / (1 - form) if form < 1 else np.inf
            c += 1
    return worst
