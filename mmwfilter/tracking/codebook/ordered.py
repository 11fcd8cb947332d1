"""The belief about beams in a layout: the serving path's lobe, residuals, and undetected paths."""

import math
from collections.abc import Iterator

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.peak import DB, improvements
from mmwfilter.tracking.codebook.budget import Offer
from mmwfilter.tracking.codebook.layout import Layout
from mmwfilter.tracking.codebook.levels import Readings, Residuals
from mmwfilter.tracking.codebook.peak import Peak, height_of
from mmwfilter.tracking.motion import event_chance
from mmwfilter.tracking.parameters import Model
from mmwfilter.tracking.plug_in import PlugIn

_SHORTLIST = 24  # beams whose expected improvement is computed in a slot
_ROUGHEST = 2.0  # dB of ripple, beyond which a lobe would no longer show where it is
_MAIN_LOBE = 0.25  # share of the best gain from which a beam counts as on the main lobe


class Ordered:
    """Beams in a `Layout`. It starts on the highest lobe of the `first` readings."""

    def __init__(
        self, layout: Layout, first: Readings, model: Model, plug_in: PlugIn | None
    ) -> None:
        self._layout, self._model, self._floor = layout, model, first.floor
        count, heights = layout.places.shape[1], first.levels - first.floor
        self._peak = Peak(layout, first.beams, heights, model, plug_in)
        self._familiar, self._undetected = np.zeros((2, count))
        self._presence = 1.0
        self._ripple = model.ripple  # dB by which the readings on the lobe stray from it
        self._lay_peak()
        outside, density = self._surroundings()
        self._residuals = Residuals(self._stationary(outside, density))
        self._residuals.mean[first.beams] = (heights - self._base[first.beams]) * outside[
            first.beams
        ] ** 2
        self._residuals.variance[first.beams] = model.reading_error**2

    @property
    def narrowest(self) -> float:
        """The least width, in beams, that a lobe may well have."""
        return float((self._peak.width / np.exp(np.sqrt(self._peak.variance.log_width))).min())

    def levels(self) -> Array:
        """Equation (16): return each beam's expected level in dB."""
        return self._floor + self._base + self._residuals.mean

    def _lay_peak(self) -> None:
        """Compute each beam's gain on the peak's mean, and the height that this gives it."""
        peak = self._peak
        self._gain = peak.gains(slice(None), peak.x[:, None])[0]
        self._base = DB * np.log(1 + math.exp(peak.mean.level / DB) * self._gain)

    def _share(self, beams: Array) -> Array:
        """The share of each beam's power that comes from the peak."""
        return -np.expm1(-self._base[beams] / DB)

    def _noise(self, beams: Array) -> Array:
        """Equation (16): the variance of each beam's reading, in dB²."""
        return (self._model.reading_error + self._ripple * self._share(beams)) ** 2

    def _surroundings(self) -> tuple[Array, Array]:
        """Equation (19): how far each beam is outside the lobe, from 0 to 1, and the birth density.

        A path that leaves at one edge tends to come in at the other, through a grating lobe. On
        a grid, a new path often shares its row or its column with the old one.
        """
        place, width, layout = self._peak.mean.place, self._peak.width, self._layout
        self._squares = layout.squares(place, width, layout.wrap).sum(axis=0)
        near = 1 / (1 + layout.squares(place, width, wrap=True))
        outside = self._squares**2 / (self._squares**2 + 0.5)
        return outside, (self._model.remote + near).prod(axis=0) + self._familiar

    def _stationary(self, outside: Array, density: Array) -> Array:
        """Equation (18): the variance of a residual that was not measured for long."""
        others = self._model.spread * height_of(self._peak.usual) * outside * density
        return (self._model.reading_error + others) ** 2

    def predict(self, dt: float) -> None:
        """Equations (17) to (19)."""
        model, peak, residuals = self._model, self._peak, self._residuals
        peak.predict(dt)
        self._lay_peak()
        outside, density = self._surroundings()
        renewal = model.learning_rate + model.lobe_renewal * self._gain
        residuals.predict(renewal * dt, self._stationary(outside, density))
        self._expect_paths(dt, outside, density)

    def _expect_paths(self, dt: float, outside: Array, density: Array) -> None:
        """Equation (19): paths are born, and the serving one may be elsewhere if it is absent."""
        model, peak = self._model, self._peak
        learned = (1 - (1 - model.learning_rate) ** dt) * peak.presence
        self._familiar += learned * (1 - outside - self._familiar)
        deaths = event_chance(dt, model.lifetime)
        count = model.newcomers * model.lifetime * deaths
        count += model.relocation * min(dt, 1) * (1 - peak.presence)
        count += max(self._presence - peak.presence, 0)
        self._presence = peak.presence
        births = count * peak.width.prod() / density.sum() * density
        self._undetected = (1 - deaths) * self._undetected + births
        self._undetected[self._squares < 1] *= 1 - peak.presence

    def offers(self) -> Iterator[Offer]:
        """Equation (20): each beam in turn, by the dB that it adds to the best of those before."""
        peak, residuals, beams = self._peak, self._residuals, self._shortlist()
        heights = DB * np.log(1 + peak.powers(beams)) + residuals.mean[beams]  # (points, beams)
        variance, noise = residuals.variance.copy(), self._noise(beams)
        usual = height_of(peak.usual)
        prize = max(self._model.spread * usual / 2, 1) + 1.5 * max(
            usual - height_of(peak.mean.level), 0
        )
        search = prize * self._undetected
        first = int((peak.weights @ heights).argmax())
        best, beam, value = heights[:, first].copy(), int(beams[first]), math.inf
        for _ in search:
            yield Offer(value, beam)
            near, overlap = self._layout.neighbours(beam, peak.width)
            variance[near] *= 1 - overlap**2
            search[near] -= overlap * np.maximum(search[near], 0)
            search[beam] = -np.inf
            gains, values = improvements(heights, best, variance[beams] + noise), search.copy()
            values[beams] += peak.weights @ gains
            beam = int(values.argmax())
            best, value = best + gains @ (beams == beam), float(values[beam])

    def _shortlist(self) -> Array:
        """The beams where the main lobe may lie, and then those whose level may be highest."""
        peak, residuals = self._peak, self._residuals
        blur = 1 + 2 * (np.sqrt(peak.variance.place) / peak.width).max()
        bound = self._base + residuals.mean + 3 * np.sqrt(residuals.variance)
        bound += 1000 * (self._squares < blur**2 / 2)
        return np.argpartition(-bound, min(_SHORTLIST, len(bound) - 1))[:_SHORTLIST]

    def update(self, readings: Readings) -> None:
        """Update the peak, and then the residuals and undetected paths with what it leaves over."""
        model, peak, residuals, beams = self._model, self._peak, self._residuals, readings.beams
        peak.shift(self._floor - readings.floor)
        self._floor, heights = readings.floor, np.maximum(readings.levels - readings.floor, -3)
        silence = readings.silent * (model.spread * height_of(peak.usual) / 2) ** 2
        variances = residuals.variance[beams] + self._noise(beams) + silence
        peak.update(beams, heights - residuals.mean[beams], variances)  # (17)
        self._lay_peak()
        errors = heights - self._base[beams]
        self._learn_ripple(
            errors, ~readings.silent * self._share(beams) * (self._gain[beams] > 0.1)
        )
        for beam, error, noise in zip(beams, errors, self._noise(beams), strict=True):
            near, overlap = self._layout.neighbours(beam, peak.width)
            residuals.update(beam, error, noise, near, overlap)  # (18)
            self._undetected[near] *= 1 - overlap  # (19)
        best = int(beams[heights.argmax()])
        if self._gain[best] < _MAIN_LOBE * self._gain.max():
            self._switch(best, float(heights.max()))

    def _learn_ripple(self, errors: Array, weights: Array) -> None:
        """Follow the weighted standard deviation of the `errors`, taken from their mean size."""
        excess = float(weights @ (math.sqrt(math.pi / 2) * abs(errors) - self._ripple))
        step = self._model.learning_rate * excess / max(float(weights.sum()), 1)
        self._ripple = min(
            max(self._ripple + step * self._peak.presence, self._model.ripple), _ROUGHEST
        )

    def _switch(self, beam: int, height: float) -> None:
        """Make a beam off the main lobe the peak. The old peak stays on in the residuals."""
        residuals, expected = self._residuals, self._base + self._residuals.mean
        self._peak.restart(beam, height)
        self._lay_peak()
        residuals.mean = (expected - self._base) * (1 - self._gain).clip(0)
