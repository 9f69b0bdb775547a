"""The Newton solver's arrays, and the memory that they live in.

There are K columns z_k of N antennas, C constraints in G groups of `LANES`, and B stations. A constraint's matrices
have the side n: N error coordinates, then the receive antennas, then padding up to an even number. In a padding
coordinate, and in a lane without a constraint, the slack is 1 and the dual is 0 for good. K is padded to an even number
by a column of zeros. Each constraint has room for M multipliers δ, and one that it does not use never moves.
"""

import mmap
from collections import deque
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....numerics.arrays import Complexes, Integers, Reals
from ....numerics.simd.lanes import LANES, RUN

Matrices = Reals  # (count, rows, columns, 2, LANES), as `lane_memory.matrix` reads them
Floats = NDArray[Any]  # single or double precision

# Fresh pages cost more than a Newton step, so this many blocks of memory are kept for the next solves.
KEPT_BLOCKS = 6
MAX_KEPT_BYTES = 32e6
LEAST_BLOCK_BYTES = 4_000_000
CACHE_LINE_BYTES = 64
# A run may be read past the end of an array, so a block keeps this much behind its last one.
OVERRUN_BYTES = 8 * RUN


class Cones(NamedTuple):
    """The problem, with constraint c in lane c % LANES of group c // LANES."""

    channel: Matrices  # (G, N, R)
    root: Matrices  # (G, N, N): the shape's root times diag(radius). Empty when no region has a shape
    radius: Reals  # (N, G · LANES)
    signs: Reals  # (M, n, G · LANES): the diagonal of each D_m
    free: Reals  # (M · G · LANES,): 1 for each δ that is in use
    offset: Reals  # (n, G · LANES): the diagonal of E; 1 in padding
    used: Reals  # likewise 1, but 0 in padding
    weight: Reals  # (K, G · LANES): a_ck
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
    scalars: Reals  # (M · G · LANES + B,): each δ, then what is left of each power limit
    scalar_duals: Reals  # ν for δ ≥ 0, then the power prices λ


class Derived(NamedTuple):
    """What follows from an iterate, and room to work in."""

    seen: Matrices  # (G, n, K): v_ck = U_cᴴ z_k
    residual: Matrices  # (G, n, n): the constraint's value less its slack
    inverse: Matrices  # X⁻¹
    station_power: Reals  # (B,)
    projected: Complexes  # (C, N, N): U Y Uᴴ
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


class System(NamedTuple):
    """The Newton matrix and the tables that it is summed from. Side 0 is P = U X⁻¹ Uᴴ, and side 1 is Q = U Y Uᴴ."""

    matrix: Floats  # the upper triangle, and then its factor
    pivots: Floats  # 1 / the factor's diagonal
    vector: Floats
    rows: Floats  # (N, 2, C, 2, N padded): row i of a side, real and imaginary
    images: Floats  # (K, 2, C, 2, N padded): a_ck times the side times z_k
    entries: Floats  # (N, K, 2, 2, G · LANES): the same numbers, with the constraints last
    grams: Floats  # (K, K, 2, 2, G · LANES): a_cs a_ct z_tᴴ (side) z_s, for t ≥ s


class Balance(NamedTuple):
    """Power control's variables, and its room to work in."""

    scale: Reals  # (K + 1,): each column's power over the iterate's. The last is the artificial noise's in any case
    signs: Reals  # (1, n, G · LANES): the D_m in the proportion of the iterate's δ_m, which makes the balls one
    delta: Reals  # (G · LANES,)
    room: Reals  # likewise: by what share a constraint's own stream is inside its limit
    gains: Reals  # (K + 1, G · LANES): a_ck |uᴴv_ck|² for the worst channel u, and then uᴴE u
    table: Reals  # (C, S + 2)
    vectors: Matrices  # (3, n, 1)
    columns: Complexes  # (K, N), without the padding


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class Arena:
    """Hands out aligned arrays that hold whatever was there before. They must not outlive it."""

    _spare: deque[NDArray[np.uint8]] = deque(maxlen=KEPT_BLOCKS)  # noqa: RUF012  Shared by all threads on purpose.

    def __init__(self) -> None:
        self._blocks: list[NDArray[np.uint8]] = []
        self._next = self._end = 0

    def take(self, *shape: int, dtype: Any = np.float64, itemsize: int = 8) -> Any:
        size = round_up(prod(shape) * itemsize, CACHE_LINE_BYTES)
        if self._next + size > self._end:
            self._grow(size)
        self._next += size
        return np.ndarray(shape, dtype, self._blocks[-1], self._next - size)

    def matrices(self, count: int, rows: int, columns: int) -> Matrices:
        matrices: Matrices = self.take(count, rows, columns, 2, LANES)
        return matrices

    def _grow(self, size: int) -> None:
        try:
            block = self._spare.pop()
        except IndexError:
            block = np.empty(0, np.uint8)
        needed = CACHE_LINE_BYTES + size + OVERRUN_BYTES
        if len(block) < needed:
            # Not np.zeros: malloc would clear the whole block, and keep it resident after it was freed.
            pages = mmap.mmap(-1, max(needed, LEAST_BLOCK_BYTES), access=mmap.ACCESS_COPY)
            block = np.frombuffer(pages, np.uint8)
        self._blocks.append(block)
        self._next, self._end = -block.__array_interface__["data"][0] % CACHE_LINE_BYTES, len(block) - OVERRUN_BYTES

    def __del__(self) -> None:
        self._spare.extend(block for block in reversed(self._blocks) if len(block) <= MAX_KEPT_BYTES)


def new_point(arena: Arena, cones: Cones) -> Iterate:
    side, groups, scalars = len(cones.offset), len(cones.channel), len(cones.free) + len(cones.cap)
    return Iterate(
        np.zeros((len(cones.weight), len(cones.station)), complex),
        arena.matrices(groups, side, side),
        arena.matrices(groups, side, side),
        np.zeros(scalars),
        np.zeros(scalars),
    )


def new_derived(arena: Arena, cones: Cones) -> Derived:
    groups, side, columns, antennas = len(cones.channel), len(cones.offset), len(cones.weight), len(cones.station)
    return Derived(
        seen=arena.matrices(groups, side, columns),
        residual=arena.matrices(groups, side, side),
        inverse=arena.matrices(groups, side, side),
        station_power=np.empty(len(cones.cap)),
        projected=arena.take(len(cones.coefficient), antennas, antennas, dtype=np.complex128, itemsize=16),
        square=arena.matrices(3, side, side),
        wide=arena.matrices(3, side, columns),
        gram=arena.matrices(1, columns, columns),
        half=arena.matrices(2, antennas, side),
        spatial=arena.matrices(2, antennas, antennas),
        pulled=arena.matrices(2, antennas, columns),
        per_station=np.empty(len(cones.cap)),
    )


def new_balance(arena: Arena, cones: Cones) -> Balance:
    columns, lanes = cones.weight.shape
    return Balance(
        scale=np.empty(columns + 1),
        signs=np.empty((1, *cones.offset.shape)),
        delta=np.empty(lanes),
        room=np.empty(lanes),
        gains=np.empty((columns + 1, lanes)),
        table=np.empty((len(cones.coefficient), cones.streams + 2)),
        vectors=arena.matrices(3, len(cones.offset), 1),
        columns=np.zeros((len(cones.owner), len(cones.station)), complex),
    )


def new_system(arena: Arena, cones: Cones, unknowns: Unknowns, itemsize: int) -> System:
    (columns, lanes), constraints, antennas = cones.weight.shape, len(cones.coefficient), len(cones.station)
    line, dtype = CACHE_LINE_BYTES // itemsize, np.float32 if itemsize == 4 else np.float64
    size, padded = round_up(unknowns.beams + len(cones.signs) * constraints, RUN), round_up(antennas, RUN)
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
    return System(*(arena.take(*shape, dtype=dtype, itemsize=itemsize) for shape in shapes))
