"""filterpy's UKF, wired to a model and with its traps closed."""

from collections.abc import Callable, Iterable
from typing import Self, TypeAlias

import numpy as np
from filterpy.common import Saver
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter, unscented_transform
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter._linalg import lower_root, regress
from mmwfilter.filters.base import BaseFilter, Function, Spread, atomic, is_given, per_step
from mmwfilter.filters.noise import as_covariance, check_result, floored, inverse, without
from mmwfilter.filters.run import known_start
from mmwfilter.filters.sparse import Innovation
from mmwfilter.kernels.kalman_trials import ALPHA, BETA, KAPPA
from mmwfilter.models.gain_free import GainFreeMeasurement
from mmwfilter.models.pilots import Item, Pilot, as_rows
from mmwfilter.models.process import gathered_noise, transition
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.protocols import Measurement

Transform: TypeAlias = Callable[..., tuple[Array, Array]]


def _upper_root(P: Array) -> Array:
    """U with UᵀU = P. Unlike filterpy's Cholesky factor, it takes a semidefinite P."""
    return lower_root(P).T


def _weighted_mean(points: Array, weights: Array) -> Array:
    return weights @ points


class UKF(BaseFilter, UnscentedKalmanFilter):
    """filterpy's ``UnscentedKalmanFilter``, with sigma points drawn afresh for each update.

    Its process is x ← Fx + Bu, and ``dt`` counts such steps, each with the noise Q. With an
    ``fx`` of your own, ``dt`` goes to that, and Q is added once as in filterpy.
    """

    P: Array
    measurement: Measurement
    state_add: Callable[[Array, Array], Array] = np.add  # filterpy 1.4.5 has none

    @classmethod
    def from_model(cls, model: StateSpaceModel, x0: Array, P0: Array | None) -> Self:
        """`make_filter`, for checked arguments."""
        # Gains that are solved out hide a path from a point outside its lobe, so stay within 1σ.
        is_free = isinstance(model.measurement, GainFreeMeasurement)
        alpha = model.dim_x**-0.5 if is_free else ALPHA
        points = MerweScaledSigmaPoints(model.dim_x, alpha, BETA, KAPPA, sqrt_method=_upper_root)
        self = cls(model.dim_x, 1, 1, None, None, points)  # it would fill dim_z × dim_z matrices
        del self.fx, self.hx  # so that the methods of these names show
        self.dim_x, self.B = model.dim_x, None
        self._dim_z, self.sigmas_h = model.dim_z, np.zeros((len(self.Wm), model.dim_z))
        return self._attach(model, x0.ravel(), known_start(P0))

    def _settle(self) -> None:
        self.x = self.x.ravel()
        super()._settle()

    def fx(self, x: Array, dt: float, u: ArrayLike | None = None) -> Array:
        """Return the mean state `dt` steps on, with the control input `u` in each."""
        control = self._control(u)
        if control is None:
            return transition(self.F, dt) @ x
        affine = np.block([[self.F, control[:, None]], [np.zeros(self.dim_x), np.ones(1)]])
        return (transition(affine, dt) @ np.append(x, 1))[:-1]

    def hx(self, x: Array, *parameters: float) -> Array:
        """Return the measurement's h(x)."""
        return self.measurement.h(x, *parameters)

    def _is_linear(self, fx: Function | None) -> bool:
        return fx is None and "fx" not in vars(self)

    def _check_state(self) -> None:
        """Refuse an x, F or P that filterpy would broadcast."""
        n = self.dim_x
        self.x, self.F = check.vector("x", self.x, n), check.finite("F", self.F, (n, n))
        self.P = as_covariance("P", self.P, self.dim_x)

    def _moments(
        self,
        moved: Array,
        Q: ArrayLike | None,
        dt: float,
        UT: Transform | None,
        fx: Function | None,
    ) -> tuple[Array, Array]:
        """The mean and covariance of moved sigma points, with the noise of their move."""
        Q = as_covariance("Q", self.Q if Q is None else Q, self.dim_x)
        Q = gathered_noise(self.F, Q, dt) if self._is_linear(fx) else Q
        return (UT or unscented_transform)(moved, self.Wm, self.Wc, Q, self.x_mean, self.residual_x)

    @atomic
    def predict(
        self,
        dt: float | None = None,
        UT: Transform | None = None,
        fx: Function | None = None,
        **fx_args: ArrayLike,
    ) -> None:
        """Advance `dt` steps, by default one. The arguments are filterpy's, and ``u=`` is taken."""
        self._check_state()
        span = self._dt if dt is None else dt
        self.sigmas_f: Array = np.empty((len(self.Wm), self.dim_x))  # filterpy writes into it
        self.compute_process_sigmas(span, fx, **fx_args)
        x, P = self._moments(self.sigmas_f, None, span, UT, fx)
        check_result(x, P)
        self._predicted(x, P, transition(self.F, span if self._is_linear(fx) else 1), None)

    @atomic
    def update(
        self,
        z: Pilot,
        R: ArrayLike | None = None,
        UT: Transform | None = None,
        hx: Function | None = None,
        **hx_args: object,
    ) -> None:
        """Update with a pilot as `LMSFilter.update` takes it; other arguments are filterpy's."""
        self._check_state()
        z, missed = self._pilot(z, R)
        heard = np.ones(self.dim_z) if missed is None else ~missed
        noise, x, P = self._noise(R, missed), self.x, self.P
        self.sigmas_f = self.points_fn.sigma_points(x, P)
        hs = [(hx or self.hx)(point, **hx_args) if heard.any() else z for point in self.sigmas_f]
        self.sigmas_h = np.array([check.vector("hx(x)", np.ravel(h), self.dim_z) for h in hs])
        if UT is None:
            expected = (self.z_mean or _weighted_mean)(self.sigmas_h, self.Wm)
        else:
            expected, spread = UT(
                self.sigmas_h, self.Wm, self.Wc, np.zeros(noise.shape), self.z_mean, self.residual_z
            )
        dx = np.array([self.residual_x(point, x) for point in self.sigmas_f])
        dz = np.array([self.residual_z(h, expected) for h in self.sigmas_h]) * heard
        y = self.residual_z(z, expected) * heard
        if UT is not None:  # what a user's transform adds to the spread counts as noise
            noise = np.asarray(noise + without(missed, spread) - dz.T * self.Wc @ dz)
        S: Spread
        if isinstance(noise, np.ndarray):
            spread = dz.T * self.Wc @ dz
            noise = floored(noise, spread.diagonal())
            S = without(missed, spread + noise)
            self.SI = inverse(S, missed, self.inv)
            self.K = K = dx.T * self.Wc @ dz @ self.SI
        else:  # the same gain, with no dim_z × dim_z matrix
            S = Innovation(dz.T, np.diag(self.Wc), noise)
            self.K = K = dx.T @ S.gain()
        if heard.any():
            errors = dx - dz @ K.T  # P − KSKᵀ as a sum of squares, which rounding keeps positive
            x, P = self.state_add(x, K @ y), errors.T * self.Wc @ errors + K @ noise.dot(K.T)
        check_result(x, P)
        self._updated(x, P, z, missed, y, S)

    def _step(
        self,
        z: Pilot,
        u: ArrayLike | None,
        R: ArrayLike | None,
        HJacobian: Function | None,
        Hx: Function | None,
        args: tuple[object, ...],
        hx_args: tuple[object, ...],
    ) -> None:
        if Hx is None and (HJacobian is not None or args and not hx_args):
            raise ValueError("the UKF needs no Jacobian; give it Hx or hx_args")
        h: Function = Hx or self.hx
        if u is not None and is_given(u):
            self.predict(u=u)
        else:
            self.predict()
        self.update(z, R, hx=lambda x: h(x, *hx_args))

    def batch_filter(  # type: ignore[override]
        self,
        zs: Iterable[Pilot],
        Rs: Iterable[ArrayLike | None] | None = None,
        dts: Iterable[float] | None = None,
        UT: Transform | None = None,
        saver: Saver | None = None,
    ) -> tuple[Array, Array | None]:
        """Return means and covariances as filterpy does. ``dts[k]`` leads up to ``zs[k]``."""
        if callable(Rs):  # called as the other filters are, with a Jacobian and h
            return BaseFilter.batch_filter(self, zs, Rs, dts, UT, saver=saver)
        pilots = as_rows(zs)
        spans = per_step("dts", dts, len(pilots))

        def step(z: Pilot, R: ArrayLike | None, k: int) -> None:
            self.predict(spans[k], UT)
            self.update(z, R, UT)

        return self._batch(pilots, Rs, saver, step)

    def rts_smoother(
        self,
        Xs: ArrayLike,
        Ps: ArrayLike,
        Qs: Iterable[ArrayLike | None] | None = None,
        dts: Iterable[float] | float | None = None,
        UT: Transform | None = None,
    ) -> tuple[Array, Array, Array]:
        """Smooth what `batch_filter` returned, which must have had no control input.

        Parameters
        ----------
        Xs : array_like, shape (steps, dim_x)
        Ps : array_like, shape (steps, dim_x, dim_x)
        Qs, dts : sequence, optional
            The Q and the dt that led up to each step. The first is unused, and may be left out.
        UT : callable, optional
            As in filterpy.

        Returns
        -------
        xs, Ps, Ks : ndarray
            The smoothed means and covariances, and the smoother's gains.
        """
        steps, n = len(np.asarray(Xs)), self.dim_x
        xs = check.finite("Xs", Xs, (steps, n)).copy()
        covariances, Ks = check.finite("Ps", Ps, (steps, n, n)).copy(), np.zeros((steps, n, n))
        spans = dts if dts is None or isinstance(dts, Iterable) else [dts] * steps
        moves = zip(_between("Qs", Qs, steps), _between("dts", spans, steps), strict=True)
        for k, (Q, span) in reversed(list(enumerate(moves))):
            dt = self._dt if span is None else span
            points = self.points_fn.sigma_points(xs[k], covariances[k])
            moved = np.array([self.fx(point, dt) for point in points])
            x, P = self._moments(moved, Q, dt, UT, None)
            before = np.array([self.residual_x(point, xs[k]) for point in points])
            after = np.array([self.residual_x(point, x) for point in moved])
            Ks[k] = regress(before.T * self.Wc @ after, P)
            xs[k] += Ks[k] @ self.residual_x(xs[k + 1], x)
            covariances[k] += Ks[k] @ (covariances[k + 1] - P) @ Ks[k].T
        return xs, covariances, Ks


def _between(name: str, values: Iterable[Item] | None, steps: int) -> list[Item | None]:
    """The values for the moves between the steps, from one for each move or for each step."""
    rows: list[Item | None] = [None] * steps if values is None else as_rows(values)
    return rows if len(rows) == steps - 1 else per_step(name, rows, steps)[1:]
