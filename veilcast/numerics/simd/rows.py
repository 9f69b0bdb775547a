"""Operations on the rows of a complex matrix, one matrix in each lane."""

from ..compiled import inner_kernel
from .choices import any_positive
from .lanes import absolute, conj, fma, if_positive, re, spread, sqrt
from .small_matrices import Matrix, Number, square

# Jacobi's method ends when no two rows correlate by more than the root of this.
ORTHOGONAL = 1e-10
MAX_SWEEPS = 12


@inner_kernel
def clear(a: Matrix, rows: int, columns: int) -> None:
    """Zero the leading block."""
    for i in range(rows):
        for j in range(columns):
            a[i, j] = 0.0


@inner_kernel
def keep_lanes(kept: Number, a: Matrix, rows: int, columns: int) -> None:
    """Zero the leading block in the lanes where `kept` is not positive, whatever it holds."""
    for i in range(rows):
        for j in range(columns):
            a[i, j] = if_positive(kept, a[i, j], 0.0)


@inner_kernel
def add_outer(a: Matrix, weight: Number, rows: Matrix, row: int) -> None:
    """Add weight · xᴴx to a's lower triangle, for x = rows[row]."""
    for i in range(a.rows):
        entry = weight * conj(rows[row, i])
        for k in range(i + 1):
            a[i, k] = fma(entry, rows[row, k], a[i, k])


@inner_kernel
def solve(factor: Matrix, size: int, rows: Matrix, first: int, count: int) -> None:
    """Overwrite x with (L Lᴴ)⁻¹ x for `count` rows x from `first` on. The factor is from `small_matrices.cholesky`."""
    for i in range(size):
        for row in range(first, first + count):
            entry = rows[row, i]
            for k in range(i):
                entry -= factor[i, k] * rows[row, k]
            rows[row, i] = re(factor[i, i]) * entry
    for i in range(size - 1, -1, -1):
        for row in range(first, first + count):
            rows[row, i] = entry = re(factor[i, i]) * rows[row, i]
            for k in range(i - 1, -1, -1):
                rows[row, k] = fma(conj(factor[i, k]), -entry, rows[row, k])


@inner_kernel
def form(rows: Matrix, j: int, k: int, size: int) -> Number:
    """z_jᴴ D z_k, of rows [z, Dz, anything] whose z has `size` entries."""
    product = spread(0j)
    for i in range(size):
        product += conj(rows[j, i]) * rows[k, size + i]
    return product


@inner_kernel
def orthogonalise(rows: Matrix, count: int, size: int, width: int) -> None:
    """Mix the first `count` rows, as in `form` and of `width` entries, by a unitary matrix until z_jᴴ D z_k = 0."""
    trace = spread(0.0)
    for j in range(count if count > 1 else 0):
        trace += re(form(rows, j, j, size))
    for _ in range(MAX_SWEEPS):
        turned = False
        for j in range(count):
            for k in range(j):
                first, second, cross = re(form(rows, j, j, size)), re(form(rows, k, k, size)), form(rows, j, k, size)
                skew = square(cross) - ORTHOGONAL * (absolute(first * second) + ORTHOGONAL**2 * trace * trace)
                if not any_positive(skew):
                    continue
                turned, half = count > 2, (second - first) / 2
                reach = absolute(half) + sqrt(half * half + square(cross))
                tangent = if_positive(skew, cross * (if_positive(-half, -1.0, 1.0) / reach), 0.0)
                cosine = 1 / sqrt(1 + square(tangent))
                sine = tangent * cosine
                for i in range(width):
                    a, b = rows[j, i], rows[k, i]
                    rows[j, i], rows[k, i] = cosine * a - conj(sine) * b, sine * a + cosine * b
        if not turned:
            return
