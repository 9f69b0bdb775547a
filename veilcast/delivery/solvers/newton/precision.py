"""Between the iterate in double precision and its copy in single, where a group holds twice the constraints."""

from ....numerics.compiled import in_place_kernel, inner_kernel
from ....numerics.simd.lane_memory import lanes_at, put
from ....numerics.simd.lanes import LANES, SINGLE_LANES, spread
from .layout import Floats, Iterate, Matrices, Workspace


@inner_kernel
def _copy(out: Floats, values: Floats) -> None:
    flat, flat_values = out.flat, values.flat
    for i in range(out.size):
        flat[i] = flat_values[i]


@inner_kernel
def _narrow(single: Matrices, double: Matrices, idle: float) -> None:
    """Lanes that `double` does not have get `idle` times the identity."""
    for g in range(len(single) * SINGLE_LANES // LANES):
        group, first = divmod(g * LANES, SINGLE_LANES)
        for i in range(single.shape[1]):
            for j in range(single.shape[2]):
                if g < len(double):
                    real, imaginary = lanes_at(double, (g, i, j, 0)), lanes_at(double, (g, i, j, 1))
                else:
                    real, imaginary = spread(idle * (i == j)), spread(0.0)
                put(single, (group, i, j, 0, first), real)
                put(single, (group, i, j, 1, first), imaginary)


@inner_kernel
def _widen(double: Matrices, single: Matrices) -> None:
    for g in range(len(double)):
        group, first = divmod(g * LANES, SINGLE_LANES)
        for i in range(double.shape[1]):
            for j in range(double.shape[2]):
                put(double, (g, i, j, 0), lanes_at(single, (group, i, j, 0, first)))
                put(double, (g, i, j, 1), lanes_at(single, (group, i, j, 1, first)))


@in_place_kernel
def narrow(single: Workspace, double: Workspace) -> None:
    """Copy all that a step starts from."""
    _narrow(single.cones.channel, double.cones.channel, 0.0)
    _narrow(single.cones.root, double.cones.root, 0.0)
    _narrow(single.point.slack, double.point.slack, 1.0)
    _narrow(single.point.dual, double.point.dual, 0.0)
    _narrow(single.work.seen, double.work.seen, 0.0)
    _narrow(single.work.residual, double.work.residual, 0.0)
    _narrow(single.work.inverse, double.work.inverse, 1.0)
    _copy(single.point.columns, double.point.columns)
    _copy(single.point.scalars, double.point.scalars)
    _copy(single.point.scalar_duals, double.point.scalar_duals)
    _copy(single.work.station_power, double.work.station_power)


@in_place_kernel
def widen(double: Iterate, single: Iterate) -> None:
    _widen(double.slack, single.slack)
    _widen(double.dual, single.dual)
    _copy(double.columns, single.columns)
    _copy(double.scalars, single.scalars)
    _copy(double.scalar_duals, single.scalar_duals)
