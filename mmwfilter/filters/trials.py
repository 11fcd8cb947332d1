"""Many trials at once."""

import copy
import inspect
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeAlias, cast

import numpy as np
from filterpy.kalman import UnscentedKalmanFilter
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array, Seed
from mmwfilter.errors import DivergenceError
from mmwfilter.filters.base import BaseFilter
from mmwfilter.filters.run import Run, pack_pilots
from mmwfilter.filters.smoother import BaseSmoother, end_covariance
from mmwfilter.filters.table import look_up, make_filter
from mmwfilter.filters.threads import count_jobs, share_out
from mmwfilter.kernels.lanes import LANES
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.pilots import as_trials
from mmwfilter.models.process import ChannelProcess, checked_states
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.protocols import Filter, Smoother

Factory: TypeAlias = Callable[..., Filter]  # (model, x0, P0, **options)

_SEEDED = 16  # trials that share one stream of draws


def filter_trials(
    name: str | Factory,
    model: StateSpaceModel,
    zs: ArrayLike,
    x0: ArrayLike,
    P0: ArrayLike | None = None,
    *,
    x_end: ArrayLike | None = None,
    P_end: ArrayLike | None = None,
    jobs: int | None = None,
    **options: object,
) -> Array:
    """Filter many trials. Step 1 is an update only, so `x0` is an estimate of step 1.

    The library's filters run compiled on a `ChannelProcess` with a `BeamMeasurement`. Other
    filters and models run as objects, trial after trial.

    Parameters
    ----------
    name : str or callable
        A name that `make_filter` takes, or ``factory(model, x0, P0)`` that returns any object with
        ``predict()``, ``update(z)`` and ``x``. Stock filterpy filters qualify. One with
        ``smooth(x_end)`` is taken as a smoother.
    model : StateSpaceModel
    zs : array_like, shape (trials, steps, dim_z)
        Or complex, shape (trials, steps, dim_z / 2). A step or a value that is None or masked was
        missed.
    x0 : array_like, shape (trials, dim_x) or (dim_x,)
    P0 : array_like, shape (dim_x, dim_x), optional
    x_end : array_like, shape (trials, dim_x) or (dim_x,), optional
        For smoothers, an estimate of the last step. Causal filters ignore it.
    P_end : array_like, shape (dim_x, dim_x), optional
        Its covariance; by default `P0`.
    jobs : int, optional
        Threads; by default one per core. The result does not depend on it.
    **options
        As for `make_filter`.

    Returns
    -------
    ndarray, shape (trials, steps, dim_x)
    """
    if not callable(name):
        look_up(name, options, filter_trials)
    pilots, missed = as_trials(zs, model.dim_z)
    trials, n = len(pilots), model.dim_x
    starts = _per_trial("x0", x0, model, trials)
    ends = None if x_end is None else _per_trial("x_end", x_end, model, trials)
    first = None if P0 is None else check.covariance("P0", P0, n)
    last = None if P_end is None else end_covariance(P_end, x_end, n)
    return run_trials(name, model, pilots, starts, first, ends, last, jobs, missed, **options)


def run_trials(
    name: str | Factory,
    model: StateSpaceModel,
    pilots: Array,
    starts: Array,
    first: Array | None,
    ends: Array | None,
    last: Array | None = None,
    jobs: int | None = 1,
    missed: Array | None = None,
    /,
    **options: object,
) -> Array:
    """`filter_trials` on checked arrays, in the same order."""
    (trials, steps, _), channel, measurement = pilots.shape, model.channel, model.measurement
    if not callable(name):  # one stream of draws for all trials
        options["seed"] = check.generator(cast(Seed, options.get("seed", 0)))
    if (
        not callable(name)
        and look_up(name, options)[0].compiled
        and type(channel) is ChannelProcess
        and type(measurement) is BeamMeasurement
        and (missed is None or np.array_equal(missed[..., ::2], missed[..., 1::2]))
    ):
        sent = model.dim_z // 2
        packed = pack_pilots(measurement, pilots.reshape(trials, -1), np.full(steps, sent))
        run = Run(channel, packed, starts, first, ends, last, sent)
        if missed is None:
            return run_compiled(name, run, jobs, options)
        return _run_with_gaps(name, run, measurement, ~missed[..., ::2], jobs, options)

    check.finite("zs", pilots)
    factory: Factory = name if callable(name) else partial(make_filter, name)
    zs = pilots if missed is None else np.ma.masked_array(pilots, missed)
    out = np.empty((trials, steps, model.dim_x))
    for t in range(trials):
        own = StateSpaceModel(channel, copy.copy(measurement))  # a filter may steer its own
        f = factory(own, starts[t].copy(), None if first is None else first.copy(), **options)
        out[t] = _run_object(f, own, zs[t], None if ends is None else ends[t], last)
    if not np.isfinite(out).all():
        raise DivergenceError(f"{type(f).__name__} gave an estimate that is not finite")
    return out


def _run_with_gaps(
    name: str,
    run: Run,
    measurement: BeamMeasurement,
    heard: Array,
    jobs: int | None,
    options: Mapping[str, object],
) -> Array:
    """Run together the trials that `heard` (trials, steps, pilots) the same pilots."""
    trials, steps, _ = heard.shape
    beams, groups = np.tile(measurement.table.beams, (steps, 1)), defaultdict(list)
    for t in range(trials):
        groups[heard[t].tobytes()].append(t)
    out = np.empty((trials, steps, run.channel.dim_x))
    for rows in groups.values():
        part, kept = run.part(rows), heard[rows[0]]
        z = part.pilots.z.compress(kept.repeat(2), axis=1)
        pilots = pack_pilots(measurement, z, kept.sum(axis=1), beams[kept.ravel()])
        out[rows] = run_compiled(name, replace(part, pilots=pilots), jobs, options)
    return out


def _per_trial(name: str, x: ArrayLike, model: StateSpaceModel, trials: int) -> Array:
    states = checked_states(model.channel, name, x)
    if states.ndim == 2 and len(states) != trials:
        raise ValueError(f"{name} must have shape ({trials}, {model.dim_x}), got {states.shape}")
    return states if states.ndim == 2 else np.tile(states, (trials, 1))


def run_compiled(name: str, run: Run, jobs: int | None, options: Mapping[str, object]) -> Array:
    """Return the estimates (trials, steps, dim_x) of the named filter, on `jobs` threads."""
    method, options = look_up(name, options)
    if (compiled := method.compiled) is None:
        raise ValueError(f"the filter {name!r} has no compiled form")
    trials, jobs = len(run.x0), count_jobs(jobs)
    out = np.empty((trials, len(run.pilots.starts) - 1, run.channel.dim_x))
    if "seed" in method.options:
        edges = [*range(0, trials, _SEEDED), trials]
        rng = check.generator(cast(Seed, options.get("seed", 0)))
        settings = [options | {"seed": seed} for seed in [rng, *rng.spawn(len(edges) - 2)]]
    else:
        blocks = -(-trials // LANES)
        pieces = max(1, min(jobs, blocks // 2))
        edges = [min(trials, LANES * (blocks * i // pieces)) for i in range(pieces + 1)]
        settings = [options] * pieces

    def work(i: int) -> None:
        part = slice(edges[i], edges[i + 1])
        compiled(run.part(part), out[part], **settings[i])

    try:
        share_out(work, len(settings), jobs)
    except DivergenceError:
        check.finite("zs", run.pilots.z)
        raise
    return out


def updater(f: Filter, model: StateSpaceModel) -> Callable[[Array | None], None]:
    """Return what updates any filter with a flat z, making up for what stock filterpy expects."""
    wired = isinstance(f, BaseFilter) and f.measurement is not None
    bare = not wired and "HJacobian" in inspect.signature(f.update).parameters
    extras = (model.measurement.jacobian, model.measurement.h) if bare else ()

    def update(z: Array | None) -> None:
        if isinstance(f, UnscentedKalmanFilter) and not isinstance(f, BaseFilter):
            f.sigmas_f = f.points_fn.sigma_points(f.x, f.P)  # it has none before a predict
        f.update(z.reshape(-1, 1) if z is not None and np.ndim(f.x) == 2 else z, *extras)

    return update


def _run_object(
    f: Filter, model: StateSpaceModel, zs: Array, x_end: Array | None, P_end: Array | None
) -> Array:
    """Run one trial through an object."""
    update, xs = updater(f, model), np.empty((len(zs), model.dim_x))
    for k, z in enumerate(zs):
        if k:
            f.predict()
        if not np.ma.is_masked(z):
            z = np.array(z)
        elif z.mask.all():
            z = None
        elif not isinstance(f, BaseFilter):
            raise ValueError(f"{type(f).__name__} cannot take step {k + 1}, which is partly missed")
        update(z)
        xs[k] = np.ravel(f.x)
    if isinstance(f, BaseSmoother):
        return f.smooth(x_end, P_end)
    return f.smooth(x_end) if isinstance(f, Smoother) else xs
