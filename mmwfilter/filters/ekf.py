"""filterpy's EKF, wired to a model and with its traps closed."""

from functools import cached_property
from typing import Self, cast

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from numpy.typing import ArrayLike

from mmwfilter._checks import Array
from mmwfilter.filters.base import Function, atomic
from mmwfilter.filters.linearised import LinearisedFilter, Residual, blame, joseph
from mmwfilter.filters.noise import as_covariance, check_result, floored, inverse
from mmwfilter.filters.run import known_start
from mmwfilter.filters.sparse import Innovation
from mmwfilter.kernels.small import largest
from mmwfilter.models.pilots import Pilot
from mmwfilter.models.statespace import StateSpaceModel


class EKF(LinearisedFilter, ExtendedKalmanFilter):
    """filterpy's ``ExtendedKalmanFilter``, whose ``update`` needs only the pilot."""

    P: Array

    @cached_property
    def K(self) -> Array:  # type: ignore[override]
        """The last gain, shape (dim_x, dim_z). With a sparse R it is built when you read it."""
        return cast(Innovation, self._parts).gain()

    @classmethod
    def from_model(cls, model: StateSpaceModel, x0: Array, P0: Array | None) -> Self:
        """`make_filter`, for checked arguments."""
        self = cls(model.dim_x, 1)  # filterpy would fill dim_z × dim_z matrices
        return self._attach(model, x0, known_start(P0))

    def predict_x(self, u: ArrayLike | None = 0) -> None:
        """Set x ← Fx + Bu. None, which ``IMMEstimator`` passes, means no control input."""
        self.x = self._moved(self._transition(), self._control(u))

    @atomic
    def predict(self, u: ArrayLike | None = 0) -> None:
        """Advance one step: `predict_x`, and P ← FPFᵀ + Q."""
        self.predict_x(u)
        F = self._transition()
        P = self._spread(F)
        check_result(self.x, P)
        self._predicted(self.x, P, F, None)

    def update(
        self,
        z: Pilot,
        HJacobian: Function | None = None,
        Hx: Function | None = None,
        R: ArrayLike | None = None,
        args: object = (),
        hx_args: object = (),
        residual: Residual = np.subtract,
    ) -> None:
        """Update with a pilot; the arguments are those of `LMSFilter.update`."""
        x, z, h, J, missed = self._linearise(z, HJacobian, Hx, R, args, hx_args, residual)
        P, noise, y = as_covariance("P", self.P, self.dim_x), self._noise(R, missed), z - h
        if not isinstance(noise, np.ndarray):  # the same step, with no dim_z × dim_z matrix
            parts = Innovation(J, P, noise)
            x_next, P = x + parts.correction(y), parts.posterior()
            if largest(x_next) + largest(P) == np.inf:
                blame(x, h, J)
                check_result(x_next, P)
            self.__dict__.pop("K", None)
            return self._updated(x_next, P, z, missed, y, parts)
        if largest(x) + largest(h) + largest(J) == np.inf:
            blame(x, h, J)
        noise = floored(noise, (J * J).dot(P.diagonal()))
        S = J.dot(P).dot(J.T) + noise
        SI = inverse(S, missed)
        K = P.dot(J.T).dot(SI)
        x, P = x + K.dot(y), joseph(P, K, J, noise)
        check_result(x, P)
        self.K, self.SI = K, SI
        self._updated(x, P, z, missed, y, S)
