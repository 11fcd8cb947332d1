"""One path of unknown gain, fitted to the pilots of one slot.

`y` is complex, (pilots,); `axes`, `beams` and `weights` are as in `mmwfilter.kernels.measure`.
"""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import fill, kernel
from mmwfilter.kernels.measure import beam_gains, respond, work_shape

_POINTS = 32


@kernel
def fit_path(
    y: Array,
    axes: Array,
    beams: Array,
    weights: Array,
    u: Array,
    reach: Array,
    usual: Array,
    level: float,
) -> tuple[complex, float]:
    """Move the cosines `u` to the most probable path within ±`reach`; `y` has unit noise.

    The gain's prior is CN(0, level), which keeps a side lobe from explaining the pilots with a
    huge gain. An angle's prior is heavy-tailed around the given `u`, with the scale `usual`.
    The search takes one axis at a time, coarsely and then finely. It returns the path's gain and
    the energy that the path explains.
    """
    n_axes = u.size
    us, work = np.empty((n_axes, _POINTS)), np.empty(work_shape(n_axes, _POINTS))
    sums, start = np.empty((3, _POINTS)), np.empty(n_axes)
    for a in range(n_axes):
        start[a] = u[a]
        fill(us[a], u[a])
    gain, energy = 0j, 0.0
    for span in (1.0, 0.25):
        for a in range(n_axes):
            if reach[a] == 0.0:
                continue
            for b in range(_POINTS):
                us[a, b] = u[a] + span * reach[a] * (2.0 * b / _POINTS - 1.0)
            for row in range(3):
                fill(sums[row], 0.0)
            for p in range(y.size):
                respond(us, axes, beams, weights, p, work[2], work[3], False)
                re, im, heard = work[2, 0], work[3, 0], y[p]
                for b in range(_POINTS):
                    sums[0, b] += re[b] * heard.real + im[b] * heard.imag
                    sums[1, b] += re[b] * heard.imag - im[b] * heard.real
                    sums[2, b] += re[b] * re[b] + im[b] * im[b]
            best = -np.inf
            for b in range(_POINTS):
                norm = sums[2, b] + 1.0 / level
                explained = (sums[0, b] ** 2 + sums[1, b] ** 2) / norm
                surprise = 1.0 + ((us[a, b] - start[a]) / usual[a]) ** 2
                score = explained - np.log(norm * surprise * surprise)
                if score > best:
                    best, u[a], energy = score, us[a, b], explained
                    gain = complex(sums[0, b], sums[1, b]) / norm
            fill(us[a], u[a])
    return gain, energy


@kernel
def project_gain(
    u: Array, y: Array, axes: Array, beams: Array, weights: Array, h: Array, J: Array
) -> None:
    """Write the pilots `h` that a path at `u` explains best, and their slopes `J` (2·pilots, A).

    With b the beams' gains, h = αb for the least-squares α. The part of ∂b/∂u along b is taken
    out of J, because a change of α would absorb it.
    """
    gains = beam_gains(u.reshape(-1, 1), axes, beams, weights)
    norm, gain = 1e-300, 0j
    for p in range(y.size):
        norm += gains[0, p, 0].real ** 2 + gains[0, p, 0].imag ** 2
        gain += gains[0, p, 0].conjugate() * y[p]
    gain *= 1.0 / norm
    for p in range(y.size):
        h[p] = gain * gains[0, p, 0]
    for a in range(u.size):
        along = 0j
        for p in range(y.size):
            along += gains[0, p, 0].conjugate() * gains[1 + a, p, 0] * (1.0 / norm)
        for p in range(y.size):
            slope = gain * (gains[1 + a, p, 0] - along * gains[0, p, 0])
            J[2 * p, a], J[2 * p + 1, a] = slope.real, slope.imag
