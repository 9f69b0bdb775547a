"""Keeps BLAS to one thread during a solve. The matrices are too small to gain from more, and idle threads spin."""

import os
import threading
from typing import Any

import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded to be found.
from threadpoolctl import ThreadpoolController


class _OneThread:
    """The setting is the process's, so the first solve to begin changes it and the last to end puts it back."""

    def __init__(self) -> None:
        self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self._before: list[tuple[Any, int]] = []
        self._reset()
        if hasattr(os, "register_at_fork"):  # Windows has no fork.
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock, self._solves = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            self._solves += 1
            if self._solves == 1:
                self._before = [(library, count) for library in self._libraries if (count := library.num_threads) > 1]
                for library, _ in self._before:
                    library.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._solves -= 1
            if not self._solves:
                for library, count in self._before:
                    library.set_num_threads(count)


one_blas_thread = _OneThread()
