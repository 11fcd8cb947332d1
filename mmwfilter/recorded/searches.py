"""The plain ways to choose a beam from recorded sweeps, which `replay` sets beside the tracker."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mmwfilter._checks import Array

_DROP = 10 ** (-8 / 10)  # a level this far under its recent best starts a sweep
_MEMORY = 0.99  # share of that best which is left after a slot
_PATIENCE = 0.7  # and after a sweep, so that a lasting drop does not use up the budget
_STRIDE = 3  # such a sweep takes every third beam, and the next one another third
_RESERVE = 0.75  # share of each later slot's probes that sweeps must leave, up to three


class Neighbourhood:
    """Which beams of a codebook are near each other. In no order, all others are equally far."""

    def __init__(self, shape: tuple[int, ...], wrap: bool, ordered: bool) -> None:
        self._shape, self._wrap, self._ordered = shape, wrap, ordered
        self._places = np.indices(shape).reshape(len(shape), -1)
        self.adjacent = 1 + 2 * len(shape)  # a beam and those next to it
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


def periodic_sweep(search: Search) -> None:
    """Sweep at even intervals, and hold the best beam in between.

    A sweep starts nearest to the chosen beam, as the cap or the budget may cut it short.
    """
    while search.slots_left:
        beams, search.level = search.near.by_distance(search.beam)[0][: search.budget], 0.0
        for first in range(0, max(len(beams), 1), search.cap)[: search.slots_left]:
            search.measure(beams[first : first + search.cap], search.level)
        full, rest = divmod(search.budget, search.size)
        busy = full * math.ceil(search.size / search.cap) + math.ceil(rest / search.cap)
        for _ in range((search.slots_left - busy) // (full + bool(rest) + 1)):
            search.measure(np.empty(0, int), search.level)


def neighbour_search(search: Search) -> None:
    """Measure the beams around the last best, and sweep at the start and after a drop.

    A sweep that the cap spreads over several slots goes on beside the neighbours, in shuffled
    order. Between sweeps, the search saves twice the probes per slot that drops have cost so far.
    """
    near, slots = search.near, search.slots_left
    order = np.random.default_rng(0).permutation(search.size)
    first = order[: min(search.cap, search.budget)]
    search.measure(first)
    waiting, recent, swept = order[len(first) :], search.level, 0
    reserve = min(3, _RESERVE * search.budget / slots)
    while left := search.slots_left:
        if search.level <= _DROP * recent and not len(waiting):
            waiting = order[(order + left) % _STRIDE == 0]
            swept, recent = swept + len(waiting), _PATIENCE * recent
        mean = search.budget / left
        surplus = min(search.budget - search.cap * (left - 1), search.cap)  # no later slot has room
        count = max(min(near.adjacent, mean, search.cap // 2 + 1), surplus)
        room = int(min(search.cap - round(count), search.budget - count - reserve * (left - 1)))
        if room < 1 or not len(waiting):
            count = min(max(count, mean - 2 * swept / (slots - left)), search.cap)
        around = near.nearest(search.beam, round(count), turn=left)
        waiting = waiting[~np.isin(waiting, around)] if room > 0 else waiting[:0]
        search.measure(np.union1d(around, waiting[:room]))
        waiting, recent = waiting[room:], max(search.level, _MEMORY * recent)


SEARCHES: dict[str, Callable[[Search], None]] = {
    "periodic sweep": periodic_sweep,
    "neighbour search": neighbour_search,
}
