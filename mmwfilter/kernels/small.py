"""Small jobs of every slot, on which NumPy would spend more in overhead than in arithmetic."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.gain import sincospi
from mmwfilter.kernels.lanes import brief


@brief
def largest(values: Array) -> float:
    """Return the largest magnitude, or infinity if there is a NaN."""
    top = 0.0
    for value in values.flat:
        top = max(top, abs(value)) if value == value else np.inf
    return top


@brief
def least_variance(P: Array) -> float:
    """Return the smallest entry on the diagonal, or −infinity if there is a NaN."""
    least = np.inf
    for i in range(P.shape[0]):
        least = min(least, P[i, i]) if P[i, i] == P[i, i] else -np.inf
    return least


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
