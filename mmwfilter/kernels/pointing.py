"""Which known path to serve, and which probes around the known paths are worth sending.

The notation is that of `mmwfilter.kernels.paths`. An *offer* is a row: what a probe is worth, its
centre (A) and the antennas that it uses (A). Worth is the rate that it wins, in nats.
"""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import part, summing
from mmwfilter.kernels.lobes import CURVE, Probes, Record, chance
from mmwfilter.kernels.paths import Paths


@part
def _outlook(paths: Paths, k: int, delay: float) -> tuple[float, float]:
    """The amplitude that a data beam on path k would get, and its variance."""
    A, P, blur = paths.sizes.size, paths.P[k], 1.0
    first = A + 1 if delay else 0
    for a in range(A):
        u, rate = first + a, 2 * A + 2 + a
        blur *= 1 + CURVE * (P[u, u] + 2 * delay * P[u, rate] + delay**2 * P[rate, rate])
    return max(paths.x[k, first + A], 1e-6) / np.sqrt(blur), P[first + A, first + A] / blur


@part
def _best(paths: Paths, delay: float) -> tuple[int, float, float]:
    best, top, doubt = -1, 0.0, 0.0
    for k in range(paths.alive.size):
        amplitude, variance = _outlook(paths, k, delay) if paths.alive[k] else (0.0, 0.0)
        if amplitude > top:
            best, top, doubt = k, amplitude, variance
    return best, top, doubt


@summing
def choose_beam(
    paths: Paths, probes: Probes, z: Array, noise: float, delay: float, beam: Array
) -> int:
    """Point `beam` (A,) for data, and return the serving path, or −1.

    A probe of this slot takes the path's place if it plainly heard more than the path promises.
    """
    A = paths.sizes.size
    best, top, _ = _best(paths, delay)
    for a in range(A if best >= 0 else 0):
        x = paths.x[best]
        beam[a] = x[A + 1 + a] + delay * x[2 * A + 2 + a] if delay else x[a]
    top = np.sqrt(top**2 + 1) + np.sqrt(noise)
    for p in range(0 if delay else z.size):
        narrow = True
        for a in range(A):
            narrow &= probes.used[p, a] == paths.sizes[a]
        if narrow and z[p] > top:
            top = z[p]
            for a in range(A):
                beam[a] = probes.centres[p, a]
    return best


@part
def _linearise(x: Array, P: Array, rough: float, noise: float, offsets: Array, H: Array) -> None:
    """Regress on the state what a probe hears: at the centre, or on a flank along each axis.

    `H` (2A + 1, A + 2) receives the slopes by the slot's direction and amplitude, then the
    variance that is left. For a Gaussian lobe and belief, all are in closed form.
    """
    A = offsets.shape[1]
    for q in range(2 * A + 1):
        g, square, linear = 1.0, 1.0, 1.0
        for a in range(A):
            once, twice = 1 / (1 + 2 * CURVE * P[a, a]), 1 / (1 + 4 * CURVE * P[a, a])
            d = offsets[q, a] = 0.5 / twice**0.25 * ((q == 2 * a + 1) - (q == 2 * a + 2))
            g *= np.sqrt(once) * (np.exp(-CURVE * d * d * once) if d else 1.0)
            square *= np.sqrt(twice) * (np.exp(-2 * CURVE * d * d * twice) if d else 1.0)
            H[q, a] = 2 * CURVE * d * once
            linear += H[q, a] ** 2 * P[a, a]
        for a in range(A):
            H[q, a] *= g * x[A]
        H[q, A] = g
        H[q, A + 1] = noise + (x[A] ** 2 + P[A, A]) * (rough * g + max(square - g * g * linear, 0))


@part
def _spread(P: Array, h: Array, PH: Array) -> float:
    """Write PHᵀ for one row of `_linearise`, and return the reading's variance."""
    variance = h[-1]
    for i in range(PH.size):
        PH[i] = 0.0
        for j in range(h.size - 1):
            PH[i] += P[i, j] * h[j]
    for j in range(h.size - 1):
        variance += h[j] * PH[j]
    return variance


@summing
def offer_pointing(
    paths: Paths, noise: float, delay: float, price: float, most: int, c: Record, out: Array
) -> tuple[int, float, float]:
    """Write up to `most` offers for each path. Return their count, and the amplitude to beat.

    The third result is that amplitude's variance. Each offer is the probe that most shrinks two
    variances: the direction's, weighted by the chance that the path serves, and the amplitude's,
    weighted by the chance that the wrong path is served.
    """
    K, A = paths.alive.size, paths.sizes.size
    mean, rate, n = A + 1, 2 * A + 2, 3 * A + 2
    level = mean + A if delay else A
    best, top, doubt = _best(paths, delay)
    rival, odds, threat = np.hypot(top, 1.0), np.zeros(K), 1 / c.memory
    for k in range(K):
        if paths.alive[k] and k != best:
            odds[k] = chance(paths.x[k, level] - rival, np.sqrt(paths.P[k, level, level] + doubt))
            threat += odds[k] * (1 - odds[k])
    P, PH, count = np.empty((n, n)), np.empty(n), 0
    offsets, H = np.empty((2 * A + 1, A)), np.empty((2 * A + 1, A + 2))
    for k in range(K):
        if not paths.alive[k]:
            continue
        x, start = paths.x[k], count
        for i in range(n):
            for j in range(n):
                P[i, j] = paths.P[k, i, j]
        _linearise(x, P, paths.diffuse[k, 1], noise, offsets, H)
        power = x[A] ** 2 + P[A, A]
        serves = 2 * CURVE * power / (power + 1) * (1.0 if k == best else odds[k])
        watch = c.watch * (threat if k == best else odds[k] * (1 - odds[k])) / P[level, level]
        for _ in range(most):
            total, chosen = -1.0, 0
            for q in range(2 * A + 1):
                variance, worth = _spread(P, H[q], PH), 0.0
                for a in range(A):
                    worth += (PH[mean + a] + (delay + c.horizon) * PH[rate + a]) ** 2
                    worth += 0.0 if delay else PH[a] ** 2
                worth = (serves * worth + watch * PH[level] ** 2) / variance
                if worth > total:
                    total, chosen = worth, q
            if total < price / 3 and (k != best or count > start):
                break
            variance = _spread(P, H[chosen], PH)
            for i in range(n):
                for j in range(n):
                    P[i, j] -= PH[i] * PH[j] / variance
            for a in range(A):
                out[count, 1 + a], out[count, 1 + A + a] = x[a] + offsets[chosen, a], paths.sizes[a]
            # A probe may only pay together with the next, so those before it share in its worth.
            first, count = count, count + 1
            while first > start and out[first - 1, 0] < total / (count - first):
                first -= 1
                total += out[first, 0]
            for i in range(first, count):
                out[i, 0] = total / (count - first)
    return count, rival, doubt
