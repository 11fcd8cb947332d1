"""The value of a probe elsewhere: the chance that it detects a better path."""

import math
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmwfilter._checks import Array
from mmwfilter.kernels.design import Cover, cover_rewards
from mmwfilter.kernels.intensity import LEVELS
from mmwfilter.tracking.beam.known import Serving
from mmwfilter.tracking.beam.probes import Arrays, Offers
from mmwfilter.tracking.beam.undetected import Undetected, ticks
from mmwfilter.tracking.parameters import Model
from mmwfilter.tracking.points import LOGISTIC

_MOST_HALVINGS = 4  # of its gain, that a wide beam may have at one end


class _Book(NamedTuple):
    """The beams that one array can search with, narrowest first."""

    centres: Array  # (beams, axes)
    active: Array  # (beams, axes)
    cover: Cover


def _cover(active: int, size: int, axes: int) -> sparse.csr_array:
    """How well each beam of `active` antennas covers each cell of its main lobe, along an axis."""
    turns = ((ticks(size, size, axes) - ticks(active, size, axes)[:, None]) / size + 0.5) % 1 - 0.5
    gains = abs(np.sinc(active * turns) / np.sinc(turns))
    return sparse.csr_array(gains**1.5 * (abs(active * turns) < 0.8))


@lru_cache(8)
def _book(sizes: tuple[int, ...], wide: bool) -> _Book:
    """Beams of all antennas and, if `wide`, of half of them along each axis, and so on."""
    centres, actives, halvings, covers = [], [], [], []
    for active in dict.fromkeys(tuple(max(n >> k, 1) for n in sizes) for k in range(1 + 3 * wide)):
        halved = round(math.log2(math.prod(sizes) / math.prod(active)))
        if halved <= _MOST_HALVINGS:
            axes = [(k, n, len(sizes)) for k, n in zip(active, sizes, strict=True)]
            beams = list(product(*(ticks(*axis) for axis in axes)))
            centres += beams
            actives += [active] * len(beams)
            halvings += [halved] * len(beams)
            lines = (_cover(*axis) for axis in axes)
            covers.append(reduce(sparse.kron, lines, sparse.csr_array([[1.0]])))
    cover = sparse.vstack(covers, format="csr")
    cover.eliminate_zeros()
    entries = cover.indptr.astype("u4"), cover.indices.astype("u4"), cover.data.astype("f4")
    return _Book(np.array(centres), np.array(actives, float), Cover(*entries, np.array(halvings)))


class Search:
    """Offers the beam pairs that cover most of the undetected paths' value."""

    def __init__(self, arrays: Arrays, model: Model, wide: bool) -> None:
        self._model = model
        self._rx, self._tx = (
            _book(tuple(n for n in array.shape if n > 1), wide and array.codebook is None)
            for array in (arrays.rx, arrays.tx)
        )
        halvings = np.arange(self._rx.cover.halvings[-1] + self._tx.cover.halvings[-1] + 1)[:, None]
        self._gains, self._discounts = 0.5**halvings, model.wide_discount**halvings

    def offers(
        self, undetected: Undetected, serving: Serving, noise: float, price: float, most: int
    ) -> Offers:
        """Equation (12). Return up to `most` offers whose value is over `price`."""
        levels, rx, tx = undetected.levels, self._rx, self._tx
        detection = self._detection(levels, noise)
        gains = self._rate_gains(levels, serving)[:, None] * (detection * self._discounts)
        tables = np.concatenate([gains, detection[None]], dtype=np.float32).reshape(-1, LEVELS)
        maps = tables @ undetected.intensity.reshape(LEVELS, -1)
        rewards, later, counts = maps.reshape(3, -1, *undetected.births.shape)
        rewards += later * self._slots_saved(undetected, levels, serving)
        (r, t), values = cover_rewards(rx.cover, tx.cover, rewards, counts, price, most)
        centres = np.concatenate([rx.centres.take(r, 0), tx.centres.take(t, 0)], 1)
        return Offers(
            values, centres, np.concatenate([rx.active.take(r, 0), tx.active.take(t, 0)], 1)
        )

    def _detection(self, levels: Array, noise: float) -> Array:
        """The chance (halvings, levels) that a probe detects a path at its peak."""
        odds = (self._gains * (levels**2 / (self._model.threshold**2 * (0.5 + noise)))) ** 2
        return odds / (1 + odds)

    def _rate_gains(self, levels: Array, serving: Serving) -> Array:
        """The nats (2, levels) that a path is expected to add to the rate, now and in later slots.

        Later, it must also beat the path that was recently served, which may well be found again.
        """
        amplitudes = serving.amplitude, max(serving.amplitude, serving.recent)
        rival = np.array([[math.hypot(amplitude, 1)] for amplitude in amplitudes])
        scale = np.hypot(math.sqrt(serving.variance), self._model.fading * levels) / LOGISTIC
        lead = scale * np.logaddexp(0, (np.hypot(levels, 1) - rival) / scale)  # E max(·, 0)
        return 2 * np.log1p(lead / rival)

    def _slots_saved(self, undetected: Undetected, levels: Array, serving: Serving) -> Array:
        """The later slots in which a path in each cell would go unused without this probe.

        That is half as long as the cell has waited, or a whole life if it is never probed. The wait
        counts from the last probe that could have detected a path of twice the serving power.
        """
        model = self._model
        better = max(math.sqrt(2 * (serving.amplitude**2 + 1)), model.threshold)
        # A path that turned away adds to one level, but time adds to all.
        piled = undetected.intensity[: levels.searchsorted(better) + 1].min(axis=0)
        waited = np.minimum(piled / undetected.births, model.lifetime)
        return waited / (2 - waited / model.lifetime)
