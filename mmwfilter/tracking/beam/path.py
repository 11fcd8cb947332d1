"""A known path: a Kalman filter for each axis and one for the amplitude, with heavy-tailed noise.

Directions are in beam widths along A axes, and amplitudes are over the noise's. The equations'
numbers are those of docs/equations.md.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import part, step
from mmwfilter.kernels.lobes import CURVE
from mmwfilter.kernels.mixture import CHANCE, MEAN, VARIANCE
from mmwfilter.tracking import motion
from mmwfilter.tracking.beam.belief import Belief, Gaussian, given, mixed, predicted, store, turned
from mmwfilter.tracking.parameters import Model

_RAYLEIGH = 4 / math.pi - 1  # the relative variance of an amplitude in the worst of fading
_NULL_DEPTH = 0.1  # the amplitude gain that other rays leave in the pattern's nulls

event_chance, _learn_acceleration = part(motion.event_chance), part(motion.learn_acceleration)


class Path:
    """The fields of a path's record. Rays within the beam make it appear otherwise in each slot."""

    axes: int
    direction: Annotated[list[Belief], 4]  # of which the first `axes` are used
    amplitude: Belief
    fading: float  # the relative variance of the apparent amplitude
    strength: float  # the amplitude that it recently had, and may return to
    drop: float  # the share of `strength` that the last update took away
    dt: float  # the slots that the last prediction spanned


class Events(NamedTuple):
    """The laws of one of a path's beliefs without an event and with one, and that one's chance."""

    calm: Gaussian
    event: Gaussian
    chance: float


@part
def power(path: Path) -> float:
    """Return the mean square of the apparent amplitude."""
    return path.amplitude.apparent**2 + path.amplitude.apparent_variance


@part
def amplitude(path: Path, delay: float) -> tuple[float, float]:
    """Return the mean and variance of the amplitude in `delay` slots."""
    a = path.amplitude
    return (a.mean, a.variance) if delay else (a.apparent, a.apparent_variance)


@part
def promise(path: Path, delay: float) -> tuple[float, float]:
    """Equation (6): the amplitude of a data beam in `delay` slots, and its variance."""
    error, (mean, variance) = 0.0, amplitude(path, delay)
    for axis in range(path.axes):
        u = path.direction[axis]
        later = u.variance + delay * (2 * u.covariance + delay * u.rate_variance)
        error += later if delay else u.apparent_variance
    gain = math.exp(-CURVE / 2 * min(error, 1.0))
    return max(mean, 0.0) * gain, variance * gain**2


@part
def pattern_error(path: Path, z: float, model: Model) -> float:
    """Equation (4): the variance that other rays in the beam add to a reading of about `z`."""
    a = math.sqrt(power(path))
    return model.glint * path.fading * a * (z + _NULL_DEPTH * a)


@part
def predict(path: Path, dt: float, model: Model) -> None:
    """Equation (2). The more erratic a rate has been, the sooner it dies away."""
    for axis in range(path.axes):
        u = path.direction[axis]
        erratic = 1 - model.acceleration**2 / u.acceleration
        store(u, predicted(u, dt, math.exp(-model.damping * erratic * dt)))
        u.apparent, u.apparent_variance = u.mean, u.variance + model.glint * path.fading
    a, path.dt, path.drop = path.amplitude, dt, 0.0
    square = a.mean**2 + a.variance + 1e-6
    a.variance += model.amplitude_drift**2 * square * dt
    a.apparent, a.apparent_variance = a.mean, a.variance + path.fading * square


@part
def turn_variance(u: Belief, model: Model) -> float:
    """Equation (3): the variance that a sudden turn adds to the rate."""
    return model.turn**2 + model.agility * u.acceleration


@part
def _events(path: Path, index: int, model: Model) -> Events:
    """Equation (3), for the axis with that `index`, or after the last axis for the amplitude."""
    chance = event_chance(2 * path.dt, model.lifetime) / 2 + 1e-12
    if index < path.axes:
        u = path.direction[index]
        return Events(turned(u, 0.0, 0.0), turned(u, path.dt, turn_variance(u, model)), chance)
    a, half = path.amplitude, path.strength / 2
    return Events(turned(a, 0.0, 0.0), Gaussian(half, a.variance + half**2, 0.0, 0.0, 0.0), chance)


@step
def prior(path: Path, model: Model) -> Array:
    """Return the laws of the apparent direction and amplitude, as `kernels.mixture` takes them."""
    laws = np.empty((path.axes + 1, 2, 3))
    for index in range(path.axes + 1):
        belief = path.direction[index] if index < path.axes else path.amplitude
        calm, event, chance = _events(path, index, model)
        white = belief.apparent_variance - belief.variance
        for k, (law, share) in enumerate(((calm, 1 - chance), (event, chance))):
            laws[index, k, CHANCE], laws[index, k, MEAN] = share, law.mean
            laws[index, k, VARIANCE] = law.variance + white
    return laws


@part
def correct(path: Path, laws: Array, measured: bool, model: Model) -> None:
    """Equation (5): take in the posterior `laws`, and learn the noises if it was `measured`."""
    a, before, pace = path.amplitude, path.amplitude.mean, model.learning_rate
    for index in range(path.axes + 1):
        belief = path.direction[index] if index < path.axes else a
        calm, event, _ = _events(path, index, model)
        white, chance = belief.apparent_variance - belief.variance, laws[index, 1, CHANCE]
        without, within = _law(laws[index, 0]), _law(laws[index, 1])
        store(belief, mixed(given(calm, white, without), given(event, white, within), chance))
        belief.apparent, belief.apparent_variance = mixed(without, within, chance)[:2]
        if measured and index < path.axes:
            turn = belief.rate - calm.rate
            belief.acceleration = _learn_acceleration(belief.acceleration, turn, path.dt, model)
        elif measured:
            fade = (1 - chance) * _white_power(calm, white, without)
            fade += chance * _white_power(event, white, within)
            fade = min(fade / (a.mean**2 + a.variance), _RAYLEIGH)
            path.fading = max(path.fading + pace * (fade - path.fading), model.amplitude_drift**2)
    path.strength = max(path.strength * math.exp(-path.dt / model.blockage), a.mean, 1.0)
    path.drop = max(before - max(a.apparent, 1.0), 0.0) / path.strength


@part
def _law(moments: Array) -> Gaussian:
    return Gaussian(moments[MEAN], moments[VARIANCE], 0.0, 0.0, 0.0)


@part
def _white_power(prior: Gaussian, white: float, posterior: Gaussian) -> float:
    """The mean square of the white noise, with the arguments of `given`."""
    share = white / (prior.variance + white)
    square = (posterior.mean - prior.mean) ** 2 + posterior.variance
    return share**2 * square + share * prior.variance
