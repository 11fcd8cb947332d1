"""The paper's bidirectional LMS."""

import copy
import inspect
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter._checks import Array
from mmwfilter.filters.base import as_tuple
from mmwfilter.filters.lms import LMSFilter
from mmwfilter.filters.run import Run
from mmwfilter.filters.smoother import Smoother
from mmwfilter.kernels.lms import PLAIN


def blend(forward: Array, backward: Array, weighted: bool) -> Array:
    """Mix two passes (..., steps, dim_x) into `forward`: equally, or from one to the other."""
    steps = forward.shape[-2]
    weight = np.linspace(0, 1, steps)[:, None] if weighted and steps > 1 else 0.5
    backward -= forward
    backward *= weight
    forward += backward
    return forward


def _frozen(function: Any) -> Any:
    """A method tied to a copy of its object as it is now, so that later steering leaves it be."""
    if inspect.ismethod(function):
        return function.__func__.__get__(copy.copy(function.__self__))
    return function


class BiLMSFilter(Smoother, LMSFilter):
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

    _options: ClassVar[tuple[str, ...]] = ("mu", "weighted")

    def __init__(
        self, dim_x: int, dim_z: int, mu: ArrayLike, dim_u: int = 0, *, weighted: bool = False
    ) -> None:
        super().__init__(dim_x, dim_z, mu, dim_u)
        self.weighted = weighted

    def _move(self, u: ArrayLike | None = 0) -> Any:
        return None if self._F is None else self._F.copy(), self._control(u)

    def _note(
        self,
        z: Any,
        HJacobian: Any = None,
        Hx: Any = None,
        R: Any = None,
        args: Any = (),
        hx_args: Any = (),
        residual: Any = np.subtract,
    ) -> Any:
        if z is None:
            return None
        HJacobian, Hx = map(_frozen, self._functions(HJacobian, Hx))
        args, hx_args = copy.deepcopy((as_tuple(args), as_tuple(hx_args)))
        h = partial(Hx, self.x_post, *hx_args)  # its value now shows later whether Hx has changed
        return (self.z, HJacobian, Hx, None, args, hx_args, residual), h, np.array(h())

    def _smooth(self, steps: list[Any], x_end: Array | None, P_end: Array | None) -> Array:
        back = LMSFilter(self.dim_x, self.dim_z, self.mu)
        back.x = self._like_x(np.ravel(self.x_post) if x_end is None else x_end)
        backward = np.empty((len(steps), self.dim_x))
        for k, (moves, _, _, note) in reversed(list(enumerate(steps))):
            backward[k] = back.x.ravel()
            if k == 0:
                break
            if note is not None:
                call, h, value = note
                if not np.array_equal(h(), value):
                    raise ValueError(
                        f"Hx has changed since step {k + 1}, so its beams are lost; "
                        "pass pilot.h itself, or pass the beams in args and hx_args"
                    )
                if back.dim_z != call[0].size:
                    back.dim_z = call[0].size
                    back._settle()
                back.update(*call)
            for F, control in reversed(moves):
                x = back.x.ravel() - control
                try:
                    back.x = self._like_x(x if F is None else np.linalg.solve(F, x))
                except np.linalg.LinAlgError:
                    raise ValueError("BiLMS cannot run backward, as F is singular") from None
        return blend(np.array([step[1] for step in steps], float), backward, self.weighted)

    @classmethod
    def _trials(cls, run: Run, out: Array, mu: Any = None, weighted: bool = False) -> None:
        backward, x_end = np.empty_like(out), run.x_end
        if x_end is None:
            cls._pass(run, run.x0, mu, PLAIN, out)
            x_end = out[:, -1].copy()
        cls._pass(run, run.x0, mu, PLAIN, out, prior=True)
        cls._pass(run, x_end, mu, PLAIN, backward, backward=True, prior=True)
        blend(out, backward, weighted)
