"""Small jobs of every slot, on which NumPy would spend more in overhead than in arithmetic."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.gain import sincospi
from mmwfilter.kernels.lanes import brief, summing


@brief
def largest(values: Array) -> float:
    """Return the largest magnitude, or infinity if there is a NaN."""
    top = 0.0
    for value in values.flat:
        top = max(top, abs(value)) if value == value else np.inf
    return top


@brief
def least(values: Array) -> float:
    """Return the smallest of flat `values`, or −infinity if there is a NaN."""
    bottom = np.inf
    for value in values:
        bottom = min(bottom, value) if value == value else -np.inf
    return bottom


@brief
def least_variance(P: Array) -> float:
    """Return the smallest entry on the diagonal, or −infinity if there is a NaN."""
    least = np.inf
    for i in range(P.shape[0]):
        least = min(least, P[i, i]) if P[i, i] == P[i, i] else -np.inf
    return least


@brief
def columns_used(matrix: Array) -> int:
    """Return how many columns are left without the last ones that are all 0; at least one."""
    for column in range(matrix.shape[1] - 1, 0, -1):
        entries = 0
        for row in range(matrix.shape[0]):
            entries += matrix[row, column] != 0
        if entries:
            return column + 1
    return 1


@summing
def solved(A: Array, B: Array) -> Array:
    """Return A⁻¹B by Gauss-Jordan elimination with row pivoting. NaN passes through."""
    n, width = B.shape
    rows = np.empty((n, n + width), A.dtype)
    for i in range(n):
        for j in range(n + width):
            rows[i, j] = A[i, j] if j < n else B[i, j - n]
    for k in range(n):
        pivot = k
        for i in range(k, n):
            pivot = i if abs(rows[i, k]) > abs(rows[pivot, k]) else pivot
        scale = np.reciprocal(rows[pivot, k])
        for j in range(k, n + width):
            rows[pivot, j], rows[k, j] = rows[k, j], rows[pivot, j] * scale
        for i in range(n):
            factor, row, top = rows[i, k], rows[i, k:], rows[k, k:]
            for j in range(len(row) if i != k else 0):
                row[j] -= factor * top[j]
    return rows[:, n:].copy()


@brief
def responses(cosines: Array, offsets: Array, out: Array) -> None:
    """Write a = exp(−j2π·offsets·cosines)/√size into the flat `out`, direction by direction.

    `cosines` is flat too, and `offsets` (axes, size) is in wavelengths.
    """
    n_axes, size = offsets.shape
    scale = 1.0 / np.sqrt(size)
    for k in range(cosines.size // n_axes):
        first, last = cosines[k * n_axes], cosines[k * n_axes + 1] if n_axes > 1 else 0.0
        row = out[k * size :]
        for n in range(size):
            s, c = sincospi(-2.0 * (offsets[0, n] * first + offsets[n_axes - 1, n] * last))
            row[n] = complex(scale * c, scale * s)
