"""The paper's LMS filter: x̂ ← x̂ + 2μ·eᵀ·∂h/∂x̂, with the error e = z − h(x̂)."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.filters.base import Function, Spread
from mmwfilter.filters.linearised import LinearisedFilter, Residual, joseph
from mmwfilter.filters.noise import as_covariance
from mmwfilter.filters.sparse import Innovation
from mmwfilter.filters.step_size import PAPER_MU as PAPER_MU
from mmwfilter.filters.step_size import check_step, checked_mu, diverged, lms_mu, matched_mu
from mmwfilter.kernels.small import largest
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.pilots import Pilot
from mmwfilter.models.process import ChannelProcess
from mmwfilter.models.statespace import StateSpaceModel

_DENSE = 256  # the longest z for which the default R is built at once


class LMSFilter(LinearisedFilter):
    """Least-mean-squares filter for any measurement function: x += 2μJᵀ(z − h(x)).

    The calls and attributes are those of filterpy's ``ExtendedKalmanFilter``. No covariance is
    carried unless `P` is set. It then follows the Joseph form with K = 2μJᵀ, using `Q` and `R`,
    and `likelihood` works. `P` never changes the estimate.

    Parameters
    ----------
    dim_x, dim_z : int
        Lengths of the state and of a measurement.
    mu : float or array_like, shape (dim_x,)
        Step sizes. Those of angles assume radians.
    dim_u : int
        Length of the control input.

    Attributes
    ----------
    x : ndarray, shape (dim_x,) or (dim_x, 1)
        The estimate; it keeps the shape that you give it.
    P : ndarray, shape (dim_x, dim_x), or None
    F, Q, R : ndarray
        Transition matrix, and process and measurement noise covariances; the identity by default.
    B : ndarray, shape (dim_x, dim_u), or None
        Control matrix.
    y, K : ndarray
        The last error z − h(x), and the last gain 2μJᵀ, shape (dim_x, dim_z).
    z, S, x_prior, x_post, P_prior, P_post : ndarray
        As in filterpy.
    """

    _mu: Array
    _matched: bool  # μ follows each step's Jacobian

    def __init__(self, dim_x: int, dim_z: int, mu: ArrayLike, dim_u: int = 0) -> None:
        self.dim_x, self.dim_z = check.count("dim_x", dim_x), check.count("dim_z", dim_z)
        self.dim_u = check.count("dim_u", dim_u, 0)
        self.mu = mu
        self.x, self.P, self.B = np.zeros((dim_x, 1)), None, None
        self.F, self.Q = np.eye(dim_x), np.eye(dim_x)
        if dim_z <= _DENSE:
            self.R = np.eye(dim_z)
        else:
            self._sparse_R = sparse.identity(dim_z)
        self._settle()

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
        """Take one step down the gradient of ‖z − h(x)‖².

        Parameters
        ----------
        z : array_like or None
            `dim_z` real values, flat or a column, or half as many complex ones. Any that are None
            or masked were missed, and the rest still count.
        HJacobian, Hx : callable
            ``HJacobian(x, *args)`` returns (dim_z, dim_x), and ``Hx(x, *hx_args)`` `dim_z`
            values. A filter from `make_filter` needs neither.
        R : float or array_like, optional
            Measurement covariance of this update alone.
        args, hx_args : tuple
        residual : callable
            ``residual(z, h)``, where plain subtraction is wrong.

        Raises
        ------
        DivergenceError
            If the step size is too large. The state is then unchanged, as it is for bad input.
        """
        x, z, h, J, missed = self._linearise(z, HJacobian, Hx, R, args, hx_args, residual)
        e = z - h
        mu = self._matched_mu(J) if self._matched else self._mu
        K = (mu + mu).dot(J.T)  # 2μJᵀ, in the form with least overhead; μ is diagonal
        x_next = x + K.dot(e)
        self._accept(x, x_next, z, missed, e, J, K, R)
        self._mu = mu

    def predict(self, u: ArrayLike | None = 0) -> None:
        """Advance one step: x ← Fx + Bu and, if P is set, P ← FPFᵀ + Q. The paper's F is I."""
        F, control = self._transition(), self._control(u)
        P = None if self.P is None else self._spread(F)
        self._predicted(self._moved(F, control), P, F, control)

    def _accept(
        self,
        x: Array,
        x_next: Array,
        z: Array,
        missed: Array | None,
        e: Array,
        J: Array,
        K: Array,
        R: ArrayLike | None,
    ) -> None:
        """Keep a step unless it diverged, and let the covariance follow if there is one."""
        check_step(x, x_next, z, e, J, self._mu)
        P = self.P
        S: Spread = None
        if P is not None:
            P, noise = as_covariance("P", P, self.dim_x), self._noise(R, missed)
            is_dense = isinstance(noise, np.ndarray)
            S = J.dot(P).dot(J.T) + noise if is_dense else Innovation(J, P, noise)
            P = joseph(P, K, J, noise)
            if largest(P) == np.inf:
                raise diverged(self.mu)
        elif R is not None:
            self._noise(R)
        self.K = K
        self._updated(x_next, P, z, missed, e, S)

    @property
    def mu(self) -> Array:
        """Step sizes, shape (dim_x,). They are the diagonal of the paper's μ."""
        return np.einsum("ii->i", self._mu)  # a view, so that an edit takes effect

    @mu.setter
    def mu(self, mu: ArrayLike) -> None:
        self._mu, self._matched = np.diag(checked_mu(mu, self.dim_x)), False

    def _matched_mu(self, J: Array) -> Array:
        """`matched_mu` for this step, as a diagonal matrix."""
        Q = as_covariance("Q", self.Q, self.dim_x)
        return np.diag(matched_mu(J, Q.diagonal(), self._noise(None).diagonal().mean()))

    _default_mu = staticmethod(lms_mu)

    @classmethod
    def from_model(
        cls,
        model: StateSpaceModel,
        x0: Array,
        P0: Array | None,
        mu: ArrayLike | None = None,
        **options: int,
    ) -> Self:
        """`make_filter`, for checked arguments."""
        pilot = model.measurement
        axes = pilot.table.axes if isinstance(pilot, BeamMeasurement) else None
        matched = mu is None and cls._default_mu is lms_mu and hasattr(pilot, "sparse_R")
        steps = 0.0 if matched else cls._default_mu(model.channel, axes, model.dim_z // 2, mu)
        self = cls(model.dim_x, 1, steps, **options)
        self._attach(model, x0, P0)
        self._matched = matched
        if isinstance(model.channel, ChannelProcess):
            self.F = np.eye(model.dim_x)
        return self
