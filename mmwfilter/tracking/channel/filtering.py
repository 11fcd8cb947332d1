"""One of the library's filters, run on a changing set of paths."""

from typing import Any

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.filters.ekf import EKF
from mmwfilter.filters.nlms import NLMSFilter
from mmwfilter.filters.table import FILTERS
from mmwfilter.kernels.lanes import summing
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
        self._class, self._widths = FILTERS[name].cls, pilot.aperture.widths
        self._free = GainFreeMeasurement(pilot, cosines=True)
        self._models: dict[int, StateSpaceModel] = {}
        self._filter: Any = None

    def _holding(self, paths: Paths) -> Any:
        x, self._free.paths = paths.x.ravel(), len(paths.ids)
        if self._filter is None or self._filter.dim_x != len(x):
            if len(x) not in self._models:  # each step sets its own F and Q
                self._models[len(x)] = StateSpaceModel(
                    LinearProcess(np.eye(len(x)), 0.0), self._free
                )
            self._filter = self._class.from_model(self._models[len(x)], x, paths.P)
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
        free, f.Q = self._free, Q
        free.observation, free.power = observation, paths.power
        if isinstance(f, NLMSFilter):
            f.mu = abs(paths.P.diagonal()) / 2  # its 2μ stands for a covariance
        f.update(z)
        if isinstance(f, EKF) and _step_length(paths, f.x, self._widths) > p.RELINEARISE:
            at, f = f.x, self._holding(paths)  # the iterated EKF: linearise where the step ended
            J, h = free.jacobian(at), free.h(at)
            f.update(z, lambda x: J, lambda x: h + J @ (x - at))
        return paths._replace(x=f.x.reshape(paths.x.shape), P=(f.P + f.P.T) / 2)


@summing
def _step_length(paths: Paths, x: Array, widths: Array) -> float:
    """How far the paths are from the flat `x`, in widths: the RMS, weighted by their power."""
    square = 0.0
    for k, (axis, path) in enumerate(np.ndindex(paths.agility.shape)):
        square += paths.power[path] * ((x[k] - paths.x[0, axis, path]) / widths[axis]) ** 2
    return float(np.sqrt(square / paths.power.sum()))
