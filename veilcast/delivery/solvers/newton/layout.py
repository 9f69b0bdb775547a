"""The Newton solver's arrays.

There are K columns z_k of N antennas, C constraints in G groups of lanes, and B stations. A constraint's matrices
have the side n: N error coordinates, then the receive antennas, then padding up to an even number. In a padding
coordinate, and in a lane without a constraint, the slack is 1 and the dual is 0 for good. K is padded to an even number
by a column of zeros. Each constraint has room for M multipliers δ, and one that it does not use never moves.
An array with a number for each constraint has C′ of them, padded to whole groups in either precision.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....numerics.arena import CACHE_LINE_BYTES, Arena
from ....numerics.arrays import Complexes, Integers, Reals, round_up
from ....numerics.simd.lanes import LANES, RUN, SINGLE_LANES

Matrices = Reals  # (count, rows, columns, 2, lanes), as `lane_memory.matrix` reads them
Floats = NDArray[Any]  # single or double precision


class Cones(NamedTuple):
    """The problem, with constraint c in lane c % lanes of group c // lanes."""

    channel: Matrices  # (G, N, R)
    root: Matrices  # (G, N, N): the shape's root times diag(radius). Empty when no region has a shape
    radius: Reals  # (N, C′)
    signs: Reals  # (M, n, C′): the diagonal of each D_m
    free: Reals  # (M · C′,): 1 for each δ that is in use
    offset: Reals  # (n, C′): the diagonal of E; 1 in padding
    used: Reals  # likewise 1, but 0 in padding
    weight: Reals  # (K, C′): a_ck
    coefficient: Reals  # (C, blocks padded to whole lanes): a_cs
    support: Reals  # (N, blocks padded likewise): 1 where an antenna may send a block
    owner: Integers  # the block of each column, without the padding
    station: Integers  # (N,)
    cap: Reals  # (B,)
    streams: int


class Iterate(NamedTuple):
    """An iterate, or a step."""

    columns: Complexes  # (K, N)
    slack: Matrices  # (G, n, n): X
    dual: Matrices  # Y
    scalars: Reals  # (M · C′ + B,): each δ, then what is left of each power limit
    scalar_duals: Reals  # ν for δ ≥ 0, then the power prices λ


class Derived(NamedTuple):
    """What follows from an iterate, and room to work in."""

    seen: Matrices  # (G, n, K): v_ck = U_cᴴ z_k
    residual: Matrices  # (G, n, n): the constraint's value less its slack
    inverse: Matrices  # X⁻¹
    station_power: Reals  # (B,)
    projected: Complexes  # (C, N, N): U Y Uᴴ
    moved: Matrices  # (G, n, K): U_cᴴ d_k, for the last direction d
    square: Matrices  # (3, n, n)
    wide: Matrices  # (3, n, K)
    gram: Matrices  # (1, K, K)
    half: Matrices  # (2, N, n)
    spatial: Matrices  # (2, N, N)
    pulled: Matrices  # (2, N, K)
    per_station: Reals  # (B,)


class Unknowns(NamedTuple):
    """The order of the real unknowns. A run of neighbouring antennas has its real parts, then its imaginary parts."""

    runs: Integers  # (runs, 4): column, first antenna, length, first unknown
    place: Integers  # (K, N, 2): the unknowns of an entry's two parts, or −1 outside the support
    beams: int  # unknowns of the columns. δ_cm follows at m · C + c
    constraints: Integers  # (K,): a column has no weight in the constraints from this one on


class System(NamedTuple):
    """The Newton matrix and the tables that it is summed from. Side 0 is P = U X⁻¹ Uᴴ, and side 1 is Q = U Y Uᴴ."""

    matrix: Floats  # the upper triangle, and then its factor
    pivots: Floats  # 1 / the factor's diagonal
    vector: Floats
    rows: Floats  # (N, 2, C, 2, N padded): row i of a side, real and imaginary
    images: Floats  # (K, 2, C, 2, N padded): a_ck times the side times z_k
    entries: Floats  # (N, K, 2, 2, C′): the same numbers, with the constraints last
    grams: Floats  # (K, K, 2, 2, C′): a_cs a_ct z_tᴴ (side) z_s


class Balance(NamedTuple):
    """Power control's variables, and its room to work in."""

    scale: Reals  # (K + 1,): each column's power over the iterate's. The last is the artificial noise's in any case
    signs: Reals  # (1, n, C′): the D_m in the proportion of the iterate's δ_m, which makes the balls one
    delta: Reals  # (C′,)
    room: Reals  # likewise: by what share a constraint's own stream is inside its limit
    gains: Reals  # (K + 1, C′): a_ck |uᴴv_ck|² for the worst channel u, and then uᴴE u
    table: Reals  # (C, S + 2)
    vectors: Matrices  # (3, n, 1)
    columns: Complexes  # (K, N), without the padding


class Sizes(NamedTuple):
    """All that the arrays' shapes depend on."""

    constraints: int
    antennas: int
    receivers: int  # the most of one link
    columns: int
    streams: int
    multipliers: int
    stations: int
    shaped: bool
    beams: int  # as in `Unknowns`

    @property
    def side(self) -> int:
        return round_up(self.antennas + self.receivers, 2)

    @property
    def lanes(self) -> int:
        return round_up(self.constraints, SINGLE_LANES)


class Workspace(NamedTuple):
    """The arrays of one precision. The iterate lives in double precision, and steps may be found on a copy."""

    cones: Cones
    point: Iterate
    step: Iterate
    work: Derived


def unlaned(matrices: Matrices, constraints: Integers) -> Complexes:
    """These constraints' matrices, from double precision."""
    return np.ascontiguousarray(matrices[constraints // LANES, ..., constraints % LANES]).view(complex)[..., 0]


def _matrices(arena: Arena, sizes: Sizes, single: bool) -> Callable[..., Matrices]:
    """What hands out matrices in this precision: by default, one for each group."""
    lanes, dtype = (SINGLE_LANES, np.float32) if single else (LANES, np.float64)
    groups = -(-sizes.constraints // lanes)
    return lambda rows, columns, count=groups: arena.take(count, rows, columns, 2, lanes, dtype=dtype)


def _new_point(arena: Arena, sizes: Sizes, single: bool) -> Iterate:
    matrices, scalars = _matrices(arena, sizes, single), sizes.multipliers * sizes.lanes + sizes.stations
    return Iterate(
        arena.take(round_up(sizes.columns, 2), sizes.antennas, dtype=np.complex64 if single else np.complex128),
        matrices(sizes.side, sizes.side),
        matrices(sizes.side, sizes.side),
        arena.take(scalars),
        arena.take(scalars),
    )


def _new_derived(arena: Arena, sizes: Sizes, single: bool) -> Derived:
    side, columns, antennas = sizes.side, round_up(sizes.columns, 2), sizes.antennas
    matrices = _matrices(arena, sizes, single)
    return Derived(
        seen=matrices(side, columns),
        residual=matrices(side, side),
        inverse=matrices(side, side),
        station_power=arena.take(sizes.stations),
        projected=arena.take(sizes.constraints, antennas, antennas, dtype=np.complex64 if single else np.complex128),
        moved=matrices(side, columns),
        square=matrices(side, side, 3),
        wide=matrices(side, columns, 3),
        gram=matrices(columns, columns, 1),
        half=matrices(antennas, side, 2),
        spatial=matrices(antennas, antennas, 2),
        pulled=matrices(antennas, columns, 2),
        per_station=arena.take(sizes.stations),
    )


def _new_bases(arena: Arena, sizes: Sizes, single: bool) -> tuple[Matrices, Matrices]:
    """The first two fields of `Cones`."""
    matrices, antennas = _matrices(arena, sizes, single), sizes.antennas
    root = matrices(antennas, antennas) if sizes.shaped else matrices(antennas, antennas, 0)
    return matrices(antennas, sizes.receivers), root


def new_workspaces(arena: Arena, sizes: Sizes) -> tuple[Workspace, Workspace]:
    """In double precision and in single. They share the fields of `Cones` that are not matrices."""
    side, lanes, blocks = sizes.side, sizes.lanes, round_up(sizes.streams + 1, SINGLE_LANES)
    shared = (
        arena.take(sizes.antennas, lanes),
        arena.take(sizes.multipliers, side, lanes),
        arena.take(sizes.multipliers * lanes),
        arena.take(side, lanes),
        arena.take(side, lanes),
        arena.take(round_up(sizes.columns, 2), lanes),
        arena.take(sizes.constraints, blocks),
        arena.take(sizes.antennas, blocks),
        arena.take(sizes.columns, dtype=np.int64),
        arena.take(sizes.antennas, dtype=np.int64),
        arena.take(sizes.stations),
    )

    def workspace(single: bool) -> Workspace:
        cones = Cones(*_new_bases(arena, sizes, single), *shared, sizes.streams)
        point, step = _new_point(arena, sizes, single), _new_point(arena, sizes, single)
        return Workspace(cones, point, step, _new_derived(arena, sizes, single))

    return workspace(False), workspace(True)


def new_balance(arena: Arena, sizes: Sizes) -> Balance:
    columns, lanes = round_up(sizes.columns, 2), sizes.lanes
    return Balance(
        scale=arena.take(columns + 1),
        signs=arena.take(1, sizes.side, lanes),
        delta=arena.take(lanes),
        room=arena.take(lanes),
        gains=arena.take(columns + 1, lanes),
        table=arena.take(sizes.constraints, sizes.streams + 2),
        vectors=arena.take(3, sizes.side, 1, 2, LANES),
        columns=arena.take(sizes.columns, sizes.antennas, dtype=np.complex128),
    )


def new_system(arena: Arena, sizes: Sizes, itemsize: int) -> System:
    columns, lanes, constraints, antennas = round_up(sizes.columns, 2), sizes.lanes, sizes.constraints, sizes.antennas
    line, dtype = CACHE_LINE_BYTES // itemsize, np.float32 if itemsize == 4 else np.float64
    size, padded = round_up(sizes.beams + sizes.multipliers * constraints, RUN), round_up(antennas, RUN)
    # A row has room for a run past its end. An odd number of cache lines spreads a column over all the cache's sets.
    stride = (round_up(size + RUN, line) // line | 1) * line
    shapes = (
        (size, stride),
        (size,),
        (size,),
        (antennas, 2, constraints, 2, padded),
        (columns, 2, constraints, 2, padded),
        (antennas, columns, 2, 2, lanes),
        (columns, columns, 2, 2, lanes),
    )
    return System(*(arena.take(*shape, dtype=dtype) for shape in shapes))
