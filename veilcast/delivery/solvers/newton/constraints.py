"""The maps between antennas and a constraint's coordinates, and the value of the constraints."""

import numpy as np

from ....numerics.arrays import Complexes, Flags, Integers, Reals
from ....numerics.compiled import inner_kernel, kernel
from ....numerics.simd.lane_memory import adjoint, lanes_at, matrix
from ....numerics.simd.lanes import LANES, RUN, conj, fma, spread
from ....numerics.simd.small_matrices import LOWER, Matrix, multiply
from ...problem.coefficients import multiplier_signs
from ...problem.conic import Problem
from .layout import Cones, Derived, Matrices, Unknowns, round_up


@kernel
def _in_lanes(per_link: Complexes, link: Integers, width: int) -> Matrices:
    laid = np.zeros(((len(link) + LANES - 1) // LANES, per_link.shape[1], width, 2, LANES))
    for c in range(len(link)):
        for i in range(per_link.shape[1]):
            for j in range(width):
                entry = per_link[link[c], i, j]
                laid[c // LANES, i, j, 0, c % LANES], laid[c // LANES, i, j, 1, c % LANES] = entry.real, entry.imag
    return laid


@kernel
def _diagonals(
    given: Reals, radii: Reals, rows: Integers, noise: Reals, link: Integers, rates: int
) -> tuple[Reals, Reals, Reals, Reals, Reals]:
    """The fields of `Cones` from `radius` to `used`, for the signs that `multiplier_signs` has `given`."""
    multipliers, antennas, side = given.shape[1], radii.shape[1], given.shape[2] + given.shape[2] % 2
    lanes = (len(link) + LANES - 1) // LANES * LANES
    radius, signs, free = (
        np.zeros((antennas, lanes)),
        np.zeros((multipliers, side, lanes)),
        np.zeros(multipliers * lanes),
    )
    offset, used = np.ones((side, lanes)), np.zeros((side, lanes))
    for c, l in enumerate(link):
        for i in range(antennas + rows[l]):
            used[i, c] = 1.0
            offset[i, c] = 0.0 if i < antennas else (-1.0 if c < rates else 1.0) * noise[l, i - antennas]
            for m in range(multipliers):
                signs[m, i, c] = given[c, m, i]
                free[m * lanes + c] = max(free[m * lanes + c], given[c, m, i])
        for i in range(antennas):
            radius[i, c] = radii[l, i]
    return radius, signs, free, offset, used


def lay_out(problem: Problem, owner: Integers) -> tuple[Cones, Integers]:
    """The problem in lanes, for columns that belong to the blocks `owner`, and the ball of each multiplier."""
    link, antennas = problem.link, problem.antennas
    constraints, blocks = problem.coefficient.shape
    signs, label = multiplier_signs(problem.radius, problem.ball, problem.row_weight, problem.rows, link)
    diagonals = _diagonals(signs, problem.radius, problem.rows, problem.noise, link, problem.streams)
    weight = np.zeros((round_up(len(owner), 2), round_up(constraints, LANES)))
    weight[: len(owner), :constraints] = problem.coefficient.T[owner]
    coefficient, support = (np.zeros((count, round_up(blocks, LANES))) for count in (constraints, antennas))
    coefficient[:, :blocks], support[:, :blocks] = problem.coefficient, problem.support.T
    channel = _in_lanes(problem.channel, link, signs.shape[2] - antennas)
    roots = problem.shape_root * problem.radius[:, None] if problem.shaped else problem.shape_root
    root = _in_lanes(roots, link if problem.shaped else link[:0], antennas)
    # The solver's kernels take the dtype and the layout of these on trust.
    owner, station = np.ascontiguousarray(owner, np.int64), np.ascontiguousarray(problem.station, np.int64)
    cap, streams = np.ascontiguousarray(problem.cap, np.float64), problem.streams
    return Cones(channel, root, *diagonals, weight, coefficient, support, owner, station, cap, streams), label


@kernel
def _number(support: Flags) -> tuple[Integers, Integers, int]:
    columns, antennas = support.shape
    runs, place = np.empty((columns * antennas, 4), np.int64), np.full((columns, antennas, 2), -1)
    count = unknown = 0
    for k in range(columns):
        first = 0
        while first < antennas:
            length = 0
            while first + length < antennas and support[k, first + length] and length < RUN:
                length += 1
            for i in range(length):
                place[k, first + i, 0], place[k, first + i, 1] = unknown + i, unknown + length + i
            if length:
                runs[count, 0], runs[count, 1], runs[count, 2], runs[count, 3] = k, first, length, unknown
                count += 1
            unknown += 2 * length
            first += max(length, 1)
    return runs[:count], place, unknown


def number_unknowns(support: Flags) -> Unknowns:
    """For the columns' supports (columns, N), in runs of at most `RUN` antennas."""
    return Unknowns(*_number(support))


@inner_kernel
def see(out: Matrix, cones: Cones, g: int, columns: Complexes) -> None:
    """out[:, k] = Uᴴ z_k."""
    channel = matrix(cones.channel, g)
    antennas = channel.rows
    for k in range(out.columns):
        if len(cones.root):
            root = matrix(cones.root, g)
            for j in range(antennas):
                entry = spread(0j)
                for i in range(antennas):
                    entry = fma(conj(root[i, j]), columns[k, i], entry)
                out[j, k] = entry
        else:
            for j in range(antennas):
                out[j, k] = lanes_at(cones.radius, (j, g * LANES)) * columns[k, j]
        for j in range(out.rows - antennas):
            entry = spread(0j)
            for i in range(antennas if j < channel.columns else 0):
                entry = fma(conj(channel[i, j]), columns[k, i], entry)
            out[antennas + j, k] = entry


@inner_kernel
def pull(out: Matrix, cones: Cones, g: int, a: Matrix) -> None:
    """out = U a."""
    channel = matrix(cones.channel, g)
    antennas = channel.rows
    for i in range(antennas):
        if len(cones.root):
            root = matrix(cones.root, g)
            for k in range(out.columns):
                entry = spread(0j)
                for j in range(antennas):
                    entry = fma(root[i, j], a[j, k], entry)
                out[i, k] = entry
        else:
            radius = lanes_at(cones.radius, (i, g * LANES))
            for k in range(out.columns):
                out[i, k] = radius * a[i, k]
        for j in range(channel.columns):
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
        weight = lanes_at(cones.weight, (k, g * LANES))
        for i in range(out.rows):
            out[i, k] = weight * a[i, k]


@inner_kernel
def add_signs(out: Matrix, signs: Reals, g: int, scalars: Reals) -> None:
    """out += Σ δ_m D_m, for the δ among `scalars`."""
    for m in range(len(signs)):
        delta = lanes_at(scalars, (m * signs.shape[2] + g * LANES,))
        for i in range(out.rows):
            out[i, i] += delta * lanes_at(signs, (m, i, g * LANES))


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
