"""Random draws. Inside compiled code, NumPy's Generator is twice as fast and frees the GIL."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import kernel


@kernel
def walk(rng: np.random.Generator, x0: Array, F: Array, root: Array, out: Array) -> None:
    """Fill `out` (trials, steps, dim_x) with x ← Fx + root·noise; `root` is lower triangular."""
    trials, steps, dim_x = out.shape
    noise = np.empty(dim_x)
    for t in range(trials):
        for i in range(dim_x):
            out[t, 0, i] = x0[t, i]
        for k in range(1, steps):
            for i in range(dim_x):
                noise[i] = rng.standard_normal()
                total = 0.0
                for j in range(dim_x):
                    total += F[i, j] * out[t, k - 1, j]
                for j in range(i + 1):
                    total += root[i, j] * noise[j]
                out[t, k, i] = total


@kernel
def add_noise(rng: np.random.Generator, values: Array, sigma: float) -> None:
    """Add normal noise to the flat array `values`."""
    for i in range(values.size):
        values[i] += sigma * rng.standard_normal()
