# mypy: allow-untyped-decorators
"""How `Lanes` values are read from arrays and written to them. Nothing here checks an index."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from .lanes import LANES, RUN, SINGLE_LANES, STRIP_BYTES, Lanes, parts_of


def _address(context: Any, builder: Any, kinds: Any, values: Any, vector: Any) -> Any:
    """Of array[index]. Axes that the index leaves out are at 0."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    given = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    index += [context.get_constant(types.intp, 0)] * (kinds[0].ndim - len(index))
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kinds[0], array, index), vector.as_pointer())


def _converted(builder: Any, vector: Any, kind: Any) -> Any:
    if vector.type == kind:
        return vector
    return builder.fptrunc(vector, kind) if kind.element == ir.FloatType() else builder.fpext(vector, kind)


def _loading(kind: Lanes, array: Any, index: Any, *others: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature.args, values, Lanes(array.dtype, kind.width).vector)
        return cgutils.pack_array(builder, [_converted(builder, builder.load(address, align=4), kind.vector)])

    return kind(array, index, *others), generate


@intrinsic
def lanes_at(typer: Any, array: Any, index: Any) -> Any:
    """The `LANES` real numbers from array[index] on, in double precision."""
    return _loading(Lanes(types.float64, LANES), array, index)


@intrinsic
def lanes_like(typer: Any, array: Any, index: Any, view: Any) -> Any:
    """The real numbers from array[index] on, in the lanes and the precision of a `Matrix`."""
    return _loading(view.entry.having(1), array, index, view)


@intrinsic
def zero_like(typer: Any, view: Any) -> Any:
    """A complex zero in each lane of a `Matrix`."""
    return view.entry(view), lambda context, builder, *_: cgutils.pack_array(builder, [view.entry.vector(None)] * 2)


@intrinsic
def run_at(typer: Any, array: Any, index: Any) -> Any:
    """The `RUN` real numbers from array[index] on."""
    return _loading(Lanes(array.dtype, RUN), array, index)


@intrinsic
def strip_at(typer: Any, array: Any, index: Any) -> Any:
    """The real numbers of a strip, one run or two, from array[index] on."""
    return _loading(Lanes(array.dtype, 8 * STRIP_BYTES // array.dtype.bitwidth), array, index)


@intrinsic
def put(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a real value's lanes from array[index] on, in the array's precision."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, stored = builder.extract_value(values[2], 0), Lanes(array.dtype, value.width).vector
        address = _address(context, builder, signature.args, values, stored)
        builder.store(_converted(builder, vector, stored), address, align=4)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


def _lane_addresses(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Of array[index] in each lane. An index is a whole number, or `Lanes` that hold one each."""
    array, addresses = context.make_array(kinds[0])(context, builder, values[0]), []
    given = list(zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True))
    for lane in map(ir.IntType(32), range(LANES)):
        index = [
            builder.fptosi(builder.extract_element(builder.extract_value(value, 0), lane), cgutils.intp_t)
            if isinstance(kind, Lanes)
            else context.cast(builder, value, kind, types.intp)
            for value, kind in given
        ]
        addresses.append(cgutils.get_item_pointer(context, builder, kinds[0], array, index))
    return addresses


@intrinsic
def gather(typer: Any, array: Any, index: Any) -> Any:
    """array[index] in double precision, where some of the indices differ from lane to lane."""
    kind = Lanes(types.float64, LANES, 1 + isinstance(array.dtype, types.Complex))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [kind.vector(None)] * kind.parts
        for lane, address in enumerate(_lane_addresses(context, builder, signature.args, values)):
            entry = context.unpack_value(builder, array.dtype, address)
            if kind.parts == 1:
                numbers = [context.cast(builder, entry, array.dtype, types.float64)]
            else:
                numbers = cgutils.unpack_tuple(builder, entry, 2)
            parts = [builder.insert_element(*each, ir.IntType(32)(lane)) for each in zip(parts, numbers, strict=True)]
        return cgutils.pack_array(builder, parts)

    return kind(array, index), generate


@intrinsic
def scatter(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index] = value, with an index as for `gather`. Of lanes with the same index, the last counts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts, kind = cgutils.unpack_tuple(builder, values[2]), (types.float64, types.complex128)[value.parts - 1]
        for lane, address in enumerate(_lane_addresses(context, builder, signature.args, values)):
            numbers = [builder.extract_element(part, ir.IntType(32)(lane)) for part in parts]
            entry = numbers[0] if value.parts == 1 else cgutils.pack_struct(builder, numbers)
            context.pack_value(builder, array.dtype, context.cast(builder, entry, kind, array.dtype), address)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


class Matrix(types.Type):  # type: ignore[misc]
    """A complex matrix in every lane, with `rows`, `columns`, `lanes` and [i, j]. It does not keep its array alive."""

    def __init__(self, dtype: Any, flipped: bool) -> None:
        self.dtype, self.flipped = dtype, flipped
        self.entry = Lanes(dtype, LANES if dtype == types.float64 else SINGLE_LANES, 2)
        super().__init__(f"Matrix({dtype}, {flipped})")


@register_model(Matrix)
class _MatrixModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Matrix) -> None:
        sizes = [(name, types.intp) for name in ("rows", "columns", "lanes")]
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), *sizes])


make_attribute_wrapper(Matrix, "rows", "rows")
make_attribute_wrapper(Matrix, "columns", "columns")
make_attribute_wrapper(Matrix, "lanes", "lanes")


@intrinsic
def matrix(typer: Any, array: Any, number: Any) -> Any:
    """array[number] of a contiguous array (count, rows, columns, 2, lanes), with real and imaginary part on the 2."""
    kind = Matrix(array.dtype, False)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = cgutils.create_struct_proxy(kind)(context, builder)
        index = cgutils.pack_array(builder, [values[1]])
        view.data = _address(context, builder, (array, [number]), (values[0], index), kind.entry.vector.element)
        shape = context.make_array(array)(context, builder, values[0]).shape
        view.rows, view.columns = cgutils.unpack_tuple(builder, shape)[1:3]
        view.lanes = context.get_constant(types.intp, kind.entry.width)
        return view._getvalue()

    return kind(array, number), generate


@intrinsic
def adjoint(typer: Any, view: Any) -> Any:
    """The conjugate transpose, to be read only."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = cgutils.create_struct_proxy(view)(context, builder, values[0])
        result.rows, result.columns = result.columns, result.rows
        return result._getvalue()

    return Matrix(view.dtype, not view.flipped)(view), generate


def _entry(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The addresses of an entry's real and imaginary part."""
    view = cgutils.create_struct_proxy(kinds[0])(context, builder, values[0])
    given = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    i, j = (context.cast(builder, value, kind, types.intp) for value, kind in given)
    major, length, minor = (j, view.rows, i) if kinds[0].flipped else (i, view.columns, j)
    place = builder.add(builder.mul(major, length, flags=["nsw"]), minor, flags=["nsw"])
    data = builder.bitcast(view.data, ir.ArrayType(kinds[0].entry.vector, 2).as_pointer())
    return [builder.gep(data, [place, ir.IntType(32)(part)], inbounds=True) for part in range(2)]


@type_callable(operator.getitem)
def _type_read(context: Any) -> Any:
    return lambda view, index: view.entry if isinstance(view, Matrix) else None


@lower_builtin(operator.getitem, Matrix, types.BaseTuple)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    real, imaginary = (builder.load(address, align=4) for address in _entry(context, builder, signature.args, values))
    return cgutils.pack_array(builder, [real, builder.fneg(imaginary) if signature.args[0].flipped else imaginary])


@type_callable(operator.setitem)
def _type_write(context: Any) -> Any:
    return lambda view, index, value: types.none if isinstance(view, Matrix) and not view.flipped else None


@lower_builtin(operator.setitem, Matrix, types.BaseTuple, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    entry = signature.args[0].entry
    parts = [*parts_of(context, builder, values[2], signature.args[2], entry), entry.vector(None)]
    for part, address in zip(parts, _entry(context, builder, signature.args, values), strict=False):
        builder.store(part, address, align=4)
    return context.get_dummy_value()
