"""The LMS tracker of Yapıcı and Güvenç, arXiv 1811.11948."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import DivergenceError
from mmwfilter.filters.table import make_filter
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.process import ChannelProcess, join_state
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.tracking.baselines.base import Baseline, Script
from mmwfilter.tracking.baselines.filtered import Filtered


@dataclass(eq=False, kw_only=True)
class SteeredLMS(Filtered):
    """Take one LMS step in each round, and point the beams at the estimate.

    The source listens through a fixed beam, with a fixed step size. Here the beams follow, and the
    step size is matched to `motion` and the path's SNR. `Filtered` has the other departures.
    """

    FILTER = "lms"

    def _estimated(self, u: Array) -> None:
        self.u = u


@dataclass(eq=False, kw_only=True)
class FixedBeamLMS(Baseline):
    """The paper's own setting: one sweep, and then one pilot per slot through the beam it found.

    Data goes through a beam on the estimate. The first pilot is the unit of the gain.
    """

    def _script(self) -> Script[None]:
        self._require_complex_pilots()
        yield from self._sweep()
        link, unit = self._link, 0j
        self.u = link.visible(self.u)
        fixed = self._sectors.beams(self.u[None])
        while not unit:
            unit = (yield fixed)[0]
        noise_var = self.noise_var / math.pow(abs(unit), 2)
        pilot = BeamMeasurement(link.rx, link.tx, *link.angles(self.u), noise_var=noise_var)
        channel = ChannelProcess(rx_axes=len(link.rx.shape), tx_axes=len(link.tx.shape))
        x0 = join_state(np.ones(1, complex), np.arccos(self.u)[None])
        lms = make_filter("lms", StateSpaceModel(channel, pilot), x0)
        while True:
            y = (yield fixed)[0]
            lms.predict()
            with suppress(DivergenceError):
                lms.update(y / unit)
            self.u = np.cos(lms.x[2:])
