"""A lobe over a codebook's beams: its gains, its fit to readings in dB, and what a probe adds.

Places are (axes, count) and counted in beams.
"""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import scalar, summing
from mmwfilter.kernels.lobes import wrapped

DB = 10 / np.log(10)  # a power ratio's dB over its natural logarithm
TAILS = 4.0  # degrees of freedom of the Student laws of a reading's error and of a fade


class Grid(NamedTuple):
    """Where the beams of a codebook point."""

    places: Array  # (axes, beams), row after row
    shape: Array  # (axes,) beams along each
    periods: Array  # (axes,)


@scalar
def _sinc_squared(s: float) -> float:
    """Return sinc² of an offset whose square is `s`, with the side lobes smoothed to their mean."""
    main = max(1 - s * (3.3 + 1.6 * s) / 256, 0.5) ** 256  # exp, vectorised
    return main + 0.06 * s / (0.5 + s * s)


@summing
def lobe_gains(beams: Array, periods: Array, places: Array, widths: Array) -> Array:
    """Return the power gains (points, beams) of lobes with `places` and `widths` (axes, points)."""
    gains = np.ones((places.shape[1], beams.shape[1]))
    for i in range(len(gains)):
        for axis in range(periods.size):
            for b in range(gains.shape[1]):
                offset = wrapped(beams[axis, b] - places[axis, i], periods[axis])
                gains[i, b] *= _sinc_squared((offset / widths[axis, i]) ** 2)
    return gains


@summing
def grid_profile(grid: Grid, place: Array, width: Array, remote: float | None) -> Array:
    """Return a product of one factor per axis, for each beam of a `grid`.

    The factor is a lobe's gain. With `remote`, it is that number plus the bell 1/(1 + offset²).
    """
    (beams, shape, periods), values = grid, np.ones(1)
    for axis in range(shape.size - 1, -1, -1):
        inner, values = values, np.empty(shape[axis] * values.size)
        for i in range(shape[axis]):
            offset = wrapped(beams[axis, i * inner.size] - place[axis], periods[axis])
            s = (offset / width[axis]) ** 2
            factor = _sinc_squared(s) if remote is None else remote + 1 / (1 + s)
            row = values[i * inner.size :]
            for j in range(inner.size):
                row[j] = factor * inner[j]
    return values


@summing
def fit_fades(powers: Array, z: Array, variances: Array, prior: float) -> tuple[Array, Array]:
    """Fit z = 10·log10(1 + fade·power) + error for each row of `powers` (points, readings).

    The errors and the fade in dB are Student's, with the squared scales `variances` and `prior`.
    Return the fades in dB after three reweighted Gauss-Newton steps, and their log densities.
    """
    fades, fits = np.zeros(len(powers)), np.empty(len(powers))
    for i in range(len(powers)):
        for step in range(4):
            fade, factor = fades[i], np.exp(fades[i] / DB)
            curvature = 1 / (TAILS * prior + fade**2)
            gradient, misfit = -curvature * fade, 1 + fade**2 / (TAILS * prior)
            for p in range(z.size):
                power = factor * powers[i, p]
                error, slope = z[p] - DB * np.log(1 + power), power / (1 + power)
                weight = 1 / (TAILS * variances[p] + error**2)
                gradient += weight * slope * error
                curvature += weight * slope**2
                misfit = min(misfit * (1 + error**2 / (TAILS * variances[p])), 1e300)
            if step < 3:
                fades[i] += min(max(gradient / curvature, -100), 100)
            else:
                fits[i] = -(TAILS + 1) / 2 * np.log(misfit)
    return fades, fits


@summing
def improvements(levels: Array, best: Array, variances: Array, noise: float) -> Array:
    """Return E max(level + error − best, 0), for errors whose tails fall as a power.

    `levels` is (points, beams), `best` is (points,), and the errors have `variances` + `noise`.
    """
    gains, scales = np.empty_like(levels), np.empty_like(variances)
    for b in range(scales.size):
        scales[b] = np.sqrt(variances[b] + noise)
    for i in range(best.size):
        for b in range(scales.size):
            lead = levels[i, b] - best[i]
            gains[i, b] = max(lead, 0) + 0.4 * scales[b] / (1 + 0.4 * abs(lead) / scales[b]) ** 5
    return gains
