"""A known path: a Kalman filter on its direction, rate and amplitude, with heavy-tailed noise.

Directions are in beam widths along A axes, and amplitudes are over the noise's. The equations'
numbers are those of docs/equations.md.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lobes import CURVE
from mmwfilter.kernels.mixture import condition, split
from mmwfilter.tracking.motion import constant_velocity, event_chance, learn_acceleration
from mmwfilter.tracking.parameters import Model
from mmwfilter.tracking.plug_in import Pattern, PlugIn
from mmwfilter.tracking.points import normal_points

_RAYLEIGH = 4 / math.pi - 1  # the relative variance of an amplitude in the worst of fading


class State(NamedTuple):
    """The parts of a path's state. Rays within the beam make it appear otherwise in each slot."""

    apparent_direction: Array  # (A,)
    apparent_amplitude: Array  # ()
    direction: Array  # (A,)
    amplitude: Array  # ()
    rate: Array  # (A,) of the direction, per slot


def named(x: Array) -> State:
    """Return the parts of a state, which lies along the first axis of `x`."""
    A = len(x) // 3
    return State(x[:A], x[A], x[A + 1 : 2 * A + 1], x[2 * A + 1], x[2 * A + 2 :])


def _covariance(*directions: Array) -> Array:
    """The covariance that unit noises add, along the rows of `directions`."""
    rows = np.vstack(directions)
    return rows.T @ rows


@lru_cache(64)
def _process(axes: int, dt: float) -> tuple[Array, Array]:
    """Equation (2): F, and the Q (n, n, A + 3) of unit accelerations, drift, fading and glint."""
    unit, (F, Q) = named(np.eye(3 * axes + 2)), constant_velocity(dt)
    before = np.stack([unit.direction, unit.rate])  # (2, A, n)
    after = np.stack([unit.direction + unit.apparent_direction, unit.rate])
    amplitudes = unit.amplitude + unit.apparent_amplitude
    noises = [
        *np.einsum("iam,ij,jan->amn", after, Q, after),
        dt * _covariance(amplitudes),
        _covariance(unit.apparent_amplitude),
        _covariance(unit.apparent_direction),
    ]
    motion = np.einsum("iam,ij,jan->mn", after, F, before)
    return motion + np.outer(amplitudes, unit.amplitude), np.stack(noises, -1)


class _Events(NamedTuple):
    """What may have happened to a path: nothing, a new amplitude, or a turn of either end."""

    chances: Array  # (4,)
    shifts: Array  # (4, n) of the mean, for a unit change of the amplitude
    noises: Array  # (4, n, n, A + 1) the covariances of unit turns, and of a unit new amplitude


@lru_cache(64)
def _events(rx_axes: int, axes: int, dt: float, lifetime: float) -> _Events:
    """Equation (3)."""
    unit, chance = named(np.eye(3 * axes + 2)), event_chance(2 * dt, lifetime)
    amplitudes = unit.amplitude + unit.apparent_amplitude
    noises = np.zeros((4, len(amplitudes), len(amplitudes), axes + 1))
    noises[1, ..., axes] = _covariance(amplitudes)
    for axis, turn in enumerate(unit.rate + dt * (unit.direction + unit.apparent_direction)):
        noises[2 if axis < rx_axes else 3, ..., axis] = _covariance(turn)
    chances = np.array([1 - chance, chance / 2, chance / 4, chance / 4]) + 1e-12
    return _Events(chances, np.outer([0, 1, 0, 0], amplitudes), noises)


@lru_cache(4)
def _points(axes: int) -> tuple[Array, float]:
    """Points over the apparent direction, and the share of its variance that lies between them."""
    count = 32 if axes <= 2 else 192
    between = (4 * count) ** (-2 / axes)
    return normal_points(axes, count) * math.sqrt(1 - between), between


class Path:
    """A Gaussian belief in a path's `State`, and the noises that it has learned.

    It starts from the mean `x` and the covariance `P` of (direction, amplitude), and at rest to
    within `speed`. The first `rx_axes` axes belong to the receiver.

    Attributes
    ----------
    x, P : ndarray
    mean, variance : State
        The parts of `x`, and of the diagonal of `P`.
    power : float
        The mean square of the apparent amplitude.
    strength : float
        The amplitude that it recently had, and may return to.
    drop : float
        The share of `strength` that the last update took away.
    acceleration : ndarray, shape (A,)
        The variance that the rate gains in a slot.
    fading, glint : float
        The relative variance of a slot's amplitude, and the variance of its direction. The latter
        is also the relative variance of each reading's own error.
    """

    def __init__(
        self, x: Array, P: Array, speed: float, acceleration: Array, rx_axes: int, model: Model
    ) -> None:
        self._axes, self._rx_axes, self._model, self._dt = len(acceleration), rx_axes, model, 0.0
        self.strength, self.drop = max(float(x[-1]), 1.0), 0.0
        self.acceleration = np.maximum(acceleration, model.acceleration**2)
        self.fading, self.glint = model.fading**2, (model.fading / 2) ** 2
        covariance = np.diag(np.concatenate([x, x, self.acceleration + speed**2]))
        covariance[: 2 * len(x), : 2 * len(x)] = np.tile(P, (2, 2))
        self.believe(np.concatenate([x, x, 0 * acceleration]), covariance)

    def believe(self, x: Array, P: Array) -> None:
        """Take a new mean and covariance."""
        self.x, self.P, self.mean, self.variance = x, P, named(x), named(P.diagonal())
        self.power = float(self.mean.apparent_amplitude**2 + self.variance.apparent_amplitude)

    def consult(self, plug_in: PlugIn, pattern: Pattern, z: Array, noise: float) -> None:
        """Let one of the library's filters set the direction and rate, from the amplitudes `z`."""
        unit, amplitude = named(np.eye(len(self.x))), max(float(self.mean.apparent_amplitude), 1.0)
        moving, variance = np.vstack([unit.direction, unit.rate]), noise / amplitude**2 + self.glint
        own = moving @ self.x, moving @ self.P @ moving.T
        found = plug_in.follow(*own, self._dt, pattern, z / amplitude, variance)
        direction, rate = np.split(found, 2)
        mean = self.mean._replace(apparent_direction=direction, direction=direction, rate=rate)
        self.believe(np.hstack(mean), self.P)

    def rescale(self, factor: float) -> None:
        """Multiply the amplitudes, as when the noise floor that they are counted in has moved."""
        ones = [1.0] * self._axes
        scale = np.array([*ones, factor, *ones, factor, *ones])
        self.believe(self.x * scale, self.P * scale * scale[:, None])
        self.strength *= factor

    def samples(self) -> Array:
        """Return states (n, points) that have the mean `x` and the covariance `P`."""
        return split(self.x[None], self.P[None], normal_points(len(self.x), 64))[0]

    def turns(self) -> list[float]:
        """Return the variance of the rate that a sudden turn adds along each axis."""
        return [self._model.turn**2 + 2 * usual for usual in self.acceleration.tolist()]

    def predict(self, dt: float) -> None:
        """Equation (2)."""
        (F, noises), self._dt = _process(self._axes, dt), dt
        power = float(self.mean.amplitude**2 + self.variance.amplitude) + 1e-6
        drift, fading = self._model.amplitude_drift**2 * power, self.fading * power
        Q = noises @ np.array([*self.acceleration.tolist(), drift, fading, self.glint])
        self.believe(F @ self.x, F @ self.P @ F.T + Q)

    def update(self, pattern: Pattern, z: Array, noise: Array, power: float) -> Array:
        """Equation (4), over the events of (3). Return the power (readings,) that it explains.

        `pattern` takes directions (A, points) to the amplitude gains (readings, points). The
        amplitudes `z` have the variances `noise`, and errors that grow with the path's `power`.
        """
        before, (points, between) = self.mean, _points(self._axes)
        events = _events(self._rx_axes, self._axes, self._dt, self._model.lifetime)
        half = self.strength / 2  # a new amplitude lies anywhere from 0 to the strength
        means = self.x + events.shifts * (half - before.apparent_amplitude)
        cloud = split(means, self.P + events.noises @ np.array([*self.turns(), half**2]), points)
        gains = pattern(cloud[0][: self._axes])
        glint = self.glint * power
        spread = glint + between * power * sum(self.variance.apparent_direction.tolist())
        x, P, weights, misfit = condition(
            cloud, events.chances, self._axes, gains, z, noise, spread
        )
        self.believe(x, P)
        self._follow_strength(float(before.apparent_amplitude))
        if len(z):
            self._learn(self.mean.rate - before.rate, glint / (spread + 1) * (min(misfit, 10) - 1))
        return np.square(gains) @ weights * self.mean.apparent_amplitude**2

    def _follow_strength(self, before: float) -> None:
        now, kept = float(self.mean.apparent_amplitude), math.exp(-self._dt / self._model.lifetime)
        self.strength = max(self.strength * kept, float(self.mean.amplitude), 1.0)
        self.drop = max(before - max(now, 1.0), 0.0) / self.strength

    def _learn(self, turn: Array, excess: float) -> None:
        """Equation (5): a step of expectation maximisation for each noise.

        `turn` is the update's change of the rate, and `excess` the share by which the readings'
        errors were larger than `glint` foretold.
        """
        model, mean, variance = self._model, self.mean, self.variance
        pace, least = model.learning_rate, model.amplitude_drift**2
        self.acceleration = learn_acceleration(self.acceleration, turn, self._dt, model)
        shared = named(named(self.P).amplitude).apparent_amplitude
        fade = (mean.apparent_amplitude - mean.amplitude) ** 2
        fade += variance.apparent_amplitude + variance.amplitude - 2 * shared
        fade = min(float(fade / (mean.amplitude**2 + variance.amplitude)), _RAYLEIGH)
        self.fading = max(self.fading + pace * (fade - self.fading), least)
        self.glint = min(max(self.glint * (1 + pace * excess), least), _RAYLEIGH)

    def aim(self, delay: float) -> Array:
        """Return the direction for a data beam that takes effect in `delay` slots."""
        mean = self.mean
        return mean.direction + delay * mean.rate if delay else mean.apparent_direction

    def amplitude(self, delay: float) -> tuple[float, float]:
        """Return the mean and variance of the amplitude in `delay` slots."""
        if delay:
            return float(self.mean.amplitude), float(self.variance.amplitude)
        return float(self.mean.apparent_amplitude), float(self.variance.apparent_amplitude)

    def outlook(self, delay: float) -> tuple[float, float]:
        """Equation (6): the amplitude that such a data beam would get, and its variance."""
        errors, (amplitude, variance) = self.variance.apparent_direction, self.amplitude(delay)
        if delay:
            rows = named(self.P)
            columns = named((rows.direction + delay * rows.rate).T)
            errors = (columns.direction + delay * columns.rate).diagonal()
        gain = math.exp(-CURVE / 2 * min(sum(errors.tolist()), 1))
        return max(amplitude, 1e-6) * gain, variance * gain**2
