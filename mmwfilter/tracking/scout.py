"""Looking beyond the tracked path: a memory of other paths, and a queue for the spare pilots."""

from dataclasses import dataclass

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.tracking.probing import Link

MEMORY = 4  # paths

_TURNED = 0.75  # beam widths of travel at one end, after which remembered angles there are stale
_WATCHED = 1  # stronger paths, the latest seen, whose return is watched for


@dataclass
class Known:
    """A path as it was last seen."""

    u: Array
    level: float
    travel: Array


class Scout:
    """Remembers paths, and proposes directions in which one may be found.

    When the tracked path moves at one end, that array has probably turned, and the other paths
    have moved there too. They are then sought with a sweep of that end alone.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.known: list[Known] = []  # the latest first
        self.travel = np.zeros(len(link.width))  # of the tracked path, in beam widths
        self._queue, self._cell = link.grid[:0], 0
        self._grid = link.grid[np.random.default_rng(0).permutation(len(link.grid))]

    def recall(self, u: Array) -> Known | None:
        """Return the remembered path within a beam width of `u`."""
        return next((k for k in self.known if abs(self.link.offset(k.u, u)).max() < 1), None)

    def forget(self, u: Array) -> None:
        """Drop what is remembered at `u`, and plan anew."""
        same = self.recall(u)
        self.known = [k for k in self.known if k is not same]
        self._queue = self._queue[:0]

    def remember(self, u: Array, level: float) -> None:
        """Note a path that was just seen."""
        same = self.recall(u)
        others = [k for k in self.known if k is not same]
        self.known = [Known(u, level, self.travel.copy()), *others][:MEMORY]

    def fans(self, path: Known, always: bool = False) -> list[Array]:
        """Return sweeps through `path` of each end that has turned since it was seen."""
        moved = self.travel - path.travel
        ends = [e for e, axes in enumerate(self.link.ends) if always or moved[axes].max() > _TURNED]
        return [self.link.fan(path.u, end) for end in ends]

    def take(self, count: int, level: float) -> Array:
        """Return `count` directions to try while the tracked path has this `level`."""
        while len(self._queue) < count:
            leads = [path.u[None] for path in self.known]
            for path in [path for path in self.known if path.level > 2 * level][:_WATCHED]:
                leads += self.fans(path, always=not level)
            cells = self._cell + np.arange(max(count, 8))
            self._cell = (cells[-1] + 1) % len(self._grid)
            self._queue = np.vstack([self._queue, *leads, self._grid[cells % len(self._grid)]])
        taken, self._queue = self._queue[:count], self._queue[count:]
        return taken
