"""The serving path of a codebook: a lobe that moves over the beams.

Lengths are in beams. A *level* is a path's power over the floor's, and a *height* is that of path
and floor together, both in dB. The equations' numbers are those of docs/equations.md.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.peak import DB, fit_fades
from mmwfilter.tracking.codebook.layout import Layout
from mmwfilter.tracking.motion import constant_velocity, event_chance, learn_acceleration
from mmwfilter.tracking.parameters import Model
from mmwfilter.tracking.plug_in import PlugIn
from mmwfilter.tracking.points import normal_points

_FAINTEST = -10.0  # level
_SIDE_LOBES = 20.0  # dB by which the far side lobes are down, along each axis
_WIDTH_DRIFT = 0.025  # share by which a lobe's width wanders in a slot


class Lobe(NamedTuple):
    """The parts of a peak's state, for a layout of A axes."""

    place: Array  # (A,)
    rate: Array  # (A,) per slot
    log_width: Array  # (A,) from the top to the first null
    level: Array | float


def named(x: Array) -> Lobe:
    """Return the parts of a state, which lies along the first axis of `x`."""
    A = len(x) // 3
    return Lobe(x[:A], x[A : 2 * A], x[2 * A : -1], x[-1])


def _joined(lobe: Lobe) -> Array:
    return np.concatenate([*lobe[:-1], [lobe.level]])


def height_of(level: float | Array) -> float:
    """Return the height of a lobe's top."""
    return DB * math.log1p(math.exp(level / DB))


def _level_of(height: float) -> float:
    return max(DB * math.log(max(math.expm1(height / DB), 1e-9)), _FAINTEST)


@lru_cache(64)
def _process(axes: int, dt: float) -> tuple[Array, Array]:
    """F, and the Q (n, n, 3A) of unit accelerations, steps of the place and drifts of the width."""
    unit, (step, noise) = named(np.eye(3 * axes + 1)), constant_velocity(dt)
    moving = np.stack([unit.place, unit.rate])
    F = np.eye(3 * axes + 1) + np.einsum("iam,ij,jan->mn", moving, step - np.eye(2), moving)
    walks = [dt * np.outer(row, row) for row in (*unit.place, *unit.log_width)]
    return F, np.stack([*np.einsum("iam,ij,jan->amn", moving, noise, moving), *walks], -1)


@lru_cache(2)
def _points(axes: int) -> tuple[Array, Array, Array]:
    """Unit normal points (n, N), the unit turns (n, N) that a third of them add, and which."""
    steady, turning = (normal_points(3 * axes + 1, count * axes) for count in (48, 24))
    turn = normal_points(axes, 24 * axes)[:, ::-1]
    turns = np.hstack([0 * steady, np.vstack([turn, turn, 0 * turning[2 * axes :]])])
    return np.hstack([steady, turning]), turns, np.arange(72 * axes) >= 48 * axes


class Peak:
    """A Gaussian belief in a `Lobe`. It starts on the highest of some `beams`' `heights`.

    Attributes
    ----------
    x, P : ndarray
    mean, variance : Lobe
        The parts of `x`, and of the diagonal of `P`.
    width : ndarray, shape (A,)
    points, weights : ndarray, shapes (n, N) and (N,)
        States that stand for the prediction, sudden turns included.
    usual : float
        The level that it recently had.
    presence : float
        The chance that it is still the path that had this level, and not a side lobe or noise.
    """

    def __init__(
        self, layout: Layout, beams: Array, heights: Array, model: Model, plug_in: PlugIn | None
    ) -> None:
        self._layout, self._model, self._plug_in, self._dt = layout, model, plug_in, 0.0
        # Only a whole sweep with a clear lobe shows the width; else take a 16th of all beams.
        width, clear = (layout.shape / 16).clip(1), 0.0
        if len(beams) == layout.places.shape[1]:
            clear = heights.max() ** 2 / (heights.max() ** 2 + 0.5)
            width *= (layout.widths(np.expm1(heights.clip(0) / DB) + 1e-9) / width) ** clear
        self.usual, self.presence, self._unit = _FAINTEST, 1.0, width
        self._acceleration = np.full(len(width), model.acceleration**2)  # in widths
        x = _joined(Lobe(0 * width, 0 * width, np.log(width), 0.0))
        self.believe(x, (0.6 - 0.45 * clear) ** 2 * np.eye(len(x)))
        self.restart(int(beams[heights.argmax()]), heights.max())

    def believe(self, x: Array, P: Array) -> None:
        """Take a new mean and covariance."""
        self.x, self.P, self.mean, self.variance = x, P, named(x), named(P.diagonal())
        self.width = np.exp(self.mean.log_width)

    def restart(self, beam: int, height: float) -> None:
        """Put it on a beam that was measured at `height`. It keeps its rate and width."""
        mean, width, level = self.mean, self.width, _level_of(height)
        x = mean._replace(place=self._layout.places[:, beam], level=level)
        rate = (self._model.turn * width) ** 2 + mean.rate**2
        variance = Lobe((width / 4) ** 2, rate, self.variance.log_width, 1.0)
        self.believe(_joined(x), np.diag(_joined(variance)))
        self.usual = max(self.usual, level)

    def shift(self, decibels: float) -> None:
        """Add to the levels, as when the floor that they are counted from has fallen."""
        self.x[-1] += decibels
        self.points[-1] += decibels
        self.usual += decibels

    def gains(self, beams: Array | slice, states: Array) -> Array:
        """Equation (16): return the power gains (points, beams) for the `states` (n, points)."""
        lobe, far = named(states), 10 ** (-_SIDE_LOBES / 10 * len(self.width))
        return self._layout.gains(beams, lobe.place, np.exp(lobe.log_width)) + far

    def powers(self, beams: Array) -> Array:
        """Return the power over the floor (points, beams) that each of `points` would give."""
        return np.exp(self.points[-1, :, None] / DB) * self.gains(beams, self.points)

    def predict(self, dt: float) -> None:
        """Equation (17): move the Gaussian on, and spread `points` over it."""
        model, width, axes, self._dt = self._model, self.width, len(self.width), dt
        F, noises = _process(axes, dt)
        moves = self._acceleration * width**2, (model.jitter * width) ** 2, [_WIDTH_DRIFT**2] * axes
        x, P = F @ self.x, F @ self.P @ F.T + noises @ np.concatenate(moves) + 1e-6 * np.eye(len(F))
        if not self._layout.wrap:  # it waits at the edge
            x[:axes] = np.minimum(
                np.maximum(x[:axes], -width / 2), self._layout.shape - 1 + width / 2
            )
        # A peak that is not found stays somewhere near, and does not gather speed for ever.
        limit = _joined(Lobe(model.reach * width, 3 * model.turn * width, width**0, model.fade))
        shrink = np.minimum(1, limit / np.sqrt(P.diagonal()))
        self.believe(x, P * shrink * shrink[:, None])
        normal, turns, turned = _points(axes)
        turn = model.turn * _joined(Lobe(width, width, 0 * width, 0.0))
        self.points = x[:, None] + np.linalg.cholesky(self.P) @ normal + turn[:, None] * turns
        chance = event_chance(dt, model.lifetime) + 1e-12
        self.weights = np.where(turned, chance * 3, (1 - chance) * 3 / 2) / len(turned)

    def update(self, beams: Array, heights: Array, variances: Array) -> None:
        """Equation (17), for the `heights` of some beams, whose errors have the `variances`.

        Silence is best explained by a lobe that is narrow, fast and far from the probes. So it
        shows its width and keeps its rate only as far as it is present.
        """
        model, before, strongest = self._model, self.mean, float(heights.max())
        after, P = self._posterior(beams, heights, variances)
        level = min(
            max(after.level, _FAINTEST), max(self.usual, _level_of(strongest) + _SIDE_LOBES)
        )
        present = self.presence = self._presence(min(height_of(level), strongest))
        log_width = before.log_width + present * (after.log_width - before.log_width)
        log_width = np.minimum(np.maximum(log_width, 0), np.log(self._layout.shape))
        rate = after.rate * (1 - (1 - present) * model.learning_rate) ** self._dt
        turn = present * (after.rate - before.rate) / self.width
        self._acceleration = learn_acceleration(self._acceleration, turn, self._dt, model)
        self.believe(_joined(Lobe(after.place, rate, log_width, level)), P)
        forgotten = event_chance(self._dt, model.lifetime)
        self.usual = float(max(level, self.usual + forgotten * (level - self.usual)))
        if self._plug_in is not None:
            self._consult(self._plug_in, beams, heights, variances)

    def _posterior(self, beams: Array, heights: Array, variances: Array) -> tuple[Lobe, Array]:
        """Fit a fade at each point, weigh the point by that fit, and return the points' moments."""
        prior = self._model.fade**2 * (1 + self._dt) / 2
        fades, doubts, fits = fit_fades(self.powers(beams), heights, variances, prior)
        points, weights = self.points.copy(), self.weights * np.exp(fits - fits.max())
        points[-1] += fades
        weights /= weights.sum()
        x = points @ weights
        points -= x[:, None]
        P = (points * weights) @ points.T + 0.01 * self.P  # a share lies between the points
        P[-1, -1] += weights @ doubts
        return named(x), P

    def _presence(self, height: float) -> float:
        """Equation (19): a height far under the usual one says that the path is elsewhere."""
        usual = height_of(self.usual)
        return 1 / (1 + (max(usual - height, 0) / min(self._model.outage, usual)) ** 4)

    def _consult(self, plug_in: PlugIn, beams: Array, heights: Array, variances: Array) -> None:
        """Let one of the library's filters say where the peak is, in its first widths."""
        unit, n, power = np.tile(self._unit, 2), 2 * len(self._unit), math.exp(self.mean.level / DB)
        near = self.gains(beams, self.x[:, None])[0] > 0.1

        def pattern(places: Array) -> Array:
            widths = self.width[:, None] + 0 * places
            return np.sqrt(self._layout.gains(beams[near], places * self._unit[:, None], widths)).T

        amplitudes = np.sqrt(np.expm1(heights[near].clip(0) / DB) / power)
        noise = float(variances.min()) / (2 * DB) ** 2 * (1 + 1 / power)
        own = self.x[:n] / unit, self.P[:n, :n] / np.outer(unit, unit)
        self.x[:n] = unit * plug_in.follow(*own, self._dt, pattern, amplitudes, noise)
