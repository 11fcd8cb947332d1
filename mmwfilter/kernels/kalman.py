"""Kalman algebra over lanes: x is (n, lanes) and P is (n, n, lanes).

P is symmetric, and only its lower triangle is read or kept up to date.
"""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import fill, inner, kernel


@inner
def assign(out: Array, source: Array) -> None:
    """Copy the leading rows of `source` (rows, lanes) into `out`."""
    for i in range(out.shape[0]):
        for b in range(out.shape[1]):
            out[i, b] = source[i, b]


@inner
def add_product(out: Array, sign: float, left: Array, right: Array) -> None:
    """Add sign·left·right to `out`, lane by lane."""
    for b in range(out.size):
        out[b] += sign * left[b] * right[b]


@inner
def spread(matrix: Array, P: Array) -> None:
    """Give every lane of `P` the same `matrix` (n, n)."""
    for i in range(P.shape[0]):
        for j in range(P.shape[0]):
            fill(P[i, j], matrix[i, j])


@inner
def predict(x: Array, P: Array, f: Array, q: Array) -> None:
    """Predict the states that `P` covers, with F = diag(f) and Q = diag(q)."""
    for i in range(P.shape[0]):
        state, decay = x[i], f[i]
        for b in range(state.size):
            state[b] *= decay
        for j in range(i + 1):
            entry, factor, noise = P[i, j], f[i] * f[j], q[i] if i == j else 0.0
            for b in range(entry.size):
                entry[b] = factor * entry[b] + noise


@inner
def update(
    x: Array,
    P: Array,
    H: Array,
    y: Array,
    rows: int,
    r: float,
    log_weight: Array,
    work: Array,
    latent: int,
) -> None:
    """Update the states that `P` covers with the residuals `y` (rows, lanes), which it uses up.

    As R = r·I, the rows of `H` (rows, ≥ n, lanes) are taken one at a time and nothing is
    inverted. A `log_weight` that has lanes gains the log-likelihood, less its constant.
    `work` is (2n + 2, lanes). A `latent` above 0 saves work: it says that P is I on entry, and that
    only so many leading states are wanted on exit.
    """
    n, lanes = P.shape[0], P.shape[2]
    PH, change, s, gain = work[:n], work[n : 2 * n], work[2 * n], work[2 * n + 1]
    for i in range(n):
        fill(change[i], 0.0)
    for row in range(rows):
        residual = y[row]
        fill(s, r)
        for i in range(n):
            fill(PH[i], 0.0)
            for j in range(i, i + 1) if latent and row == 0 else range(0, n):
                add_product(PH[i], 1.0, P[max(i, j), min(i, j)], H[row, j])
            add_product(s, 1.0, PH[i], H[row, i])
            if row:
                add_product(residual, -1.0, H[row, i], change[i])
        for b in range(log_weight.size):
            log_weight[b] -= 0.5 * (residual[b] * residual[b] / s[b] + np.log(s[b]))
        for b in range(lanes):
            s[b] = 0.0 if s[b] <= 0.0 else 1.0 / s[b]
        for i in range(latent if latent and row == rows - 1 else n):
            for b in range(lanes):
                gain[b] = PH[i, b] * s[b]
            add_product(change[i], 1.0, gain, residual)
            for j in range(i + 1):
                add_product(P[i, j], -1.0, gain, PH[j])
    for i in range(n):
        for b in range(lanes):
            x[i, b] += change[i, b]


@kernel
def update_one(x: Array, P: Array, H: Array, y: Array, r: float) -> None:
    """`update` for one state (n,), with all of P (n, n) kept up to date."""
    n, rows = x.size, y.size
    lane, work = y.reshape(rows, 1), np.empty((2 * n + 2, 1))
    update(
        x.reshape(n, 1), P.reshape(n, n, 1), H.reshape(rows, n, 1), lane, rows, r, y[:0], work, 0
    )
    for i in range(n):
        for j in range(i):
            P[j, i] = P[i, j]


@inner
def cholesky(P: Array, L: Array, inverse: Array) -> None:
    """Factor P = LLᵀ, with 1/diag(L) in `inverse`. A pivot at zero gives a column of zeros."""
    n, lanes = P.shape[0], P.shape[2]
    for j in range(n):
        for i in range(j, n):
            entry, source, pivot = L[i, j], P[i, j], inverse[j]
            for b in range(lanes):
                entry[b] = source[b]
            for k in range(j):
                add_product(entry, -1.0, L[i, k], L[j, k])
            if i == j:
                for b in range(lanes):
                    pivot[b] = 0.0 if entry[b] <= 1e-14 * source[b] else 1.0 / np.sqrt(entry[b])
            for b in range(lanes):
                entry[b] *= pivot[b]


@kernel
def _factor(P: Array, L: Array, inverse: Array) -> None:
    cholesky(P, L, inverse)


def lower_root(P: Array) -> Array:
    """Return the lower triangular L with LLᵀ = P, for one semidefinite P (n, n)."""
    L = np.zeros((*P.shape, 1))
    _factor(np.array(P[..., None], float, order="C"), L, np.empty((len(P), 1)))
    return L[..., 0]


@kernel
def rts_step(x: Array, P: Array, f: Array, Q: Array, later: Array) -> None:
    """Replace `later` (the next step's smoothed state) by x + PFᵀ(FPFᵀ + Q)⁺(later − Fx).

    F = diag(f), and `Q` is (n, n). With F = I this fuses x with an estimate of covariance Q.
    """
    n, lanes = P.shape[0], P.shape[2]
    S, L = np.empty((n, n, lanes)), np.empty((n, n, lanes))
    inverse, v = np.empty((n, lanes)), np.empty((n, lanes))
    for i in range(n):
        for j in range(i + 1):
            factor, noise = f[i] * f[j], Q[i, j]
            for b in range(lanes):
                S[i, j, b] = factor * P[i, j, b] + noise
    cholesky(S, L, inverse)
    for i in range(n):
        decay = f[i]
        for b in range(lanes):
            v[i, b] = later[i, b] - decay * x[i, b]
        for j in range(i):
            add_product(v[i], -1.0, L[i, j], v[j])
        for b in range(lanes):
            v[i, b] *= inverse[i, b]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            add_product(v[i], -1.0, L[j, i], v[j])
        for b in range(lanes):
            v[i, b] *= inverse[i, b]
    assign(later[:n], x)
    for i in range(n):
        for j in range(n):
            add_product(later[i], f[j], P[max(i, j), min(i, j)], v[j])
