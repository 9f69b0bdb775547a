"""How kernels are compiled and cached."""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import get_host_cpu_features

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that they vectorise. NaN and infinity keep their meaning: a failed
# factorisation is detected through them.
FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}


def cpu_features() -> str:
    """The instruction sets that numba compiles for, such as `+avx2,-avx512f`."""
    chosen = numba.config.CPU_FEATURES
    return str(get_host_cpu_features() if chosen is None else chosen)


@cache
def cache_folder() -> Path:
    """Where compiled kernels are kept: under $VEILCAST_CACHE_DIR, or the user's cache folder.

    Numba notices a change to a kernel's own file, but not to the kernels that it calls. The folder is therefore
    named after the source of them all, and after what else makes numba compile again: the processor, a file's path
    and its time.
    """
    digest = hashlib.sha256(f"{numba.__version__} {cpu_features()}".encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if re.search(rb"^@(\w*kernel|intrinsic)", source, re.MULTILINE):
            digest.update(source + os.fsencode(f"{path} {path.stat().st_mtime}"))
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("VEILCAST_CACHE_DIR") or user_cache / "veilcast") / f"kernels-{digest.hexdigest()[:16]}"


def _compiled(function: Function, **options: Any) -> Function:
    # The setting is read here, when caching is enabled. It is put back for the sake of the caller's own kernels.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    finally:
        numba.config.CACHE_DIR = previous


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and run without the GIL."""
    return _compiled(function, fastmath=FAST_MATH, no_cfunc_wrapper=True)


def strict_kernel(function: Function) -> Function:
    """A `@kernel` whose arithmetic is done exactly as written."""
    return _compiled(function, no_cfunc_wrapper=True)


def in_place_kernel(function: Function) -> Function:
    """A `@kernel` that allocates nothing, and so need not count the references to its arrays."""
    return _compiled(function, fastmath=FAST_MATH, no_cfunc_wrapper=True, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """An `@in_place_kernel` that only other kernels call. Their cache holds its code."""
    options = {"fastmath": FAST_MATH, "no_cfunc_wrapper": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def compile_for(function: Any, *arguments: object) -> Any:
    """A kernel's machine code for arguments of these types. It does not check the types of those that it is given."""
    return function.compile(tuple(map(numba.typeof, arguments)))


def with_fixed_types(function: Function) -> Function:
    """A kernel for a caller whose arrays always have the same dtypes and layouts as in its first call.

    Numba otherwise works out the type of every array in every tuple at each call, which is 7% of a small slot.
    """
    code = None

    def call(*arguments: object) -> object:
        nonlocal code
        code = code or compile_for(function, *arguments)
        return code(*arguments)

    return cast(Function, call)
