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
from mmwfilter.kernels.lanes import part, step, summing
from mmwfilter.tracking.beam.known import Serving
from mmwfilter.tracking.beam.probes import Arrays, Offers
from mmwfilter.tracking.beam.undetected import LADDER, Undetected, detection, ticks
from mmwfilter.tracking.parameters import Model
from mmwfilter.tracking.points import LOGISTIC

_MOST_HALVINGS = 4  # of its gain, that a wide beam may have at one end

_detection = part(detection)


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
        self._halvings = int(self._rx.cover.halvings[-1] + self._tx.cover.halvings[-1] + 1)

    def offers(
        self, undetected: Undetected, serving: Serving, noise: float, price: float, most: int
    ) -> Offers:
        """Equation (12). Return up to `most` offers whose value is over `price`."""
        rx, tx, counts = self._rx, self._tx, (undetected.intensity, undetected.births)
        rewards = _rewards(*counts, undetected.usual, serving, noise, self._halvings, self._model)
        pairs, values = cover_rewards(rx.cover, tx.cover, rewards, price, most)
        r, t = pairs[0], pairs[1]
        centres = np.concatenate([rx.centres.take(r, 0), tx.centres.take(t, 0)], 1)
        return Offers(
            values, centres, np.concatenate([rx.active.take(r, 0), tx.active.take(t, 0)], 1)
        )


@part
def _rate_gain(level: float, amplitude: float, variance: float, model: Model) -> float:
    """The nats that a path of the amplitude `level` is expected to add to the rate."""
    rival = math.hypot(amplitude, 1)
    scale = math.sqrt(variance + (model.fading * level) ** 2) / LOGISTIC
    lead = (math.hypot(level, 1) - rival) / scale
    lead = scale * (max(lead, 0.0) + math.log1p(math.exp(-abs(lead))))  # E max(·, 0)
    return 2 * math.log1p(lead / rival)


@step
def _slots_saved(
    intensity: Array, births: Array, usual: float, serving: Serving, model: Model
) -> Array:
    """The later slots in which a path in each cell would go unused without this probe.

    That is half as long as the cell has waited, or a whole life if it is never probed. The wait
    counts from the last probe that could have detected a path of twice the serving power. A path
    that turned away adds to one level, but time adds to all.
    """
    better = max(math.sqrt(2 * (serving.amplitude**2 + 1)), model.threshold)
    slots = intensity[0].copy()
    for level in range(1, LEVELS):
        if usual * LADDER[level - 1] < better:
            for i in range(slots.size):
                slots[i] = min(slots[i], intensity[level, i])
    life = np.float32(model.lifetime)
    for i in range(slots.size):
        waited = min(slots[i] / births[i], life)
        slots[i] = waited * life / (life + life - waited)
    return slots


@summing
def _rewards(
    intensity: Array,
    births: Array,
    usual: float,
    serving: Serving,
    noise: float,
    halvings: int,
    model: Model,
) -> Array:
    """Equation (12): each cell's term, for a beam pair whose gain is halved 0, 1, ... times."""
    flat = intensity.reshape(LEVELS, -1)
    saved = _slots_saved(flat, births.reshape(-1), usual, serving, model)
    rewards = np.zeros((halvings, saved.size), np.float32)
    for level in range(LEVELS):
        a, rival = usual * LADDER[level], max(serving.amplitude, serving.recent)
        now = np.float32(_rate_gain(a, serving.amplitude, serving.variance, model))
        later = np.float32(_rate_gain(a, rival, serving.variance, model))
        for j in range(halvings):
            chance = _detection(a / math.sqrt(2**j), noise, model)
            worth = np.float32(model.wide_discount**j * chance)
            for i in range(saved.size):
                rewards[j, i] += worth * flat[level, i] * (now + later * saved[i])
    return rewards.reshape(halvings, *births.shape)
