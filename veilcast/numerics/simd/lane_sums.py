# mypy: allow-untyped-decorators
"""Running sums of complex products, in the form that fills the processor's registers.

An AVX-512 register holds both parts of a complex `Lanes` value. There Σ a·b is kept as P = Σ Re a · (Re b, Im b) and
Q = Σ Im a · (Re b, Im b), which takes two multiplications a term in place of four, and is P + iQ at the end. With
narrower registers, the sum is simply a complex value.
"""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from .lanes import AVX512, Lanes, Parts, add_parts, lowering, multiply_parts

_PARTS_A_REGISTER = 2 if AVX512 else 1


def _pick(builder: Any, first: Any, second: Any, lanes: range) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))


def _add_product(builder: Any, a: Parts, b: Parts, onto: Parts) -> Parts:
    if AVX512:
        both = range(2 * a[0].type.count)
        a, b = [_pick(builder, part, part, both) for part in a], [_pick(builder, b[0], b[1], both)]
    return multiply_parts(builder, a, b, onto)


def _value(builder: Any, running: Parts) -> Parts:
    if not AVX512:
        return running
    lanes = running[0].type.count // 2
    p, q = ([_pick(builder, x, x, range(first, first + lanes)) for first in (0, lanes)] for x in running)
    return add_parts(builder, p, [builder.fneg(q[1]), q[0]])


@intrinsic
def empty_sum(typer: Any, like: Any) -> Any:
    """For products of the complex values that `like` is one of."""
    kind = Lanes(like.dtype, _PARTS_A_REGISTER * like.width, 2)
    return kind(like), lowering(lambda builder, _: [kind.vector(None)] * 2)


@intrinsic
def add_product(typer: Any, a: Any, b: Any, onto: Any) -> Any:
    """The running sum `onto`, with a · b added."""
    return onto(a, b, onto), lowering(_add_product)


@intrinsic
def value_of(typer: Any, running: Any) -> Any:
    return Lanes(running.dtype, running.width // _PARTS_A_REGISTER, 2)(running), lowering(_value)
