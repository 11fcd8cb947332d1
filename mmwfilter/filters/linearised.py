"""What LMS and the EKF share: the one place that calls h, and the covariance of x + K(z − h)."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy import inf, subtract
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.errors import DivergenceError
from mmwfilter.filters.base import BaseFilter, Function
from mmwfilter.filters.noise import Noise, as_covariance
from mmwfilter.kernels.small import largest
from mmwfilter.models.pilots import Pilot

Residual = Callable[[Array, Array], ArrayLike]

_identity = lru_cache(8)(np.eye)


def linearise(
    x: Array,
    z: Array,
    missed: Array | None,
    HJacobian: Function | None,
    Hx: Function | None,
    args: object,
    hx_args: object,
    residual: Residual,
) -> tuple[Array, Array, Array]:
    """Return z and h(x), as columns if `x` is one, and J = ∂h/∂x, for a flat real `z`.

    A missed value has zeros in all three, so that it moves nothing. With a `residual` of the
    user's own, h is such that z − h is that residual. A NaN may pass: the caller finds it in its
    result, and `blame` names it.
    """
    m, n = len(z), len(x)
    z = z if x.ndim == 1 else z[:, None]
    if missed is not None and missed.all():
        return z, z, np.zeros((m, n))
    if HJacobian is None or Hx is None:
        raise ValueError("update needs both HJacobian and Hx, unless make_filter wired them")
    J = HJacobian(x, *args) if isinstance(args, tuple) else HJacobian(x, args)
    h = Hx(x, *hx_args) if isinstance(hx_args, tuple) else Hx(x, hx_args)
    if not check.is_plain(J, (m, n)):
        J = check.finite("HJacobian(x)", np.atleast_2d(J), (m, n))
    if not check.is_plain(h, z.shape):
        h = check.vector("Hx(x)", np.atleast_1d(h), m).reshape(z.shape)
    if residual is not subtract:
        h = z - check.vector("residual", np.atleast_1d(residual(z, h)), m).reshape(z.shape)
    if missed is not None:
        h, J = np.where(missed.reshape(z.shape), 0.0, h), np.where(missed[:, None], 0.0, J)
    return z, h, J


def blame(x: Array, y: Array, J: Array) -> None:
    """Raise if an update has failed through a NaN in what it was given."""
    for name, value in (("x", x), ("HJacobian(x)", J), ("Hx(x)", y)):
        check.finite(name, value)


def joseph(P: Array, K: Array, J: Array, R: Noise) -> Array:
    """Return the covariance of x + K(z − h(x)), for any gain K."""
    keep = _identity(len(P)) - K.dot(J)
    return keep.dot(P).dot(keep.T) + K.dot(R.dot(K.T))


class LinearisedFilter(BaseFilter):
    """A filter that is given h and its Jacobian, or takes them from its measurement."""

    def _functions(
        self, HJacobian: Function | None, Hx: Function | None
    ) -> tuple[Function | None, Function | None]:
        if HJacobian is None and Hx is None and self.measurement is not None:
            return self.measurement.jacobian, self.measurement.h
        return HJacobian, Hx

    def _linearise(
        self,
        z: Pilot,
        HJacobian: Function | None,
        Hx: Function | None,
        R: ArrayLike | None,
        args: object,
        hx_args: object,
        residual: Residual,
    ) -> tuple[Array, Array, Array, Array, Array | None]:
        """Check a call of ``update``, and return x, z, h(x), J and what was missed."""
        x = self._state()
        z, missed = self._pilot(z, R)
        if Hx is None:
            HJacobian, Hx = self._functions(HJacobian, Hx)
        z, h, J = linearise(x, z, missed, HJacobian, Hx, args, hx_args, residual)
        return x, z, h, J, missed

    def _transition(self) -> Array:
        """F as a matrix."""
        F, shape = self.F, (self.dim_x, self.dim_x)
        return F if check.is_plain(F, shape) else check.finite("F", F, shape)

    def _moved(self, F: Array, control: Array | None) -> Array:
        """Fx + control."""
        x = F.dot(self._state())
        if control is not None:
            x += self._like_x(control)
        if largest(x) == inf:
            check.finite("x", self.x)
            check.finite("F", F)
            raise DivergenceError("x has overflowed; check F")
        return x

    def _spread(self, F: Array) -> Array:
        """FPFᵀ + Q."""
        P, Q = as_covariance("P", self.P, self.dim_x), as_covariance("Q", self.Q, self.dim_x)
        return F.dot(P).dot(F.T) + Q
