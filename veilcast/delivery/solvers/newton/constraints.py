"""The maps between antennas and a constraint's coordinates, and the value of the constraints."""

import numpy as np

from ....numerics.arrays import Complexes, Flags, Integers, Reals
from ....numerics.compiled import in_place_kernel, inner_kernel, kernel
from ....numerics.simd.lane_memory import adjoint, lanes_like, matrix, zero_like
from ....numerics.simd.lanes import LANES, RUN, conj, fma
from ....numerics.simd.small_matrices import LOWER, Matrix, multiply
from ...problem.conic import Problem
from .layout import Cones, Derived, Floats, Unknowns


@inner_kernel
def _fill(values: Floats, value: float) -> None:
    flat = values.flat
    for i in range(values.size):
        flat[i] = value


@in_place_kernel
def lay_out(
    cones: Cones, channel: Complexes, shape_root: Complexes, radius: Reals, rows: Integers, noise: Reals,
    link: Integers, coefficient: Reals, support: Flags, signs: Reals,
) -> None:  # fmt: skip
    """Fill `cones` from the fields of a problem, and from the `signs` that `multiplier_signs` gives for it.

    Its `owner` must be filled already.
    """
    antennas, lanes = cones.radius.shape
    for values in (cones.channel, cones.root):
        _fill(values, 0.0)
    for values in (cones.radius, cones.used, cones.weight, cones.coefficient, cones.support):
        _fill(values, 0.0)
    _fill(cones.signs, 0.0)
    _fill(cones.free, 0.0)
    _fill(cones.offset, 1.0)
    for c, l in enumerate(link):
        g, lane = divmod(c, LANES)
        for i in range(antennas + rows[l]):
            cones.used[i, c] = 1.0
            cones.offset[i, c] = 0.0 if i < antennas else (-1.0 if c < cones.streams else 1.0) * noise[l, i - antennas]
            for m in range(len(cones.signs)):
                cones.signs[m, i, c] = signs[c, m, i]
                cones.free[m * lanes + c] = max(cones.free[m * lanes + c], signs[c, m, i])
        for i in range(antennas):
            cones.radius[i, c] = radius[l, i]
            for j in range(rows[l]):
                entry = channel[l, i, j]
                cones.channel[g, i, j, 0, lane], cones.channel[g, i, j, 1, lane] = entry.real, entry.imag
            for j in range(antennas if len(cones.root) else 0):
                entry = shape_root[l, i, j] * radius[l, j]
                cones.root[g, i, j, 0, lane], cones.root[g, i, j, 1, lane] = entry.real, entry.imag
        for k, block in enumerate(cones.owner):
            cones.weight[k, c] = coefficient[c, block]
        for s in range(len(support)):
            cones.coefficient[c, s] = coefficient[c, s]
    for s in range(len(support)):
        for i in range(antennas):
            cones.support[i, s] = support[s, i]


@kernel
def _number(support: Flags, coefficient: Reals, owner: Integers) -> tuple[Integers, Integers, int, Integers]:
    columns, antennas, constraints = len(owner), support.shape[1], np.zeros(len(owner), np.int64)
    runs, place = np.empty((columns * antennas, 4), np.int64), np.full((columns, antennas, 2), -1)
    count = unknown = 0
    for k, block in enumerate(owner):
        for c in range(len(coefficient)):
            constraints[k] = c + 1 if coefficient[c, block] else constraints[k]
    for whole in (False, True):
        for k, block in enumerate(owner):
            first = 0
            while first < antennas:
                length = 0
                while first + length < antennas and support[block, first + length] and length < RUN:
                    length += 1
                if length and (length > RUN // 2) == whole:
                    for i in range(length):
                        place[k, first + i, 0], place[k, first + i, 1] = unknown + i, unknown + length + i
                    runs[count, 0], runs[count, 1], runs[count, 2], runs[count, 3] = k, first, length, unknown
                    count, unknown = count + 1, unknown + 2 * length
                first += max(length, 1)
    return runs[:count], place, unknown, constraints


def number_unknowns(problem: Problem, owner: Integers) -> Unknowns:
    """For columns that belong to the blocks `owner`, in runs of at most `RUN` antennas.

    A run costs a whole register in each row above it, so the short ones come first.
    """
    return Unknowns(*_number(problem.support, problem.coefficient, owner))


@inner_kernel
def see(out: Matrix, cones: Cones, g: int, columns: Complexes) -> None:
    """out[:, k] = Uᴴ z_k."""
    antennas = len(cones.station)
    for j in range(out.rows):
        if j < antennas and not len(cones.root):
            radius = lanes_like(cones.radius, (j, g * out.lanes), out)
            for k in range(out.columns):
                out[j, k] = radius * columns[k, j]
            continue
        basis, place = (matrix(cones.root, g), j) if j < antennas else (matrix(cones.channel, g), j - antennas)
        for k in range(0, out.columns, 2):
            first = second = zero_like(out)
            for i in range(antennas if place < basis.columns else 0):
                entry = conj(basis[i, place])
                first, second = fma(entry, columns[k, i], first), fma(entry, columns[k + 1, i], second)
            out[j, k], out[j, k + 1] = first, second


@inner_kernel
def pull(out: Matrix, cones: Cones, g: int, a: Matrix) -> None:
    """out = U a."""
    channel = matrix(cones.channel, g)
    antennas = channel.rows
    for i in range(antennas):
        radius, gain = lanes_like(cones.radius, (i, g * out.lanes), out), channel[i, 0]
        if len(cones.root):
            root = matrix(cones.root, g)
            for k in range(out.columns):
                entry = gain * a[antennas, k]
                for j in range(antennas):
                    entry = fma(root[i, j], a[j, k], entry)
                out[i, k] = entry
        else:
            for k in range(out.columns):
                out[i, k] = fma(gain, a[antennas, k], radius * a[i, k])
        for j in range(1, channel.columns):
            gain = channel[i, j]
            for k in range(out.columns):
                out[i, k] = fma(gain, a[antennas + j, k], out[i, k])


@inner_kernel
def project(work: Derived, cones: Cones, g: int, a: Matrix, half: Matrix) -> None:
    """half = U a and work.spatial[0] = U a Uᴴ, for a Hermitian a."""
    pull(half, cones, g, a)
    pull(matrix(work.spatial, 0), cones, g, adjoint(half))


@inner_kernel
def weigh(out: Matrix, cones: Cones, g: int, a: Matrix) -> None:
    """out[:, k] = a_ck · a[:, k]."""
    for k in range(out.columns):
        weight = lanes_like(cones.weight, (k, g * out.lanes), out)
        for i in range(out.rows):
            out[i, k] = weight * a[i, k]


@inner_kernel
def add_signs(out: Matrix, signs: Reals, g: int, scalars: Reals) -> None:
    """out += Σ δ_m D_m, for the δ among `scalars`."""
    for m in range(len(signs)):
        delta = lanes_like(scalars, (m * signs.shape[2] + g * out.lanes,), out)
        for i in range(out.rows):
            out[i, i] += delta * lanes_like(signs, (m, i, g * out.lanes), out)


@inner_kernel
def evaluate(cones: Cones, columns: Complexes, work: Derived) -> None:
    """Fill `work.seen` and `work.station_power`, and put the lower half of Σ_k a_ck v_ck v_ckᴴ in `work.residual`."""
    for g in range(len(cones.channel)):
        seen, weighted = matrix(work.seen, g), matrix(work.wide, 0)
        see(seen, cones, g, columns)
        weigh(weighted, cones, g, seen)
        multiply(matrix(work.residual, g), 0.0, 1.0, weighted, adjoint(seen), LOWER)
    by_station(work.station_power, cones, columns, columns)


@inner_kernel
def by_station(out: Reals, cones: Cones, a: Complexes, b: Complexes) -> None:
    """Re aᴴb over each station's antennas."""
    for station in range(len(out)):
        out[station] = 0.0
    for i in range(len(cones.station)):
        part = 0.0
        for k in range(len(a)):
            part += a[k, i].real * b[k, i].real + a[k, i].imag * b[k, i].imag
        out[cones.station[i]] += part
