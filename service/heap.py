"""Gives memory back to the system after a hard slot or a large body.

The C library keeps what a thread has freed, in holes between blocks that are still in use. One slot in thousands needs
several MB, each time in a new place, so without this a controller would seem to leak.
"""

import ctypes
from pathlib import Path

__all__ = ["HeapTrimmer"]

# In pages. The slot after a trim has to fault its pages in again, so it is done only after a change this large.
SLACK_PAGES = 500

_STATM = Path("/proc/self/statm")


class HeapTrimmer:
    """Call `trim` now and then. It does nothing where the C library is not glibc."""

    def __init__(self) -> None:
        self._malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if _STATM.exists() else None
        self._trimmed_to = 0

    def trim(self) -> None:
        if self._malloc_trim is not None and abs(_resident_pages() - self._trimmed_to) > SLACK_PAGES:
            self._malloc_trim(ctypes.c_size_t(0))
            self._trimmed_to = _resident_pages()


def _resident_pages() -> int:
    return int(_STATM.read_bytes().split()[1])
