"""The serving path of a codebook: a lobe that moves over the beams.

Lengths are in beams. A *level* is a path's power over the floor's, and a *height* is that of path
and floor together, both in dB. The equations' numbers are those of docs/equations.md.
"""

import math
from functools import lru_cache

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.peak import DB, fit_fades
from mmwfilter.tracking.codebook.layout import Layout
from mmwfilter.tracking.motion import constant_velocity, event_chance, learn_acceleration
from mmwfilter.tracking.parameters import Model
from mmwfilter.tracking.plug_in import PlugIn
from mmwfilter.tracking.points import normal_points

_FAINTEST = -10.0  # level
_SIDE_LOBES = 0.01  # the gain of the far side lobes, along each axis
_TAIL, _TAIL_WIDTH = 0.07, 2.5  # chance that a place is so many times as far off as predicted


def height_of(level: float) -> float:
    """Return the height of a lobe's top."""
    return DB * math.log1p(math.exp(level / DB))


@lru_cache(2)
def _points(axes: int) -> tuple[Array, Array, Array]:
    """Heavy-tailed offsets (A, N) and normal ones (A, N), each of variance 1, and their weights."""
    core, tail = normal_points(2 * axes, 32 * axes), normal_points(2 * axes, 16 * axes)
    weights = np.repeat([(1 - _TAIL) / 32, _TAIL / 16], [32 * axes, 16 * axes]) / axes
    heavy = np.hstack([core[:axes], _TAIL_WIDTH * tail[:axes]])
    return heavy / np.sqrt(heavy**2 @ weights)[:, None], np.hstack([core, tail])[axes:], weights


class Peak:
    """A Gaussian belief in a lobe's place and rate. It starts on a `beam` of this `height`.

    Attributes
    ----------
    x, P : ndarray, shapes (A, 2) and (A, 2, 2)
        The place and the rate along each axis, and their covariance.
    width : ndarray, shape (A,)
        From the top to the first null.
    level, usual : float
        The level now, and the highest of about the last `lifetime` slots.
    weights : ndarray, shape (N,)
        Of the points that stand for the prediction.
    """

    def __init__(
        self,
        layout: Layout,
        beam: int,
        height: float,
        width: Array,
        model: Model,
        plug_in: PlugIn | None,
    ) -> None:
        self._layout, self._model, self._plug_in = layout, model, plug_in
        self.x, self.usual = np.zeros((len(width), 2)), _FAINTEST
        self.width = self._first_width = width
        self._acceleration = np.full(len(width), model.acceleration**2)  # in widths
        self._offsets, stretches, self.weights = _points(len(width))
        self._stretches = model.width_drift * stretches  # of the width's logarithm
        self.restart(beam, height)

    @property
    def place(self) -> Array:
        """The mean place (A,)."""
        return self.x[:, 0]

    @property
    def shortfall(self) -> float:
        """The dB by which the height is under the usual one."""
        return height_of(self.usual) - height_of(self.level)

    def restart(self, beam: int, height: float) -> None:
        """Put it on a beam that was measured at `height`. It keeps its rate and width."""
        self.x[:, 0] = self._layout.grid.places[:, beam]
        self.P = (self.width[:, None, None] / 4) ** 2 * np.eye(2)
        self.level = max(DB * math.log(math.expm1(height / DB) + 1e-9), _FAINTEST)
        self.usual = max(self.usual, self.level)

    def shift(self, decibels: float) -> None:
        """Add to the levels, as when the floor that they are counted from has fallen."""
        self.level += decibels
        self.usual += decibels

    def lobe(self) -> Array:
        """Equation (16): return each beam's power gain G on the mean."""
        return self._layout.lobe(self.place, self.width) + _SIDE_LOBES ** len(self.x)

    def powers(self, beams: Array) -> Array:
        """Equation (16): return the powers over the floor (points, beams) of the prediction."""
        gains = self._layout.gains(beams, self._places, self._widths)
        return math.exp(self.level / DB) * (gains + _SIDE_LOBES ** len(self.x))

    def predict(self, dt: float) -> None:
        """Equations (1) and (17): move the Gaussian on, and spread points over it."""
        width, (F, Q), self._dt = self.width, constant_velocity(dt), dt
        self.x = self.x @ F.T
        if self._layout.wrap:
            self.x[:, 0] %= self._layout.grid.shape
        else:  # it waits at the edge
            inside = np.minimum(np.maximum(self.place, 0), self._layout.grid.shape - 1)
            self.x[:, 1] *= inside == self.place
            self.x[:, 0] = inside
        P = F @ self.P @ F.T + (self._acceleration * width**2)[:, None, None] * Q
        # A peak that is not found stays somewhere near; the search looks further off.
        self.P = P * np.minimum((self._model.reach * width) ** 2 / P[:, 0, 0], 1)[:, None, None]
        self._S = self.P[:, 0, 0] + (self._model.jitter * width) ** 2
        self._places = self.x[:, :1] + np.sqrt(self._S)[:, None] * self._offsets
        self._widths = width[:, None] * np.exp(self._stretches)

    def update(self, beams: Array, heights: Array, variances: Array) -> None:
        """Equation (17), for the `heights` of some beams, whose errors have the `variances`."""
        model, width, S = self._model, self.width, self._S
        fades, fits = fit_fades(self.powers(beams), heights, variances, model.fade**2)
        weights = self.weights * np.exp(fits - fits.max())
        weights /= weights.sum()

        # The Kalman gain passes the moments of the apparent place on to the place and the rate.
        offsets = self._places - self.x[:, :1]
        mean, square = offsets @ weights, offsets**2 @ weights
        K = self.P[:, 0] / S[:, None]
        self.x = self.x + K * mean[:, None]
        self.P = self.P + (square - mean**2 - S)[:, None, None] * K[:, :, None] * K[:, None]
        turn = K[:, 1] * mean / width
        self._acceleration = learn_acceleration(self._acceleration, turn, self._dt, model)

        # Silence is best explained by a narrow lobe, so only one that is present shows its width.
        present = min(float(heights.max(initial=0)) / height_of(self.usual), 1)
        width = width * np.exp(present * self._stretches @ weights)
        self.width = np.minimum(np.maximum(width, 1), self._layout.grid.shape)
        self.level = max(self.level + float(fades @ weights), _FAINTEST)
        forgotten = event_chance(self._dt, model.lifetime)
        self.usual = max(self.level, self.usual + forgotten * (self.level - self.usual))
        if self._plug_in is not None:
            self._consult(self._plug_in, beams, heights, variances)

    def _consult(self, plug_in: PlugIn, beams: Array, heights: Array, variances: Array) -> None:
        """Let one of the library's filters say where the peak is, in its first widths."""
        unit, power = self._first_width[:, None], math.exp(self.level / DB)
        near = self.lobe()[beams] > 0.1

        def pattern(places: Array) -> Array:
            widths = self.width[:, None] + 0 * places
            return np.sqrt(self._layout.gains(beams[near], places * unit, widths)).T

        amplitudes = np.sqrt(np.expm1(heights[near].clip(0) / DB) / power)
        noise = float(variances.min()) / (2 * DB) ** 2 * (1 + 1 / power)
        x = (self.x / unit).T.ravel()
        P = np.einsum("aij,ab->iajb", self.P, np.eye(len(unit)) / unit**2).reshape(x.size, -1)
        self.x = unit * plug_in.follow(x, P, self._dt, pattern, amplitudes, noise).reshape(2, -1).T
