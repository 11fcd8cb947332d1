"""Where a codebook's beams point, and their gains. Places and widths are counted in beams."""

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter._checks import Array
from mmwfilter.kernels.peak import Grid, grid_profile, lobe_gains
from mmwfilter.models.power import checked_patterns

_NO_PERIOD = 1e9
_HALF_POWER = 0.886  # widths between the half-power points of sinc²


def _width(powers: Array) -> float:
    """Return the width of the highest lobe along a line, from its samples within 3 dB."""
    return np.count_nonzero(powers >= powers.max() / 2) / _HALF_POWER


def _centre(powers: Array) -> float:
    """Return the mean place of the highest lobe along a line."""
    top, low = powers.argmax(), np.flatnonzero(powers < powers.max() / 2)
    lobe = np.arange(low[low < top].max(initial=-1) + 1, low[low > top].min(initial=len(powers)))
    return powers[lobe] @ lobe / powers[lobe].sum()


class Layout:
    """Beams on a line, a ring or a grid, with the main lobes of a uniform array.

    Attributes
    ----------
    grid : Grid
    wrap : bool
    """

    def __init__(self, shape: tuple[int, ...], wrap: bool) -> None:
        sizes, self.wrap = np.array([n for n in shape if n > 1]), wrap
        places = np.indices(tuple(sizes), float).reshape(len(sizes), -1)
        self.grid = Grid(places, sizes, sizes * (1.0 if wrap else _NO_PERIOD))

    def lobe(self, place: Array, width: Array) -> Array:
        """Return each beam's power gain on a path."""
        return grid_profile(self.grid, place.copy(), width, None)

    def overlaps(self, beams: Array, width: Array) -> Array:
        """Return how far some `beams`' lobes overlap with all beams, from 0 to 1."""
        places = self.grid.places.T.take(beams, 0)
        return np.array([grid_profile(self.grid, place, width, None) for place in places])

    def gains(self, beams: Array, places: Array, widths: Array) -> Array:
        """Return the power gains (points, beams) on paths; `places` is (A, points)."""
        return lobe_gains(self.grid.places.take(beams, 1), self.grid.periods, places, widths)

    def first_width(self, beams: Array, powers: Array) -> Array:
        """Return the width (A,) of the highest lobe in some beams' `powers` above the floor.

        Only a whole sweep shows it. Otherwise it is taken to be that of 16 antennas.
        """
        if len(beams) < self.grid.places.shape[1]:
            return (self.grid.shape / 16).clip(1)
        grid = powers.reshape(self.grid.shape)
        top = np.argwhere(grid == grid.max())[0].tolist()
        lines = (grid[(*top[:axis], slice(None), *top[axis + 1 :])] for axis in range(grid.ndim))
        return np.array([_width(line) for line in lines])


class Patterns(Layout):
    """Beams in any order, whose gains were measured over an even grid of angles."""

    def __init__(self, beams: int, wrap: bool, patterns: ArrayLike) -> None:
        table = checked_patterns(patterns)
        if len(table) != beams:
            raise ValueError(
                f"patterns must have one row for each of {beams} beams, got {len(table)}"
            )
        table = (table - np.quantile(table, 0.1, axis=1, keepdims=True)).clip(0) + 1e-300
        centres, widths = np.transpose([(_centre(row), _width(row)) for row in table])
        if not np.ptp(centres):
            raise ValueError("patterns must peak in different directions")
        super().__init__((beams,), wrap)
        self._table, self._pitch = table / table.max(), table.shape[1] / beams
        self.grid = self.grid._replace(places=centres[None] / self._pitch)
        self._width = np.median(widths) / self._pitch

    @property
    def in_order(self) -> bool:
        """Whether nine in ten steps from one index to the next go the same way."""
        steps = np.sign(np.diff(self.grid.places[0]))
        return bool(min(np.mean(steps > 0), np.mean(steps < 0)) <= 0.1)

    def lobe(self, place: Array, width: Array) -> Array:
        """Return each beam's gain on a path, from the table."""
        return self.gains(np.arange(len(self._table)), place[:, None], width[:, None])[0]

    def gains(self, beams: Array, places: Array, widths: Array) -> Array:
        """Return the table's gains, joined by straight lines. The widths play no part."""
        column, part = np.divmod(places[0] * self._pitch, 1)
        rows, mode = self._table[beams], "wrap" if self.wrap else "clip"
        below, above = (rows.take(column.astype(int) + k, 1, mode=mode) for k in (0, 1))
        return np.ascontiguousarray((below + part * (above - below)).T)

    def first_width(self, beams: Array, powers: Array) -> Array:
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
