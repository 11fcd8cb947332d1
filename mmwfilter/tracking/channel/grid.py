"""The grid of places on which new paths are looked for, with two cells per width."""

from typing import NamedTuple

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.models.arrays import AntennaArray, response_at
from mmwfilter.models.sounding import Aperture, Observation

MAX_ELEMENTS = 1024  # of one array
MAX_PRODUCT = 262_144  # of the two arrays' elements


class End:
    """The directions at one end of the link.

    Attributes
    ----------
    axes : slice
        Which entries of a place are this end's cosines.
    rows : slice
        Where this end's cells are in a list of both ends' cells.
    widths : ndarray, shape (axes,)
    cells : ndarray, shape (cells, axes)
    responses : ndarray, shape (cells, elements)
    """

    def __init__(self, array: AntennaArray, first_axis: int, first_row: int) -> None:
        check.count("the number of antennas to search", array.size, high=MAX_ELEMENTS)
        self.axes = slice(first_axis, first_axis + len(array.shape))
        self._sizes = np.array(array.shape)
        self.widths = 1 / (self._sizes * array.spacings)
        lines = [np.arange(-n, n) / 2 * w for n, w in zip(array.shape, self.widths, strict=True)]
        lines = [line[abs(line) <= 1] if len(line) > 2 else np.zeros(1) for line in lines]
        self.cells = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(lines))
        self.responses = response_at(array, self.cells)
        self.rows = slice(first_row, first_row + len(self.cells))

    def offsets(self, places: Array) -> Array:
        """Return the shortest way from each path to each cell, (cells, paths, axes), in widths."""
        steps = (self.cells[:, None] - places[:, self.axes]) / self.widths
        return steps - self._sizes * np.rint(steps / self._sizes)


class Scan(NamedTuple):
    """A slot's beams on the grid. A path in the cells (r, t) gives pair p rx[r, p]·tx[t, p]."""

    rx: Array  # (receive cells, pairs)
    tx: Array  # (transmit cells, pairs)
    tones: Array  # (pairs,), how many tones of each pair arrived
    energy: Array  # (receive cells, transmit cells): ‖a‖² for the pilots a of a unit-gain path

    def match(self, profile: Array) -> Array:
        """Return |aᴴy|² on the same cells, from `Grid.profile` (..., pairs) of y at one delay."""
        return abs((self.rx * profile.conj()[..., None, :]) @ self.tx.T) ** 2


class Grid:
    """Every direction at both ends, and the delays from 0 to 1/(the tones' usual spacing)."""

    def __init__(self, aperture: Aperture) -> None:
        check.count("rx × tx antennas", aperture.rx.size * aperture.tx.size, high=MAX_PRODUCT)
        self.aperture = aperture
        self.rx = End(aperture.rx, 0, 0)
        self.tx = End(aperture.tx, self.rx.axes.stop, self.rx.rows.stop)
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

    def distances(self, places: Array) -> Array:
        """Return the squared widths from both ends' cells to the paths, shape (cells, paths)."""
        return np.vstack([np.square(end.offsets(places)).sum(axis=2) for end in self.ends])

    def scan(self, observation: Observation) -> Scan:
        """Return how the slot's beams respond to each cell."""
        sounding, present = observation.sounding, observation.present
        pairs, tones = len(sounding.w), self.aperture.band
        arrived = tones if present is None else present.reshape(pairs, tones).sum(axis=1)
        rx, tx = self.rx.responses @ sounding.w.conj().T, self.tx.responses.conj() @ sounding.f.T
        arrived = arrived * sounding.w.any(axis=1)
        return Scan(rx, tx, arrived, (abs(rx) ** 2 * arrived) @ (abs(tx) ** 2).T)

    def profile(self, y: Array) -> Array:
        """Return Σ y[p, k]·exp(j2πν_kτ) up to a phase for each delay τ, shape (delays, pairs)."""
        by_tone = y.reshape(-1, self.aperture.band).T
        padded = np.zeros((self._length, by_tone.shape[1]), complex)
        np.add.at(padded, self._bins, by_tone)
        return np.fft.ifft(padded, axis=0, norm="forward")[: len(self.delays)]

    def place(self, delay: int, rx: int, tx: int) -> Array:
        """Return the place of a cell, shape (axes,)."""
        whole = np.concatenate([self.rx.cells[rx], self.tx.cells[tx], self.delays[[delay]]])
        return whole[: self.aperture.axes]
