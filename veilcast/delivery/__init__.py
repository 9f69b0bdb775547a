"""One slot: its problem, the solvers, admission and the certificate."""

from .entry import deliver
from .many import deliver_many
from .precompile import compile_kernels
from .warm_start import WarmStart

__all__ = ["WarmStart", "compile_kernels", "deliver", "deliver_many"]
