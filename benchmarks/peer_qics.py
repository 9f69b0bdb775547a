"""The second peer: the slot's SDP handed to QICS, an interior point with Hermitian cones. It needs the extra `bench`.

QICS minimises cᵀx with h − G x in a product of cones. Here x holds each covariance's real coordinates, then each δ.
"""

import numpy as np
import qics
from scipy import sparse

from veilcast.delivery.problem.bounds import SdpForm

# A constraint is divided by its squared radius, but by no less than this.
LEAST_DIVISOR = 1e-4


def coordinates(size):
    """(size², size, size): orthonormal Hermitian matrices, one for each entry of a real matrix."""
    units = np.eye(size * size).reshape(-1, size, size)
    return ((1 + 1j) * units + (1 - 1j) * units.swapaxes(1, 2)) / 2


def vectorised(matrices):
    """As QICS takes Hermitian matrices: a column for each, with real and imaginary parts in turn."""
    return np.ascontiguousarray(matrices, complex).view(float).reshape(len(matrices), -1).T


def solve_with_qics(problem):
    """The relaxed power in watts, for regions of one ball."""
    form, constraints = SdpForm.of(problem), len(problem.link)
    blocks = [coordinates(int(support.sum())) for support in problem.support]
    powers = [
        (problem.station[support] == np.arange(len(problem.cap))[:, None]) @ block.diagonal(axis1=1, axis2=2).real.T
        for support, block in zip(problem.support, blocks, strict=True)
    ]
    # Each cone as its constant, and its terms in each block of x.
    cones = [
        (qics.cones.NonNegOrthant(constraints), np.zeros(constraints), [None] * len(blocks) + [np.eye(constraints)]),
        (
            qics.cones.NonNegOrthant(len(problem.cap)),
            np.ones(len(problem.cap)),
            [-each / problem.cap[:, None] for each in powers] + [None],
        ),
    ]
    for number, block in enumerate(blocks):
        terms = [vectorised(block) if other == number else None for other in range(len(blocks) + 1)]
        cones.append((qics.cones.PosSemidefinite(block.shape[1], iscomplex=True), np.zeros(2 * len(block)), terms))
    for c, used in enumerate(form.used):
        basis, divisor = form.basis[c][:, used], max(problem.radius[problem.link[c]].max() ** 2, LEAST_DIVISOR)
        terms = [
            vectorised(a / divisor * (basis[support].conj().T @ block @ basis[support]))
            for a, support, block in zip(problem.coefficient[c], problem.support, blocks, strict=True)
        ]
        signs, offset = vectorised(np.array([np.diag(form.signs[c, 0, used]), np.diag(form.offset[c, used])])).T
        terms.append(np.outer(signs / divisor, np.arange(constraints) == c))
        cones.append((qics.cones.PosSemidefinite(int(used.sum()), iscomplex=True), offset / divisor, terms))

    kinds, constants, terms = zip(*cones, strict=True)
    matrix = sparse.bmat([[None if term is None else sparse.csr_matrix(-term) for term in row] for row in terms], "csr")
    cost = np.concatenate([*(each.sum(axis=0) for each in powers), np.zeros(constraints)])
    model = qics.Model(c=cost[:, None], G=matrix, h=np.concatenate(constants)[:, None], cones=list(kinds))
    return qics.Solver(model, verbose=0, tol_gap=1e-4, tol_feas=1e-6).solve()["p_obj"] * problem.unit_w
