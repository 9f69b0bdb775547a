"""The Newton solver's Newton step in plain NumPy, with the Jacobian written out."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh

from veilcast.numerics.simd.lanes import LANES


def unlaned(matrices, constraint, size):
    parts = matrices[constraint // LANES, :size, :size, :, constraint % LANES]
    return parts[..., 0] + 1j * parts[..., 1]


def sym(matrix):
    return (matrix + matrix.conj().T) / 2


class Direction(NamedTuple):
    columns: np.ndarray
    scalars: np.ndarray
    scalar_duals: np.ndarray
    slack: list
    dual: list


class PlainIterate:
    """A solver's iterate without lanes or padding. The scalars are each δ, then each station's spare power."""

    def __init__(self, solver):
        problem, point = solver.problem, solver._point
        self.problem, self.owner, self.place = problem, solver.owner, solver._unknowns.place
        self.columns, self.weights = solver.vectors.copy(), problem.coefficient[:, solver.owner]
        self.bases = [problem.basis(link) for link in problem.link]
        self.signs, self.offsets = [], []
        for c, link in enumerate(problem.link):
            rows, side = slice(problem.rows[link]), -1 if c < problem.streams else 1
            balls = np.unique(problem.ball[link, problem.radius[link] > 0]).tolist() or [0]
            place = np.array([balls.index(ball) if ball in balls else 0 for ball in problem.ball[link]])
            weights = problem.row_weight[link, balls, rows]
            self.signs.append([np.diag(np.r_[place == m, -weight]) for m, weight in enumerate(weights)])
            self.offsets.append(np.diag(np.r_[np.zeros(problem.antennas), side * problem.noise[link, rows]]))
        self.slack = [unlaned(point.slack, c, len(offset)) for c, offset in enumerate(self.offsets)]
        self.dual = [unlaned(point.dual, c, len(offset)) for c, offset in enumerate(self.offsets)]
        self.constraints, self.beams = len(problem.link), solver._unknowns.beams
        self.pairs = sorted((m, c) for c, signs in enumerate(self.signs) for m in range(len(signs)))
        self.deltas, lanes = len(self.pairs), solver._cones.used.shape[1]
        # Where the unknowns are in the solver's Newton matrix.
        self.rows = np.r_[np.arange(self.beams), [self.beams + m * self.constraints + c for m, c in self.pairs]]
        real = np.r_[[m * lanes + c for m, c in self.pairs], np.arange(-len(problem.cap), 0)]
        self.scalars, self.scalar_duals = point.scalars[real], point.scalar_duals[real]
        self.dimension = sum(map(len, self.slack)) + len(real)
        self.gap = sum(map(np.vdot, self.slack, self.dual)).real + self.scalars @ self.scalar_duals

    def bilinear(self, c, a, b):
        """Σ_k a_ck (Uᴴa_k)(Uᴴb_k)ᴴ."""
        basis = self.bases[c]
        return basis.conj().T @ (a.T * self.weights[c]) @ b.conj() @ basis

    def signed(self, c, deltas):
        return sum(deltas[number] * self.signs[c][m] for number, (m, own) in enumerate(self.pairs) if own == c)

    def by_station(self, a, b):
        return np.bincount(self.problem.station, (a.conj() * b).real.sum(axis=0))

    def values(self, scale=1.0):
        return [
            scale * (self.bilinear(c, self.columns, self.columns) + self.signed(c, self.scalars)) + self.offsets[c]
            for c in range(self.constraints)
        ]

    def unpacked(self, x):
        return np.where(self.place[..., 0] >= 0, x[self.place[..., 0]] + 1j * x[self.place[..., 1]], 0)

    def packed(self, columns):
        x, used = np.zeros(self.beams + self.deltas), self.place[..., 0] >= 0
        x[self.place[used, 0]], x[self.place[used, 1]] = columns[used].real, columns[used].imag
        return x

    def changes(self, x):
        """The first-order change of each constraint and each scalar, for a step x of the real unknowns."""
        d, delta = self.unpacked(x), x[self.beams :]
        matrices = [2 * sym(self.bilinear(c, d, self.columns)) + self.signed(c, delta) for c in range(self.constraints)]
        return matrices, np.r_[delta, -2 * self.by_station(self.columns, d)]

    def jacobians(self):
        matrices, scalars = zip(*map(self.changes, np.eye(self.beams + self.deltas)), strict=True)
        return [np.array(each) for each in zip(*matrices, strict=True)], np.array(scalars)

    def gains(self):
        """M_s of each column's block, on its support."""
        projected = np.array([basis @ dual @ basis.conj().T for basis, dual in zip(self.bases, self.dual, strict=True)])
        prices = np.diag(self.scalar_duals[self.deltas :][self.problem.station])
        support = self.problem.support[self.owner]
        return (np.tensordot(self.weights.T, projected, 1) - prices) * support[:, None, :] * support[:, :, None]

    def top_gains(self):
        return np.linalg.eigvalsh(self.gains())[:, -1]

    def newton_matrix(self, shifts, idle_below=0.0):
        """Half of Jᵀ (X⁻¹ ⊗ Y) J over all cones, plus the curvature (1 + shift) I − M_s of each column."""
        jacobians, scalar_jacobian = self.jacobians()
        ratio = self.scalar_duals / self.scalars
        limits = ratio[self.deltas :]
        limits[2 * limits * self.by_station(self.columns, self.columns) < idle_below] = 0
        matrix = scalar_jacobian * ratio @ scalar_jacobian.T / 2
        for jacobian, slack, dual in zip(jacobians, self.slack, self.dual, strict=True):
            matrix += np.tensordot(jacobian, np.linalg.inv(slack) @ jacobian @ dual, ((1, 2), (2, 1))).real / 2
        curvature = (1 + shifts[:, None, None]) * np.eye(self.problem.antennas) - self.gains()
        for row, unit in enumerate(np.eye(len(matrix))):
            matrix[row] += self.packed(np.einsum("kij,kj->ki", curvature, self.unpacked(unit)))
        return matrix

    def shifts_in(self, matrix):
        """Each column's shift, read off the diagonal entry of a Newton matrix in which it is best resolved."""
        plain = self.newton_matrix(np.zeros(len(self.owner)), 0.003).diagonal()
        unknowns = [each[each >= 0] for each in self.place.reshape(len(self.owner), -1)]
        return np.array([(matrix.diagonal() - plain)[each[plain[each].argmin()]] for each in unknowns])

    def direction(self, matrix, mu, previous):
        """Towards X Y = μI, corrected in full for the second-order terms of a previous direction."""
        spare = self.problem.cap - self.by_station(self.columns, self.columns)
        scalar_residual = np.r_[np.zeros(self.deltas), spare - self.scalars[self.deltas :]]
        residuals = [value - slack for value, slack in zip(self.values(), self.slack, strict=True)]
        crosses, scalar_cross = [0] * self.constraints, 0
        if previous is not None:
            d = previous.columns
            residuals = [residual + self.bilinear(c, d, d) for c, residual in enumerate(residuals)]
            scalar_residual[self.deltas :] -= self.by_station(d, d)
            crosses = [x @ y for x, y in zip(previous.slack, previous.dual, strict=True)]
            scalar_cross = previous.scalars * previous.scalar_duals

        def new_duals(slack_steps, scalar_steps):
            matrices = [
                sym(np.linalg.solve(x, mu * np.eye(len(x)) - step @ y - cross))
                for x, y, step, cross in zip(self.slack, self.dual, slack_steps, crosses, strict=True)
            ]
            return matrices, (mu - scalar_steps * self.scalar_duals - scalar_cross) / self.scalars

        (jacobians, scalar_jacobian), (duals, scalar_duals) = self.jacobians(), new_duals(residuals, scalar_residual)
        pull = sum(np.einsum("pij,ji->p", jacobian, dual).real for jacobian, dual in zip(jacobians, duals, strict=True))
        x = np.linalg.solve(matrix, (pull + scalar_jacobian @ scalar_duals) / 2 - self.packed(self.columns))
        changes, scalar_changes = self.changes(x)
        slack_steps, scalar_steps = list(map(np.add, residuals, changes)), scalar_residual + scalar_changes
        duals, scalar_duals = new_duals(slack_steps, scalar_steps)
        dual_steps = list(map(np.subtract, duals, self.dual))
        return Direction(self.unpacked(x), scalar_steps, scalar_duals - self.scalar_duals, slack_steps, dual_steps)

    def longest_steps(self, direction):
        """To the boundary of the primal cones, and of the dual ones."""
        for matrices, scalars in (("slack", "scalars"), ("dual", "scalar_duals")):
            pairs = zip(getattr(direction, matrices), getattr(self, matrices), strict=True)
            shrinking = [-eigvalsh(step, start)[0] for step, start in pairs]
            yield 1 / max(1e-9, *shrinking, *(-getattr(direction, scalars) / getattr(self, scalars)))
