"""A lobe over a codebook's beams: its gains, its fit to readings in dB, and what a probe adds.

Places are (axes, count) and counted in beams. Axis a has the period `periods[a]`.
"""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import summing
from mmwfilter.kernels.lobes import CURVE, wrapped

DB = 10 / np.log(10)  # a power ratio's dB over its natural logarithm
TAILS = 4.0  # degrees of freedom of the Student laws of a reading's error and of a fade


@summing
def lobe_gains(beams: Array, periods: Array, places: Array, widths: Array) -> Array:
    """Return the power gains (points, beams) of lobes with `places` and `widths` (axes, points).

    Along each axis, that is sinc² with its side lobes smoothed to their mean.
    """
    gains = np.ones((places.shape[1], beams.shape[1]))
    for i in range(len(gains)):
        for axis in range(periods.size):
            for b in range(gains.shape[1]):
                s = (
                    wrapped(beams[axis, b] - places[axis, i], periods[axis]) / widths[axis, i]
                ) ** 2
                main = max(1 - s * (3.3 + 1.6 * s) / 256, 0.5) ** 256  # exp, vectorised
                gains[i, b] *= main + 0.06 * s / (0.5 + s * s)
    return gains


@summing
def neighbours(beams: Array, periods: Array, beam: int, widths: Array) -> tuple[Array, Array]:
    """Return the beams within 1.5 `widths` of one, and their overlaps exp(−CURVE·offset²)."""
    squares = np.zeros(beams.shape[1])
    for axis in range(periods.size):
        centre, period, width = beams[axis, beam], periods[axis], widths[axis]
        for b in range(squares.size):
            squares[b] += (wrapped(beams[axis, b] - centre, period) / width) ** 2
    near, count = np.empty(squares.size, np.int64), 0
    for b in range(squares.size):
        if squares[b] < 1.5**2:
            near[count], squares[count], count = b, np.exp(-CURVE * squares[b]), count + 1
    return near[:count], squares[:count]


@summing
def fit_fades(
    powers: Array, z: Array, variances: Array, prior: float
) -> tuple[Array, Array, Array]:
    """Fit z = 10·log10(1 + fade·power) + error for each row of `powers` (points, readings).

    The errors and the fade in dB are Student's, with the squared scales `variances` and `prior`.
    Return the fades in dB after three reweighted Gauss-Newton steps, their variances, and
    Laplace's approximation of the log likelihoods.
    """
    fades, doubts, fits = np.zeros(len(powers)), np.empty(len(powers)), np.empty(len(powers))
    for i in range(len(powers)):
        for step in range(4):
            fade, factor = fades[i], np.exp(fades[i] / DB)
            curvature = (TAILS + 1) / (TAILS * prior + fade**2)
            gradient, misfit = -curvature * fade, 1 + fade**2 / (TAILS * prior)
            for p in range(z.size):
                power = factor * powers[i, p]
                error, slope = z[p] - DB * np.log(1 + power), power / (1 + power)
                weight = (TAILS + 1) / (TAILS * variances[p] + error**2)
                gradient += weight * slope * error
                curvature += weight * slope**2
                misfit = min(misfit * (1 + error**2 / (TAILS * variances[p])), 1e300)
            if step < 3:
                fades[i] += min(max(gradient / curvature, -100), 100)
            else:
                doubts[i] = 1 / curvature
                fits[i] = -((TAILS + 1) * np.log(misfit) + np.log(curvature)) / 2
    return fades, doubts, fits


@summing
def improvements(levels: Array, best: Array, variances: Array) -> Array:
    """Return E max(level + error − best, 0), for errors whose tails fall as a power.

    `levels` is (points, beams), `best` is (points,), and the errors' `variances` are (beams,).
    """
    gains, scales = np.empty_like(levels), np.empty_like(variances)
    for b in range(scales.size):
        scales[b] = np.sqrt(variances[b])
    for i in range(best.size):
        for b in range(scales.size):
            lead = levels[i, b] - best[i]
            gains[i, b] = max(lead, 0) + 0.4 * scales[b] / (1 + 0.4 * abs(lead) / scales[b]) ** 5
    return gains
