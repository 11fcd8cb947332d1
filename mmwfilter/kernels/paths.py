"""The belief about the paths that are known: a Kalman filter each, with heavy-tailed noise.

Amplitudes are in units of the noise floor's, and directions as in `mmwfilter.kernels.lobes`. With
A axes, a path's state has 3A + 2 entries:

    direction (A), amplitude    as they appear in this slot, where rays within the beam interfere
    direction (A), amplitude    their lasting means
    rate (A)                    of the direction, a slot

`c` is a record of `mmwfilter.tracking.parameters.Model`.
"""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import part, summing
from mmwfilter.kernels.lobes import CELL, CURVE, Probes, Record, apply_gain, phasors, wrapped

TAILS = 15.0  # degrees of freedom of the Student law that a reading's error follows
WELL = 0.5**0.5  # a path is at its strength while it has half of its recent power
_RAYLEIGH = 4 / np.pi - 1  # the relative variance of an amplitude in the worst of fading
_NEAR = 0.01  # a probe with less of a path's power than this says nothing about that path


class Paths(NamedTuple):
    """K places for paths. Each learns its own noises, in the last two arrays."""

    sizes: Array  # (A,) antennas along each axis
    alive: Array  # (K,) whether the place is taken
    x: Array  # (K, 3A + 2)
    P: Array  # (K, 3A + 2, 3A + 2)
    gone: Array  # (K,) slots since it was at its strength
    fallen: Array  # (K,) the share of that strength which it just lost
    vague: Array  # (K,) whether it was just given up, as its direction is no longer known
    peak: Array  # (K,) the amplitude that it recently had, and may return to
    diffuse: Array  # (K, 2) relative variance of a slot's amplitude, and of one probe's
    agility: Array  # (K, A) variance of the rate's change in a slot


@summing
def predict_paths(paths: Paths, c: Record) -> None:
    """Move every path one slot on."""
    A = paths.sizes.size
    mean, level, rate, n = A + 1, 2 * A + 1, 2 * A + 2, 3 * A + 2
    for k in range(paths.alive.size):
        if not paths.alive[k]:
            for a in range(A):  # a device that was turning may go on, so a new path inherits this
                paths.agility[k, a] *= 1 - c.learning
            continue
        x, P = paths.x[k], paths.P[k]
        for a in range(A):
            P[rate + a, rate + a] += max(paths.agility[k, a], c.agility**2)
            x[mean + a] += x[rate + a]
            for j in range(n):
                P[mean + a, j] += P[rate + a, j]
            for j in range(n):
                P[j, mean + a] += P[j, rate + a]
        power = x[level] ** 2 + P[level, level]
        P[level, level] += c.drift**2 * power
        for i in range(mean):  # the slot's own values are the means, plus white noise
            x[i] = x[mean + i]
            for j in range(n):
                P[i, j] = P[mean + i, j]
            for j in range(n):
                P[j, i] = P[j, mean + i]
            P[i, i] += paths.diffuse[k, 0] * power + 1e-6 if i == A else paths.diffuse[k, 1]
    _give_up(paths)


@summing
def expect_powers(paths: Paths, probes: Probes, gain: Array, power: Array) -> None:
    """Write each probe's main-lobe `gain` on each path, and the `power` that it should hear of it.

    Both are (K, pilots). Side lobes count in the power, by their envelope.
    """
    A = paths.sizes.size
    for k in range(paths.alive.size):
        for p in range(probes.centres.shape[0]):
            gain[k, p] = paths.alive[k]
            power[k, p] = paths.alive[k] * (paths.x[k, A] ** 2 + paths.P[k, A, A])
            for a in range(A * paths.alive[k]):
                share = probes.used[p, a] / paths.sizes[a]
                apart = (wrapped(paths.x[k, a] - probes.centres[p, a], paths.sizes[a]) * share) ** 2
                sharp = 1.0 / (1.0 + 4 * CURVE * paths.P[k, a, a] * share**2)
                lobe = np.sqrt(sharp) * np.exp(-2 * CURVE * apart * sharp) if apart < 9 else 0.0
                side = min(0.03, 0.05 / (apart + 1e-9) + 0.3 / probes.used[p, a] ** 2)
                gain[k, p] *= share * lobe
                power[k, p] *= share * max(lobe, side)


@part
def _scatter(x: Array, P: Array, cloud: Array, L: Array, xs: Array) -> None:
    """Spread the points `xs` (n, points) over the slot's direction. P keeps what that leaves.

    `L` (n, A) receives the first columns of P's Cholesky factor.
    """
    n, A = L.shape
    for a in range(A):
        root = 1.0 / np.sqrt(P[a, a] + 1e-12)
        for j in range(n):
            L[j, a] = P[j, a] * root
        for i in range(n):
            for j in range(n):
                P[i, j] -= L[i, a] * L[j, a]
    for j in range(n):
        for i in range(xs.shape[1]):
            xs[j, i] = x[j]
        for a in range(A):
            for i in range(xs.shape[1]):
                xs[j, i] += L[j, a] * cloud[a, i]
    for a in range(A):  # a jump is the start of a turn, so the rate takes it too
        for row in (a, A + 1 + a, 2 * A + 2 + a):
            for i in range(xs.shape[1]):
                xs[row, i] += cloud[A + a, i]


@part
def _gather(xs: Array, weight: Array, x: Array, P: Array) -> None:
    """Set `x` to the points' mean, and add their covariance to the lower triangle of `P`."""
    for j in range(x.size):
        total = 0.0
        for i in range(weight.size):
            total += weight[i] * xs[j, i]
        x[j] = total
        for i in range(weight.size):
            xs[j, i] -= total
        for m in range(j + 1):
            total = 0.0
            for i in range(weight.size):
                total += weight[i] * xs[j, i] * xs[m, i]
            P[j, m] += total


@part
def _weigh(sums: Array, zz: float, count: int, before: Array, doubt: Array, weight: Array) -> float:
    """Solve z = amplitude·g + noise at each point, and weigh the point by how well that fits.

    `sums` holds Σg²/r and Σgz/r (2, points), and `zz` is Σz²/r over the `count` probes. `doubt`
    and `weight` go from prior to posterior. Row 0 of `sums` is left with the amplitude's
    correction, and the mean squared residual is returned.
    """
    gg, gz, total, residue = sums[0], sums[1], 0.0, 0.0
    for i in range(weight.size):
        prior, slope = doubt[i], gz[i] - gg[i] * before[i]
        doubt[i] = prior / (1.0 + prior * gg[i])
        change = doubt[i] * slope
        misfit = max(zz - before[i] * (gz[i] + slope) - change * slope, 0.0)
        fit = (1.0 + misfit / TAILS) ** (-0.5 * (TAILS + min(count, 30))) if count else 1.0
        weight[i] = weight[i] * np.sqrt(doubt[i] / prior) * fit + 1e-300
        gz[i], gg[i] = misfit - change**2 / prior + doubt[i] * gg[i], change
        total += weight[i]
    for i in range(weight.size):
        weight[i] /= total
        residue += weight[i] * gz[i]
    return residue / max(count, 1)


@summing
def update_paths(
    paths: Paths,
    due: Array,
    probes: Probes,
    z: Array,
    noise: float,
    split: int,
    cloud: Array,
    gain: Array,
    power: Array,
    c: Record,
) -> None:
    """Update the paths that are `due` (K,), strongest first, with amplitudes of variance `noise`.

    The direction is integrated over the points of `cloud`, and the amplitude exactly; the result
    is the Gaussian with the same moments. The cloud's rows are A unit normal draws, A jumps, a
    flag for an amplitude that is drawn anew, and the weight. `gain` and `power` are from
    `expect_powers`; the latter is left with what each path explains.
    """
    K, sizes, A, N = paths.alive.size, paths.sizes, paths.sizes.size, cloud.shape[1]
    level, rate, n = 2 * A + 1, 2 * A + 2, 3 * A + 2
    xs, L, lean, old = np.empty((n, N)), np.empty((n, A)), np.empty((2, n)), np.empty(A)
    sums, weight, doubt, waiting = np.empty((2, N)), np.empty(N), np.empty(N), np.empty(K)
    g, work = np.empty((z.size, N), np.float32), np.empty((4, N), np.float32)
    steps, anew = np.empty((A, 2, N), np.float32), cloud[2 * A]
    grain = N ** (-2.0 / A)  # the share of the prior's variance that lies between the points
    for k in range(K):
        waiting[k] = paths.x[k, A] ** 2 + paths.P[k, A, A] if due[k] else -1.0
    for _ in range(K):
        k = 0
        for j in range(K):
            k = j if waiting[j] > waiting[k] else k
        if waiting[k] < 0:
            break
        x, P, strength, waiting[k], coarse = paths.x[k], paths.P[k], waiting[k], -1.0, 0.0
        for a in range(A):
            old[a] = x[rate + a]
            coarse += grain * P[a, a] * strength
        _scatter(x, P, cloud, L, xs)
        before = max(x[A], 1.0)
        shift, fresh = paths.peak[k] / 2 - x[A], (paths.peak[k] / 2) ** 2
        for i in range(N):
            xs[A, i] += anew[i] * shift
            xs[level, i] += anew[i] * shift
            sums[0, i], sums[1, i] = 0.0, 0.0
            weight[i], doubt[i] = cloud[2 * A + 1, i], P[A, A] + anew[i] * fresh

        phasors(xs, sizes, steps)
        zz, count, evident = 0.0, 0, 0.0
        for p in range(z.size):
            if gain[k, p] < _NEAR:
                continue
            for i in range(N):
                g[p, i] = 1.0
            apply_gain(probes.w[p], steps[:split], sizes[:split], g[p], work)
            apply_gain(probes.f[p], steps[split:], sizes[split:], g[p], work)
            others = 0.0
            for j in range(K):
                others += power[j, p] * (j != k)
            own = np.sqrt(max(z[p] ** 2 - (1 - noise) - others, 0.0))
            rough = paths.diffuse[k, 1] * strength * np.sqrt(gain[k, p])
            trust = 1.0 / (noise + others / 2 + rough + coarse)
            for i in range(N):
                sums[0, i] += trust * g[p, i] * g[p, i]
                sums[1, i] += trust * g[p, i] * own
            zz, count, evident = zz + trust * own**2, count + 1, evident + trust * rough
        residue = _weigh(sums, zz, count, xs[A], doubt, weight)

        # What the amplitude's correction does to the rest, if it was kept (0) or drawn anew (1).
        drawn, kept_gain, drawn_gain = 0.0, 0.0, 0.0
        for i in range(N):
            drawn += weight[i] * anew[i]
            kept_gain += weight[i] * (1 - anew[i]) * (P[A, A] - doubt[i])
            drawn_gain += weight[i] * anew[i] * (P[A, A] + fresh - doubt[i])
        for j in range(n):
            lean[0, j] = P[j, A] / P[A, A]
            lean[1, j] = (P[j, A] + fresh * (j in (A, level))) / (P[A, A] + fresh)
            for i in range(N):
                xs[j, i] += sums[0, i] * (lean[0, j] + anew[i] * (lean[1, j] - lean[0, j]))
        _gather(xs, weight, x, P)
        for j in range(n):
            for m in range(j + 1):
                P[j, m] += drawn * fresh * (j in (A, level) and m in (A, level))
                P[j, m] -= kept_gain * lean[0, j] * lean[0, m]
                P[j, m] -= drawn_gain * lean[1, j] * lean[1, m]
                for a in range(A if count else 0):
                    P[j, m] += grain * L[j, a] * L[m, a]
                P[m, j] = P[j, m]

        paths.peak[k] = max(paths.peak[k] * (1 - 1 / c.memory), x[level], 1.0)
        paths.gone[k] = (paths.gone[k] + 1) * (x[A] < WELL * paths.peak[k])
        paths.fallen[k] = max(before - max(x[A], 1.0), 0.0) / paths.peak[k]
        if count:
            _learn(paths, k, old, evident / count * (min(residue, 10.0) - 1), c)
        for p in range(z.size):
            if gain[k, p] >= _NEAR:
                heard = 0.0
                for i in range(N):
                    heard += weight[i] * g[p, i] ** 2
                power[k, p] = heard * x[A] ** 2
            else:
                power[k, p] *= min(x[A] ** 2 / strength, 1.0)


@part
def _learn(paths: Paths, k: int, old_rate: Array, excess: float, c: Record) -> None:
    """One step of expectation maximisation for a path's noises."""
    A, x, P, diffuse = paths.sizes.size, paths.x[k], paths.P[k], paths.diffuse[k]
    level = 2 * A + 1
    for a in range(A):
        turn = x[level + 1 + a] - old_rate[a]
        paths.agility[k, a] += c.learning * (turn**2 - paths.agility[k, a])
    fade = (x[A] - x[level]) ** 2 + P[A, A] + P[level, level] - 2 * P[A, level]
    fade = min(fade / (x[level] ** 2 + P[level, level]), _RAYLEIGH)
    diffuse[0] = max(diffuse[0] + c.learning * (fade - diffuse[0]), c.drift**2)
    diffuse[1] = min(max(diffuse[1] * (1 + c.learning * excess), c.drift**2), _RAYLEIGH)


@part
def _give_up(paths: Paths) -> None:
    """Free the place of a path whose direction is no longer known, or is a stronger one's."""
    A, x = paths.sizes.size, paths.x
    for k in range(paths.alive.size):
        paths.vague[k] = False
        for a in range(A + 1, 2 * A + 1):
            paths.vague[k] |= paths.alive[k] and paths.P[k, a, a] > CELL**2
        paths.alive[k] &= not paths.vague[k]
        for j in range(paths.alive.size):
            apart = 0.0
            for a in range(A):
                apart += wrapped(x[j, A + 1 + a] - x[k, A + 1 + a], paths.sizes[a]) ** 2
            if paths.alive[j] and x[j, 2 * A + 1] > x[k, 2 * A + 1] and apart < CELL**2:
                paths.alive[k] = False
