# mypy: allow-untyped-decorators
"""How `Lanes` values are read from arrays and written to them. Nothing here checks an index."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from .lanes import LANES, RUN, STRIP_BYTES, Lanes, parts_of

_ENTRY = Lanes(types.float64, LANES, 2)


def _address(context: Any, builder: Any, kinds: Any, values: Any, vector: Any) -> Any:
    """Of array[index]. Axes that the index leaves out are at 0."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    given = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    index += [context.get_constant(types.intp, 0)] * (kinds[0].ndim - len(index))
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kinds[0], array, index), vector.as_pointer())


def _loading(kind: Lanes, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature.args, values, kind.vector)
        return cgutils.pack_array(builder, [builder.load(address, align=4)])

    return kind(array, index), generate


@intrinsic
def lanes_at(typer: Any, array: Any, index: Any) -> Any:
    """The `LANES` real numbers from array[index] on."""
    return _loading(Lanes(array.dtype, LANES), array, index)


@intrinsic
def run_at(typer: Any, array: Any, index: Any) -> Any:
    """The `RUN` real numbers from array[index] on."""
    return _loading(Lanes(array.dtype, RUN), array, index)


@intrinsic
def strip_at(typer: Any, array: Any, index: Any) -> Any:
    """The real numbers of a strip, one run or two, from array[index] on."""
    return _loading(Lanes(array.dtype, max(RUN, 8 * STRIP_BYTES // array.dtype.bitwidth)), array, index)


@intrinsic
def put(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a real value's lanes from array[index] on, in the array's precision."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, stored = builder.extract_value(values[2], 0), Lanes(array.dtype, value.width).vector
        if array.dtype != value.dtype:
            vector = builder.fptrunc(vector, stored)
        builder.store(vector, _address(context, builder, signature.args, values, stored), align=4)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


class Matrix(types.Type):  # type: ignore[misc]
    """A complex matrix in every lane, with `rows`, `columns` and [i, j]. It does not keep its array alive."""

    def __init__(self, flipped: bool) -> None:
        self.flipped = flipped
        super().__init__(f"Matrix({flipped})")


@register_model(Matrix)
class _MatrixModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Matrix) -> None:
        members = [("data", types.CPointer(types.float64)), ("rows", types.intp), ("columns", types.intp)]
        super().__init__(manager, kind, members)


make_attribute_wrapper(Matrix, "rows", "rows")
make_attribute_wrapper(Matrix, "columns", "columns")


@intrinsic
def matrix(typer: Any, array: Any, number: Any) -> Any:
    """array[number] of a contiguous array (count, rows, columns, 2, LANES), with real and imaginary part on the 2."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = cgutils.create_struct_proxy(Matrix(False))(context, builder)
        index = cgutils.pack_array(builder, [values[1]])
        view.data = _address(context, builder, (array, [number]), (values[0], index), ir.DoubleType())
        shape = context.make_array(array)(context, builder, values[0]).shape
        view.rows, view.columns = cgutils.unpack_tuple(builder, shape)[1:3]
        return view._getvalue()

    return Matrix(False)(array, number), generate


@intrinsic
def adjoint(typer: Any, view: Any) -> Any:
    """The conjugate transpose, to be read only."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = cgutils.create_struct_proxy(view)(context, builder, values[0])
        result.rows, result.columns = result.columns, result.rows
        return result._getvalue()

    return Matrix(not view.flipped)(view), generate


def _entry(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The addresses of an entry's real and imaginary part."""
    view = cgutils.create_struct_proxy(kinds[0])(context, builder, values[0])
    given = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    i, j = (context.cast(builder, value, kind, types.intp) for value, kind in given)
    major, length, minor = (j, view.rows, i) if kinds[0].flipped else (i, view.columns, j)
    place = builder.add(builder.mul(major, length, flags=["nsw"]), minor, flags=["nsw"])
    data = builder.bitcast(view.data, ir.ArrayType(_ENTRY.vector, 2).as_pointer())
    return [builder.gep(data, [place, ir.IntType(32)(part)], inbounds=True) for part in range(2)]


@type_callable(operator.getitem)
def _type_read(context: Any) -> Any:
    return lambda view, index: _ENTRY if isinstance(view, Matrix) else None


@lower_builtin(operator.getitem, Matrix, types.BaseTuple)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    real, imaginary = (builder.load(address, align=8) for address in _entry(context, builder, signature.args, values))
    return cgutils.pack_array(builder, [real, builder.fneg(imaginary) if signature.args[0].flipped else imaginary])


@type_callable(operator.setitem)
def _type_write(context: Any) -> Any:
    return lambda view, index, value: types.none if view == Matrix(False) else None


@lower_builtin(operator.setitem, Matrix, types.BaseTuple, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    parts = [*parts_of(context, builder, values[2], signature.args[2], _ENTRY), _ENTRY.vector(None)]
    for part, address in zip(parts, _entry(context, builder, signature.args, values), strict=False):
        builder.store(part, address, align=8)
    return context.get_dummy_value()
