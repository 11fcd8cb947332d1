"""The paper's bidirectional LMS.

forward    x̂ᶠ[k+1] = x̂ᶠ[k] + 2μ·e[k]ᵀ·∂h/∂x̂ᶠ[k]      LMSFilter.update
backward   x̂ᵇ[k−1] = x̂ᵇ[k] + 2μ·e[k]ᵀ·∂h/∂x̂ᵇ[k]      BiLMSFilter._smooth
estimate   x̂[k] = (x̂ᶠ[k] + x̂ᵇ[k]) / 2
"""

import copy
import inspect
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter._checks import Array
from mmwfilter.filters.base import Function, atomic
from mmwfilter.filters.linearised import Residual, linearise
from mmwfilter.filters.lms import LMSFilter
from mmwfilter.filters.smoother import BaseSmoother, Move, Step
from mmwfilter.filters.step_size import check_step
from mmwfilter.models.pilots import Pilot, as_pilot


class BiLMSFilter(BaseSmoother["Replay"], LMSFilter):
    """Bidirectional LMS: the mean of a forward pass and a backward one from an end estimate.

    ``predict`` and ``update`` run the forward pass, exactly as `LMSFilter` does, and remember each
    pilot with its beams. `smooth` runs the backward pass. As in the paper, both passes estimate
    step k before they see its pilot.

    Beams are remembered if h is a method, such as ``pilot.h``, or takes them through ``hx_args``.
    A wrapper around an object that is later steered cannot be remembered, and `smooth` says so.

    Parameters
    ----------
    dim_x, dim_z, mu, dim_u
        As for `LMSFilter`.
    weighted : bool
        Move the weight linearly from the forward to the backward pass, so that each counts most
        near its own start. The paper weighs them equally.
    """

    def __init__(
        self, dim_x: int, dim_z: int, mu: ArrayLike, dim_u: int = 0, *, weighted: bool = False
    ) -> None:
        super().__init__(dim_x, dim_z, mu, dim_u)
        self.weighted = weighted

    def _smooth(self, steps: list[Step], x_end: Array | None, P_end: Array | None) -> Array:
        pilots = self._notes.items()
        forward = np.array([step.x_prior for step in steps])
        backward = np.empty_like(forward)
        backward[-1] = steps[-1].x if x_end is None else x_end
        for k in range(len(steps) - 1, 0, -1):
            x = backward[k]
            z, h, J = pilots[k].linearise(x)
            e = z - h
            mu = self._matched_mu(J) if self._matched else self._mu
            x_before = x + 2 * mu @ (e @ J)
            check_step(x, x_before, z, e, J, mu)
            backward[k - 1] = _undo(steps[k].moves, x_before)  # the paper's F is I
        share = backward_share(len(steps), self.weighted)  # the paper's is ½
        return (1 - share) * forward + share * backward

    @atomic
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
        """Take the forward step of `LMSFilter.update`, and remember the pilot, missed or not."""
        super().update(z, HJacobian, Hx, R, args, hx_args, residual)
        functions = self._functions(HJacobian, Hx)
        replay = Replay(self.x_post, self.z, *functions, args, hx_args, residual)
        self._notes = self._notes.plus(replay)


def backward_share(steps: int, weighted: bool) -> Array | float:
    """Return the weight of the backward pass, for each step (steps, 1) or for all."""
    return np.linspace(0, 1, steps)[:, None] if weighted and steps > 1 else 0.5


def _undo(moves: list[Move], x: Array) -> Array:
    """The state that the `moves` take to `x`."""
    for F, control in reversed(moves):
        try:
            x = np.linalg.solve(F, x if control is None else x - control)
        except np.linalg.LinAlgError:
            raise ValueError("BiLMS cannot run backward, as F is singular") from None
    return x


class Replay:
    """One call of ``update``, kept so that it can be made again at another state."""

    def __init__(
        self,
        x: Array,
        z: Array,
        HJacobian: Function | None,
        Hx: Function | None,
        args: object,
        hx_args: object,
        residual: Residual,
    ) -> None:
        pilot, missed = as_pilot(z, z.size)
        args, hx_args = copy.deepcopy((args, hx_args))
        self._at = partial(
            linearise,
            z=pilot,
            missed=missed,
            HJacobian=_frozen(HJacobian),
            Hx=_frozen(Hx),
            args=args,
            hx_args=hx_args,
            residual=residual,
        )
        self._x, self._h = x.copy(), self._at(x)[1].copy()  # shows later whether Hx has changed

    def linearise(self, x: Array) -> tuple[Array, Array, Array]:
        """Return z, h and J, with the vectors flat, for a flat `x`."""
        if not np.array_equal(self._at(self._x)[1], self._h):
            raise ValueError(
                "Hx has changed since an update, so its beams are lost; "
                "pass pilot.h itself, or pass the beams in args and hx_args"
            )
        z, h, J = self._at(x.reshape(self._x.shape))
        return z.ravel(), h.ravel(), J


def _frozen(function: Function | None) -> Function | None:
    """A method tied to a copy of its object as it is now, so that later steering leaves it be."""
    if inspect.ismethod(function):
        return cast(Function, function.__func__.__get__(copy.copy(function.__self__)))
    return function
