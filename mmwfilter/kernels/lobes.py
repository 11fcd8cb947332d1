"""The weights and gains of beams.

A direction has one entry per array axis with more than one antenna, receive axes first. It counts
beam widths from broadside, so along an axis of K antennas the pattern has the period K. `sizes`
holds K for each axis.
"""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.gain import sincospi
from mmwfilter.kernels.lanes import part, scalar, summing

CURVE = 1.85  # a main lobe's amplitude is close to exp(−CURVE·offset²)
SIDE_LOBE = 0.03  # the mean power gain over the first side lobe


@scalar
def wrapped(offset: float, period: float) -> float:
    """Return an offset the short way round."""
    return offset - period * np.rint(offset / period)


@part
def _steer(centre: Array, active: Array, sizes: Array, weights: Array) -> None:
    """Write the Kronecker product of each axis's weights, of which the first `active` are on."""
    weights[0], filled = 1.0, 1
    for axis in range(sizes.size - 1, -1, -1):
        sin, cos = sincospi(-2.0 * centre[axis] / sizes[axis])
        for i in range(filled):
            weights[i] *= 1 / np.sqrt(active[axis])
        for i in range(filled, filled * int(active[axis])):
            weights[i] = weights[i - filled] * complex(cos, sin)
        filled *= int(sizes[axis])


@summing
def pair_weights(centres: Array, active: Array, rx: Array, tx: Array) -> tuple[Array, Array]:
    """Return the unit-norm w and f of beams that point at `centres` with `active` antennas.

    Both are (beams, axes). `rx` and `tx` are the sizes of each end.
    """
    w = np.zeros((len(centres), int(rx.prod())), np.complex128)
    f = np.zeros((len(centres), int(tx.prod())), np.complex128)
    for p in range(len(centres)):
        _steer(centres[p], active[p], rx, w[p])
        _steer(centres[p, rx.size :], active[p, rx.size :], tx, f[p])
    return w, f


@summing
def array_gains(weights: Array, beams: Array, sizes: Array, directions: Array) -> Array:
    """Return |wᴴa| (beams, points) for some rows of one end's `weights`, and (axes, points)."""
    count, columns = directions.shape[1], int(sizes[-1]) if sizes.size else 1
    steps, gains = np.zeros((2, 2, count), np.float32), np.empty((len(beams), count), np.float32)
    for axis in range(sizes.size):  # the phase step from one antenna to the next
        sin, cos = steps[sizes.size - 1 - axis, 0], steps[sizes.size - 1 - axis, 1]
        for i in range(count):
            sin[i], cos[i] = sincospi(-2.0 / sizes[axis] * directions[axis, i])
    s1, c1, s2, c2 = steps[1, 0], steps[1, 1], steps[0, 0], steps[0, 1]
    sums, scale = np.empty((4, count), np.float32), np.float32(1 / weights.shape[1])
    row_re, row_im, re, im = sums[0], sums[1], sums[2], sums[3]
    for p, beam in enumerate(beams):  # Horner's rule, along each row and then over the rows
        sums.fill(0.0)
        for first in range(weights.shape[1] - columns, -1, -columns):
            for n in range(first + columns - 1, first - 1, -1):
                w_re, w_im = np.float32(weights[beam, n].real), np.float32(-weights[beam, n].imag)
                for i in range(count):
                    a, b = row_re[i], row_im[i]
                    row_re[i] = a * c2[i] - b * s2[i] + w_re
                    row_im[i] = a * s2[i] + b * c2[i] + w_im
            for i in range(count):
                a, b = re[i], im[i]
                re[i], im[i] = a * c1[i] - b * s1[i] + row_re[i], a * s1[i] + b * c1[i] + row_im[i]
                row_re[i], row_im[i] = 0.0, 0.0
        for i in range(count):
            gains[p, i] = np.sqrt((re[i] * re[i] + im[i] * im[i]) * scale)
    return gains


@scalar
def mean_gain(offset: float, variance: float, active: float, size: float) -> tuple[float, float]:
    """Return a beam's mean power gain along one axis, on a path at a Gaussian `offset` from it.

    Side lobes count by their envelope. The second result is the main lobe's gain alone, as a share
    of the gain that the beam would have at a mean offset of 0.
    """
    share, offset = active / size, wrapped(offset, size)
    blur = 1 + 4 * CURVE * variance * share**2
    overlap = np.exp(-min(2 * CURVE * (share * offset) ** 2 / blur, 50.0))
    envelope = 0.5 / (active * sincospi(offset / size)[0]) ** 2  # infinite at the centre
    return share * max(overlap / np.sqrt(blur), min(envelope, SIDE_LOBE)), overlap
