"""The table of filter names, and `make_filter`."""

from collections.abc import Callable, Mapping
from functools import partial
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter.filters.base import BaseFilter
from mmwfilter.filters.bilms import BiLMSFilter
from mmwfilter.filters.ekf import EKF
from mmwfilter.filters.lms import LMSFilter
from mmwfilter.filters.nlms import NLMSFilter
from mmwfilter.filters.particle import ParticleFilter
from mmwfilter.filters.particle_runs import run_particles
from mmwfilter.filters.particle_smoother import ParticleSmoother
from mmwfilter.filters.rts import ExtendedRTS, UnscentedRTS
from mmwfilter.filters.runs import run_bilms, run_kalman, run_lms, run_nlms
from mmwfilter.filters.smoother import BaseSmoother
from mmwfilter.filters.ukf import UKF
from mmwfilter.models.process import checked_states
from mmwfilter.models.statespace import StateSpaceModel


class Method(NamedTuple):
    """A named filter. Both of its forms take the `options`; with ``seed`` among them, it draws."""

    cls: type[BaseFilter]
    compiled: Callable[..., None] | None = None  # (run, out, **options), as in `runs`
    options: tuple[str, ...] = ()
    preset: Mapping[str, object] = {}


_BOTH_WAYS, _DRAWS = ("mu", "weighted"), ("particles", "seed")

FILTERS = {
    "lms": Method(LMSFilter, run_lms, ("mu",)),
    "bilms": Method(BiLMSFilter, run_bilms, _BOTH_WAYS),
    "ekf": Method(EKF, run_kalman),
    "ukf": Method(UKF, partial(run_kalman, unscented=True)),
    "nlms": Method(NLMSFilter, run_nlms, ("mu",)),
    "particle": Method(ParticleFilter, run_particles, _DRAWS),
    "weighted-bilms": Method(BiLMSFilter, run_bilms, _BOTH_WAYS, {"weighted": True}),
    "rts": Method(ExtendedRTS, partial(run_kalman, smooth=True)),
    "ukf-rts": Method(UnscentedRTS, partial(run_kalman, unscented=True, smooth=True)),
    "particle-smoother": Method(ParticleSmoother, partial(run_particles, smooth=True), _DRAWS),
}


def is_smoother(name: str) -> bool:
    """Tell whether the named filter looks ahead."""
    return issubclass(look_up(name, {})[0].cls, BaseSmoother)


def causal_names() -> list[str]:
    """Return the names of the filters that can run in a closed loop."""
    return [name for name in FILTERS if not is_smoother(name)]


def look_up(
    name: str, options: Mapping[str, object], caller: Callable[..., object] | None = None
) -> tuple[Method, dict[str, object]]:
    """Return the named method and its full options. Any filter may be offered a ``seed``.

    An unknown option may be a misspelt argument of the `caller`.
    """
    method = FILTERS[check.choice("filter", name, FILTERS)]
    if unknown := sorted(set(options) - {*method.options, "seed"}):
        arguments = signature(caller).parameters if caller else ()
        takes = f"the filter {name!r} takes {', '.join(method.options) or 'none'}"
        hint = check.hint(unknown[0], [*arguments, *method.options], takes)
        raise ValueError(f"there is no option {unknown[0]!r}; {hint}")
    given = {key: options[key] for key in method.options if key in options}
    return method, {**method.preset, **given}


def make_filter(
    name: str, model: StateSpaceModel, x0: ArrayLike, P0: ArrayLike | None = None, **options: object
) -> Any:  # the class depends on the name, and filterpy's are untyped
    """Return a filter wired to `model`, so that a loop is ``f.predict(); f.update(z)``.

    Parameters
    ----------
    name : str
        ``"lms"``, ``"nlms"``, ``"ekf"``, ``"ukf"`` or ``"particle"``; or a smoother, which adds
        ``smooth(x_end)`` and ``reset(x)``: ``"bilms"``, ``"weighted-bilms"``, ``"rts"``,
        ``"ukf-rts"`` or ``"particle-smoother"``.
    model : StateSpaceModel
        The filter follows its measurement when that is steered.
    x0 : array_like, shape (dim_x,) or (dim_x, 1)
        First estimate, angles in radians.
    P0 : array_like, shape (dim_x, dim_x), (dim_x,) or (), optional
        Its covariance, which may be 0. The LMS family is fastest without.
    **options
        ``mu`` for the LMS family: one step size per state, or a pair for gains and angles.
        ``particles`` and ``seed`` for the particle methods.

    Returns
    -------
    filter
        ``"ekf"`` and ``"ukf"`` are subclasses of filterpy's own.
    """
    method, options = look_up(name, options, make_filter)
    start = checked_states(model.channel, "x0", check.vector("x0", x0, model.dim_x)).reshape(
        np.shape(x0)
    )
    covariance = None if P0 is None else check.covariance("P0", P0, model.dim_x)
    return method.cls.from_model(model, start, covariance, **options)
