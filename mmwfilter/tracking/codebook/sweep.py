"""The first sweep, which a cap on the probes may spread over several slots."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.tracking.codebook.layout import Layout

_FINEST = 0.9  # widths from its nearest probe at which a beam counts as swept


class Sweep:
    """Goes from coarse to fine: each probe is the beam that is furthest from all before it."""

    def __init__(self, count: int, layout: Layout | None) -> None:
        self._layout, self._gaps = layout, np.full(count, np.inf)  # squared, in beams

    def done(self, width: float) -> bool:
        """Tell whether a lobe of this `width` can no longer hide between the probes."""
        return bool(self._gaps.max() <= (_FINEST * width) ** 2)

    def extend(self, beams: list[int], cap: int) -> Array:
        """Return `beams`, and as many more as the `cap` allows."""
        if cap == len(self._gaps):
            return np.arange(cap)
        gaps = self._gaps
        for beam in beams:
            gaps = self._closer(gaps, beam)
        while len(beams) < cap and gaps.any():
            beams = [*beams, int(gaps.argmax())]
            gaps = self._closer(gaps, beams[-1])
        return np.array(beams)

    def note(self, beams: Array) -> None:
        """Count some beams as swept."""
        self._gaps[beams] = 0
        for beam in beams if self._gaps.any() else ():
            self._gaps = self._closer(self._gaps, beam)

    def _closer(self, gaps: Array, beam: int) -> Array:
        own = np.arange(len(gaps)) != beam
        if (layout := self._layout) is None:
            return np.minimum(gaps, own)
        squares = layout.squares(layout.places[:, beam], np.ones(len(layout.shape)), layout.wrap)
        return np.minimum(gaps, squares.sum(axis=0) + 1e-9 * own)
