"""The paths that are not known: their expected number by level and direction, as in a PHD."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.intensity import LEVEL_DB, LEVELS, weigh
from mmwfilter.kernels.lanes import part, step, summing
from mmwfilter.kernels.lobes import CURVE, array_gains, wrapped
from mmwfilter.tracking.beam.path import Path, event_chance, power, turn_variance
from mmwfilter.tracking.beam.probes import RESOLUTION, Arrays, Probes
from mmwfilter.tracking.parameters import Model

_USUAL = 5  # the level at which the serving path usually is
LADDER = 10 ** ((np.arange(LEVELS) - _USUAL) * LEVEL_DB / 20)  # the levels, over that one
LEAST_USUAL = 5.0  # 14 dB: a weak link must not hide that a strong path may appear
_NEGLIGIBLE = 0.02  # an expected number of paths
_CLEARED = 1e-3  # the share of the intensity that is left under a known path


def ticks(active: int, size: int, axes: int) -> Array:
    """Return directions that cover an axis of `size` antennas with beams of `active` antennas."""
    count = max(round(active / RESOLUTION ** (1 / axes)), active + 1) if active > 1 else 1
    return (np.arange(count) - count // 2) * size / count


def detection(amplitude: Array, noise: float, model: Model) -> Array:
    """Equation (9): the chance to detect an `amplitude`, in readings of the variance `noise`."""
    return 1 / (1 + (model.threshold**2 * (0.5 + noise) / amplitude**2) ** 2)


class End(NamedTuple):
    """The cells of one array, and the two parts of the birth density over them."""

    first: int  # of its axes, among the link's
    sizes: Array  # (axes,) antennas
    cells: Array  # (axes, cells) directions
    around: Array  # (cells, 1 + 2·axes) each cell and its neighbours
    anywhere: Array  # (cells,) the even part
    familiar: Array  # (cells,) where strong paths have been


def _end(arrays: Arrays, axes: slice) -> End:
    sizes, endfire = arrays.sizes[axes], arrays.per_width[arrays.live][axes]
    lines = [ticks(int(n), int(n), len(sizes)) for n in sizes]
    cells = np.array([*product(*lines)])
    index = np.arange(len(cells)).reshape([*map(len, lines)])
    beside = [np.roll(index, shift, axis) for axis in range(len(lines)) for shift in (-1, 1)]
    around = np.stack([index, *beside], -1).reshape(len(cells), -1)
    visible = (abs(cells) <= endfire + 0.5).all(axis=1) + 1e-9
    paths = math.sqrt(max(1, arrays.sizes.prod() / 1024))  # very large arrays resolve more
    anywhere = paths * visible / visible.sum()
    return End(axes.start, sizes, cells.T.copy(), around, anywhere, 0 * anywhere)


class Undetected:
    """A Poisson intensity of paths.

    Attributes
    ----------
    intensity : ndarray, shape (levels, receive cells, transmit cells)
    births : ndarray, shape (receive cells, transmit cells)
        New paths per slot, on each level.
    usual : float
        The amplitude that the strongest path has had lately. The levels move with it.
    """

    def __init__(self, arrays: Arrays, model: Model) -> None:
        self._model, self.usual, split = model, LEAST_USUAL, len(arrays.rx_sizes)
        rx, tx = self._ends = _end(arrays, slice(0, split)), _end(arrays, slice(split, None))
        even = np.outer(rx.anywhere, tx.anywhere).astype(np.float32)
        self.births, self.intensity = model.birth_rate * even, np.tile(even, (LEVELS, 1, 1))

    def predict(self, dt: float, known: Array, lost: Array) -> None:
        """Let paths die and be born, and take back those that were `lost`."""
        _predict(self.intensity, self.births, *self._ends, self.usual, dt, known, lost, self._model)

    def update(
        self, probes: Probes, z: Array, explained: Array, noise: float, known: Array
    ) -> None:
        """Equation (8), for amplitudes `z` of whose power the `known` paths have `explained` some.

        The strongest reading comes last: it leaves one path in the cells that the weak ones allow,
        and a weak one after it would only take from that.
        """
        (rx, tx), order, model = self._ends, z.argsort(), self._model
        self.usual = max(self.usual, z[order[-1]] / LADDER[-1], LEAST_USUAL)
        _learn_from_known(self.intensity, rx, tx, self.usual, known, model)
        receive = array_gains(probes.w, order, rx.sizes, rx.cells)
        gains = receive, array_gains(probes.f, order, tx.sizes, tx.cells)
        top = self.usual * LADDER[-1]
        weigh(self.intensity, top, gains, z[order], explained[order], noise, model.fading**2)

    def detect(self, noise: float) -> tuple[Array, Array] | None:
        """Equation (9): hand over a path where one is expected above the noise.

        Return the mean and the variances of its (direction, amplitude).
        """
        (rx, tx), levels = self._ends, self.usual * LADDER
        chances = detection(levels, noise, self._model).astype(np.float32)
        counts = (chances @ self.intensity.reshape(LEVELS, -1)).reshape(self.births.shape)
        r, t = divmod(int(counts.argmax()), len(tx.around))
        rows, columns = rx.around[r], tx.around[t]
        if counts.take(rows, 0).take(columns, 1).sum() < self._model.confirmation:
            return None
        level, row, column = np.meshgrid(range(LEVELS), rows, columns)
        weights = (chances[level] * self.intensity[level, row, column]).ravel()
        self.intensity[level, row, column] *= _CLEARED
        cells = np.vstack([rx.cells[:, row.ravel()], tx.cells[:, column.ravel()]])
        periods = np.append(rx.sizes, tx.sizes)[:, None]
        cells -= periods * np.rint((cells - cells[:, :1]) / periods)  # the short way round
        points = np.vstack([cells, levels[level.ravel()]])
        x = np.average(points, 1, weights)
        within_cell = (np.append(np.ones(len(cells)), x[-1]) / 4) ** 2
        return x, np.average((points.T - x) ** 2, 0, weights) + within_cell

    def follow(self, amplitude: float) -> None:
        """Let `usual` rise quickly with the strongest path's amplitude, and fall slowly."""
        pace = self._model.learning_rate if amplitude > self.usual else 1 / self._model.lifetime
        self.usual = max(self.usual + pace * (amplitude - self.usual), LEAST_USUAL)

    def power(self, grid: list[Array]) -> Array:
        """Return the expected power in the cells nearest to a grid, given by its ticks per axis."""
        rx, tx = self._ends
        shape, sizes = [len(set(line)) for line in (*rx.cells, *tx.cells)], [*rx.sizes, *tx.sizes]
        nearest = [
            (np.rint(line * count / size).astype(int) + count // 2) % count
            for line, count, size in zip(grid, shape, sizes, strict=True)
        ]
        power = np.tensordot((self.usual * LADDER) ** 2, self.intensity, 1)
        return power.reshape(shape)[np.ix_(*nearest)]


@step
def _lobe(end: End, path: Path, reach: float) -> Array:
    """The power gain on each cell of a beam on a path; or with a `reach`, where it may turn to."""
    values = np.empty(end.anywhere.size)
    for cell in range(values.size):
        square = 0.0
        for axis in range(end.sizes.size):
            offset = end.cells[axis, cell] - path.direction[end.first + axis].mean
            square += wrapped(offset, end.sizes[axis]) ** 2
        values[cell] = 1 / (1 + square / reach**2) if reach else np.exp(-2 * CURVE * min(square, 9))
    return values


@part
def _level(path: Path, usual: float) -> int:
    """The level that is nearest to a path's strength."""
    steps = round(20 * math.log10(path.strength / usual) / LEVEL_DB)
    return min(max(_USUAL + steps, 0), LEVELS - 1)


@part
def _turns(end: End, path: Path, model: Model) -> float:
    """The variance of a sudden turn at one end. The end that has turned more will turn again."""
    total = 0.0
    for axis in range(end.first, end.first + end.sizes.size):
        total += turn_variance(path.direction[axis], model)
    return total


@step
def _scatter(layer: Array, rx: End, tx: End, path: Path, count: float, model: Model) -> None:
    """Add to one level `count` paths like one that has turned at either end, by about `reach`."""
    if count > _NEGLIGIBLE and path.strength > model.threshold:
        rx_turns, tx_turns = _turns(rx, path, model), _turns(tx, path, model)
        for turns, rx_reach, tx_reach in (rx_turns, model.reach, 0.0), (tx_turns, 0.0, model.reach):
            rows, columns = _lobe(rx, path, rx_reach), _lobe(tx, path, tx_reach)
            scale = count * turns / (rx_turns + tx_turns) / (rows.sum() * columns.sum())
            for r, t in np.ndindex(layer.shape):
                layer[r, t] += scale * rows[r] * columns[t]


@summing
def _learn_from_known(
    intensity: Array, rx: End, tx: End, usual: float, known: Array, model: Model
) -> None:
    """Equation (7): a known path whose amplitude has just dropped may have turned out of sight.

    Or it is blocked, and will be back. Like time spent there, that makes its place familiar.
    """
    for path in known:
        _scatter(intensity[_level(path, usual)], rx, tx, path, path.drop**2, model)
        weight = event_chance(path.dt, model.lifetime) + path.drop**2
        weight *= model.recurrence * min(path.strength / usual, 1.0) ** 2
        for end in (rx, tx):
            lobe = _lobe(end, path, 0.0)
            share = weight / lobe.sum()
            for cell in range(lobe.size):
                end.familiar[cell] += share * lobe[cell]


@step
def _clear(intensity: Array, rx: End, tx: End, path: Path) -> None:
    """Take from the cells that a known path lies in."""
    rows, columns = _lobe(rx, path, 0.0), _lobe(tx, path, 0.0)
    for r, t in np.ndindex(rows.size, columns.size):
        if min(rows[r], columns[t]) > _CLEARED:
            for level in range(LEVELS):
                intensity[level, r, t] *= max(1 - rows[r] * columns[t], _CLEARED)


@summing
def _predict(
    intensity: Array,
    births: Array,
    rx: End,
    tx: End,
    usual: float,
    dt: float,
    known: Array,
    lost: Array,
    model: Model,
) -> None:
    """Equation (7)."""
    deaths = event_chance(dt, model.lifetime)
    remembered = math.exp(-dt / (model.lifetime if len(known) else model.blockage))
    for end in (rx, tx):
        for cell in range(end.familiar.size):
            end.familiar[cell] *= remembered
    rate = model.birth_rate * max(rx.sizes.size + tx.sizes.size - 1, 1)  # panels resolve more paths
    for r, t in np.ndindex(births.shape):
        births[r, t] = rate * (rx.anywhere[r] + rx.familiar[r]) * (tx.anywhere[t] + tx.familiar[t])
    kept, span = np.float32(1 - deaths), np.float32(model.lifetime * deaths)
    new = births.reshape(-1)
    for layer in intensity.reshape(LEVELS, -1):
        for i in range(new.size):
            layer[i] = kept * layer[i] + span * new[i]
    for path in lost:
        count = min(power(path) / path.strength**2, 1.0)
        _scatter(intensity[_level(path, usual)], rx, tx, path, count, model)
    for path in known:
        _clear(intensity, rx, tx, path)
