"""The paths that a tracker knows. `mmwfilter.kernels.paths` has the model and the units."""

from functools import lru_cache, reduce

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lobes import CELL
from mmwfilter.kernels.paths import WELL, Paths
from mmwfilter.tracking.parameters import Model
from mmwfilter.tracking.points import normal_points

PLACES = 4


def no_paths(sizes: Array) -> Paths:
    """Return empty places, for a link with `sizes` antennas along its axes."""
    A, n = len(sizes), 3 * len(sizes) + 2
    x, P, diffuse, agility = (np.zeros((PLACES, *s)) for s in ((n,), (n, n), (2,), (A,)))
    (alive, vague), (gone, fallen, peak) = np.zeros((2, PLACES), bool), np.zeros((3, PLACES))
    return Paths(sizes, alive, x, P, gone, fallen, vague, peak, diffuse, agility)


@lru_cache(8)
def surprises(A: int, split: int, c: Model) -> Array:
    """Return the `cloud` of `update_paths`: mostly no surprise, or a jump, or a new amplitude."""
    n, ends = 32 if A <= 2 else 128, np.arange(A)[:, None] < split
    still, surprise = np.zeros((A, 1)), 1 / c.memory
    kinds: list[tuple[int, Array, int, float]]  # count, jump, drawn anew, chance
    kinds = [(2 * n, still, 0, 1 - 2 * surprise), (n, still, 1, surprise)]
    kinds += [(n // 2, c.jump * end, 0, surprise / 2) for end in (ends, ~ends)]
    parts = []
    for count, jump, anew, chance in kinds:
        normal = normal_points(A, count).T
        parts.append(np.vstack([normal, jump * normal, np.tile([[anew], [chance / count]], count)]))
    return np.ascontiguousarray(np.hstack(parts))


def _first_rate(paths: Paths, mean: Array, c: Model) -> Array:
    """The rate of a new path: none, unless it is a known one that has left along one axis."""
    A, slots = len(paths.sizes), paths.gone
    apart = (mean[:A] - paths.x[:, :A] + paths.sizes / 2) % paths.sizes - paths.sizes / 2
    apart *= abs(apart) > CELL
    alike = (mean[A] > WELL * paths.peak) & (paths.peak > WELL * mean[A])
    same = paths.alive & (slots > 0) & alike & (np.count_nonzero(apart, axis=1) <= 1)
    same &= abs(apart).max(axis=1) < c.reach * slots
    k = np.where(same, slots, np.inf).argmin()
    return paths.x[k, 2 * A + 2 :] + apart[k] / slots[k] if same[k] else np.zeros(A)


def add_path(paths: Paths, mean: Array, cov: Array, c: Model) -> int:
    """Take in a path's (direction, amplitude), and return its place; −1 if all others are better.

    It may be as agile as any known path, since a device that turns moves them all.
    """
    A = len(paths.sizes)
    levels = paths.x[:, 2 * A + 1] * paths.alive
    k = int(((levels + paths.peak) * paths.alive).argmin())
    if levels[k] > mean[A]:
        return -1
    rate = _first_rate(paths, mean, c)
    paths.agility[k] = np.maximum(paths.agility.max(axis=0), c.agility**2) + (c.swerve * rate) ** 2
    paths.x[k], paths.P[k], paths.gone[k] = np.concatenate([mean, mean, rate]), 0, 0
    paths.P[k, : 2 * A + 2, : 2 * A + 2] = np.tile(cov, (2, 2))
    paths.P[k, 2 * A + 2 :, 2 * A + 2 :] = np.diag(paths.agility[k])
    paths.diffuse[k] = c.diffuse**2, (c.diffuse / 2) ** 2
    paths.peak[k], paths.alive[k] = mean[A], True
    return k


def rescale(paths: Paths, factor: float) -> None:
    """Multiply all amplitudes, as when the noise floor that they are counted in has moved."""
    A = len(paths.sizes)
    amplitudes = slice(A, 2 * A + 2, A + 1)
    for values in (paths.x[:, amplitudes], paths.P[:, amplitudes], paths.P[..., amplitudes]):
        values *= factor
    paths.peak[:] *= factor


def painted(paths: Paths, ticks: list[Array]) -> Array:
    """Return the paths' powers on a grid, each spread over the directions that it may have."""
    A, power = len(ticks), np.zeros([len(axis) for axis in ticks])
    for x, P in zip(paths.x[paths.alive], paths.P[paths.alive], strict=True):
        apart = [
            (t - x[a] + n / 2) % n - n / 2
            for a, (t, n) in enumerate(zip(ticks, paths.sizes, strict=True))
        ]
        bells = [np.exp(-(d**2) / (2 * P[a, a] + 0.2)) for a, d in enumerate(apart)]
        power += x[A] ** 2 * reduce(np.multiply.outer, [b / max(b.sum(), 1) for b in bells])
    return power
