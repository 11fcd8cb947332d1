"""The EKF in the form that a tracker's slot has time for."""

from typing import Any

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.filters.table import look_up, make_filter
from mmwfilter.kernels.kalman import update_one
from mmwfilter.models.statespace import StateSpaceModel


class LightEKF:
    """The EKF of `filter_trials`, for one state and R = r·I, with no checks and no copies kept.

    filterpy's own predict and update would take half of a 125 µs slot.
    """

    def __init__(self, model: StateSpaceModel, x0: Array, P0: Array) -> None:
        self.x, self.P, self.R = x0, P0, model.measurement.R
        self.F, self.Q, self._measurement = model.channel.F, model.channel.Q, model.measurement

    def predict(self) -> None:
        """Advance one step."""
        self.x, self.P = self.F.dot(self.x), self.F.dot(self.P).dot(self.F.T) + self.Q

    def update(self, z: Array) -> None:
        """Update with a flat real measurement."""
        x, P = self.x.copy(), self.P.copy()
        self.z, self.y = z, z - self._measurement.h(self.x)
        update_one(x, P, self._measurement.jacobian(self.x), self.y.copy(), self.R[0, 0])
        self.x, self.P = x, P


def loop_filter(name: str, model: StateSpaceModel, x0: Array, P0: Array, **options: Any) -> Any:
    """`make_filter` for a tracker, which checks its own input."""
    look_up(name, options)
    if name == "ekf":
        return LightEKF(model, np.array(x0), np.array(P0))
    return make_filter(name, model, x0, P0, **options)
