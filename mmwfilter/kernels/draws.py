"""Random draws. Inside compiled code, NumPy's Generator is twice as fast and frees the GIL."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.kalman import assign
from mmwfilter.kernels.lanes import LANES, fill, inner, kernel, load, store, thin


@inner
def add_matrix_product(out: Array, matrix: Array, x: Array) -> None:
    """Add matrix·x to `out`, lane by lane; zeros of the matrix cost nothing."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            factor = matrix[i, j]
            for b in range(out.shape[1] if factor else 0):
                out[i, b] += factor * x[j, b]


@thin
def _advance(
    rng: np.random.Generator, x: Array, F: Array, root: Array, noise: Array, out: Array
) -> None:
    """Add Fx + root·noise to `out` (dim_x, lanes), drawing the `noise` (columns of root, lanes)."""
    for j in range(noise.shape[0]):
        for b in range(noise.shape[1]):
            noise[j, b] = rng.standard_normal()
    add_matrix_product(out, F, x)
    add_matrix_product(out, root, noise)


@kernel
def move(rng: np.random.Generator, x: Array, F: Array, shift: Array, root: Array) -> None:
    """Set x ← Fx + shift + root·noise, for `x` (dim_x, lanes)."""
    before = np.empty(x.shape)
    assign(before, x)
    for i in range(x.shape[0]):
        fill(x[i], shift[i])
    _advance(rng, before, F, root, np.empty((root.shape[1], x.shape[1])), x)


@kernel
def walk(rng: np.random.Generator, x0: Array, F: Array, root: Array, out: Array) -> None:
    """Fill `out` (trials, steps·dim_x) with x ← Fx + root·noise; step 0 is `x0`."""
    trials, dim_x = x0.shape
    shape = dim_x, min(LANES, trials)
    x, before, noise = np.empty(shape), np.empty(shape), np.empty(shape)
    for first in range(0, trials, LANES):
        load(x0, first, 0, dim_x, x)
        for column in range(0, out.shape[1], dim_x):
            if column:
                x, before = before, x
                for i in range(dim_x):
                    fill(x[i], 0.0)
                _advance(rng, before, F, root, noise, x)
            store(x, first, column, out)


@inner
def uniform(state: Array) -> float:
    """Return the next number in [0, 1) of SplitMix64, whose `state` is one uint64.

    This suits a short kernel, to which Numba would take longer to hand a Generator than to run it.
    """
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) / 2.0**53


@kernel
def add_noise(rng: np.random.Generator, values: Array, sigma: float) -> None:
    """Add normal noise to the flat array `values`."""
    for i in range(values.size):
        values[i] += sigma * rng.standard_normal()
