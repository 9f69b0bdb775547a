"""Constraints that share one eigendecomposition, between the columns and the kernels of `secular`."""

from collections.abc import Iterator

import numpy as np

from ....numerics.arrays import Complexes, Integers, Reals, squares
from ....numerics.compiled import kernel
from ....numerics.hermitian import square
from ...problem.conic import Problem
from .eigen import decompose_gram
from .plan import PointParts
from .secular import leak_violations, rate_violations
from .worst import WorstChannels

# A channel that is known exactly gets this radius, so that its multiplier stays finite.
LEAST_RADIUS = 1e-6
# Every ball keeps this share, so that a station that has gone quiet can be used again.
LEAST_SHARE = 1e-6
# A first guess at a listener's shares spreads this much evenly.
EVEN_SHARE = 0.1


def _single(values: Complexes) -> Complexes:
    """In the precision that is enough for gradients."""
    return values.astype(np.complex64)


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
        profile = (problem.radius[links] / radius[:, None]).max(axis=0) + (not problem.radius[links].any())
        self._metric: Reals = profile**2  # FFᴴ, or its diagonal
        self._dense_metric = None
        if problem.shaped:
            factor = problem.shape_root[links[0]] * profile
            self._dense_metric = factor.conj() @ factor.T
            self._metric = self._dense_metric.diagonal().real

        self._by_link = self._channels.reshape(-1, width, problem.antennas)
        self._single_by_link = _single(self._by_link)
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
        self._seen = seen = (self._channels @ adjoint @ self._units).reshape(-1, self.receivers, len(vectors))
        values, units, rates, leaks = self._values, self._units, self.rates, self.leaks
        if len(rates.places):
            rate_violations(values, units, seen, rates.indices, rates.terms, smoothing, *rates.outputs, self._spread)
            violation[rates.places] = rates.violation
        if len(leaks.places):
            leak_violations(values, units, seen, leaks.indices, leaks.terms, smoothing, *leaks.outputs, enough)
            violation[leaks.places] = leaks.violation

    def _worst(self, batch: Batch, rows: Integers) -> tuple[Complexes, Complexes, Complexes]:
        """Each (rows, channels, ·): the mixture m = Vp of the columns, the error e = FFᴴZm, and the channel Gv + e."""
        shape = len(rows), batch.error.shape[1], -1
        mixture = _single(batch.error[rows]).reshape(-1, len(self._heard)) @ _single(self._units).conj().T
        errors = (mixture @ _single(self._shaped)).reshape(shape)
        channels = _single(batch.combiner[rows]) @ self._single_by_link[batch.indices[rows, 0]] + errors
        return mixture.reshape(shape), errors, channels

    def _share_slopes(self, rows: Integers, errors: Complexes, out: PointParts, prices: Reals | None = None) -> None:
        """One ball has no shares."""

    def add_gradient(self, prices: Reals, gradient: PointParts) -> None:
        """Add half the gradient of prices · violations. In Z it is Σ price · weight · x mᴴ + FFᴴZV diag(spread) Vᴴ."""
        for batch in self._batches:
            price = prices[batch.places]
            if len(rows := price.nonzero()[0]):
                mixture, errors, channels = self._worst(batch, rows)
                mixture = mixture.conj() * (price[rows, None] * batch.weight[rows])[..., None].astype(np.float32)
                part = mixture.reshape(-1, len(self._heard)).T @ channels.reshape(-1, channels.shape[2])
                if batch is self.rates:
                    part += (self._units * (price @ self._spread)) @ self._units.conj().T @ self._shaped
                gradient.columns[self._heard] += part
                self._share_slopes(rows, errors, gradient, price[rows])

    def write_jacobian(self, row_of: Integers, jacobian: PointParts) -> None:
        """Half the gradient of each constraint that has a row. Those of one batch have neighbouring rows."""
        for batch in self._batches:
            if len(rows := np.flatnonzero(row_of[batch.places] >= 0)):
                mixture, errors, channels = self._worst(batch, rows)
                out = jacobian.rows(row_of[batch.places[rows[0]]], len(rows))
                amplitudes = np.zeros((*mixture.shape[:2], out.columns.shape[1]), np.complex64)
                amplitudes[..., self._heard] = mixture.conj() * batch.weight[rows, :, None]
                np.matmul(amplitudes.swapaxes(1, 2), channels, out=out.columns)
                if batch is self.rates:
                    units = _single(self._units)
                    spread = (units * self._spread[rows, None].astype(np.float32)).reshape(-1, len(units))
                    rotated = _single(self._units.conj().T @ self._shaped)
                    out.columns[:] += (spread @ rotated).reshape(out.columns.shape)
                self._share_slopes(rows, errors, out)

    def add_curvature(self, prices: Reals, diagonal: PointParts) -> Iterator[tuple[Complexes, Reals]]:
        """Add to the diagonal of half the Hessian, and give channels with their weights, as in `Curvature`.

        With its worst mixture m fixed, a constraint has the term weight · ‖FᴴZm‖². A user's worst channel costs every
        column alike. A listener hears X = G − FFᴴZVPA of a column, as the others mask the rest, against S.
        """
        columns, top = len(diagonal.columns), self._values[-1]
        for batch in self._batches:
            price = prices[batch.places] * batch.weight[:, 0]
            mixture = batch.error[:, 0] @ self._units.conj().T
            loads = price[:, None] * squares(mixture)
            diagonal.columns[self._heard] += loads.sum(axis=0)[:, None] * self._metric
            if batch is self.rates:
                base = np.flatnonzero(batch.indices[:, 2] == 0)
                weights = np.add.reduceat(price / (top * (1 + np.exp(batch.search))), base)
                channels = self._by_link[batch.indices[base, 0], 0] + mixture[base] @ self._shaped
                yield channels, np.repeat(weights[:, None], columns, axis=1)
                continue
            for link in np.unique(batch.indices[:, 0]):
                rows = batch.indices[:, 0] == link
                share = prices[batch.places[rows]] + 1e-300
                tau, inverse = top * batch.search[rows], batch.combiner[rows, 1:].swapaxes(1, 2)
                usual = np.exp(share @ np.log(tau) / share.sum())
                masked = self._seen[link] / (usual + self._values) @ self._units.conj().T @ self._shaped
                turn = np.linalg.eigh(inverse.transpose(1, 2, 0) @ share)[1]
                gains = (turn.conj() * (inverse @ turn)).real.sum(axis=1).clip(0)
                weights = np.zeros((self.receivers, columns))
                weights[:, self._heard] = (gains.T * tau) @ loads[rows]
                yield turn.T @ (self._by_link[link] - masked), weights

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


@kernel
def share_terms(
    leaks: Integers, weight: Reals, combiner: Complexes, search: Reals, poles: Reals, errors: Complexes, metric: Reals
) -> tuple[Reals, Reals]:
    """Of some of a `Batch`'s leaks, summed over their worst channels: |v|² by receive antenna, and |e|² / metric.

    The smoothing's term τ · trace(ε² S⁻¹) adds to the first. poles: λ_max ε², by receive antenna.
    """
    by_row, used = np.zeros((len(leaks), len(poles))), np.zeros((len(leaks), len(metric)))
    for k, c in enumerate(leaks):
        for q in range(weight.shape[1]):
            for j in range(len(poles)):
                by_row[k, j] += weight[c, q] * square(combiner[c, q, j])
            for i in range(len(metric)):
                used[k, i] += weight[c, q] * square(errors[k, q, i]) / (metric[i] + 1e-300)
        for j in range(len(poles)):
            by_row[k, j] += weight[c, 1 + j] * combiner[c, 1 + j, j].real / (search[c] * poles[j])
    return by_row, used


class EnclosingFrame(Frame):
    """One listener with several balls, inside the ellipsoid Σ t_m ‖u_m‖² ≤ Σ t_m vᴴ diag(row_weight_m) v.

    All of its leaks have the same shares t, whose logarithms are the row `number` of the descent's shares.
    """

    def __init__(
        self, problem: Problem, constraints: Integers, places: Integers, beams: Integers, heard: Integers, number: int
    ) -> None:
        super().__init__(problem, constraints, places, beams, heard)
        self._dense_metric = None  # other links may have a shape, but one with several balls has none
        self.link, self._number = int(problem.link[constraints[0]]), number
        self._radius2, self._ball = problem.radius[self.link] ** 2, problem.ball[self.link]
        self._row_weight = problem.row_weight[self.link, :, : self.receivers]
        self._member = np.eye(len(self._row_weight))[self._ball]

    def first_log_shares(self, vectors: Complexes) -> Reals:
        """By the amplitude with which each ball's error can reach the listener."""
        reach = np.sqrt(self._radius2 * squares(vectors[self._heard]).sum(axis=0) @ self._member) + 1e-300
        return np.asarray(np.log(reach / reach.sum() + EVEN_SHARE / len(reach)))

    def enclose(self, log_shares: Reals) -> None:
        """Take these shares for the evaluations that follow."""
        self._free = np.exp(log_shares - log_shares.max())
        self._free /= self._free.sum()
        self._shares = self._free + LEAST_SHARE
        self._metric = self._radius2 / self._shares[self._ball]
        self._row_radius2 = np.maximum(self._shares @ self._row_weight, LEAST_RADIUS**2)
        self.leaks.terms[:, 1 : 1 + self.receivers] = self._row_radius2

    def _share_terms(self, rows: Integers, errors: Complexes) -> tuple[Reals, Reals]:
        """Each (rows, balls). A larger share allows the error more, but charges more for what it uses of that ball."""
        leaks, poles = self.leaks, self._values[-1] * self._row_radius2
        by_row, used = share_terms(rows, leaks.weight, leaks.combiner, leaks.search, poles, errors, self._metric)
        return by_row @ self._row_weight.T, used @ self._member

    def _share_slopes(self, rows: Integers, errors: Complexes, out: PointParts, prices: Reals | None = None) -> None:
        """Write half the gradient in the log-shares: of each of these leaks, or of their sum at these prices."""
        allowed, used = self._share_terms(rows, errors)
        slope = (allowed - used / self._shares) * (self._free / 2)
        slope -= slope.sum(axis=1, keepdims=True) * self._free
        out.shares[..., self._number, :] = slope if prices is None else prices @ slope

    def add_curvature(self, prices: Reals, diagonal: PointParts) -> Iterator[tuple[Complexes, Reals]]:
        rows = np.arange(len(self.leaks.places))
        allowed, used = self._share_terms(rows, self._worst(self.leaks, rows)[1])
        diagonal.shares[self._number] = prices[self.leaks.places] @ (allowed * self._shares + used) / 2
        return super().add_curvature(prices, diagonal)

    def add_shares(self, shares: Reals) -> None:
        shares[self.leaks.places] = self._shares / self._shares.sum()
