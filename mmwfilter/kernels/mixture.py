"""Bayes' rule for a Gaussian mixture and readings z = amplitude·gain + error.

The mixture has H components in n dimensions. The gain depends on the first d entries of the state,
over which each component is split into N Gaussians. The amplitude is entry d, so each of those
Gaussians has a Kalman update.
"""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import part, summing

TAILS = 15.0  # degrees of freedom of the Student law of the readings' errors
NULL_DEPTH = 0.1  # the amplitude gain that errors of the pattern leave in its nulls


class _Fit(NamedTuple):
    """The amplitude's posterior in each Gaussian; all are (H·N,)."""

    step: Array  # from its prior mean
    kept: Array  # the share of its prior variance that is left
    log_likelihood: Array
    misfit: Array  # the expected sum of the squared errors, each over its variance


@summing
def split(means: Array, covariances: Array, points: Array) -> tuple[Array, Array]:
    """Spread each component along the first d columns L of its Cholesky factor.

    Return the means x + L·ξ (n, H·N) for the `points` ξ (d, N), whose covariance is s·I with s ≤ 1,
    and the covariances P − s·LLᵀ (H, n, n). So each component keeps its moments. P may be singular.
    """
    (components, n), (d, count) = means.shape, points.shape
    centres, rest, spread = np.empty((n, components * count)), covariances.copy(), 0.0
    for i in range(count):
        spread += points[0, i] ** 2 / count
    root = np.empty((d, n))
    for h in range(components):
        for a in range(d):
            for j in range(n):
                root[a, j] = covariances[h, a, j]
            for b in range(a):
                for j in range(n):
                    root[a, j] -= root[b, a] * root[b, j]
            scale = 1 / np.sqrt(root[a, a]) if root[a, a] > 1e-12 * covariances[h, a, a] else 0.0
            for j in range(n):
                root[a, j] *= scale
        for j in range(n):
            row = centres[j, h * count : (h + 1) * count]
            row.fill(means[h, j])
            for a in range(min(j + 1, d)):
                for i in range(count):
                    row[i] += root[a, j] * points[a, i]
                for m in range(n):
                    rest[h, j, m] -= spread * root[a, j] * root[a, m]
    return centres, rest


@part
def _fit(
    prior: Array, variances: Array, gains: Array, z: Array, noise: Array, spread: float, fit: _Fit
) -> None:
    """Write each Gaussian's Kalman update of the amplitude, from its `prior` mean."""
    for i in range(prior.size):
        information, score, squares, volume = 0.0, 0.0, 0.0, 1.0
        for p in range(z.size):
            error = noise[p] + spread * (gains[p, i] + NULL_DEPTH)
            innovation = z[p] - gains[p, i] * prior[i]
            information += gains[p, i] ** 2 / error
            score += gains[p, i] * innovation / error
            squares += innovation**2 / error
            volume = min(volume * error / (noise[p] + spread * NULL_DEPTH), 1e300)
        before = variances[i * variances.size // prior.size]
        kept = 1 / (1 + before * information)
        step = kept * before * score
        distance = max(squares - step * score, 0.0)  # Mahalanobis's, squared
        log_likelihood = np.log(kept / volume) - (TAILS + z.size) * np.log(1 + distance / TAILS)
        fit.step[i], fit.kept[i], fit.log_likelihood[i] = step, kept, log_likelihood / 2
        fit.misfit[i] = distance - step**2 / before + 1 - kept


@part
def _weigh(chances: Array, log_likelihood: Array, weights: Array) -> None:
    """Write the posterior weights of the Gaussians, from the `chances` (H,) of their components."""
    best, total = -np.inf, 0.0
    for value in log_likelihood:
        best = max(best, value)
    for i in range(weights.size):
        chance = chances[i * chances.size // weights.size]
        weights[i] = chance * np.exp(max(log_likelihood[i] - best, -200.0))
        total += weights[i]
    for i in range(weights.size):
        weights[i] /= total


@part
def _correct(means: Array, rests: Array, d: int, fit: _Fit, weights: Array, P: Array) -> None:
    """Move the `means` by their regression on entry d, and add their mean covariance to P."""
    count = weights.size // len(rests)
    for h in range(len(rests)):
        before, weight, learned = rests[h], 0.0, 0.0
        for i in range(h * count, (h + 1) * count):
            weight += weights[i]
            learned += weights[i] * (1 - fit.kept[i])
        for j in range(len(P)):
            slope = before[j, d] / before[d, d]
            for i in range(h * count, (h + 1) * count):
                means[j, i] += slope * fit.step[i]
            for m in range(j + 1):
                P[j, m] += weight * before[j, m] - learned * slope * before[m, d]


@part
def _gather(means: Array, weights: Array, x: Array, P: Array) -> None:
    """Write the mean of the `means` to x, and add their covariance to the lower triangle of P."""
    for j in range(x.size):
        mean = 0.0
        for i in range(weights.size):
            mean += weights[i] * means[j, i]
        x[j] = mean
        for i in range(weights.size):
            means[j, i] -= mean
        for m in range(j + 1):
            between = 0.0
            for i in range(weights.size):
                between += weights[i] * means[j, i] * means[m, i]
            P[m, j] = P[j, m] = P[j, m] + between


@summing
def condition(
    cloud: tuple[Array, Array],
    chances: Array,
    d: int,
    gains: Array,
    z: Array,
    noise: Array,
    spread: float,
) -> tuple[Array, Array, Array, float]:
    """Return the posterior's x and P, the Gaussians' weights, and the mean misfit of a reading.

    `cloud` is from `split`, and `gains` is (readings, H·N). A reading's error has the variance
    noise + spread·(gain + NULL_DEPTH), and its misfit is its square over that.
    """
    means, rests = cloud[0].copy(), cloud[1]
    n, total = means.shape
    fit = _Fit(np.empty(total), np.empty(total), np.empty(total), np.empty(total))
    x, P, weights, misfit = np.empty(n), np.zeros((n, n)), np.empty(total), 0.0
    _fit(means[d], rests[:, d, d], gains, z, noise, spread, fit)
    _weigh(chances, fit.log_likelihood, weights)
    _correct(means, rests, d, fit, weights, P)
    _gather(means, weights, x, P)
    for i in range(total):
        misfit += weights[i] * fit.misfit[i] / max(z.size, 1)
    return x, P, weights, misfit
