"""One slot: its problem, the solvers, admission and the certificate."""

from .slots import deliver
from .warm_start import WarmStart
from .warm_up import compile_kernels

__all__ = ["WarmStart", "compile_kernels", "deliver"]
