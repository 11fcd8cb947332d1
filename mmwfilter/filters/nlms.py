"""Normalised LMS."""

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter.filters.base import Function
from mmwfilter.filters.linearised import Residual
from mmwfilter.filters.lms import LMSFilter
from mmwfilter.filters.step_size import nlms_mu
from mmwfilter.models.pilots import Pilot


class NLMSFilter(LMSFilter):
    """Normalised LMS: x += 2μJᵀ(z − h(x)) / (r + tr(2JμJᵀ)), with r the mean variance in `R`.

    2μ plays the part of a fixed, diagonal covariance of the estimate, in the state's own units.
    No step can overshoot, and one μ serves every array size and SNR. `make_filter` sets it to a
    multiple of diag(Q). Parameters and attributes are those of `LMSFilter`; set `R` too.
    """

    _default_mu = staticmethod(nlms_mu)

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
        """Take one normalised step; the arguments are those of `LMSFilter.update`."""
        x, z, h, J, missed = self._linearise(z, HJacobian, Hx, R, args, hx_args, residual)
        heard = len(z) if missed is None else max(1, np.count_nonzero(~missed))
        r = self._noise(R, missed).diagonal().sum() / heard
        e = z - h
        K = 2.0 * self._mu.dot(J.T)
        K = K / (r + np.vdot(J.T, K) or 1.0)  # r + tr(JK) is 0 only where K is
        x_next = x + K.dot(e)
        self._accept(x, x_next, z, missed, e, J, K, R)
