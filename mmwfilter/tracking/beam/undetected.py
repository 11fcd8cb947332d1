"""The paths that are not known: their expected number by level and direction, as in a PHD."""

import math
from functools import lru_cache
from itertools import product

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.intensity import LEVEL_DB, LEVELS, weigh
from mmwfilter.kernels.lobes import CURVE, array_gains, main_lobes
from mmwfilter.tracking.beam.path import Path
from mmwfilter.tracking.beam.probes import RESOLUTION, Arrays, Probes
from mmwfilter.tracking.motion import event_chance
from mmwfilter.tracking.parameters import Model

_USUAL = 5  # the level at which the serving path usually is
_LADDER = 10 ** ((np.arange(LEVELS) - _USUAL) * LEVEL_DB / 20)
_NEGLIGIBLE = 0.02  # an expected number of paths
LEAST_USUAL = 1 / _LADDER[1]  # the levels never start more than a step under the noise


@lru_cache(64)
def _level_transition(dt: float, lifetime: float) -> Array:
    """The chances (to, from) that a path survives `dt` slots, and moves up or down a level."""
    moves = np.eye(LEVELS, k=1) + np.eye(LEVELS, k=-1)
    values, vectors = np.linalg.eigh(moves - np.diag(1 + moves.sum(axis=0)))
    return abs(vectors * np.exp(values * dt / lifetime) @ vectors.T).astype(np.float32)


def ticks(active: int, size: int, axes: int) -> Array:
    """Return directions that cover an axis of `size` antennas with beams of `active` antennas."""
    count = max(round(active / RESOLUTION ** (1 / axes)), active + 1) if active > 1 else 1
    return (np.arange(count) - count // 2) * size / count


class End:
    """The cells of one array.

    Attributes
    ----------
    shape : list of int
        Cells along each axis.
    cells : ndarray, shape (axes, cells)
        Their directions.
    around : ndarray of int, shape (cells, 1 + 2·axes)
        Each cell and its neighbours.
    anywhere, familiar : ndarray, shape (cells,)
        Two parts of the birth density: an even one, and one where strong paths have been.
    """

    def __init__(self, sizes: Array, endfire: Array, axes: slice) -> None:
        self.sizes, self.axes = sizes[axes], axes
        lines = [ticks(int(n), int(n), len(self.sizes)) for n in self.sizes]
        self.shape, self.cells = [*map(len, lines)], np.array([*product(*lines)]).T.copy()
        index = np.arange(self.cells.shape[1]).reshape(self.shape)
        beside = [np.roll(index, step, axis) for axis in range(len(lines)) for step in (-1, 1)]
        self.around = np.stack([index, *beside], -1).reshape(index.size, -1)
        visible = (abs(self.cells) <= endfire[axes, None] + 0.5).all(axis=0) + 1e-9
        self.anywhere, self.familiar = visible / visible.sum(), np.zeros(index.size)
        self._area = np.square(main_lobes(np.zeros((1, len(lines))), self.sizes, self.cells)).sum()

    def lobes(self, directions: Array) -> Array:
        """Return the gains (paths, cells) of beams that point at `directions` (paths, A)."""
        return main_lobes(directions[:, self.axes].copy(), self.sizes, self.cells)

    def remember(self, lobes: Array, weights: Array) -> None:
        """Add `weights` (paths,) to the birth density, spread over the paths' `lobes`."""
        self.familiar += weights @ (lobes * lobes) / self._area

    def age(self, deaths: float, moves: float) -> None:
        """Forget the share `deaths` of the familiar places, and spread the share `moves`."""
        beside = self.familiar[self.around].sum(axis=1) / self.around.shape[1]
        self.familiar = (1 - deaths) * (self.familiar + moves * (beside - self.familiar))

    def offsets(self, direction: Array) -> Array:
        """Return each cell's offset (axes, cells) from a direction (A,), the short way round."""
        period = self.sizes[:, None]
        return (self.cells - direction[self.axes, None] + period / 2) % period - period / 2


class Undetected:
    """A Poisson intensity of paths.

    Attributes
    ----------
    intensity : ndarray, shape (levels, receive cells, transmit cells)
    births : ndarray, shape (receive cells, transmit cells)
        New paths per slot, on each level.
    usual : float
        The amplitude that the serving path has had lately. The levels move with it.
    """

    def __init__(self, arrays: Arrays, model: Model) -> None:
        self._model, self.usual, split = model, LEAST_USUAL, len(arrays.rx_sizes)
        endfire = arrays.per_width[arrays.live]
        self._rx = End(arrays.sizes, endfire, slice(0, split))
        self._tx = End(arrays.sizes, endfire, slice(split, None))
        for end in (self._rx, self._tx):  # very large arrays resolve more paths
            end.anywhere *= math.sqrt(max(1, arrays.sizes.prod() / 1024))
        even = np.outer(self._rx.anywhere, self._tx.anywhere).astype(np.float32)
        self._birth_rate = model.birth_rate * max(len(arrays.sizes) / 2, 1)  # and so do panels
        self.births, self.intensity = self._birth_rate * even, np.tile(even, (LEVELS, 1, 1))

    @property
    def levels(self) -> Array:
        """The amplitude of each level."""
        return self.usual * _LADDER

    def predict(self, dt: float, known: list[Path], lost: list[Path]) -> None:
        """Equation (7): paths die and are born, and known ones may have turned out of sight."""
        model, rx, tx = self._model, self._rx, self._tx
        deaths = event_chance(dt, model.lifetime)
        for end in (rx, tx):
            speed = end.sizes.max(initial=0) / 16  # in widths, which narrow as an array grows
            end.age(deaths, event_chance(model.diffusion * speed**2 * dt, 1))
        density = (
            (self._birth_rate * (rx.anywhere + rx.familiar))[:, None],
            tx.anywhere + tx.familiar,
        )
        self.births = np.multiply(*density, dtype=np.float32)
        survivors = _level_transition(dt, model.lifetime) @ self.intensity.reshape(LEVELS, -1)
        self.intensity = survivors.reshape(self.intensity.shape)
        self.intensity += self.births * (model.lifetime * deaths)
        for path in lost:
            self._scatter(path, min(path.power / path.strength**2, 1.0))
        for path in known:
            self._scatter(path, path.drop**2)
            path.drop = 0.0
        if known:
            weights = [self._familiarity(path, dt) for path in known]
            self._claim(np.array([path.mean.direction for path in known]), np.array(weights))

    def _familiarity(self, path: Path, dt: float) -> float:
        """What a known path adds to the birth density; more while blocked, as it will be back."""
        blocked = path.mean.apparent_amplitude < path.strength / 2
        rate = self._model.learning_rate if blocked else 1 / self._model.lifetime
        return -math.expm1(-rate * dt) * min(path.strength / self.usual, 1.0) ** 2

    def _scatter(self, path: Path, count: float) -> None:
        """Add `count` paths like one that has turned away at one end, by about `reach`."""
        if count < _NEGLIGIBLE or path.strength < self._model.threshold:
            return
        direction, stays, turns = path.mean.direction, [], []
        for end in (self._rx, self._tx):
            reach = self._model.reach**2 + path.variance.direction[end.axes].sum()
            squares = np.square(end.offsets(direction)).sum(axis=0)
            turns.append(sum(path.turns()[end.axes]) / (1 + squares / reach))
            stays.append(np.exp(-2 * CURVE * squares))
        density = np.maximum(turns[0][:, None] * stays[1], stays[0][:, None] * turns[1])
        level = abs(np.log(self.levels / path.strength)).argmin()
        self.intensity[level] += count / density.sum() * density

    def _claim(self, directions: Array, weights: Array) -> None:
        """Clear the cells that known paths lie in, and make their places more familiar."""
        rx, tx = self._rx.lobes(directions), self._tx.lobes(directions)
        self.intensity *= np.maximum(1 - rx.T @ tx, 1e-3, dtype=np.float32)
        self._rx.remember(rx, weights)
        self._tx.remember(tx, weights)

    def update(self, probes: Probes, z: Array, known: Array, noise: float) -> None:
        """Equation (8), for amplitudes `z` of whose power the known paths explain `known`.

        The strongest reading comes last: it leaves one path in the cells that the weak ones allow,
        and a weak one after it would only take from that.
        """
        rx, tx, order = self._rx, self._tx, z.argsort()
        self.usual = max(self.usual, z[order[-1]] / _LADDER[-1])
        gains = array_gains(probes.w, rx.sizes, rx.cells), array_gains(probes.f, tx.sizes, tx.cells)
        top = self.usual * _LADDER[-1]
        weigh(self.intensity, top, gains, z, known, order, noise, self._model.fading**2)

    def detect(self) -> tuple[Array, Array] | None:
        """Equation (9): hand over a path where one is expected above the noise.

        Return the mean and covariance of its (direction, amplitude).
        """
        rx, tx, levels = self._rx, self._tx, self.levels
        detectable = (1 / (1 + (self._model.threshold / levels) ** 4)).astype(np.float32)
        counts = (detectable @ self.intensity.reshape(LEVELS, -1)).reshape(self.births.shape)
        r, t = divmod(int(counts.argmax()), len(tx.around))
        rows, columns = rx.around[r], tx.around[t]
        if counts.take(rows, 0).take(columns, 1).sum() < self._model.confirmation:
            return None
        weights = detectable[:, None, None] * self.intensity[:, rows][:, :, columns]
        level, row, column = np.indices(weights.shape).reshape(3, -1)
        centre = np.append(rx.cells[:, r], tx.cells[:, t])
        offsets = rx.offsets(centre)[:, rows[row]], tx.offsets(centre)[:, columns[column]]
        points = np.vstack([centre[:, None] + np.vstack(offsets), levels[level]])
        x = np.average(points, 1, weights.ravel())
        within_cell = np.diag(np.append(np.ones(len(centre)), x[-1]) / 4) ** 2
        self._claim(
            x[None, :-1], np.array([min(x[-1] / self.usual, 1) ** 2 / self._model.lifetime])
        )
        self.intensity[:, rows[:, None], columns] *= 1e-3
        return x, np.cov(points, aweights=weights.ravel(), ddof=0) + within_cell

    def forget(self) -> None:
        """Take it that no path is unknown, as after a beam alignment."""
        self.intensity[:] = self.births

    def follow(self, amplitude: float) -> None:
        """Let `usual` rise quickly with the serving path's amplitude, and fall slowly."""
        pace = self._model.learning_rate if amplitude > self.usual else 1 / self._model.lifetime
        self.usual = max(self.usual + pace * (amplitude - self.usual), LEAST_USUAL)

    def power(self, grid: list[Array]) -> Array:
        """Return the expected power in the cells nearest to a grid, given by its ticks per axis."""
        shape, sizes = self._rx.shape + self._tx.shape, [*self._rx.sizes, *self._tx.sizes]
        nearest = [
            (np.rint(line * count / size).astype(int) + count // 2) % count
            for line, count, size in zip(grid, shape, sizes, strict=True)
        ]
        return np.tensordot(self.levels**2, self.intensity, 1).reshape(shape)[np.ix_(*nearest)]
