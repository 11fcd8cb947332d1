"""What the baselines share: a hierarchical codebook, and how to point between its beams."""

from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.models.arrays import realised, response_at
from mmwfilter.tracking.probing import Link

_FINE = np.linspace(-0.75, 0.75, 13)  # beam widths from a sweep's best beam


class Weights(NamedTuple):
    """Beam pairs, as `BeamPairs` describes them."""

    w: Array
    f: Array


def product(ticks: list[Array]) -> Array:
    """Return every direction (n, A) that takes one of the cosines of each axis."""
    return np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(ticks))


def along(values: Array, matrices: list[Array]) -> Array:
    """Apply one matrix (new, old) to each axis of `values` in turn, and return the result flat."""
    for matrix in matrices:
        values = values.reshape(matrix.shape[1], -1).T @ matrix.T
    return values.ravel()


@lru_cache(64)
def _taper(shape: tuple[int, ...], span: int, flat: bool) -> Array:
    """What widens a steered beam to a sector, element by element."""
    lines = []
    for size in shape:
        count = _fitting(size, span)
        turns = np.outer(np.arange(size) - (size - 1) / 2, np.arange(count) - (count - 1) / 2)
        summed = np.cos(2 * np.pi * turns / size).sum(axis=1)
        line = summed if flat else np.arange(size) < size // count
        lines.append(line / np.sqrt(np.mean(line**2)))
    return reduce(np.kron, lines)


def _fitting(size: int, span: int) -> int:
    """`span`, or the largest power of two that an axis of `size` elements has beams for."""
    return min(span, 1 << size.bit_length() - 1)


class Sectors:
    """Beams that are `span` beam widths wide on every axis, where `span` is a power of two.

    With `flat`, a sector is the sum of the orthogonal beams in it, which is the least-squares fit
    to a flat pattern. Without, it is the beam of one in `span` of the elements, with softer edges.
    """

    def __init__(self, link: Link, flat: bool = False) -> None:
        self.flat = flat
        self.link, self.sizes = link, (*link.rx.shape, *link.tx.shape)
        self.cross = link.pairs(0.5)  # the beams of `between`, about their middle
        self._slope = np.tan(np.pi / 2 / np.take(self.sizes, link.live))

    def spans(self, span: int) -> Array:
        """Return the sectors' width on each axis (A,), which a short axis limits."""
        return np.array([_fitting(size, span) for size in self.sizes])

    def ticks(self, span: int) -> list[Array]:
        """Return the centres of the sectors that cover each axis, as cosines."""
        ticks = []
        for size, wide, width in zip(self.sizes, self.spans(span), self.link.width, strict=True):
            centres = (np.arange(0, size, wide) + (wide - 1) / 2 - size // 2) * width
            ticks.append(centres[abs(centres) < 1 + wide * width / 2])
        return ticks

    def halves(self, u: Array, span: int) -> Array:
        """Return the centres (n, A) of the sectors of half the span that make up the one at `u`."""
        reach = np.where(self.spans(span) == span, span * self.link.width / 4, 0)
        return u + product([np.unique([-step, step]) for step in reach])

    def beams(self, u: Array, span: int = 1) -> Weights:
        """Return the weights that the hardware applies for sectors centred on `u` (..., A)."""
        ends = []
        for array, end in zip((self.link.rx, self.link.tx), self.link.ends, strict=True):
            taper = _taper(array.shape, span, self.flat)
            ends.append(realised(array, response_at(array, u[..., end]) * taper))
        return Weights(*ends)

    def refined(self, y: Array) -> Array:
        """Return the posterior mean of one path's cosines, near the best beam of a full sweep.

        `y` is in units of the noise: coherent pilots, or else their amplitudes.
        """
        link, ticks, filters = self.link, self.ticks(1), []
        best = product(ticks)[abs(y).argmax()]
        tried = best[:, None] + link.width[:, None] * _FINE
        for (size, spacing, sign), fine, line in zip(link.axes, tried, ticks, strict=True):
            phases = 2j * np.pi * sign * spacing * np.arange(size)
            gains = np.exp(np.outer(fine, phases)) @ np.exp(-np.outer(phases, line))
            if not np.iscomplexobj(y):  # far side lobes would add up the noise's amplitudes
                gains = abs(gains) * (abs(gains) > 0.13 * size)
            filters.append(gains / np.linalg.norm(gains, axis=1, keepdims=True).clip(1e-9))
        energy = abs(along(y, filters)) ** 2
        weights = np.exp(energy - energy.max())
        return weights @ product(list(tried)) / weights.sum()

    def between(self, powers: Array) -> Array:
        """Return a path's offset (A,) from the middle of two beams that are one width apart.

        `powers` has the upper and then the lower beam of each live axis. With δ = π/K, the ratio
        (P₊ − P₋)/(P₊ + P₋) = sin x sin δ/(1 − cos x cos δ) inverts, in the amplitudes a, to
        tan(x/2) = tan(δ/2)·(a₊ − a₋)/(a₊ + a₋).
        """
        live, offset = self.link.live, np.zeros(len(self.sizes))
        upper, lower = np.sqrt(powers[::2]), np.sqrt(powers[1::2])
        half = np.arctan2(self._slope * (upper - lower), upper + lower)
        offset[live] = half / np.pi * self.link.period[live]
        return offset
