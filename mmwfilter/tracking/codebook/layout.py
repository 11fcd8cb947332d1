"""Where a codebook's beams point, and their gains. Places and widths are counted in beams."""

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter._checks import Array
from mmwfilter.kernels.peak import lobe_gains, neighbours
from mmwfilter.models.power import checked_patterns

_NO_PERIOD = 1e9


def top_lobe(values: Array, top: int) -> tuple[float, float]:
    """Return the centre of the lobe at `top`, and its width from there to the first null."""
    low = np.flatnonzero(values < values[top] / 2)
    lobe = np.arange(low[low < top].max(initial=-1) + 1, low[low > top].min(initial=len(values)))
    width = values[lobe].sum() / values[top] / 0.72  # as for the lobe of a uniform array
    if lobe[0] == 0 or lobe[-1] == len(values) - 1:  # part of it is cut off
        width = max(width, abs(lobe - top).max() / 0.443)
    return values[lobe] @ lobe / values[lobe].sum(), width


class Layout:
    """Beams on a line, a ring or a grid, with the main lobes of a uniform array.

    Attributes
    ----------
    shape : ndarray, shape (A,)
        Beams along each axis.
    places : ndarray, shape (A, beams)
    """

    def __init__(self, shape: tuple[int, ...], wrap: bool) -> None:
        self.shape, self.wrap = np.array([n for n in shape if n > 1]), wrap
        self.places = np.indices(tuple(self.shape), float).reshape(len(self.shape), -1)
        self._period = self.shape * (1.0 if wrap else _NO_PERIOD)

    def squares(self, place: Array, unit: Array, wrap: bool) -> Array:
        """Return the beams' squared offsets (A, beams) from a place, in a `unit` (A,).

        With `wrap`, they go the short way round, as if opposite edges met.
        """
        offsets, period = self.places - place[:, None], self.shape[:, None]
        if wrap:
            offsets -= period * np.rint(offsets / period)
        return np.square(offsets / unit[:, None])

    def neighbours(self, beam: int, width: Array) -> tuple[Array, Array]:
        """Return the beams whose lobes overlap that of one beam, and by how much."""
        return neighbours(self.places, self._period, beam, width)

    def gains(self, beams: Array | slice, places: Array, widths: Array) -> Array:
        """Return the power gains (points, beams) of lobes; `places` is (A, points)."""
        return lobe_gains(np.ascontiguousarray(self.places[:, beams]), self._period, places, widths)

    def widths(self, powers: Array) -> Array:
        """Return the width (A,) of the highest lobe in a sweep's powers above the floor."""
        grid, found = powers.reshape(self.shape), []
        top = np.unravel_index(powers.argmax(), grid.shape)
        for axis, size in enumerate(grid.shape):
            shift = (size // 2 - top[axis]) * self.wrap
            line = np.roll(np.moveaxis(grid, axis, -1)[top[:axis] + top[axis + 1 :]], shift)
            found.append(top_lobe(line, int(top[axis] + shift))[1])
        return np.maximum(found, 1.0)


class Patterns(Layout):
    """Beams in any order, whose gains were measured over an even grid of angles."""

    def __init__(self, beams: int, wrap: bool, patterns: ArrayLike) -> None:
        table = checked_patterns(patterns)
        if len(table) != beams:
            raise ValueError(
                f"patterns must have one row for each of {beams} beams, got {len(table)}"
            )
        table = (table - np.quantile(table, 0.1, axis=1, keepdims=True)).clip(0) + 1e-300
        centres, widths = np.transpose([top_lobe(row, int(row.argmax())) for row in table])
        if not np.ptp(centres):
            raise ValueError("patterns must peak in different directions")
        super().__init__((beams,), wrap)
        self._table, self._pitch = table / table.max(), table.shape[1] / beams
        self.places, self._width = centres[None] / self._pitch, np.median(widths) / self._pitch

    @property
    def in_order(self) -> bool:
        """Whether nine in ten steps from one index to the next go the same way."""
        steps = np.sign(np.diff(self.places[0]))
        return bool(min(np.mean(steps > 0), np.mean(steps < 0)) <= 0.1)

    def gains(self, beams: Array | slice, places: Array, widths: Array) -> Array:
        """Return the table's gains, joined by straight lines. The widths play no part."""
        column, part = np.divmod(places[0] * self._pitch, 1)
        rows, mode = self._table[beams], "wrap" if self.wrap else "clip"
        below, above = (rows.take(column.astype(int) + k, 1, mode=mode) for k in (0, 1))
        return np.ascontiguousarray((below + part * (above - below)).T)

    def widths(self, powers: Array) -> Array:
        """Return the table's median width."""
        return np.array([max(self._width, 1.0)])


def choose_layout(
    shape: tuple[int, ...], wrap: bool, ordered: bool, patterns: ArrayLike | None
) -> Layout | None:
    """Return the layout of a codebook, or None for beams that say nothing of each other.

    Patterns that only confirm the order of the indices are set aside: a lobe that is learned from
    the readings fits a radio in use better than a table from a chamber does.
    """
    if patterns is None:
        return Layout(shape, wrap) if ordered else None
    if len(shape) > 1:
        raise ValueError("patterns cover one angle, so beams must be a number, not a grid")
    measured = Patterns(shape[0], wrap, patterns)
    return Layout(shape, wrap) if measured.in_order else measured
