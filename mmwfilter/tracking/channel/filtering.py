"""One of the library's filters, run on a changing set of paths."""

from typing import Any

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.filters.ekf import EKF
from mmwfilter.filters.nlms import NLMSFilter
from mmwfilter.filters.table import FILTERS
from mmwfilter.models.gain_free import GainFreeMeasurement
from mmwfilter.models.hybrid import HybridMeasurement
from mmwfilter.models.process import LinearProcess
from mmwfilter.models.sounding import Observation
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.tracking.channel import parameters as p
from mmwfilter.tracking.channel.paths import Paths


class PathFilter:
    """Lends the paths to a filter object for one step. A new number of paths gets a new object."""

    def __init__(self, name: str, pilot: HybridMeasurement) -> None:
        self._class, self._pilot = FILTERS[name].cls, pilot
        self._processes: dict[int, LinearProcess] = {}
        self._filter: Any = None

    def _holding(self, paths: Paths) -> Any:
        x = paths.x.ravel()
        if self._filter is None or self._filter.dim_x != len(x):
            if len(x) not in self._processes:  # each step sets its own F and Q
                self._processes[len(x)] = LinearProcess(np.eye(len(x)), 0.0)
            free = GainFreeMeasurement(self._pilot, len(paths.ids), cosines=True)
            model = StateSpaceModel(self._processes[len(x)], free)
            self._filter = self._class.from_model(model, x, paths.P)
        self._filter.x, self._filter.P = x, paths.P
        return self._filter

    def predict(self, paths: Paths, F: Array, Q: Array) -> Paths:
        """Return the paths after the filter's ``predict``."""
        f = self._holding(paths)
        f.F, f.Q = F, Q
        f.predict()
        return paths._replace(x=f.x.reshape(paths.x.shape), P=f.P)

    def update(self, paths: Paths, observation: Observation, Q: Array) -> Paths:
        """Return the paths after the filter's ``update``. LMS takes its step sizes from `Q`."""
        f, z = self._holding(paths), observation.y.view(float)
        free, f.Q = f.measurement, Q
        free.observation, free.power = observation, paths.power
        if isinstance(f, NLMSFilter):
            f.mu = abs(paths.P.diagonal()) / 2  # its 2μ stands for a covariance
        f.update(z)
        step = (f.x.reshape(paths.x.shape)[0].T - paths.places) / self._pilot.aperture.widths
        mean_square = np.sum(paths.power @ step**2) / paths.power.sum()
        if isinstance(f, EKF) and mean_square > p.RELINEARISE**2:
            at, f = f.x, self._holding(paths)  # the iterated EKF: linearise where the step ended
            J, h = free.jacobian(at), free.h(at)
            f.update(z, lambda x: J, lambda x: h + J @ (x - at))
        return paths._replace(x=f.x.reshape(paths.x.shape), P=(f.P + f.P.T) / 2)
