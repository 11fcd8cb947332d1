"""Trials in closed loop: the one pilot of each step goes round a ring about the estimate."""

import copy
from collections.abc import Mapping
from functools import partial

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import DivergenceError
from mmwfilter.filters.noise import DIVERGED
from mmwfilter.filters.step_size import diverged, lms_mu, nlms_mu
from mmwfilter.filters.table import make_filter
from mmwfilter.filters.trials import Factory, updater
from mmwfilter.kernels.lanes import LANES
from mmwfilter.kernels.lms import PLAIN
from mmwfilter.kernels.pilots import Pilots
from mmwfilter.kernels.steered import steered_kalman, steered_lms
from mmwfilter.models.process import ChannelProcess, split_state
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.protocols import Filter
from mmwfilter.simulation.scenario import Batch
from mmwfilter.tracking.beam.known_channel import RING, steered_mu
from mmwfilter.tracking.probing import Link


def steered_trials(
    name: str | Factory, batch: Batch, rng: np.random.Generator, options: Mapping[str, object]
) -> Array:
    """Return the estimates (trials, steps, dim_x) of a causal filter, compiled where it can be."""
    pilot, channel, (trials, steps, _) = batch.pilot, batch.model.channel, batch.truth.shape
    assert isinstance(channel, ChannelProcess)
    link = Link(pilot.rx, pilot.tx)
    noise = rng.spawn(1)[0].standard_normal((trials, steps, 2)) * np.sqrt(pilot.noise_var / 2)
    if name == "lms":
        options = {"mu": steered_mu(link, channel, 1), **options}
    if isinstance(name, str) and name in ("lms", "nlms", "ekf", "ukf"):
        return _compiled(name, batch, link.simplex(RING), noise, options)
    return through_objects(name, batch, link.simplex(RING), noise, options)


def through_objects(
    name: str | Factory, batch: Batch, ring: Array, noise: Array, options: Mapping[str, object]
) -> Array:
    """Run trial after trial, with pilots at the offsets `ring` and with the given `noise`."""
    factory: Factory = name if callable(name) else partial(make_filter, name)
    link, out = Link(batch.pilot.rx, batch.pilot.tx), np.empty_like(batch.truth)
    for trial, x0 in enumerate(batch.x0):
        model = StateSpaceModel(batch.model.channel, pilot := copy.copy(batch.pilot))
        f = factory(model, x0.copy(), batch.P0.copy(), **options)
        update = updater(f, model)
        for k, x in enumerate(batch.truth[trial]):
            f.predict()
            paths = np.cos(split_state(_estimate(f), 2)[1])
            path, corner = divmod(k, len(ring))
            pilot.steer(*link.angles(link.visible(paths[path % len(paths)] + ring[corner])))
            update(pilot.h(x) + noise[trial, k])
            out[trial, k] = _estimate(f)
    return out


def _estimate(f: Filter) -> Array:
    if not np.isfinite(f.x).all():
        raise DivergenceError(f"{type(f).__name__} gave an estimate that is not finite")
    return np.ravel(f.x)


def _compiled(
    name: str, batch: Batch, ring: Array, noise: Array, options: Mapping[str, object]
) -> Array:
    (trials, steps, _), channel, axes = noise.shape, batch.model.channel, batch.pilot.table.axes
    out, aim = np.empty_like(batch.truth), np.empty((2, min(LANES, trials)))
    starts, r = np.arange(steps + 1), batch.pilot.noise_var / 2
    pilots = Pilots(noise.reshape(trials, -1), starts, axes, np.zeros((1, 2)), None, r, aim)  # type: ignore[arg-type]
    run, flat = (pilots, ring, batch.truth.reshape(trials, -1), batch.x0), out.reshape(trials, -1)
    if name in ("ekf", "ukf"):
        f, q = channel.F.diagonal().copy(), channel.Q.diagonal().copy()
        steered_kalman(*run, batch.P0, f, q, name == "ukf", flat)
        if not np.isfinite(out[:, -1]).all():
            raise DivergenceError(DIVERGED)
        return out
    mu = (lms_mu if name == "lms" else nlms_mu)(channel, axes, 1, options.get("mu"))  # type: ignore[arg-type]
    if steered_lms(*run, mu, PLAIN if name == "lms" else r, flat) >= 0:
        raise diverged(mu)
    return out
