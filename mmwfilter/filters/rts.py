"""The Rauch-Tung-Striebel smoother for the EKF and the UKF."""

from typing import Any

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.filters.kalman import EKF, UKF
from mmwfilter.filters.smoother import Smoother
from mmwfilter.models.process import transition


def regress(cross: Array, covariance: Array) -> Array:
    """Return cross·covariance⁺, whatever the units of the variables."""
    scale = np.sqrt(np.abs(covariance.diagonal()))
    scale[scale == 0] = 1.0
    return cross / scale @ np.linalg.pinv(covariance / np.outer(scale, scale), 1e-13) / scale


class _RTS(Smoother):
    """The process is linear, so one backward pass serves both filters."""

    def _note(self, z: Any, *args: Any, **kwargs: Any) -> Any:
        return np.ravel(self.x).copy(), self.P.copy()

    def _smooth(self, steps: list[Any], x_end: Array | None, P_end: Array | None) -> Array:
        x, P = steps[-1][3]
        xs = [x if x_end is None else x + regress(P, P + P_end) @ (x_end - x)]
        for (*_, (x, P)), (moves, x_prior, P_prior, _) in zip(
            steps[-2::-1], steps[:0:-1], strict=True
        ):
            cross = P
            for F in moves:
                cross = cross @ F.T
            xs.append(x + regress(cross, P_prior) @ (xs[-1] - x_prior))
        return np.array(xs[::-1])


class ExtendedRTS(_RTS, EKF):
    """The EKF with ``smooth``."""


class UnscentedRTS(_RTS, UKF):
    """The UKF with ``smooth``."""

    def _move(self, dt: Any = None, UT: Any = None, fx: Any = None) -> Any:
        if fx is not None or self.fx != self._through_F:
            raise ValueError("the backward pass needs a linear process; set F in place of fx")
        return np.array(transition(self.F, 1 if dt is None else dt))
