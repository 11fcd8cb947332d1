"""The grid of places on which new paths are looked for, with two cells per width."""

from typing import NamedTuple, Self

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import summing
from mmwfilter.kernels.sounding import inner_product, power
from mmwfilter.models.arrays import AntennaArray, element_offsets, response_at
from mmwfilter.models.sounding import Aperture, Observation

MAX_ELEMENTS = 1024  # of one array
MAX_PRODUCT = 262_144  # of the two arrays' elements
_FEW_TONES = 48  # up to which a matrix product is faster than a call of the FFT


class End(NamedTuple):
    """The directions at one end of the link."""

    first_axis: int  # of this end's cosines in a place
    first_row: int  # of its cells in a list of both ends' cells
    widths: Array  # (axes,), in cosine
    sizes: Array  # (axes,): elements, and so the widths after which responses repeat
    offsets: Array  # (axes, elements), in wavelengths
    cells: Array  # (cells, axes)
    responses: Array  # (cells, elements)

    @classmethod
    def of(cls, array: AntennaArray, first_axis: int, first_row: int) -> Self:
        """Return the end with this array."""
        check.count("the number of antennas to search", array.size, high=MAX_ELEMENTS)
        sizes = np.array(array.shape, float)
        widths, offsets = 1 / (sizes * array.spacings), element_offsets(array.shape, array.spacings)
        lines = [np.arange(-n, n) / 2 * w for n, w in zip(array.shape, widths, strict=True)]
        lines = [line[abs(line) <= 1] if len(line) > 2 else np.zeros(1) for line in lines]
        cells = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(lines))
        return cls(
            first_axis,
            first_row,
            widths,
            sizes,
            np.array(offsets, order="C"),
            cells,
            response_at(array, cells),
        )

    @property
    def axes(self) -> slice:
        """Which entries of a place are this end's cosines."""
        return slice(self.first_axis, self.first_axis + len(self.widths))

    @property
    def rows(self) -> slice:
        """Where this end's cells are in a list of both ends' cells."""
        return slice(self.first_row, self.first_row + len(self.cells))

    def steps(self, place: Array) -> Array:
        """Return the shortest way from a place to each cell, shape (cells, axes), in widths."""
        steps = (self.cells - place[self.axes]) / self.widths
        return steps - self.sizes * np.rint(steps / self.sizes)


class Scan(NamedTuple):
    """A slot's beams on the grid. A path in the cells (r, t) gives pair p rx[r, p]·tx[t, p]."""

    rx: Array  # (receive cells, pairs)
    tx: Array  # (transmit cells, pairs)
    tones: Array  # (pairs,), how many tones of each pair arrived
    energy: Array  # (receive cells, transmit cells): ‖a‖² for the pilots a of a unit-gain path


class Grid:
    """Every direction at both ends, and the delays from 0 to 1/(the tones' usual spacing)."""

    def __init__(self, aperture: Aperture) -> None:
        check.count("rx × tx antennas", aperture.rx.size * aperture.tx.size, high=MAX_PRODUCT)
        self.aperture = aperture
        self.rx = End.of(aperture.rx, 0, 0)
        self.tx = End.of(aperture.tx, self.rx.axes.stop, self.rx.rows.stop)
        self.ends, counts = (self.rx, self.tx), [len(self.rx.cells), len(self.tx.cells)]
        self.uniform = np.repeat(np.divide(1, counts), counts)  # a prior of each end's direction
        self.delays, self._bins, self._length = np.zeros(1), np.zeros(aperture.band, int), 1
        if aperture.tones is not None and aperture.sizes[-1] > 1:
            gaps = np.sort(np.diff(np.unique(aperture.tones)))
            spacing = max(gaps[len(gaps) // 2], gaps.sum() / len(gaps) / 64)
            steps = (aperture.tones - aperture.tones.min()) / spacing
            finer = 1 if np.allclose(steps, np.rint(steps), atol=0.01) else 8  # for uneven tones
            cells = 2 * (round(steps.max()) + 1)
            self.delays, self._length = np.arange(cells) / cells / spacing, cells * finer
            self._bins = np.rint(steps * finer).astype(int)
        self._dft = None
        if aperture.band <= _FEW_TONES:
            turns = np.outer(np.arange(len(self.delays)), self._bins) / self._length
            self._dft = np.exp(2j * np.pi * turns)

    def distances(self, places: Array) -> Array:
        """Return the squared `End.steps` from paths (axes, paths), shape (cells, paths)."""
        return _distances(self.ends, places)

    def scan(self, observation: Observation) -> Scan:
        """Return how the slot's beams respond to each cell."""
        pairs, present, band = len(observation.w), observation.present, self.aperture.band
        tones = np.full(pairs, band) if present is None else present.reshape(pairs, -1).sum(axis=1)
        return _scan(self.rx.responses, self.tx.responses, observation.w, observation.f, tones)

    def profile(self, y: Array) -> Array:
        """Return Σ y[p, k]·exp(j2πν_kτ) up to a phase for each delay τ, shape (delays, pairs)."""
        by_pair = y.reshape(-1, self.aperture.band)
        if self._dft is not None:
            return self._dft.dot(by_pair.T)
        padded = _binned(by_pair, self._bins, self._length)
        return np.fft.ifft(padded, axis=0, norm="forward")[: len(self.delays)]

    def place(self, delay: int, rx: int, tx: int) -> Array:
        """Return the place of a cell, shape (axes,)."""
        whole = np.concatenate([self.rx.cells[rx], self.tx.cells[tx], self.delays[[delay]]])
        return whole[: self.aperture.axes]


@summing
def _scan(a_rx: Array, a_tx: Array, w: Array, f: Array, tones: Array) -> Scan:
    rx, tx = a_rx @ np.conj(w).T, np.conj(a_tx @ np.conj(f).T)
    received = _powers(rx)
    for pair in range(len(w)):
        tones[pair] *= inner_product(w[pair], w[pair]).real > 0
        for cell in range(len(rx)):
            received[cell, pair] *= tones[pair]
    return Scan(rx, tx, tones, received @ _powers(tx).T)


@summing
def _powers(values: Array) -> Array:
    """|values|² for a matrix."""
    squares = np.empty(values.shape)
    for row in range(len(values)):
        for n in range(values.shape[1]):
            squares[row, n] = power(values[row, n])
    return squares


@summing
def matches(scan: Scan, profile: Array) -> Array:
    """Return |aᴴy|² on the cells of `Scan.energy`, from `Grid.profile` of y at one delay."""
    weighted = np.empty_like(scan.rx)
    for cell, pair in np.ndindex(weighted.shape):
        weighted[cell, pair] = scan.rx[cell, pair] * profile[pair].conjugate()
    return _powers(weighted @ scan.tx.T)


@summing
def _distances(ends: tuple[End, End], places: Array) -> Array:
    squares = np.zeros((len(ends[0].cells) + len(ends[1].cells), places.shape[1]))
    for end in ends:
        for cell, axis in np.ndindex(end.cells.shape):
            for path, place in enumerate(places[end.first_axis + axis]):
                step = (end.cells[cell, axis] - place) / end.widths[axis]
                step -= end.sizes[axis] * np.rint(step / end.sizes[axis])
                squares[end.first_row + cell, path] += step**2
    return squares


@summing
def _binned(y: Array, bins: Array, length: int) -> Array:
    """Each pair's tones, added into their `bins` of a column of this `length`."""
    padded = np.zeros((length, len(y)), np.complex128)
    for pair, tone in np.ndindex(y.shape):
        padded[bins[tone], pair] += y[pair, tone]
    return padded
