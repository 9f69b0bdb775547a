"""The linear algebra of the SDP solver: the map from unknowns to cones, its adjoint, and the Newton matrix.

The unknowns are each covariance's entries on its support, then every δ_cm. A Hermitian matrix H is stored as the real
matrix Re H + Im H, which keeps inner products. The cones are C + S + 1 matrices of one size (the constraints, then the
covariances) and scalars (each station's unused share of its power limit, then every δ_cm).
"""

from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Complexes, Reals, adjoint
from ...problem.bounds import SdpForm
from ...problem.conic import Problem
from ...problem.solution import support_mask


class ConePoint(NamedTuple):
    matrices: Complexes  # (C + S + 1, n, n)
    scalars: Reals  # (B + multipliers,)

    def plus(self, other: "ConePoint", factor: float = 1.0) -> "ConePoint":
        return ConePoint(self.matrices + factor * other.matrices, self.scalars + factor * other.scalars)

    def inner(self, other: "ConePoint") -> float:
        return float(np.vdot(self.matrices, other.matrices).real + self.scalars @ other.scalars)


def diagonal_matrices(diagonals: Reals) -> Complexes:
    return np.asarray(diagonals[:, :, None] * np.eye(diagonals.shape[1]), complex)


def sandwiches(matrices: Complexes) -> Reals:
    """For each Hermitian Q of (count, N, N), the (N², N²) real matrix of H ↦ Q H Q."""
    count, size, _ = matrices.shape
    # Entry (ij, ab) is Re(Q_ia Q_bj) + Im(Q_ib Q_aj).
    products = matrices[:, :, None, :, None] * matrices.conj()[:, None, :, None, :]
    return np.asarray(products.real + products.imag.swapaxes(3, 4)).reshape(count, size * size, size * size)


class SdpSystem:
    """The cones are `apply(unknowns) + constant`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.form = problem, SdpForm.of(problem)
        self.constraints, antennas, size = self.form.basis.shape
        self.mask = support_mask(problem)
        self.entries = [np.flatnonzero(block) for block in self.mask]
        self.starts = np.cumsum([0, *map(len, self.entries)])
        self._constraint, self._signs = np.nonzero(self.form.free)[0], self.form.signs[self.form.free]  # of each δ
        self.deltas = slice(int(self.starts[-1]), None)
        self.unknowns = int(self.starts[-1]) + len(self._constraint)
        self._basis_adjoint = np.ascontiguousarray(adjoint(self.form.basis))

        _, row, column = np.nonzero(self.mask)
        self.diagonal = np.flatnonzero(row == column)
        senders = problem.station[row[self.diagonal]]
        self.load = (senders == np.arange(len(problem.cap))[:, None]) / problem.cap[:, None]

        # Padding holds a constant 1, which no unknown touches.
        outside = np.pad(~problem.support, ((0, 0), (0, size - antennas)), constant_values=True)
        self.constant = ConePoint(
            diagonal_matrices(np.vstack([self.form.offset + ~self.form.used, outside])),
            np.concatenate([np.ones(len(problem.cap)), np.zeros(len(self._signs))]),
        )

    def pack(self, covariances: Complexes) -> Reals:
        """The entries on the supports of Hermitian matrices (S + 1, N, N)."""
        return np.asarray((covariances.real + covariances.imag)[self.mask])

    def covariances(self, unknowns: Reals) -> Complexes:
        stored = np.zeros(self.mask.shape)
        stored[self.mask] = unknowns[: self.deltas.start]
        return (0.5 + 0.5j) * stored + (0.5 - 0.5j) * stored.swapaxes(1, 2)

    def apply(self, unknowns: Reals) -> ConePoint:
        covariances, deltas = self.covariances(unknowns), unknowns[self.deltas]
        count, antennas = self.constraints, self.problem.antennas
        mixed = (self.problem.coefficient @ covariances.reshape(len(covariances), -1)).reshape(count, antennas, -1)
        matrices = np.zeros_like(self.constant.matrices)
        diagonals = np.zeros(self.form.used.shape)
        np.add.at(diagonals, self._constraint, deltas[:, None] * self._signs)
        matrices[:count] = self._basis_adjoint @ mixed @ self.form.basis + diagonal_matrices(diagonals)
        matrices[count:, :antennas, :antennas] = covariances
        return ConePoint(matrices, np.concatenate([-self.load @ unknowns[self.diagonal], deltas]))

    def apply_adjoint(self, cones: ConePoint) -> Reals:
        count, antennas, stations = self.constraints, self.problem.antennas, len(self.load)
        projected = self.form.basis @ cones.matrices[:count] @ self._basis_adjoint
        gains = (self.problem.coefficient.T @ projected.reshape(count, -1)).reshape(self.mask.shape)
        along_signs = (cones.matrices.diagonal(axis1=1, axis2=2).real[self._constraint] * self._signs).sum(axis=1)
        result = np.concatenate(
            [self.pack(gains + cones.matrices[count:, :antennas, :antennas]), along_signs + cones.scalars[stations:]]
        )
        result[self.diagonal] -= cones.scalars[:stations] @ self.load
        return result

    def newton_matrix(self, scaling: ConePoint) -> Reals:
        """The upper triangle of the matrix of x ↦ apply_adjoint(Q · apply(x) · Q), for the scaling Q."""
        count, antennas, stations = self.constraints, self.problem.antennas, len(self.load)
        coefficient, starts, q = self.problem.coefficient, self.starts, scaling.matrices[:count]
        matrix = np.zeros((self.unknowns, self.unknowns))

        # Block (s, t) is Σ_c a_cs a_ct · sandwich(U_c Q_c U_cᴴ), plus the covariance's own cone where s = t.
        half = self.form.basis @ q
        shared = sandwiches(half @ self._basis_adjoint)
        for s, rows in enumerate(self.entries):
            cone = sandwiches(scaling.matrices[None, count + s, :antennas, :antennas])[0]
            blocks = (coefficient[:, s, None] * coefficient[:, s:]).T @ shared.reshape(count, -1)
            blocks = blocks.reshape(-1, *cone.shape)
            blocks[0] += cone
            for t, block in enumerate(blocks, s):
                inside = block if len(rows) == len(block) else block.take(rows, 0)
                inside = inside if len(self.entries[t]) == len(block) else inside.take(self.entries[t], 1)
                matrix[starts[s] : starts[s + 1], starts[t] : starts[t + 1]] = inside

        # δ_cm meets the covariances through U_c Q_c D_cm Q_c U_cᴴ, and δ_cn through ⟨D_cm, Q_c D_cn Q_c⟩.
        own = self._constraint
        crossed = (half[own] * self._signs[:, None, :]) @ adjoint(half[own])
        block_of, entry = np.nonzero(self.mask.reshape(len(self.mask), -1))
        stored = (crossed.real + crossed.imag).reshape(len(own), -1)
        matrix[: starts[-1], self.deltas] = (stored[:, entry] * coefficient[own][:, block_of]).T
        together = np.einsum("di,dij->dj", self._signs, abs(q[own]) ** 2) @ self._signs.T * (own[:, None] == own)
        matrix[self.deltas, self.deltas] = together + np.diag(scaling.scalars[stations:] ** 2)

        loads = self.load * scaling.scalars[:stations, None]
        matrix[np.ix_(self.diagonal, self.diagonal)] += loads.T @ loads
        return matrix
