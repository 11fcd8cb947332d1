"""Beam patterns, as the trackers' beliefs need them.

A direction has one entry per array axis with more than one antenna, receive axes first. It counts
beam widths from broadside, so along an axis of K antennas the pattern has the period K.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.gain import sincospi
from mmwfilter.kernels.lanes import part, scalar, summing

# A NumPy record, whose fields Numba reads as attributes. NumPy's types cannot say that.
Record: TypeAlias = Any

CURVE = 1.85  # a main lobe's amplitude is close to exp(−CURVE·offset²)
CELL = 0.64  # widths between the directions that are told apart, as cells of a map or as paths
LOGISTIC = 1.7  # a normal law's deviation over the scale of the logistic law closest to it


class Probes(NamedTuple):
    """The beam pairs of one slot."""

    centres: Array  # (pilots, A) where they point
    used: Array  # (pilots, A) antennas that are on; fewer make a wider beam
    w: Array  # (pilots, M)
    f: Array  # (pilots, N)


@scalar
def wrapped(offset: float, period: float) -> float:
    """Return an offset the short way round."""
    return offset - period * np.rint(offset / period)


@scalar
def chance(lead: float, deviation: float) -> float:
    """Return the chance that an uncertain `lead` is positive, by a logistic law."""
    return 1.0 / (1.0 + np.exp(-LOGISTIC * lead / deviation))


@part
def phasors(directions: Array, sizes: Array, out: Array) -> None:
    """Write the phase step from antenna to antenna, `out` (A, re and im, points)."""
    for a in range(sizes.size):
        for i in range(out.shape[2]):
            out[a, 1, i], out[a, 0, i] = sincospi(-2.0 / sizes[a] * directions[a, i])


@part
def apply_gain(weights: Array, steps: Array, sizes: Array, gain: Array, work: Array) -> None:
    """Multiply `gain` (points,) by |wᴴa|, from one end's `phasors`. `work` is (4, points)."""
    if not sizes.size:
        return
    row_re, row_im, re, im = work[0], work[1], work[2], work[3]
    c1, s1, c2, s2 = steps[0, 0], steps[0, 1], steps[-1, 0], steps[-1, 1]
    columns, scale = int(sizes[-1]), np.float32(1.0 / weights.size)
    for i in range(gain.size):
        row_re[i], row_im[i], re[i], im[i] = 0.0, 0.0, 0.0, 0.0
    for first in range(weights.size - columns, -1, -columns):  # Horner's rule, twice
        last = first + columns - 1
        while last >= first and weights[last] == 0:
            last -= 1
        for n in range(last, first - 1, -1):
            w_re, w_im = np.float32(weights[n].real), np.float32(weights[n].imag)
            for i in range(gain.size):
                a, b = row_re[i], row_im[i]
                row_re[i], row_im[i] = a * c2[i] - b * s2[i] + w_re, a * s2[i] + b * c2[i] - w_im
        for i in range(gain.size):
            a, b = re[i], im[i]
            re[i], im[i] = a * c1[i] - b * s1[i] + row_re[i], a * s1[i] + b * c1[i] + row_im[i]
            row_re[i], row_im[i] = 0.0, 0.0
    for i in range(gain.size):
        gain[i] *= np.sqrt((re[i] * re[i] + im[i] * im[i]) * scale)


@summing
def steer(beams: Array, axes: Array, angles: Array, w: Array, f: Array) -> None:
    """Fill in the `angles` (pilots, axes) and weights of `beams` (pilots, centre and used).

    `axes` is as in `mmwfilter.kernels.measure`, and `w` and `f` come as zeros. A centre beyond
    endfire is moved: to its grating lobe if there is one, and else to endfire.
    """
    A, along = beams.shape[1] // 2, np.empty((2, 3))
    for p in range(beams.shape[0]):
        a = axis = 0
        for weights, sign in ((w[p], 1.0), (f[p], -1.0)):
            along[0, 0], along[0, 1], along[0, 2], count = 1.0, 1.0, 0.0, 0
            while axis < axes.shape[0] and axes[axis, 2] == sign:
                size, edge, centre, used = axes[axis, 0], axes[axis, 0] * axes[axis, 1], 0.0, 1.0
                if size > 1:
                    centre, used = beams[p, a], beams[p, A + a]
                    if abs(centre) > edge and abs(wrapped(centre, size)) <= edge:
                        centre = wrapped(centre, size)
                    beams[p, a] = centre = min(max(centre, -edge), edge)
                    a += 1
                for j in range(3 * count):
                    along[0, j] = along[1, j]
                along[1, 0], along[1, 1], along[1, 2] = size, used, -2.0 * centre / size
                angles[p, axis], axis, count = np.arccos(centre / edge), axis + 1, 1
            scale = 1.0 / np.sqrt(along[0, 1] * along[1, 1])
            for i in range(int(along[0, 1])):
                row = weights[i * int(along[1, 0]) :]
                for j in range(int(along[1, 1])):
                    s, c = sincospi(i * along[0, 2] + j * along[1, 2])
                    row[j] = complex(scale * c, scale * s)
