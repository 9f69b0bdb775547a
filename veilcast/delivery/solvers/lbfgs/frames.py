"""Constraints that share one eigendecomposition, between the columns and the kernels of `secular`."""

from collections.abc import Iterator

import numpy as np

from ....numerics.arrays import Complexes, Integers, Reals, squares
from ...problem.conic import Problem
from .eigen import decompose_gram
from .secular import leak_violations, rate_violations, weigh_channels
from .worst import WorstChannels

# A channel that is known exactly gets this radius, so that its multiplier stays finite.
LEAST_RADIUS = 1e-6
# Every ball keeps this share, so that a station that has gone quiet can be used again.
LEAST_SHARE = 1e-6
# A first guess at a listener's shares spreads this much evenly.
EVEN_SHARE = 0.1


class Batch:
    """Constraints of one kind within a frame: a kernel's inputs, and the worst channels that it writes."""

    def __init__(self, places: Integers, indices: Integers, terms: Reals, shape: tuple[int, int, int]) -> None:
        channels, receivers, columns = shape
        self.places, self.indices, self.terms = places, np.ascontiguousarray(indices), np.ascontiguousarray(terms)
        self.search, self.violation = np.zeros(len(places)), np.zeros(len(places))
        self.weight = np.zeros((len(places), channels))
        self.combiner = np.zeros((len(places), channels, receivers), complex)
        self.error = np.zeros((len(places), channels, columns), complex)
        self.outputs = (self.search, self.violation, self.weight, self.combiner, self.error)


class Frame:
    """Constraints whose links hear the same columns Z, and whose errors lie in one ellipsoid up to its size.

    With errors Fu for ‖u‖ ≤ ε, they share the Gram matrix ZᴴFFᴴZ.

    constraints: their numbers in the problem, the rates first.
    places: their positions in the arrays of violations and prices.
    beams: the column of each one's stream.
    heard: the columns that the links hear, ascending.
    """

    def __init__(
        self, problem: Problem, constraints: Integers, places: Integers, beams: Integers, heard: Integers
    ) -> None:
        link, stream = problem.link[constraints], problem.stream[constraints]
        links, local = np.unique(link, return_inverse=True)
        self._heard, self.receivers = heard, (width := int(problem.rows[links].max()))
        self._channels = problem.channel[links, :, :width].transpose(0, 2, 1).reshape(-1, problem.antennas)
        radius = np.maximum(problem.radius[links].max(axis=1), LEAST_RADIUS)
        profile = (problem.radius[links] / radius[:, None]).max(axis=0) if problem.radius[links].any() else 1.0
        self._metric = profile**2  # FFᴴ, if it is diagonal
        self._dense_metric = None
        if problem.shaped:
            factor = problem.shape_root[links[0]] * profile
            self._dense_metric = factor.conj() @ factor.T

        beam, radius2 = np.searchsorted(heard, beams), radius[local] ** 2
        sinr, rate = 1 / abs(problem.coefficient[constraints, stream]), constraints < problem.streams
        self.rates = Batch(
            places[rate],
            np.array([local, beam, problem.layer[stream]]).T[rate],
            np.array([radius2, problem.noise[link, 0], sinr]).T[rate],
            (1, width, len(heard)),
        )
        by_row = radius2[:, None] * problem.row_weight[link, 0, :width], problem.noise[link, :width]
        self.leaks = Batch(
            places[~rate],
            np.array([local, beam, problem.rows[link]]).T[~rate],
            np.column_stack([sinr / (1 + sinr), *by_row])[~rate],
            (1 + width, width, len(heard)),
        )
        self.leaks.search[:] = 1
        self._spread = np.zeros((len(self.rates.places), len(heard)))
        self._batches = [batch for batch in (self.rates, self.leaks) if len(batch.places)]

    def evaluate(self, vectors: Complexes, smoothing: float, enough: float, violation: Reals) -> None:
        """Write this frame's entries of `violation`."""
        vectors = vectors[self._heard]
        adjoint = vectors.conj().T
        self._shaped = vectors * self._metric if self._dense_metric is None else vectors @ self._dense_metric
        self._values, self._units = np.empty(len(vectors)), np.empty((len(vectors), len(vectors)), complex)
        if not decompose_gram(self._shaped @ adjoint, self._values, self._units):
            raise np.linalg.LinAlgError("the Gram matrix has no eigendecomposition")
        seen = (self._channels @ adjoint @ self._units).reshape(-1, self.receivers, len(vectors))
        values, units, rates, leaks = self._values, self._units, self.rates, self.leaks
        if len(rates.places):
            rate_violations(values, units, seen, rates.indices, rates.terms, smoothing, *rates.outputs, self._spread)
            violation[rates.places] = rates.violation
        if len(leaks.places):
            leak_violations(values, units, seen, leaks.indices, leaks.terms, smoothing, *leaks.outputs, enough)
            violation[leaks.places] = leaks.violation

    def add_gradient(self, prices: Reals, gradient: Complexes) -> None:
        """Add ∂/∂Z̄ of prices · violations, which is Σ price · weight · (Gv + ZVp) (Vp)ᴴ + ZV diag(spread) Vᴴ."""
        size = len(self._heard)
        along_columns = np.zeros((size, size), complex)
        along_channels = np.zeros((len(self._channels), size), complex)
        for batch in self._batches:
            price = prices[batch.places]
            weigh_channels(price, batch.indices, batch.weight, batch.combiner, batch.error, along_channels)
            priced = price.nonzero()[0]
            errors = batch.error[priced].reshape(-1, size)
            along_columns += (errors.conj().T * (price[priced, None] * batch.weight[priced]).ravel()) @ errors
        if len(self._spread):
            along_columns.flat[:: size + 1] += prices[self.rates.places] @ self._spread
        self._rotated = self._units.conj().T @ self._shaped
        self._moved = along_columns @ self._rotated
        gradient[self._heard] += self._units @ (self._moved + along_channels.T @ self._channels)

    def add_factors(self, amplitudes: Complexes, channels: Complexes) -> None:
        """Write each constraint's gradient as one outer product, leaving out the smoothing's part."""
        by_link = self._channels.reshape(-1, self.receivers, self._channels.shape[1])
        for batch in self._batches:
            mixed = batch.error[:, 0] @ self._units.conj().T
            amplitudes[batch.places[:, None], self._heard] = 2 * batch.weight[:, :1] * mixed.conj()
            channels[batch.places] = (batch.combiner[:, :1] @ by_link[batch.indices[:, 0]])[:, 0] + mixed @ self._shaped

    def worst_channels(self, places: Integers) -> Iterator[WorstChannels]:
        """For those `places` that are this frame's."""
        basis, top = self._units.conj().T @ self._shaped, self._values[-1]
        for batch in self._batches:
            if len(rows := np.flatnonzero(np.isin(batch.places, places))):
                if batch is self.rates:
                    tau, further = 1 + np.exp(batch.search[rows]), basis
                    weights = self._spread[rows] / (self._values + 1e-12 * top)
                else:
                    tau, further, weights = batch.search[rows], basis[:0], np.empty((len(rows), 0))
                size = np.sqrt(batch.weight[rows] / (top * tau[:, None]))[..., None]
                combiners, errors = size * batch.combiner[rows], size * batch.error[rows] @ basis
                yield WorstChannels(batch.places[rows], combiners, errors, further, weights)

    def add_shares(self, shares: Reals) -> None:
        """Write each constraint's multipliers, over their sum."""
        for batch in self._batches:
            shares[batch.places, 0] = 1


class EnclosingFrame(Frame):
    """One listener with several balls, inside the ellipsoid Σ t_m ‖u_m‖² ≤ Σ t_m vᴴ diag(row_weight_m) v.

    All of its leaks have the same shares t, whose logarithms are unknowns of the descent.
    """

    def __init__(
        self, problem: Problem, constraints: Integers, places: Integers, beams: Integers, heard: Integers
    ) -> None:
        super().__init__(problem, constraints, places, beams, heard)
        self._dense_metric = None  # other links may have a shape, but one with several balls has none
        self.link = int(problem.link[constraints[0]])
        self._radius2, self._ball = problem.radius[self.link] ** 2, problem.ball[self.link]
        self._row_weight = problem.row_weight[self.link, :, : self.receivers]

    def _by_ball(self, values: Reals) -> Reals:
        return np.asarray(np.bincount(self._ball, values, len(self._row_weight)), float)

    def first_log_shares(self, vectors: Complexes) -> Reals:
        """By the amplitude with which each ball's error can reach the listener."""
        reach = np.sqrt(self._by_ball(self._radius2 * squares(vectors[self._heard]).sum(axis=0))) + 1e-300
        return np.asarray(np.log(reach / reach.sum() + EVEN_SHARE / len(reach)))

    def enclose(self, log_shares: Reals) -> None:
        """Take these shares for the evaluations that follow."""
        self._free = np.exp(log_shares - log_shares.max())
        self._free /= self._free.sum()
        self._shares = self._free + LEAST_SHARE
        self._metric = self._radius2 / self._shares[self._ball]
        self._row_radius2 = np.maximum(self._shares @ self._row_weight, LEAST_RADIUS**2)
        self.leaks.terms[:, 1 : 1 + self.receivers] = self._row_radius2

    def share_derivatives(self, prices: Reals) -> tuple[Reals, Reals]:
        """After `add_gradient` with these prices: the gradient in the log-shares, and roughly the curvature.

        A larger share allows the error more, but charges more for what the worst errors use of that ball.
        """
        leaks = self.leaks
        weight = prices[leaks.places, None] * leaks.weight
        by_row = weight.ravel() @ squares(leaks.combiner).reshape(-1, self.receivers)
        phantom = weight[:, 1:] * leaks.combiner[:, 1:].diagonal(axis1=1, axis2=2).real
        by_row += (1 / leaks.search) @ phantom / (self._values[-1] * self._row_radius2)
        allowed = self._row_weight @ by_row
        used = self._by_ball((self._moved * self._rotated.conj()).real.sum(axis=0) / (self._metric + 1e-300))
        slope = (allowed - used / self._shares) * self._free
        return slope - slope.sum() * self._free, allowed * self._shares + used

    def add_shares(self, shares: Reals) -> None:
        shares[self.leaks.places] = self._shares / self._shares.sum()
