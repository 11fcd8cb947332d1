"""filterpy's EKF and UKF, wired to a model and with their traps closed."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.errors import DivergenceError
from mmwfilter.filters.base import Filter, as_covariance, as_pilot, as_tuple, atomic
from mmwfilter.filters.run import Run, known_start
from mmwfilter.kernels.kalman import lower_root
from mmwfilter.kernels.kalman_trials import ALPHA, BETA, KAPPA, kalman_trials
from mmwfilter.kernels.small import largest
from mmwfilter.models.process import transition
from mmwfilter.models.statespace import StateSpaceModel

_DIVERGED = "the Kalman filter's state is no longer finite; check the scale of z, P, Q and R"


class _Kalman(Filter):
    """The guards that the EKF and the UKF share."""

    F: Any
    _unscented: ClassVar[bool] = False

    def _settle(self) -> None:
        self._miss()
        self.x_prior, self.P_prior = self.x.copy(), self.P.copy()

    def _miss(self) -> None:
        self._missed, self.z = True, self._no_pilot()
        self.y, self.K = self._like_x(np.zeros(self.dim_z)), np.zeros((self.dim_x, self.dim_z))
        self.S, self.SI = np.zeros((2, self.dim_z, self.dim_z))
        self.x_post, self.P_post = self.x.copy(), self.P.copy()

    def _check_state(self) -> None:
        """Refuse an x, F, P or Q that filterpy would broadcast."""
        n = self.dim_x
        if getattr(self.x, "shape", None) != (n,):
            x = check.vector("x", self.x, n)
            self.x = x if self._unscented else self._like_x(x)
        if getattr(self.F, "shape", None) != (n, n):
            self.F = check.finite("F", self.F, (n, n))
        self.P, self.Q = as_covariance("P", self.P, n), as_covariance("Q", self.Q, n)

    def _check_result(self) -> None:
        if largest(self.x) + largest(self.P) == math.inf:
            raise DivergenceError(_DIVERGED)

    def _guarded(self, z: ArrayLike | None, R: Any, update: Callable[[Array, Array], None]) -> None:
        self._check_state()
        self._follow()
        if z is None:
            self._miss()
        else:
            try:
                update(self._like_x(as_pilot(z, self.dim_z)), self._noise(R))
            except np.linalg.LinAlgError:
                raise ValueError("the update is singular: P and R leave no uncertainty") from None
            self._missed = False
        self._check_result()

    @classmethod
    def _trials(cls, run: Run, out: Array) -> None:
        (trials, steps, n), smooth = out.shape, hasattr(cls, "smooth")
        P0 = known_start(run.P0)
        x_end = run.x0[:0] if run.x_end is None else run.x_end
        P_end = P0 if run.P_end is None else run.P_end
        kept = steps * n * n if smooth else 4 * n * n
        check.fits("the covariances of a run", kept)
        lanes = max(1, 4_000_000 // kept)
        f, Q, flat = run.channel.F.diagonal().copy(), run.channel.Q, out.reshape(trials, -1)
        if not kalman_trials(
            run.pilots, run.x0, P0, f, Q, cls._unscented, smooth, x_end, P_end, lanes, flat
        ):
            raise DivergenceError(_DIVERGED)


class EKF(_Kalman, ExtendedKalmanFilter):
    """filterpy's ``ExtendedKalmanFilter``, whose ``update`` needs only the pilot."""

    @classmethod
    def _wire(cls, model: StateSpaceModel, x0: Array, P0: Array | None) -> Self:
        self = cls(model.dim_x, model.dim_z)._attach(model, x0, known_start(P0))
        self.F = model.channel.F
        self._settle()
        return self

    @atomic
    def predict(self, u: ArrayLike | None = 0) -> None:
        """Advance one step. None, which ``IMMEstimator`` passes, means no control input."""
        self._check_state()
        if u is None or (isinstance(u, int | float) and not u):
            u = self._like_x(np.zeros(np.shape(self.B)[1])) if getattr(self.B, "ndim", 0) else 0
        ExtendedKalmanFilter.predict(self, u)
        self._check_result()

    @atomic
    def update(
        self,
        z: ArrayLike | None,
        HJacobian: Callable[..., Any] | None = None,
        Hx: Callable[..., Any] | None = None,
        R: ArrayLike | None = None,
        args: Any = (),
        hx_args: Any = (),
        residual: Callable[..., Any] = np.subtract,
    ) -> None:
        """Update with a pilot; the arguments are those of `LMSFilter.update`."""

        def update(z: Array, R: Array) -> None:
            jacobian, h = self._functions(HJacobian, Hx)
            stale = self.SI

            def shaped(*given: Any) -> Array:
                return np.asarray(h(*given)).reshape(z.shape)

            ExtendedKalmanFilter.update(self, z, jacobian, shaped, R, args, hx_args, residual)
            if self.SI is stale:  # filterpy 1.4.5 does not keep it
                self.SI = np.linalg.inv(self.S)

        self._guarded(z, R, update)


def _upper_root(P: Array) -> Array:
    """U with UᵀU = P. Unlike filterpy's Cholesky factor, it takes a semidefinite P."""
    return lower_root(P).T


class UKF(_Kalman, UnscentedKalmanFilter):
    """filterpy's ``UnscentedKalmanFilter``, with sigma points drawn afresh for each update."""

    sigmas_f: Array
    _unscented = True

    @classmethod
    def _wire(cls, model: StateSpaceModel, x0: Array, P0: Array | None) -> Self:
        points = MerweScaledSigmaPoints(model.dim_x, ALPHA, BETA, KAPPA, sqrt_method=_upper_root)
        self = cls(model.dim_x, model.dim_z, 1, model.measurement.h, None, points)
        self.fx = self._through_F
        self.dim_x, self.dim_z, self.F = model.dim_x, model.dim_z, model.channel.F
        self._attach(model, x0.ravel(), known_start(P0))._settle()
        return self

    def _through_F(self, x: Array, dt: float) -> Array:
        return transition(self.F, dt) @ x

    @atomic
    def predict(self, dt: Any = None, UT: Any = None, fx: Any = None, **fx_args: Any) -> None:
        """Advance one step. The arguments are filterpy's, so Q is added once whatever `dt` is."""
        self._check_state()
        self.sigmas_f = np.empty_like(self.sigmas_f)  # filterpy writes into it
        UnscentedKalmanFilter.predict(self, dt, UT, fx, **fx_args)
        self._check_result()

    @atomic
    def update(
        self, z: ArrayLike | None, R: Any = None, UT: Any = None, hx: Any = None, **hx_args: Any
    ) -> None:
        """Update with real values, complex ones, or None; the other arguments are filterpy's."""

        def update(z: Array, R: Array) -> None:
            self.sigmas_f = self.points_fn.sigma_points(self.x, self.P)
            UnscentedKalmanFilter.update(self, z, R, UT, hx, **hx_args)

        self._guarded(z, R, update)

    def _step(
        self, z: Any, u: Any, R: Any, HJacobian: Any, Hx: Any, args: Any, hx_args: Any
    ) -> None:
        extra = as_tuple(hx_args)
        self.predict()
        self.update(z, R, hx=Hx and (lambda x: Hx(x, *extra)))

    def batch_filter(  # type: ignore[override]
        self, zs: Any, Rs: Any = None, dts: Any = None, UT: Any = None, saver: Any = None
    ) -> tuple[Array, Array | None]:
        """Return means and covariances as filterpy does; any pilot may be None or complex."""
        if callable(Rs):  # called as the other filters are, with a Jacobian and h
            return Filter.batch_filter(self, zs, Rs, dts, UT, saver=saver)

        def step(z: Any, R: Any, k: int) -> None:
            self.predict(None if dts is None else dts[k], UT)
            self.update(z, R, UT)

        return self._batch(zs, Rs, saver, step)
