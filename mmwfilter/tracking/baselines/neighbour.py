"""Neighbour search."""

from dataclasses import dataclass

import numpy as np

from mmwfilter.tracking.baselines.base import Script
from mmwfilter.tracking.baselines.follower import Follower


@dataclass(eq=False, kw_only=True)
class NeighbourSearch(Follower):
    """Sound the data beam and its neighbours, `step` beam widths along each axis; keep the best."""

    step: float

    def _round(self) -> Script[float]:
        # Beams closer than a fixed codebook's would round to one codeword, and never move.
        step = self.step if self._steerable else max(self.step, 0.75)
        tried = np.concatenate([self.u[None], self.u + 2 * step * self._sectors.cross])
        powers = yield from self._powers(self._sectors.beams(tried))
        self.u = tried[powers.argmax()]
        return powers.max()
