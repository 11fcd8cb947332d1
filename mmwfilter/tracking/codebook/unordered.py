"""The belief about beams in no order. A beam's base is its own long-run mean."""

from collections.abc import Iterator

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.peak import improvements
from mmwfilter.tracking.codebook.budget import Offer
from mmwfilter.tracking.codebook.levels import Readings, Residuals
from mmwfilter.tracking.parameters import Model


class Unordered:
    """Beams that say nothing of each other."""

    narrowest = 0.0  # no probe covers another beam

    def __init__(self, count: int, first: Readings, model: Model) -> None:
        self._model, self._all, self._noise = model, np.arange(count), model.reading_error**2
        self._stationary = model.scatter**2 * max(float(first.levels.var()), 1.0)
        self._base, self._renewal = np.full(count, first.levels.mean()), model.learning_rate
        self._residuals = Residuals(np.full(count, self._stationary))
        self.update(first)

    def predict(self, dt: float) -> None:
        """Equation (18)."""
        self._residuals.predict(self._renewal * dt, self._stationary)

    def levels(self) -> Array:
        """Return each beam's expected level in dB."""
        return self._base + self._residuals.mean

    def offers(self) -> Iterator[Offer]:
        """Equation (20): each beam in turn, by the dB that it adds to the best before it."""
        levels, variance = self.levels(), self._residuals.variance + self._noise
        beam, taken = int(levels.argmax()), np.zeros(len(levels), bool)
        best, value = levels[beam], np.inf
        for _ in levels:
            yield Offer(value, beam)
            taken[beam] = True
            values = np.where(taken, -1, improvements(levels[None], np.array([best]), variance)[0])
            beam = int(values.argmax())
            value = float(values[beam])
            best += value

    def update(self, readings: Readings) -> None:
        """Take in a slot's readings. Part of each lasts, and goes into the base."""
        if readings.silent.all():  # a blockage of all beams says nothing of which is best
            return
        model, beams, residuals = self._model, readings.beams, self._residuals
        news, variance = readings.levels - self._base[beams], residuals.variance[beams]
        squares = (news - residuals.mean[beams]) ** 2 / (variance + self._noise)
        excess = float(np.minimum(squares, 9).mean()) - 1
        self._renewal = min(max(self._renewal * (1 + excess / model.lifetime), 0.007), 0.7)
        lasting = news * variance / self._stationary * model.learning_rate
        self._base[beams] += lasting
        residuals.mean[beams] -= lasting
        for beam, residual in zip(beams, news - lasting, strict=True):
            residuals.update(beam, residual, self._noise, self._all[[beam]], np.ones(1))
