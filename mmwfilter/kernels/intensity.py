"""Bayes' rule for a Poisson intensity of paths, (levels, receive cells, transmit cells).

Levels rise in steps of `LEVEL_DB`. What a path adds to a reading is rounded to a *rung*: rung j is
j half levels under the top level at full gain.
"""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import part, summing
from mmwfilter.kernels.mixture import TAILS

LEVELS, LEVEL_DB = 8, 4.0
RUNG = 10 ** (-LEVEL_DB / 40)  # as a ratio of amplitudes
DEPTH = 9  # rungs under a beam pair's peak within which it covers a cell


@part
def _rungs(gains: Array, out: Array) -> float:
    """Write the rungs by which each of `gains` is under 1, less the fewest; return those."""
    fewest = 1000
    for i in range(out.size):
        out[i] = int(np.log(max(gains[i], np.float32(1e-6))) * (1 / np.log(RUNG)) + 0.5)
        fewest = min(fewest, out[i])
    for i in range(out.size):
        out[i] -= fewest
    return float(fewest)


@part
def _likelihood(z: float, known: float, new: float, noise: float, fading: float) -> float:
    """The density of the amplitude z, given the powers of the `known` paths and of a `new` one.

    It is Student's, about the mean of a Rician amplitude. The variance has the noise,
    each path's fading, and the two paths' interference.
    """
    variance = noise + fading * (new + known) + min(new, known) / 2
    error = z - np.sqrt(new + known + 1 - noise)
    density = (1 + error**2 / variance / TAILS) ** -((TAILS + 1) // 2) / np.sqrt(variance)
    return density + 1e-200


@part
def _factors(counts: Array, likelihoods: Array, out: Array) -> None:
    """Write the posterior over the prior count of each rung, where the strongest path is read.

    That is the reading's likelihood with one more path on the rung, over its likelihood without.
    The last rung stands for no path.
    """
    none_stronger, evidence = 1.0, 0.0
    for j in range(counts.size):
        out[j] = evidence + none_stronger * likelihoods[j]
        empty = np.exp(-counts[j]) if counts[j] > 1e-4 else 1 - counts[j]
        evidence += none_stronger * (1 - empty) * likelihoods[j]
        none_stronger *= empty
    for j in range(counts.size):
        out[j] = min(out[j] / out[-1], 1e20)


@summing
def weigh(
    intensity: Array,
    top: float,
    gains: tuple[Array, Array],
    z: Array,
    known: Array,
    noise: float,
    fading: float,
) -> None:
    """Multiply `intensity` by the factors of each reading `z` in turn.

    `top` is the amplitude of the top level, `gains` has each end's (probes, cells), and `known`
    (probes,) is the power that other paths explain.
    """
    _, R, T = intensity.shape  # a level lies 2·(LEVELS − 1 − level) rungs under the top one
    flat, rungs = intensity.reshape(LEVELS, R * T), DEPTH + 2 * LEVELS - 1
    rx, tx = np.empty(R, np.int64), np.empty(T, np.int64)
    cells, depths = np.empty(R * T + 1, np.uint32), np.empty(R * T + 1, np.uint32)
    counts, likelihoods, factors = np.empty(rungs), np.empty(rungs), np.empty(rungs)
    for p in range(z.size):
        amplitude = top * RUNG ** (_rungs(gains[0][p], rx) + _rungs(gains[1][p], tx))
        for j in range(rungs):
            new = amplitude**2 if j < rungs - 1 else 0.0
            likelihoods[j] = _likelihood(z[p], known[p], new, noise, fading)
            counts[j], amplitude = 0.0, amplitude * RUNG
        length = 0  # of the list of covered cells, whose next entry is overwritten unless it counts
        for r in range(R):
            for t in range(T if rx[r] < DEPTH else 0):
                cells[length], depths[length] = r * T + t, rx[r] + tx[t]
                length += rx[r] + tx[t] < DEPTH
        for i in range(length):
            for level in range(LEVELS):
                counts[depths[i] + 2 * (LEVELS - 1 - level)] += flat[level, cells[i]]
        _factors(counts, likelihoods, factors)
        for level in range(LEVELS):
            row, factor = flat[level], factors[2 * (LEVELS - 1 - level) :]
            for i in range(length):  # the constant keeps clear of slow, subnormal numbers
                row[cells[i]] = row[cells[i]] * factor[depths[i]] + 1e-20
