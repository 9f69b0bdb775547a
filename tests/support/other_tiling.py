"""A pytest plugin that tiles the kernels for the registers that this processor does not have. `make tilings` uses it.

A tiling is only a choice of vector widths, and LLVM splits a vector that is too wide, so either runs anywhere.
"""

from unittest.mock import patch

from veilcast.numerics import compiled

WIDE = "+avx512f" not in compiled.cpu_features()

with patch.object(compiled, "cpu_features", lambda: "+avx512f" if WIDE else ""):
    from veilcast.numerics.simd import lanes

assert lanes.AVX512 == WIDE, "the kernels were imported before this plugin"


def pytest_report_header():
    return f"kernels tiled in runs of {lanes.RUN}"
