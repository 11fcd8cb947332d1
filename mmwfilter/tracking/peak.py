"""The serving path of a codebook: a peak that moves over the beams.

Powers are in dB over the noise floor. A beam with the gain G hears 1 + level·(G + side lobes).
"""

import math

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.tracking.layout import Layout
from mmwfilter.tracking.parameters import Model
from mmwfilter.tracking.points import normal_points

_TAILS = 4.0  # degrees of freedom of the Student laws of a reading's error and of a fade
_SIDE_DB = 20.0  # how far down the far side lobes are, along each axis
_FAINTEST = -10.0  # level in dB


def decibels(power: Array) -> Array:
    """Return 10·log10."""
    return 10 * np.log10(power)


def linear(level: Array) -> Array:
    """The inverse of `decibels`."""
    return np.exp(level * (np.log(10) / 10))


def _level(z: float) -> float:
    """The level of a peak whose top reads `z`."""
    return max(10 * math.log10(max(10 ** (z / 10) - 1, 1e-9)), _FAINTEST)


class Peak:
    """A Gaussian belief in a peak's place, rate, log width (each A entries) and level in dB.

    As for a `BeamTracker`'s paths, its noise has heavy tails: `predict` spreads weighted points
    over the belief, some of which jump, and `update` keeps their moments.

    Attributes
    ----------
    x, P : ndarray
    top : float
        The level that it recently had.
    weights : ndarray
        Of the points.
    shock : float
        How surprising the last slot was, from 0 to 2.
    """

    def __init__(self, layout: Layout, z: Array, c: Model) -> None:
        """Start on the highest lobe of a sweep."""
        self._layout, self._c, self.top, self.shock = layout, c, _FAINTEST, 0.0
        A = self._A = len(layout.shape)
        self._F, self._side = np.eye(3 * A + 1), 10 ** (-A * _SIDE_DB / 10)
        self._F[:A, A : 2 * A] = np.eye(A)
        counts = np.array([48, 24]) * A  # steady and jumping points
        self._normal = np.vstack([normal_points(3 * A + 1, int(n)) for n in counts])
        self._jumps, self._leaps = slice(counts[0], None), c.jump * normal_points(A, int(counts[1]))
        self.weights = np.repeat(np.array([1 - 1 / c.memory, 1 / c.memory]) / counts, counts)
        # A sweep with no clear lobe says little of the width; a tenth of the beams is then likely.
        clear = z.max() ** 2 / (z.max() ** 2 + 0.5)
        guess = (layout.shape / 10).clip(1)
        width = guess * (layout.widths(linear(z) - 1 + 1e-9) / guess) ** clear
        self.x = np.r_[np.zeros(2 * A), np.log(width), 0]
        self.P = np.eye(3 * A + 1) * (1 - 0.85 * clear) ** 2
        self.move(int(z.argmax()), z.max())
        self._points, self.shock = self.x[None], 0.0

    @property
    def place(self) -> Array:
        """Where it is, shape (A,)."""
        return self.x[: self._A]

    @property
    def width(self) -> Array:
        """Beams from its top to the first null, shape (A,)."""
        return np.exp(self.x[2 * self._A : -1])

    @property
    def height(self) -> float:
        """How far its top stands over the floor, in dB."""
        return 10 * math.log10(1 + 10 ** (self.x[-1] / 10))

    @property
    def usual_height(self) -> float:
        """The `height` at the level `top`."""
        return 10 * math.log10(1 + 10 ** (self.top / 10))

    @property
    def speed(self) -> float:
        """Widths that it moves in a slot."""
        return float(abs(self.x[self._A : 2 * self._A] / self.width).sum())

    def move(self, beam: int, z: float) -> None:
        """Put it on a beam that read `z`. It keeps its rate and width."""
        A, width = self._A, self.width
        self.x[:A], self.x[-1] = self._layout.places[beam], _level(z)
        rate = (self._c.jump * width) ** 2 + self.x[A : 2 * A] ** 2
        self.P = np.diag(np.r_[(width / 4) ** 2, rate, self.P.diagonal()[2 * A : -1], 1])
        self.top, self.shock = max(self.top, self.x[-1]), 1.0

    def gains(self, points: Array, beams: Array | slice) -> Array:
        """Return the gains (points, beams) for the states `points`."""
        A = self._A
        return self._layout.gains(points[:, :A], np.exp(points[:, 2 * A : -1]), beams) + self._side

    def futures(self, beams: Array) -> Array:
        """Return what each point would let the beams hear, (points, beams)."""
        return decibels(1 + linear(self._points[:, -1:]) * self.gains(self._points, beams))

    def predict(self) -> None:
        """Move one slot on."""
        A, c, width, layout = self._A, self._c, self.width, self._layout
        turn = c.agility * width + c.swerve * abs(self.x[A : 2 * A])
        noise = np.concatenate([c.agility * width, turn, np.full(A, 0.005), [1e-3]])
        self.x, self.P = self._F @ self.x, self._F @ self.P @ self._F.T + np.diag(noise**2)
        if not layout.wrap:  # it waits at the edge
            self.x[:A] = self.place.clip(-width / 3, layout.shape - 1 + width / 3)
        # A peak that is not heard stays somewhere near, and does not gather speed for ever.
        limit = np.concatenate([c.reach * width, c.jump * width, np.ones(A), [c.reach * c.fade]])
        shrink = np.minimum(1, limit / np.sqrt(self.P.diagonal()))
        self.P *= np.outer(shrink, shrink)
        self._points = self.x + self._normal @ np.linalg.cholesky(self.P).T
        self._points[self._jumps, :A] += self._leaps * width

    def update(self, beams: Array, z: Array, variance: Array) -> None:
        """Take in readings. Each point's level is fitted by robust Gauss-Newton steps."""
        A, c, points = self._A, self._c, self._points.copy()
        gains, before, trust = self.gains(points, beams), points[:, -1].copy(), 1 / variance
        for _ in range(3):
            power, fade = linear(points[:, -1:]) * gains, points[:, -1] - before
            error, slope = z - decibels(1 + power), power / (1 + power)
            pull = (_TAILS + 1) / (_TAILS * c.fade**2 + fade**2)
            curvature = (slope**2 * trust).sum(axis=1) + pull
            points[:, -1] += ((slope * error * trust).sum(axis=1) - pull * fade) / curvature
            error = z - decibels(1 + linear(points[:, -1:]) * gains)
            trust = (_TAILS + 1) / (_TAILS * variance + error**2)
        fade = points[:, -1] - before
        misfit = np.log1p(error**2 / variance / _TAILS).sum(axis=1)
        misfit += np.log1p((fade / c.fade) ** 2 / _TAILS)
        log = -(_TAILS + 1) / 2 * misfit - np.log(curvature) / 2
        weights = self.weights * np.exp(log - log.max())
        weights /= weights.sum()
        height, width, self.x = self.height, self.x[2 * A : -1], weights @ points
        self.P = ((points - self.x).T * weights) @ (points - self.x) + 0.01 * self.P
        self.P[-1, -1] += weights @ (1 / curvature)
        # Silence is best explained by a peak that is narrow, fast and far from the probes. So only
        # one that is heard keeps its rate or shows its width, and none is hidden under side lobes.
        self.x[-1] = min(max(self.x[-1], _FAINTEST), max(self.top, _level(z.max()) + _SIDE_DB))
        heard = min(max(min(self.height, z.max()), 0) / max(self.usual_height, 3), 1) ** 2
        fall = max(height - self.height, 0) / self.usual_height
        self.shock = weights[self._jumps].sum() + fall**2
        width = width + heard * (self.x[2 * A : -1] - width)
        self.x[2 * A : -1] = width.clip(0, np.log(self._layout.shape))
        self.x[A : 2 * A] *= 1 - (1 - heard) * c.learning
        self.top = max(self.x[-1], self.top + (self.x[-1] - self.top) / c.memory)
