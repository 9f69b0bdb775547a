# mypy: allow-untyped-decorators
"""SIMD numbers for kernels: a `Lanes` value is several real or complex numbers that are computed on together.

The solver's matrices are too small for a compiler to vectorise along their rows. Each lane therefore carries another
constraint or subband, and a kernel is written as if for one. LLVM splits a vector that is wider than the processor's
registers, so this runs anywhere. Nothing here checks an index.
"""

import math
import operator
from collections.abc import Callable
from itertools import zip_longest
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..compiled import cpu_features

# Problems that are worked on together. With four, the operands of a matrix product stay in the first-level cache.
# In single precision, twice as many fit in the same bytes.
LANES, SINGLE_LANES = 4, 8
AVX512 = "+avx512f" in cpu_features()
# Numbers in a run along a row of the Newton matrix: one register in single precision.
RUN = 16 if AVX512 else 8
# A strip of a row, in the factorisation, is two registers.
STRIP_BYTES = 8 * RUN

_INDEX = ir.IntType(32)
_FLAGS = ("contract", "nsz")
Parts = list[Any]  # the LLVM vectors of a value: its real part, and its imaginary part if it has one


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, width: int, parts: int = 1) -> None:
        self.dtype, self.width, self.parts = dtype, width, parts
        super().__init__(f"Lanes({dtype}, {width}, {parts})")

    def having(self, parts: int) -> "Lanes":
        return Lanes(self.dtype, self.width, parts)

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.dtype.bitwidth == 32 else ir.DoubleType(), self.width)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.vector, kind.parts))


def _common(*kinds: Any) -> Lanes | None:
    """The type of a result. A plain number among the operands goes to every lane."""
    lanes = [kind for kind in kinds if isinstance(kind, Lanes)]
    if not lanes or not all(isinstance(kind, Lanes | types.Number) for kind in kinds):
        return None
    return lanes[0].having(max(getattr(kind, "parts", 1 + isinstance(kind, types.Complex)) for kind in kinds))


def parts_of(context: Any, builder: Any, value: Any, kind: Any, like: Lanes) -> Parts:
    if isinstance(kind, Lanes):
        return [builder.extract_value(value, part) for part in range(kind.parts)]
    if isinstance(kind, types.Complex):
        number, real = context.make_complex(builder, kind, value), kind.underlying_float
        return [parts_of(context, builder, part, real, like)[0] for part in (number.real, number.imag)]
    first = builder.insert_element(like.vector(None), context.cast(builder, value, kind, like.dtype), _INDEX(0))
    return [builder.shuffle_vector(first, first, ir.VectorType(_INDEX, like.width)(None))]


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * len(vectors)), name)
    return builder.call(function, vectors)


def lowering(compute: Callable[..., Parts]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        like = signature.return_type
        operands = [parts_of(context, builder, *each, like) for each in zip(values, signature.args, strict=True)]
        return cgutils.pack_array(builder, compute(builder, *operands))

    return generate


def add_parts(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.fadd(x, y, flags=_FLAGS) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _negate(builder: Any, a: Parts) -> Parts:
    return [builder.fneg(x) for x in a]


def _subtract(builder: Any, a: Parts, b: Parts) -> Parts:
    return add_parts(builder, a, _negate(builder, b))


def multiply_parts(builder: Any, a: Parts, b: Parts, onto: Parts | None = None) -> Parts:
    total = dict(enumerate(onto or ()))
    for p, x in enumerate(a):
        for q, y in enumerate(b):
            part, factor = (p + q) % 2, builder.fneg(x) if p and q else x
            total[part] = (
                _call(builder, "fmuladd", factor, y, total[part])
                if part in total
                else builder.fmul(factor, y, flags=_FLAGS)
            )
    return [total[part] for part in sorted(total)]


def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    (real,) = b
    return [builder.fdiv(x, real) for x in a]


for _operators, _compute in (
    ((operator.add, operator.iadd), add_parts),
    ((operator.sub, operator.isub), _subtract),
    ((operator.mul, operator.imul), multiply_parts),
    ((operator.truediv,), _divide),
):
    for _operator in _operators:
        type_callable(_operator)(lambda context: lambda a, b: _common(a, b))
        for _operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(_operator, *_operands)(lowering(_compute))
type_callable(operator.neg)(lambda context: lambda a: _common(a))
lower_builtin(operator.neg, Lanes)(lowering(_negate))


@intrinsic
def fma(typer: Any, a: Any, b: Any, onto: Any) -> Any:
    """a · b + onto."""
    return _common(a, b, onto)(a, b, onto), lowering(multiply_parts)  # type: ignore[misc]


@intrinsic
def conj(typer: Any, a: Any) -> Any:
    return a(a), lowering(lambda builder, x: x[:1] + _negate(builder, x[1:]))


@intrinsic
def pair(typer: Any, a: Any, b: Any) -> Any:
    """a + ib."""
    return a.having(2)(a, b), lowering(lambda builder, x, y: x + y)


@intrinsic
def re(typer: Any, a: Any) -> Any:
    return a.having(1)(a), lowering(lambda builder, x: x[:1])


@intrinsic
def im(typer: Any, a: Any) -> Any:
    return a.having(1)(a), lowering(lambda builder, x: x[1:])


@intrinsic
def sqrt(typer: Any, a: Any) -> Any:
    """NaN in the lanes that are negative."""
    return a(a), lowering(lambda builder, x: [_call(builder, "sqrt", *x)])


@intrinsic
def if_positive(typer: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, for a real `test`. A NaN is not positive."""

    def choose(builder: Any, x: Parts, a: Parts, b: Parts) -> Parts:
        zero = x[0].type(None)
        positive = builder.fcmp_ordered(">", x[0], zero)
        return [builder.select(positive, *parts) for parts in zip_longest(a, b, fillvalue=zero)]

    return _common(test, then, otherwise)(test, then, otherwise), lowering(choose)  # type: ignore[misc]


@intrinsic
def absolute(typer: Any, a: Any) -> Any:
    """Of a real value."""
    return a(a), lowering(lambda builder, x: [_call(builder, "fabs", *x)])


def _lane_by_lane(function: Callable[[float], float]) -> Any:
    @intrinsic
    def apply(typer: Any, a: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector, scalar = builder.extract_value(values[0], 0), context.get_function(function, a.dtype(a.dtype))
            for k in map(_INDEX, range(a.width)):
                vector = builder.insert_element(vector, scalar(builder, [builder.extract_element(vector, k)]), k)
            return cgutils.pack_array(builder, [vector])

        return a(a), generate

    return apply


exp, expm1, log, log1p = map(_lane_by_lane, (math.exp, math.expm1, math.log, math.log1p))


@intrinsic
def lane_numbers(typer: Any) -> Any:
    """0, 1, … in the `LANES` lanes."""
    kind = Lanes(types.float64, LANES)
    return kind(), lowering(lambda builder: [kind.vector(list(range(LANES)))])


@intrinsic
def spread(typer: Any, number: Any) -> Any:
    """A double-precision number in all `LANES` lanes."""
    return Lanes(types.float64, LANES, 1 + isinstance(number, types.Complex))(number), lowering(lambda builder, x: x)


@intrinsic
def total(typer: Any, a: Any) -> Any:
    """The sum over the lanes of a real value."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, width = builder.extract_value(values[0], 0), a.width
        while width := width // 2:
            halves = (ir.VectorType(_INDEX, width)(list(range(first, first + width))) for first in (0, width))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, half) for half in halves))
        return builder.extract_element(vector, _INDEX(0))

    return a.dtype(a), generate
