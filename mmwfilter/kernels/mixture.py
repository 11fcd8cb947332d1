"""Bayes' rule on a grid, for readings z = amplitude·(receive gain)·(transmit gain) + error.

Each end's direction and the amplitude are independent beforehand, and each follows one of two
Gaussian laws. An array of `laws` is (A + 1, 2, 3): for each axis and then the amplitude, each law's
`CHANCE`, `MEAN` and `VARIANCE`. The axes of one end share their chances. Directions are summed over
points, and at each pair of points the amplitude has a Kalman update.
"""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import part, step

CHANCE, MEAN, VARIANCE = range(3)
TAILS = 15  # degrees of freedom of the Student law of the readings' errors
_MOST_READINGS = 63 - TAILS  # more do not sharpen that law


class Quadrature(NamedTuple):
    """N points that stand for a unit Gaussian at each end. The receiver has the first `rx` axes."""

    rx: int
    points: Array  # (A, N)
    weights: Array  # (2, N)
    between: Array  # (A,) the share of the variance that the points leave out


@step
def spread(laws: Array, nodes: Quadrature) -> Array:
    """Return the points (A, 2N) of the direction's two laws."""
    axes, count = nodes.points.shape
    points = np.empty((axes, 2 * count))
    for axis in range(axes):
        for k, law in enumerate(laws[axis]):
            for i in range(count):
                points[axis, k * count + i] = (
                    law[MEAN] + np.sqrt(law[VARIANCE]) * nodes.points[axis, i]
                )
    return points


@part
def _sums(rx: Array, tx: Array, z: Array, noise: Array, information: Array, score: Array) -> None:
    """Add Σ g²/noise and Σ g·z/noise over the readings, for each pair of points."""
    for r in range(rx.shape[1]):
        for p in range(z.size):
            square, product = rx[p, r] ** 2 / noise[p], rx[p, r] * z[p] / noise[p]
            for t in range(tx.shape[1]):
                information[r, t] += square * tx[p, t] ** 2
                score[r, t] += product * tx[p, t]


@part
def _power(base: float, exponent: int) -> float:
    """A power of up to 63, in a form that vectorises."""
    result = 1.0
    for bit in range(6):
        result, base = result * (base if exponent >> bit & 1 else 1.0), base * base
    return result


@part
def _fit(
    law: Array,
    information: Array,
    score: Array,
    squares: float,
    exponent: int,
    priors: Array,
    marginals: Array,
    out: Array,
) -> None:
    """For one `law` of the amplitude, add to each end's `marginals`, and write its posterior."""
    chance, mean, variance = law[CHANCE], law[MEAN], law[VARIANCE]
    total, first, second = 1e-300, 0.0, 0.0
    for r in range(len(score)):
        row = 0.0
        for t in range(len(score)):
            kept, slope = (
                1 / (1 + variance * information[r, t]),
                score[r, t] - mean * information[r, t],
            )
            move = kept * variance * slope
            distance = abs(squares - mean * (score[r, t] + slope) - move * slope)  # Mahalanobis's
            likelihood = np.sqrt(kept * _power(1 / (1 + distance / TAILS), exponent)) + 1e-150
            weight = chance * priors[0, r] * priors[1, t] * likelihood
            marginals[1, t] += weight
            row, first = row + weight, first + weight * move
            second += weight * (move**2 + kept * variance)
        marginals[0, r] += row
        total += row
    out[CHANCE], out[MEAN] = total, mean + first / total
    out[VARIANCE] = second / total - (first / total) ** 2


@part
def _moments(values: Array, weights: Array, out: Array) -> None:
    """Write the sum of the `weights`, and the mean and variance of the `values`."""
    total, first, second = 1e-300, 0.0, 0.0
    for i in range(weights.size):
        total += weights[i]
        first += weights[i] * (values[i] - values[0])
        second += weights[i] * (values[i] - values[0]) ** 2
    out[CHANCE], out[MEAN] = total, values[0] + first / total
    out[VARIANCE] = max(second / total - (first / total) ** 2, 0.0)


@step
def posterior(
    laws: Array, nodes: Quadrature, points: Array, rx: Array, tx: Array, z: Array, noise: Array
) -> tuple[Array, Array]:
    """Return the `laws` after the readings `z`, and the mean power gain in each reading.

    `rx` and `tx` (readings, 2N) are each end's gains on the `points` from `spread`. The errors
    follow Student's law together, with the variances `noise`.
    """
    (axes, half), count, squares = nodes.points.shape, points.shape[1], 0.0
    information, score = np.zeros((count, count)), np.zeros((count, count))
    priors, marginals, after = np.empty((2, count)), np.zeros((2, count)), np.empty(laws.shape)
    _sums(rx, tx, z, noise, information, score)
    for p in range(z.size):
        squares += z[p] ** 2 / noise[p]
    for i in range(count):
        priors[0, i] = laws[0, i // half, CHANCE] * nodes.weights[0, i % half]
        priors[1, i] = laws[axes - 1, i // half, CHANCE] * nodes.weights[1, i % half]
    exponent = TAILS + min(z.size, _MOST_READINGS)
    for k in range(2):
        _fit(
            laws[axes, k], information, score, squares, exponent, priors, marginals, after[axes, k]
        )
    evidence, gains = after[axes, 0, CHANCE] + after[axes, 1, CHANCE], np.empty(z.size)
    for k in range(2):
        after[axes, k, CHANCE] /= evidence
        for axis in range(axes):
            own, law = slice(k * half, (k + 1) * half), after[axis, k]
            _moments(points[axis, own], marginals[int(axis >= nodes.rx), own], law)
            law[CHANCE] /= evidence
            law[VARIANCE] += nodes.between[axis] * laws[axis, k, VARIANCE]
    for p in range(z.size):
        receive, transmit = 0.0, 0.0
        for i in range(count):
            receive += marginals[0, i] * rx[p, i] ** 2
            transmit += marginals[1, i] * tx[p, i] ** 2
        gains[p] = receive / evidence * (transmit / evidence)
    return after, gains
