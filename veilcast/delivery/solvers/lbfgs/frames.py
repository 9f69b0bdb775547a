"""Constraints that share one eigendecomposition, between the columns and the kernels of `secular`."""

import numpy as np
from scipy.linalg import lapack

from ....numerics.arrays import Complexes, Integers, Reals
from ...problem.conic import Problem
from .secular import leak_violations, rate_violations, weigh_channels

# A channel that is known exactly gets this radius, so that its multiplier stays finite.
LEAST_RADIUS = 1e-6


class _Guards:
    """Constraints of one kind within a frame: a kernel's inputs, and the worst channels that it writes."""

    def __init__(self, places: Integers, guards: Integers, terms: Reals, shape: tuple[int, int, int]) -> None:
        channels, receivers, columns = shape
        self.places, self.guards, self.terms = places, np.ascontiguousarray(guards), np.ascontiguousarray(terms)
        self.search, self.violation = np.zeros(len(places)), np.zeros(len(places))
        self.weight = np.zeros((len(places), channels))
        self.combiner = np.zeros((len(places), channels, receivers), complex)
        self.error = np.zeros((len(places), channels, columns), complex)
        self.outputs = (self.search, self.violation, self.weight, self.combiner, self.error)


class Frame:
    """Constraints whose links have one error shape and hear the same columns Z, and so share the Gram matrix ZᴴZ.

    constraints: their numbers in the problem.
    places: their positions in the arrays of violations and prices.
    guarded: the column that each one guards.
    columns: those that the links hear, ascending.
    """

    def __init__(
        self, problem: Problem, constraints: Integers, places: Integers, guarded: Integers, columns: Integers
    ) -> None:
        link, stream = problem.link[constraints], problem.stream[constraints]
        links, local = np.unique(link, return_inverse=True)
        self.columns = columns
        # Under a shape, an error reaches z through Ξ^(-1/2) z, so the Gram matrix is Zᴴ Ξ⁻¹ Z.
        self._root = problem.shape_root[links[0]].T if problem.shaped else None
        self.receivers = width = int(problem.rows[links].max())
        self.channels = problem.channel[links, :, :width].transpose(0, 2, 1).reshape(-1, problem.antennas)

        column = np.searchsorted(columns, guarded)
        sinr = 1 / abs(problem.coefficient[constraints, stream])
        radius2 = np.maximum(problem.radius[link, 0], LEAST_RADIUS) ** 2
        rate = constraints < problem.streams
        self.rates = _Guards(
            places[rate],
            np.column_stack([local, column, problem.layer[stream]])[rate],
            np.column_stack([radius2, problem.noise[link, 0], sinr])[rate],
            (1, width, len(columns)),
        )
        leak_terms = [
            sinr / (1 + sinr),
            radius2[:, None] * problem.row_weight[link, 0, :width],
            problem.noise[link, :width],
        ]
        self.leaks = _Guards(
            places[~rate],
            np.column_stack([local, column, problem.rows[link]])[~rate],
            np.column_stack(leak_terms)[~rate],
            (1 + width, width, len(columns)),
        )
        self.leaks.search[:] = 1
        self._spread = np.zeros((len(self.rates.places), len(columns)))
        self._kinds = [kind for kind in (self.rates, self.leaks) if len(kind.places)]

    def evaluate(self, vectors: Complexes, smoothing: float, enough: float, violation: Reals) -> None:
        """Write this frame's entries of `violation`."""
        vectors = vectors[self.columns]
        adjoint = vectors.conj().T
        self._shaped = vectors if self._root is None else vectors @ self._root @ self._root
        values, rotation, failed = lapack.zheevd((self._shaped @ adjoint).T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the Gram matrix has no eigendecomposition")
        values, self._units = np.maximum(values, 0), np.conjugate(rotation, order="C")
        seen = (self.channels @ adjoint @ self._units).reshape(-1, self.receivers, len(values))
        rates, leaks = self.rates, self.leaks
        if len(rates.places):
            rate_violations(
                values, self._units, seen, rates.guards, rates.terms, smoothing, *rates.outputs, self._spread
            )
            violation[rates.places] = rates.violation
        if len(leaks.places):
            leak_violations(values, self._units, seen, leaks.guards, leaks.terms, smoothing, *leaks.outputs, enough)
            violation[leaks.places] = leaks.violation

    def add_gradient(self, prices: Reals, gradient: Complexes) -> None:
        """Add ∂/∂Z̄ of prices · violations, which is Σ price · weight · (Gv + ZVp) (Vp)ᴴ + ZV diag(spread) Vᴴ."""
        size = len(self.columns)
        along_columns = np.zeros((size, size), complex)
        along_channels = np.zeros((len(self.channels), size), complex)
        for kind in self._kinds:
            price = prices[kind.places]
            weigh_channels(price, kind.guards, kind.weight, kind.combiner, kind.error, along_channels)
            priced = price.nonzero()[0]
            errors = kind.error[priced].reshape(-1, size)
            along_columns += (errors.conj().T * (price[priced, None] * kind.weight[priced]).ravel()) @ errors
        along_columns.flat[:: size + 1] += prices[self.rates.places] @ self._spread
        rotated = self._units.conj().T @ self._shaped
        gradient[self.columns] += self._units @ (along_columns @ rotated + along_channels.T @ self.channels)

    def add_factors(self, amplitudes: Complexes, channels: Complexes) -> None:
        """Write each constraint's gradient as one outer product, leaving out the smoothing's part."""
        by_link = self.channels.reshape(-1, self.receivers, self.channels.shape[1])
        for kind in self._kinds:
            mixed = kind.error[:, 0] @ self._units.conj().T
            amplitudes[np.ix_(kind.places, self.columns)] = 2 * kind.weight[:, :1] * mixed.conj()
            channels[kind.places] = (kind.combiner[:, :1] @ by_link[kind.guards[:, 0]])[:, 0] + mixed @ self._shaped


def exercise_kernels() -> None:
    """Compile the kernels, or load them from the cache, by calling each one on no constraints."""
    none = _Guards(np.zeros(0, np.int64), np.zeros((0, 3), np.int64), np.zeros((0, 3)), (1, 1, 1))
    values, units, seen = np.ones(1), np.ones((1, 1), complex), np.ones((1, 1, 1), complex)
    rate_violations(values, units, seen, none.guards, none.terms, 0.0, *none.outputs, np.zeros((0, 1)))
    leak_violations(values, units, seen, none.guards, none.terms, 0.0, *none.outputs, 0.0)
    weigh_channels(np.zeros(0), none.guards, none.weight, none.combiner, none.error, units)
