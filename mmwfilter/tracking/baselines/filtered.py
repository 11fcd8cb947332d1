"""A ring of complex pilots in each round, into one of the library's filters on the angles."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.filters.table import make_filter
from mmwfilter.models.gain_free import GainFreeMeasurement
from mmwfilter.models.hybrid import HybridMeasurement
from mmwfilter.models.process import LinearProcess
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.tracking.baselines.base import Script
from mmwfilter.tracking.baselines.follower import Follower


@dataclass(eq=False, kw_only=True)
class Filtered(Follower):
    """A subclass names its `FILTER`, and supplies ``_estimated(u)``, which moves the beams.

    The sources keep the path's gain in the state, and send one pilot. On a real link the gain's
    phase turns by whole cycles between slots, which one pilot cannot tell from a move of the path.
    So here each round solves for the gain, and the state is the cosines alone. That takes a ring of
    pilots around the data beam, one more than there are axes.

    Parameters
    ----------
    radius : float
        Of the ring, in beam widths.
    motion : float
        Deviation of the path's step in a round, in beam widths.
    """

    FILTER: ClassVar[str]

    radius: float
    motion: float

    def _estimated(self, u: Array) -> None:
        raise NotImplementedError

    def _prepare(self) -> None:
        self._require_complex_pilots()
        link = self._link
        self._ring = link.simplex(self.radius)
        self._pilot = HybridMeasurement(link.rx, link.tx, *self._sectors.beams(self._ring), 1.0)
        self._measurement = GainFreeMeasurement(self._pilot, cosines=True)
        walk = LinearProcess(np.eye(len(self.u)), (self.motion * link.width) ** 2)
        self._model = StateSpaceModel(walk, self._measurement)

    def _restart(self) -> None:
        self._filter = make_filter(self.FILTER, self._model, self.u, self._model.channel.Q)

    def _round(self) -> Script[float]:
        beams = self._sectors.beams(self.u + self._ring)
        y = (yield from self._sound(beams)) / math.sqrt(self.noise_var)
        self._filter.predict()
        if not self._coherent(len(y)):  # give the pilots the phases that the estimate predicts
            y = abs(y) * np.exp(1j * np.angle(self._link.gains(self._filter.x[None], *beams)[0]))
        self._pilot.steer(*beams)
        self._filter.update(self._measurement.observe(y))
        self._estimated(self._filter.x.copy())
        return max(np.mean(abs(y) ** 2) - 1, 0)
