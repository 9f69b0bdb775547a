"""Small matrices in SIMD lanes against plain NumPy."""

import numpy as np
import pytest
from support.wideband_slots import gaussian

from veilcast.numerics.compiled import kernel
from veilcast.numerics.simd.lane_memory import matrix
from veilcast.numerics.simd.lanes import LANES
from veilcast.numerics.simd.rows import solve
from veilcast.numerics.simd.small_matrices import CACHED_ROWS, cholesky


@kernel
def factorise_and_solve(matrices, rows):
    a, x = matrix(matrices, 0), matrix(rows, 0)
    cholesky(a, a.rows)
    solve(a, a.rows, x, 0, x.rows)


def laned(matrices):
    return np.ascontiguousarray(np.stack([matrices.real, matrices.imag]).transpose(2, 3, 0, 1)[None])


@pytest.mark.parametrize("size", [1, 5, CACHED_ROWS, CACHED_ROWS + 1, 3 * CACHED_ROWS - 3])
def test_each_lane_solves_its_own_system_and_one_without_a_factor_harms_no_other(size):
    rng = np.random.default_rng(size)
    roots, right = gaussian(rng, LANES, size, 2 * size), gaussian(rng, LANES, 3, size)
    systems = roots @ roots.conj().swapaxes(1, 2)
    systems[0, size // 2, size // 2] = -1
    rows = laned(right)
    factorise_and_solve(laned(systems), rows)
    solved = (rows[0, :, :, 0] + 1j * rows[0, :, :, 1]).transpose(2, 1, 0)
    assert np.allclose(solved[1:], np.linalg.solve(systems, right.swapaxes(1, 2))[1:])
    assert np.isnan(solved[0]).all()
