"""The pilots of paths through any weights and tones, and the least-squares fit of their gains.

A path is a row. Its pilots are listed by pair, and within a pair by tone.
"""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.gain import sincospi
from mmwfilter.kernels.lanes import part, scalar, summing, thin
from mmwfilter.kernels.small import solved


@scalar
def phasor(turns: float) -> complex:
    """Return exp(j2π·turns)."""
    sine, cosine = sincospi(2.0 * turns)
    return complex(cosine, sine)


@scalar
def power(value: complex) -> float:
    """Return |value|²."""
    return value.real * value.real + value.imag * value.imag


@scalar
def rough_log(x: float) -> float:
    """Return ln x to within 1e-9 for a positive x. Unlike the C library's, this vectorises."""
    bits = np.float64(x).view(np.int64)
    octaves = (bits - 0x3FE6A09E667F3BCD) >> 52  # those bits are 1/√2
    rest = float(np.int64(bits - (octaves << 52)).view(np.float64))
    s = (rest - 1) / (rest + 1)
    series = 1 + s**2 * (1 / 3 + s**2 * (1 / 5 + s**2 * (1 / 7 + s**2 / 9)))
    return float(octaves * np.log(2.0) + 2 * s * series)


@part
def inner_product(a: Array, b: Array) -> complex:
    """Return aᴴb."""
    total = 0j
    for n in range(len(a)):
        total += a[n].conjugate() * b[n]
    return total


@part
def add_multiple(out: Array, factor: complex, values: Array) -> None:
    """Add factor·values to `out`."""
    for n in range(len(out)):
        out[n] += factor * values[n]


@summing
def path_factors(places: Array, turns: Array, norms: Array) -> Array:
    """Return norms·exp(j2π·places @ turns), for places (paths, axes) and turns (axes, size)."""
    factors, phases = np.empty((len(places), len(norms)), np.complex128), np.empty(len(norms))
    for path in range(len(places)):
        phases[:] = 0.0
        for axis in range(len(turns)):
            for n in range(len(norms)):
                phases[n] += places[path, axis] * turns[axis, n]
        for n in range(len(norms)):
            factors[path, n] = norms[n] * phasor(phases[n])
    return factors


@summing
def path_pilots(
    places: Array, turns: Array, norms: Array, derivatives: Array, w: Array, f: Array
) -> Array:
    """Return (wᴴa)(fᵀb)·d for each [a, b, d] = `path_factors`·derivatives.

    `derivatives` is (rows, M + N + tones), and the result is (rows, paths, pilots).
    """
    (pairs, M), N, factors = w.shape, f.shape[1], path_factors(places, turns, norms)
    tones, each = factors.shape[1] - M - N, np.empty(factors.shape[1], np.complex128)
    values = np.zeros((len(derivatives), len(factors), pairs * tones), np.complex128)
    for row in range(len(derivatives)):
        for path in range(len(factors)):
            for n in range(len(each)):
                each[n] = factors[path, n] * derivatives[row, n]
            for p in range(pairs):
                sent = 0j
                for n in range(N):
                    sent += f[p, n] * each[M + n]
                pair = values[row, path, p * tones : (p + 1) * tones]
                add_multiple(pair, inner_product(w[p], each) * sent, each[M + N :])
    return values


@summing
def whitened(w: Array, y: Array, chains: int, noise_var: float) -> tuple[Array, Array]:
    """Mix each symbol's rows of `w` and `y` by Gram-Schmidt, so that their noise is CN(0, I).

    A row that its symbol's earlier ones already span becomes 0.
    """
    w, y = w.copy(), y.copy()
    for p in range(len(w)):
        before = inner_product(w[p], w[p]).real
        for q in range(p - p % chains, p):
            overlap = inner_product(w[q], w[p]) * noise_var
            add_multiple(w[p], -overlap, w[q])
            add_multiple(y[p], -overlap.conjugate(), y[q])
        left = inner_product(w[p], w[p]).real
        scale = (left * noise_var) ** -0.5 if left > 1e-9 * before else 0.0
        for row in (w[p], y[p]):
            for n in range(len(row)):
                row[n] *= scale
    return w, y


@thin
def _information(gram: Array, powers: Array) -> Array:
    """AᴴA + Λ⁻¹, with a faint ridge for paths that coincide."""
    information = gram.copy()
    for i in range(len(gram)):
        information[i, i] += 1 / powers[i] + 1e-10 * gram[i, i].real + 1e-110
    return information


@summing
def _inverse(matrix: Array) -> Array:
    return solved(matrix, np.eye(len(matrix)))


@summing
def fit_gains(A: Array, y: Array, powers: Array) -> tuple[Array, Array, Array]:
    """Return α = (AᴴA + Λ⁻¹)⁻¹Aᴴy, that inverse, and y − Aα. `powers` is Λ's diagonal."""
    AH = np.conj(A)
    covariance = _inverse(_information(AH @ A.T, powers))
    gains = covariance @ (AH @ y)
    return gains, covariance, y - gains @ A


@summing
def without_gains(values: Array, y: Array, powers: Array) -> tuple[Array, Array]:
    """Return Ty, and T·∂(Aα)/∂place for the slopes of A that follow A in `values`.

    TᴴT is the inverse of y's covariance I + AΛAᴴ. By Andrews' square-root formula,
    T = I − A(S + L·Λ^−½)⁻¹Aᴴ with S = LLᴴ = AᴴA + Λ⁻¹. Each slope first loses the multiple of its
    own path's pilots that leaves it least, since such a move only changes that path's gain.
    """
    (rows, paths, size), A = values.shape, values[0]
    AH = np.conj(A)
    overlaps = values.reshape(rows * paths, size) @ AH.T  # each row is Aᴴ of a row of `values`
    S = _information(np.conj(overlaps[:paths]), powers)
    covariance, lower, match = _inverse(S), np.linalg.cholesky(S), AH @ y
    for i, j in np.ndindex(paths, paths):
        S[i, j] += lower[i, j] / np.sqrt(powers[j])
    root, gains = _inverse(S), covariance @ match
    fitted, mixed = overlaps @ covariance.T, overlaps @ root.T
    for k in range(paths, rows * paths):
        own = fitted[k, k % paths] / (fitted[k % paths, k % paths].real + 1e-100)
        add_multiple(mixed[k], -own, mixed[k % paths])
        mixed[k, k % paths] += own
    slopes = mixed[paths:] @ A
    for k in range(len(slopes)):
        gain, slope = gains[k % paths], values[1 + k // paths, k % paths]
        for n in range(size):
            slopes[k, n] = gain * (slope[n] - slopes[k, n])
    return y - (root @ match) @ A, slopes
