"""The paths that a tracker does not know. `mmwfilter.kernels.intensity` has the model."""

import math
from functools import lru_cache, reduce
from itertools import product

import numpy as np
from scipy import sparse

from mmwfilter._checks import Array
from mmwfilter.kernels import intensity
from mmwfilter.kernels.intensity import LEVEL_DB, LEVELS, USUAL, End
from mmwfilter.kernels.lobes import CELL, Probes
from mmwfilter.kernels.paths import Paths
from mmwfilter.kernels.search import Book, offer_search
from mmwfilter.models.arrays import AntennaArray
from mmwfilter.tracking.known_paths import PLACES
from mmwfilter.tracking.parameters import Model

_WIDEST = 12  # dB of gain that a wide beam may give up at one end
_LADDER = 10 ** ((np.arange(LEVELS) - USUAL) * LEVEL_DB / 20)
LEAST_USUAL = 1 / _LADDER[1]  # the ladder never starts more than a step under the noise


def _ticks(used: int, size: int, axes: int) -> Array:
    """Directions along an axis of `size` antennas that cover it with beams of `used` antennas."""
    count = max(round(used / CELL ** (1 / axes)), used + 1) if used > 1 else 1
    return (np.arange(count) - count // 2) * size / count


def _cover(centres: Array, cells: Array, used: int, size: int) -> sparse.csr_array:
    """How well each beam hears each cell of its main lobe, along one axis."""
    reach = math.ceil(len(cells) / used)
    nearest = np.rint(centres * len(cells) / size).astype(int) + len(cells) // 2
    cell = (nearest[:, None] + np.arange(min(2 * reach + 1, len(cells))) - reach) % len(cells)
    turns = ((cells[cell] - centres[:, None]) / size + 0.5) % 1 - 0.5
    beam, entry = np.nonzero(abs(used * turns) < 0.8)
    share = (np.sinc(used * turns) / np.sinc(turns))[beam, entry] ** 1.5
    return sparse.csr_array((share, (beam, cell[beam, entry])), (len(centres), len(cells)))


@lru_cache(8)
def _book(sizes: tuple[int, ...], wide: bool) -> Book:
    """Beams of all antennas and, if `wide`, of half of them along each axis, and so on."""
    beams: list[tuple[float, ...]] = []
    widths, covers, cells = [], [], [_ticks(n, n, len(sizes)) for n in sizes]
    for used in dict.fromkeys(tuple(max(n >> k, 1) for n in sizes) for k in range(1 + 3 * wide)):
        halvings = round(math.log2(math.prod(sizes) / math.prod(used)))
        if 3 * halvings <= _WIDEST:
            centres = [_ticks(k, n, len(sizes)) for k, n in zip(used, sizes, strict=True)]
            first = len(beams)
            beams += [(*centre, *used) for centre in product(*centres)]
            widths.append((first, len(beams), halvings))
            parts = map(_cover, centres, cells, used, sizes)
            covers.append(reduce(sparse.kron, parts, sparse.csr_array([[1.0]])))
    cover = sparse.vstack(covers, format="csr")
    cover.eliminate_zeros()
    lists = cover.indptr.astype(np.uint32), cover.indices.astype(np.uint32), cover.data.astype("f4")
    return Book(np.array(beams, float), np.array(widths), *lists)


def _end(array: AntennaArray) -> End:
    live = [(n, d) for n, d in zip(array.shape, array.spacings, strict=True) if n > 1]
    ticks = [_ticks(n, n, len(live)) for n, _ in live]
    cells = np.array(list(product(*ticks))).T.copy()
    index = np.arange(cells.shape[1]).reshape([len(t) for t in ticks])
    beside = [np.roll(index, step, axis).ravel() for axis in range(len(live)) for step in (-1, 1)]
    edges = np.array([n * d + 0.5 for n, d in live])
    real = (abs(cells) <= edges[:, None]).all(axis=0) + 1e-9  # no path lies beyond endfire
    neighbours = np.array(beside, np.uint32).reshape(-1, index.size).T.copy()
    births = np.array([real / real.sum(), np.zeros(index.size)])
    return End(np.array([n for n, _ in live], float), cells, neighbours, births)


class PathMap:
    """The expected number of unknown paths, by direction and level.

    Attributes
    ----------
    usual : float
        The amplitude that the serving path has had lately. The levels move with it.
    """

    def __init__(self, rx: AntennaArray, tx: AntennaArray, wide: bool, c: Model) -> None:
        self._c, self._record, self._ends = c, c.record(), (_end(rx), _end(tx))
        self._books = tuple(
            _book(tuple(n for n in array.shape if n > 1), wide and array.codebook is None)
            for array in (rx, tx)
        )
        for end in self._ends:  # very large arrays resolve more paths
            end.births[0] *= math.sqrt(max(1, rx.size * tx.size / 1024))
        flat = np.outer(*(end.births[0] for end in self._ends)).astype(np.float32)
        self._born = c.birth / 2 * flat
        self._mass = np.repeat(flat[..., None], LEVELS, axis=2)  # at first, a path on each level
        self._sums = np.empty((sum(len(end.sizes) for end in self._ends) + 2,) * 2)
        self.usual = LEAST_USUAL

    def predict(self, paths: Paths) -> None:
        """Move one slot on."""
        intensity.predict_map(self._mass, self._born, *self._ends, paths, self.usual, self._record)

    def offer(self, noise: float, rival: float, doubt: float, price: float, out: Array) -> int:
        """Fill `out` as `offer_search` does."""
        (rx, tx), levels = self._books, self.usual * _LADDER
        known = self._mass, self._born, rx, tx, levels
        return offer_search(*known, noise, rival, doubt, price, self._record, out)

    def update(
        self, probes: Probes, z: Array, known: Array, noise: float, loudest: float
    ) -> list[tuple[Array, Array]]:
        """Take in a slot's amplitudes, and the powers in them that the known paths explain.

        Hand over the paths that are now likely, as means and covariances of (direction, amplitude).
        """
        self.usual = max(self.usual, loudest / _LADDER[-1])
        c, levels, sums, found = self._c, self.usual * _LADDER, self._sums, []
        (rx, tx), order = self._ends, z.argsort()
        intensity.update_map(
            self._mass, rx, tx, probes, z, order, known, noise, levels, self._record
        )
        for _ in range(PLACES):
            mass = intensity.likeliest(self._mass, *self._ends, levels, self._record, sums)
            if mass < 0.5:  # the nearest whole number of paths is none
                break
            mean = sums[-1, :-1] / mass
            weight = min((mean[-1] / self.usual) ** 2, 1.0) / c.memory
            intensity.claim(self._mass, *self._ends, mean[:-1], 1.0, weight)
            within_cell = np.diag(0.06 * np.append(np.ones(len(mean) - 1), mean[-1] ** 2))
            found.append((mean, sums[:-1, :-1] / mass - np.outer(mean, mean) + within_cell))
        return found

    def forget(self) -> None:
        """Take it that no path is unknown, as after a beam alignment."""
        self._mass[:] = self._born[..., None]

    def follow(self, amplitude: float) -> None:
        """Let `usual` rise quickly with the serving path's amplitude, and fall slowly."""
        pace = self._c.learning if amplitude > self.usual else 1 / self._c.memory
        self.usual = max(self.usual + pace * (amplitude - self.usual), LEAST_USUAL)

    def power(self, directions: list[Array]) -> Array:
        """Return the expected power in the cells nearest to a grid, given by its ticks per axis."""
        sizes = [(int(n), len(end.sizes)) for end in self._ends for n in end.sizes]
        counts = [len(_ticks(n, n, axes)) for n, axes in sizes]
        nearest = [
            (np.rint(ticks * count / n).astype(int) + count // 2) % count
            for ticks, count, (n, _) in zip(directions, counts, sizes, strict=True)
        ]
        return (self._mass @ (self.usual * _LADDER) ** 2).reshape(counts)[np.ix_(*nearest)]
