"""The set of known paths: their joint update, their birth and death, and which one to serve."""

import math
from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import part, step, summing
from mmwfilter.kernels.lobes import array_gains, mean_gain, wrapped
from mmwfilter.kernels.mixture import Quadrature, posterior, spread
from mmwfilter.tracking.beam.path import (
    Path,
    correct,
    pattern_error,
    power,
    predict,
    prior,
    promise,
)
from mmwfilter.tracking.beam.probes import RESOLUTION, Axes, Probes
from mmwfilter.tracking.beam.records import layout
from mmwfilter.tracking.parameters import Model

MAX_PATHS = 4
_GATE = 0.01  # a probe that overlaps less with a path's main lobe says nothing about it
PATH = layout(Path)


class Serving(NamedTuple):
    """The path that promises most, and the amplitude that a data beam on it would get."""

    path: int  # its index, or -1 if none is known
    amplitude: float
    variance: float
    aim: Array  # (A,) where that beam points
    recent: float  # the most that any path had in the last few slots, and may soon have again


class Recent(NamedTuple):
    """The most that any path has had in the last few slots, from which a new one starts."""

    acceleration: Array  # (A,)
    amplitude: float
    drop: float


class Footprints(NamedTuple):
    """How a slot's probes meet the paths; both are (paths, pilots)."""

    power: Array  # that a probe is expected to get from a path, side lobes included
    overlap: Array  # with the main lobe, from 0 to 1


@summing
def survivors(
    paths: Array, recent: Recent, dt: float, axes: Axes, model: Model
) -> tuple[Array, Array, Recent]:
    """Return the predicted paths, strongest first, those that (7) takes back, and `recent`.

    A path is lost if it is vague or under the noise, but a vague prediction gets one slot in which
    probes may find it again. One that the beams cannot tell from a stronger one is dropped.
    """
    recent = _recent_most(paths, recent, (1 - model.learning_rate) ** dt, axes)
    out = np.empty(
        len(paths), paths.dtype
    )  # survivors fill it from the front, the lost from behind
    kept, first_lost = 0, len(paths)
    for k in _strongest_first(paths):
        path, a = paths[k], paths[k].amplitude
        gone = _vagueness(path) > RESOLUTION or a.mean + math.sqrt(a.variance) < 1
        predict(path, dt, model)
        if gone or _vagueness(path) > model.reach:
            first_lost -= 1
            out[first_lost] = path
        elif _clearance(path, out[:kept], axes) > RESOLUTION:
            out[kept] = path
            kept += 1
    return out[:kept], out[first_lost:], recent


@step
def _recent_most(paths: Array, recent: Recent, share: float, axes: Axes) -> Recent:
    """Take the largest of the `recent` values and the paths', and keep a `share` of each."""
    acceleration, strongest, drop = recent
    for path in paths:
        strongest, drop = max(strongest, path.amplitude.mean), max(drop, path.drop)
        for axis in range(axes.sizes.size):
            acceleration[axis] = max(acceleration[axis], path.direction[axis].acceleration)
    for axis in range(axes.sizes.size):
        acceleration[axis] *= share
    return Recent(acceleration, strongest * share, drop * share)


@step
def _strongest_first(paths: Array) -> Array:
    """The paths' indices by falling amplitude. Counting compiles far faster than a sort does."""
    order = np.zeros(len(paths), np.int64)
    for k in range(len(paths)):
        stronger = 0
        for j in range(len(paths)):
            stronger += (paths[j].amplitude.mean, j) > (paths[k].amplitude.mean, k)
        order[stronger] = k
    return order


@part
def _vagueness(path: Path) -> float:
    """The largest deviation of the direction along any axis."""
    most = 0.0
    for axis in range(path.axes):
        most = max(most, path.direction[axis].variance)
    return math.sqrt(most)


@part
def _clearance(path: Path, others: Array, axes: Axes) -> float:
    """The distance to the nearest of some `others`, at the end that tells them apart better."""
    least = math.inf
    for other in others:
        rx, tx = 0.0, 0.0
        for axis in range(path.axes):
            offset = path.direction[axis].mean - other.direction[axis].mean
            square = wrapped(offset, axes.sizes[axis]) ** 2
            rx, tx = (rx + square, tx) if axis < axes.rx else (rx, tx + square)
        least = min(least, max(rx, tx))
    return math.sqrt(least)


@summing
def with_newborn(paths: Array, recent: Recent, x: Array, variances: Array, model: Model) -> Array:
    """Equation (9): return the paths and, last, a new one with the (direction, amplitude) `x`.

    It may turn as fast as any recent path, since a device that turns moves them all. If a path has
    just vanished, this may be that one, moving by up to a width per slot.
    """
    out, drop = np.zeros(len(paths) + 1, paths.dtype), recent.drop
    for k in range(len(paths)):
        out[k], drop = paths[k], max(drop, paths[k].drop)
    path, speed = out[len(paths)], drop * min(x[-1] / max(recent.amplitude, 1.0), 1.0)
    path.axes, path.strength, path.fading = len(x) - 1, max(x[-1], 1.0), model.fading**2
    path.amplitude.mean, path.amplitude.variance = x[-1], variances[-1]
    for axis in range(path.axes):
        u = path.direction[axis]
        u.mean, u.variance = x[axis], variances[axis]
        u.acceleration = max(recent.acceleration[axis], model.acceleration**2)
        u.rate_variance = u.acceleration + speed**2
    predict(path, 0.0, model)
    return out


def with_room(paths: Array, newcomer: float) -> Array | None:
    """Return the paths that stay beside one of the amplitude `newcomer`; None if all beat it."""
    if len(paths) < MAX_PATHS:
        return paths
    amplitudes = paths["amplitude"]["mean"]
    weakest = (amplitudes + paths["strength"]).argmin()
    return None if amplitudes[weakest] > newcomer else np.delete(paths, weakest)


@summing
def footprints(paths: Array, probes: Probes, axes: Axes) -> Footprints:
    """Return how the probes meet each path."""
    shape = len(paths), len(probes.centres)
    powers, overlaps = np.empty(shape), np.empty(shape)
    for k in range(len(paths)):
        for p in range(shape[1]):
            powers[k, p], overlaps[k, p] = power(paths[k]), 1.0
            for axis in range(axes.sizes.size):
                u = paths[k].direction[axis]
                offset, active = u.apparent - probes.centres[p, axis], probes.active[p, axis]
                gain, overlap = mean_gain(offset, u.apparent_variance, active, axes.sizes[axis])
                powers[k, p] *= gain
                overlaps[k, p] *= overlap
    return Footprints(powers, overlaps)


@step
def _own_readings(
    path: Path, k: int, met: Footprints, z: Array, noise: float, model: Model
) -> tuple[Array, Array, Array]:
    """Equation (4): the probes near the `k`-th path, their y, and the variances of its errors."""
    near, own, errors, count = np.empty(z.size, np.int64), np.empty(z.size), np.empty(z.size), 0
    for p in range(z.size):
        if met.overlap[k, p] > _GATE:
            others = 0.0
            for j in range(len(met.power)):
                others += met.power[j, p] if j != k else 0.0
            near[count], own[count] = p, math.sqrt(max(z[p] ** 2 - (1 - noise) - others, 0.0))
            errors[count] = noise + others / 2 + pattern_error(path, own[count], model)
            count += 1
    return near[:count], own[:count], errors[:count]


@summing
def update(
    paths: Array,
    first: int,
    probes: Probes,
    z: Array,
    noise: float,
    axes: Axes,
    nodes: Quadrature,
    model: Model,
) -> Array:
    """Equation (4) for each path from the `first` on. Return the power that all of them explain.

    The amplitudes `z` have the variance `noise`.
    """
    rx, met, explained = axes.rx, footprints(paths, probes, axes), np.zeros(z.size)
    for k in range(first, len(paths)):
        path, before = paths[k], power(paths[k])
        near, own, errors = _own_readings(path, k, met, z, noise, model)
        laws, gains = prior(path, model), own
        if near.size:
            points = spread(laws, nodes)
            receive = array_gains(probes.w, near, axes.sizes[:rx], points[:rx])
            transmit = array_gains(probes.f, near, axes.sizes[rx:], points[rx:])
            laws, gains = posterior(laws, nodes, points, receive, transmit, own, errors)
        correct(path, laws, near.size > 0, model)
        for p in range(z.size):
            met.power[k, p] *= min(power(path) / before, 1.0)
        for i in range(near.size):
            met.power[k, near[i]] = gains[i] * path.amplitude.apparent**2
    for powers in met.power:
        for p in range(z.size):
            explained[p] += powers[p]
    return explained


@summing
def best(paths: Array, delay: float, last: Array, recent: float) -> Serving:
    """Equation (6): the path to serve in `delay` slots. Without one, the aim stays the `last`."""
    chosen, most, doubt, aim = -1, 0.0, 0.0, last.copy()
    for k in range(len(paths)):
        mean, variance = promise(paths[k], delay)
        if chosen < 0 or mean > most:
            chosen, most, doubt = k, mean, variance
            for axis in range(aim.size):
                u = paths[k].direction[axis]
                aim[axis] = u.mean + delay * u.rate if delay else u.apparent
    return Serving(chosen, most, doubt, aim, recent)


@summing
def rescale(paths: Array, factor: float) -> None:
    """Multiply the amplitudes, as when the noise floor that they are counted in has moved."""
    for path in paths:
        a = path.amplitude
        a.mean, a.variance = a.mean * factor, a.variance * factor**2
        a.apparent, a.apparent_variance = a.apparent * factor, a.apparent_variance * factor**2
        path.strength *= factor
