"""Working memory that passes from one solve to the next, as fresh pages cost more than a Newton step."""

import mmap
from collections import deque
from collections.abc import Callable, Hashable
from math import prod
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .arrays import round_up
from .simd.lanes import RUN

Arrays = TypeVar("Arrays")

KEPT_BLOCKS = 6
MAX_KEPT_BYTES = 32e6
LEAST_BLOCK_BYTES = 4_000_000
# Making a solver's views takes longer than setting the solver up, so a block remembers this many sets of them.
KEPT_LAYOUTS = 128
CACHE_LINE_BYTES = 64
# A run may be read past the end of an array, so a block keeps this much behind its last one.
OVERRUN_BYTES = 8 * RUN


class _Block(NamedTuple):
    memory: NDArray[np.uint8]  # begins on a page
    layouts: dict[Hashable, tuple[Any, int]]  # with where each ends


class Arena:
    """Hands out aligned arrays that hold whatever was there before. They must not outlive it."""

    _spare: deque[_Block] = deque(maxlen=KEPT_BLOCKS)  # noqa: RUF012  Shared by all threads on purpose.

    def __init__(self) -> None:
        self._kept: list[_Block] = []
        self._next = 0
        self._grow(0)

    def take(self, *shape: int, dtype: DTypeLike = np.float64) -> Any:
        size = round_up(prod(shape) * np.dtype(dtype).itemsize, CACHE_LINE_BYTES)
        if self._next + size + OVERRUN_BYTES > len(self._block.memory):
            self._grow(size)
        self._next += size
        return np.ndarray(shape, dtype, self._block.memory, self._next - size)

    def lay(self, make: Callable[..., Arrays], *sizes: Hashable) -> Arrays:
        """make(self, *sizes), which must do nothing but `take` arrays."""
        block, key = self._block, (make, sizes, self._next)
        arrays: Arrays
        if key in block.layouts:
            arrays, self._next = block.layouts[key]
            return arrays
        arrays = make(self, *sizes)
        if self._block is block:
            if len(block.layouts) == KEPT_LAYOUTS:
                del block.layouts[next(iter(block.layouts))]
            block.layouts[key] = arrays, self._next
        return arrays

    def _grow(self, size: int) -> None:
        try:
            block = self._spare.pop()
        except IndexError:
            block = None
        if block is None or len(block.memory) < size + OVERRUN_BYTES:
            # Not np.zeros: malloc would clear the whole block, and keep it resident after it was freed.
            pages = mmap.mmap(-1, max(size + OVERRUN_BYTES, LEAST_BLOCK_BYTES), access=mmap.ACCESS_COPY)
            block = _Block(np.frombuffer(pages, np.uint8), {})
        self._block, self._next = block, 0
        if len(block.memory) <= MAX_KEPT_BYTES:
            self._kept.insert(0, block)

    def __del__(self) -> None:
        self._spare.extend(self._kept)
