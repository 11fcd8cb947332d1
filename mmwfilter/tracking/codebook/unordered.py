"""The belief about beams in no order. A beam's base is its own long-run mean."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.peak import Grid
from mmwfilter.tracking.codebook.budget import Outlook
from mmwfilter.tracking.codebook.levels import Readings, Residuals
from mmwfilter.tracking.parameters import Model


class Unordered:
    """Beams that say nothing of each other."""

    cell = 1.0  # beams that one probe covers

    def __init__(self, count: int, first: Readings, model: Model) -> None:
        self._model, self._all, self._noise = model, np.arange(count), model.reading_error**2
        self._stationary = model.scatter**2 * max(float(first.levels.var()), 1.0)
        self._base, self._renewal = np.full(count, first.levels.mean()), model.learning_rate
        self._residuals = Residuals(np.full(count, self._stationary))
        self._grid = Grid(1.0 * self._all[None], np.array([count]), np.array([1e9]))
        self.update(first)

    def predict(self, dt: float) -> None:
        """Equation (18)."""
        self._residuals.predict(self._renewal * dt, self._stationary)

    def levels(self) -> Array:
        """Return each beam's expected level in dB."""
        return self._base + self._residuals.mean

    def outlook(self) -> Outlook:
        """Return what the beams may measure. Their lobes have no width, and none is undetected."""
        levels = self.levels()
        return Outlook(
            grid=self._grid,
            width=np.array([1e-3]),
            expected=levels,
            search=0 * levels,
            shortlist=self._all,
            outcomes=levels[None] - levels.min(),
            weights=np.ones(1),
            variances=self._residuals.variance,
            noise=self._noise,
        )

    def update(self, readings: Readings) -> None:
        """Equation (18): take in a slot's readings. Part of each lasts, and goes into the base."""
        if readings.silent:  # a blockage of all beams says nothing of which is best
            return
        model, beams, residuals = self._model, readings.beams, self._residuals
        news, variance = readings.levels - self._base[beams], residuals.variance[beams]
        squares = (news - residuals.mean[beams]) ** 2 / (variance + self._noise)
        excess = float(np.minimum(squares, 9).mean()) - 1
        self._renewal = min(max(self._renewal * (1 + excess / model.lifetime), 0.007), 0.7)
        lasting = news * variance / self._stationary * model.learning_rate
        self._base[beams] += lasting
        residuals.mean[beams] -= lasting
        overlaps = 1.0 * (beams[:, None] == self._all)
        residuals.update(beams, news - lasting, np.full(len(beams), self._noise), overlaps)
