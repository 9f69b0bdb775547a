"""The eigendecomposition of Gram matrices, against NumPy's."""

import numpy as np
import pytest
from support.large_slots import gaussian

from veilcast.delivery.solvers.lbfgs.eigen import decompose_gram


def decomposed(gram):
    values, vectors = np.empty(len(gram)), np.empty_like(gram)
    return decompose_gram(gram, values, vectors), values, vectors


@pytest.mark.parametrize("size", [1, 2, 3, 8, 23, 44, 110])
@pytest.mark.parametrize("kind", ["full", "low rank", "graded", "diagonal", "identity", "zero"])
def test_it_agrees_with_numpy(size, kind):
    square = gaussian(np.random.default_rng(size), size, size)
    factor = {
        "full": square,
        "low rank": square[:, :2],
        "graded": square * np.geomspace(1e-12, 1e6, size)[:, None],
        "diagonal": np.diag(square[0]),
        "identity": np.eye(size, dtype=complex),
        "zero": 0 * square,
    }[kind]
    gram = factor @ factor.conj().T
    done, values, vectors = decomposed(gram)
    rounding = 1e-13 * np.trace(gram).real
    assert done
    assert values[-1] == values.max()
    np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(gram), rtol=0, atol=rounding)
    np.testing.assert_allclose(vectors * values @ vectors.conj().T, gram, rtol=0, atol=rounding)
    np.testing.assert_allclose(vectors @ vectors.conj().T, np.eye(size), rtol=0, atol=1e-13)


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_a_matrix_that_is_not_finite_is_refused(entry):
    assert not decomposed(np.full((3, 3), entry, complex))[0]
