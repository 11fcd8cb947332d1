"""Looking beyond the tracked path: a memory of other paths, and a queue for the spare pilots."""

from dataclasses import dataclass

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.tracking.probing import Link

MEMORY = 4  # paths

_TURNED = 0.5  # beam widths of travel at one end, after which remembered angles there are stale
_MISSED = 60  # slots for which a stronger path that fell silent is sought keenly


@dataclass(eq=False)
class Known:
    """A path as it was last seen."""

    u: Array
    level: float
    travel: Array
    drift: Array
    slot: int
    silent: bool


class Scout:
    """Remembers paths, and proposes directions in which one may be found.

    When the tracked path moves at one end, that array has probably turned, and the other paths
    have moved there too. They are then sought with a sweep of that end alone.
    """

    def __init__(self, link: Link) -> None:
        self.link, self.slot = link, 0
        self.known: list[Known] = []  # the latest first
        self.travel = np.zeros(len(link.width))  # of the tracked path, in beam widths
        self._drift = self.travel.copy()  # its average motion in a slot
        self._queue, self._cell = link.grid[:0], 0
        self._grid = link.grid[np.random.default_rng(0).permutation(len(link.grid))]

    def follow(self, moved: Array) -> None:
        """Note how far the tracked path has moved in this slot, in beam widths."""
        self.travel = self.travel + moved
        self._drift = self._drift + 0.05 * (moved - self._drift)

    def turned(self, path: Known) -> list[int]:
        """Return the ends at which the tracked path has moved since `path` was seen."""
        moved = abs(self.travel - path.travel)
        return [end for end, axes in enumerate(self.link.ends) if moved[axes].max() > _TURNED]

    def recall(self, u: Array) -> Known | None:
        """Return the remembered path that `u` could be."""
        for path in self.known:
            distance, turned = abs(self.link.offset(path.u, u)), self.turned(path)
            if len(turned) == 1:
                distance[self.link.ends[turned[0]]] = 0
            if distance.max() < 1:
                return path
        return None

    def forget(self, u: Array) -> None:
        """Drop what is remembered of the path at `u`, and plan anew."""
        same = self.recall(u)
        self.known = [path for path in self.known if path is not same]
        self._queue = self._queue[:0]

    def remember(self, u: Array, level: float, silent: bool = False) -> None:
        """Note a path that was just seen, or that just fell silent."""
        same = self.recall(u)
        others = [path for path in self.known if path is not same]
        level = max(level, same.level * 0.7) if same else level  # it may have been half heard
        self.known = [Known(u, level, self.travel, self._drift, self.slot, silent), *others][
            :MEMORY
        ]

    def fallback(self, level: float) -> Array | None:
        """Return the strongest path above `level` that should still be where it was."""
        standing = [p for p in self.known if p.level > level and not (p.silent or self.turned(p))]
        return max(standing, key=lambda path: path.level).u if standing else None

    def missed(self, level: float) -> Known | None:
        """Return the latest path that was clearly stronger than `level`."""
        return next((path for path in self.known if path.level > 2 * level), None)

    def keen(self, level: float) -> bool:
        """Tell whether a stronger path was seen so lately that it is worth more pilots."""
        path = self.missed(level)
        return path is not None and self.slot - path.slot < _MISSED

    def take(self, count: int, level: float) -> Array:
        """Return `count` directions to try while the tracked path has this `level`."""
        while len(self._queue) < count:
            leads = [path.u[None] for path in self.known]
            if path := self.missed(level):
                leads += [self.link.fan(path.u, end) for end in self.turned(path)]
                if path.silent:  # it may have moved on behind an obstacle
                    ahead = path.u + path.drift * self.link.width * min(self.slot - path.slot, 200)
                    leads += [ahead[None], ahead + self.link.pairs(0.9)]
            cells = self._cell + np.arange(
                4 if self.keen(level) else max(count, 12) * (1 + bool(level))
            )
            self._cell = (cells[-1] + 1) % len(self._grid)
            self._queue = np.vstack([self._queue, *leads, self._grid[cells % len(self._grid)]])
        taken, self._queue = self._queue[:count], self._queue[count:]
        return taken
