"""The plain ways to choose a beam from recorded sweeps, which `replay` sets beside the tracker."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mmwfilter._checks import Array

_DROP = 10 ** (-8 / 10)  # a level this far under its recent best starts a sweep
_MEMORY = 0.99  # share of that best which is left after a slot
_PATIENCE = 0.8  # share of the drop, in dB, that still counts after a sweep
_STRIDE = 3  # such a sweep takes every third beam, and the next one another third
_RESERVE = 2  # probes per slot that it must leave for the rest of the pass


class Neighbourhood:
    """Which beams of a codebook are near each other. In no order, all others are equally far."""

    def __init__(self, shape: tuple[int, ...], wrap: bool, ordered: bool) -> None:
        self._shape, self._wrap, self._ordered = shape, wrap, ordered
        self._places = np.indices(shape).reshape(len(shape), -1)
        self.by_distance = lru_cache(256)(self._by_distance)

    def _by_distance(self, beam: int) -> tuple[Array, Array]:
        """All beams from the nearest to `beam` on, and their squared distances."""
        offsets, last = self._places - self._places[:, beam, None], self._shape[-1]
        if self._wrap:
            offsets[-1] = (offsets[-1] + last // 2) % last - last // 2
        distance = np.sum(offsets**2, axis=0).clip(0, None if self._ordered else 1)
        order = distance.argsort(kind="stable")
        return order, distance[order]

    def nearest(self, beam: int, count: int, turn: int) -> Array:
        """Return the `count` beams nearest to `beam`. Equally near ones come round with `turn`."""
        order, distance = self.by_distance(beam)
        edge = distance[max(count - 1, 0)]
        inner, ring = order[distance < edge], order[distance == edge]
        spare = count - len(inner)
        return np.sort(np.append(inner, np.roll(ring, -turn * spare)[:spare]))


class Search:
    """A search through one pass, with a `budget` of probes in all and at most `cap` in a slot.

    Attributes
    ----------
    chosen, probes : list of int
        The beam for data, and the probes spent, in each slot so far.
    level : float
        The chosen beam's last reading; 0 if it gave none.
    """

    def __init__(self, powers: Array, budget: int, cap: int, near: Neighbourhood) -> None:
        self._powers, self.budget, self.near = powers, budget, near
        self.size, self.cap = powers.shape[1], min(cap, powers.shape[1])
        self.chosen: list[int] = []
        self.probes: list[int] = []
        self.beam, self.level = 0, 0.0

    @property
    def slots_left(self) -> int:
        """Slots until the pass ends."""
        return len(self._powers) - len(self.chosen)

    def measure(self, beams: Array, to_beat: float = 0.0) -> None:
        """Spend a slot on `beams`, and choose the strongest if its reading is over `to_beat`."""
        readings = np.nan_to_num(self._powers[len(self.chosen), beams])
        self.level = readings.max(initial=to_beat)
        if self.level > to_beat:
            self.beam = int(beams[readings.argmax()])
        self.budget -= len(beams)
        self.chosen.append(self.beam)
        self.probes.append(len(beams))

    def sweep(self, stride: int = 1) -> None:
        """Measure every `stride`-th beam, nearest first, as fast and as far as the limits allow."""
        beams = self.near.by_distance(self.beam)[0]
        beams, self.level = beams[(beams + self.slots_left) % stride == 0][: self.budget], 0.0
        for first in range(0, max(len(beams), 1), self.cap)[: self.slots_left]:
            self.measure(beams[first : first + self.cap], self.level)


def periodic_sweep(search: Search) -> None:
    """Sweep at even intervals, and hold the best beam in between."""
    while search.slots_left:
        search.sweep()
        full, rest = divmod(search.budget, search.size)
        busy = full * math.ceil(search.size / search.cap) + math.ceil(rest / search.cap)
        for _ in range((search.slots_left - busy) // (full + bool(rest) + 1)):
            search.measure(np.empty(0, int), search.level)


def neighbour_search(search: Search) -> None:
    """Measure the beams around the last best, and sweep coarsely after a drop."""
    search.sweep()
    recent = search.level
    while left := search.slots_left:
        affordable = search.budget - search.size / _STRIDE >= _RESERVE * left
        if search.level <= _DROP * recent and affordable:
            search.sweep(_STRIDE)
            recent = recent**_PATIENCE * (search.level or _DROP * recent) ** (1 - _PATIENCE)
        else:
            count = min(round(search.budget / left), search.cap)
            search.measure(search.near.nearest(search.beam, count, turn=left))
            recent = max(search.level, _MEMORY * recent)


SEARCHES: dict[str, Callable[[Search], None]] = {
    "periodic sweep": periodic_sweep,
    "neighbour search": neighbour_search,
}
