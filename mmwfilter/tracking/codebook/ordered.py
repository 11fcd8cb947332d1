"""The belief about beams in a layout: the serving path's lobe, residuals, and undetected paths."""

import math

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.peak import DB, grid_profile
from mmwfilter.tracking.codebook.budget import Outlook
from mmwfilter.tracking.codebook.layout import Layout
from mmwfilter.tracking.codebook.levels import Readings, Residuals, thin
from mmwfilter.tracking.codebook.peak import Peak, height_of
from mmwfilter.tracking.motion import event_chance
from mmwfilter.tracking.parameters import Model
from mmwfilter.tracking.plug_in import PlugIn

_SHORTLIST = 24  # beams whose expected improvement is computed in a slot


class Ordered:
    """Beams in a `Layout`. It starts on the highest lobe of the `first` readings."""

    def __init__(
        self, layout: Layout, first: Readings, model: Model, plug_in: PlugIn | None
    ) -> None:
        self._layout, self._model, self._floor = layout, model, first.floor
        heights = (first.levels - first.floor).clip(0)
        width = layout.first_width(first.beams, np.expm1(heights / DB))
        beam = int(first.beams[heights.argmax()])
        self._peak = Peak(layout, beam, heights.max(), width, model, plug_in)
        self._lay_peak()
        self._residuals = Residuals(self._stationary())
        self._undetected, self._familiar = np.ones_like(self._gain), np.zeros_like(self._gain)
        self.predict(0.0)
        order = (-heights).argsort()  # of readings that overlap, the first counts most
        self.update(first._replace(beams=first.beams[order], levels=first.levels[order]))

    @property
    def cell(self) -> float:
        """The number of beams that one probe covers."""
        return math.prod(self._peak.width.tolist())

    def levels(self) -> Array:
        """Equation (16): return each beam's expected level in dB."""
        return self._floor + self._base + self._residuals.mean

    def _lay_peak(self) -> None:
        """Equation (16): compute each beam's gain on the peak's mean, and the height from it."""
        self._gain = self._peak.lobe()
        self._base = DB * np.log(1 + math.exp(self._peak.level / DB) * self._gain)

    def _noise(self, heights: Array, deviation: float) -> Array:
        """Equation (16): the variance of readings, over a floor of this relative `deviation`."""
        share = np.exp(-heights / DB)  # of the noise in a reading
        return self._model.reading_error**2 + (DB * deviation) ** 2 * share * (1 - share / 2)

    def _stationary(self) -> Array:
        """Equation (18): the variance of a residual that was not measured for long."""
        others = self._model.spread * height_of(self._peak.usual) * np.maximum(1 - self._gain, 0)
        return (self._model.ripple + others) ** 2

    def _density(self, place: Array) -> Array:
        """Equation (19): where a new path may be, if there is one at this `place`."""
        return grid_profile(self._layout.grid, place.copy(), self._peak.width, self._model.remote)

    def predict(self, dt: float) -> None:
        """Equations (17) to (19)."""
        model = self._model
        self._peak.predict(dt)
        self._lay_peak()
        renewal = model.learning_rate + model.lobe_renewal * self._gain
        self._residuals.predict(renewal * dt, self._stationary())
        self._expect_paths(dt)

    def _expect_paths(self, dt: float) -> None:
        """Equation (19): paths die and are born, and faster while the peak lacks height."""
        model, peak = self._model, self._peak
        deaths, lack = event_chance(dt, model.lifetime), peak.shortfall / height_of(peak.usual)
        self._familiar *= 1 - deaths
        self._births = model.newcomers * (self._density(peak.place) + self._familiar)
        span = model.lifetime * deaths * (1 + model.relocation * lack**2)
        self._undetected = (1 - deaths) * self._undetected + span * self._births

    def outlook(self) -> Outlook:
        """Equation (21): return the heights that the beams may measure, and what a search wins."""
        model, peak, residuals = self._model, self._peak, self._residuals
        expected = self._base + residuals.mean
        beams = np.argpartition(-expected, min(_SHORTLIST, len(expected) - 1))[:_SHORTLIST]
        waited = np.minimum(self._undetected / self._births, model.lifetime)
        return Outlook(
            grid=self._layout.grid,
            width=peak.width,
            expected=expected,
            search=(model.path_gain * waited + peak.shortfall) * self._undetected,
            shortlist=beams,
            outcomes=DB * np.log(1 + peak.powers(beams)) + residuals.mean[beams],
            weights=peak.weights,
            variances=residuals.variance[beams],
            noise=self._least_noise,
        )

    def update(self, readings: Readings) -> None:
        """Update the peak, and then the residuals and undetected paths with what it leaves over."""
        peak, residuals, beams = self._peak, self._residuals, readings.beams
        peak.shift(self._floor - readings.floor)
        self._floor, heights = readings.floor, np.maximum(readings.levels - readings.floor, 0)
        noise = self._noise(heights, readings.deviation)
        variances, self._least_noise = residuals.variance[beams] + noise, float(noise.min())
        peak.update(beams, heights - residuals.mean[beams], variances)  # (17)
        self._lay_peak()

        errors, overlaps = heights - self._base[beams], self._layout.overlaps(beams, peak.width)
        self._take_hints(beams, (errors - residuals.mean[beams]) / np.sqrt(variances))  # (19)
        residuals.update(beams, errors, noise, overlaps)  # (18)
        best, highest = int(beams[heights.argmax()]), float(heights.max())
        self._remember(errors / max(height_of(peak.usual), highest), overlaps)  # (19)
        for overlap, height in zip(overlaps, heights.tolist(), strict=True):
            thin(self._undetected, overlap, highest - height)  # (20)
        if highest > self._base.max() and self._gain[best] < self._gain.max() / 2:
            self._remember(np.ones(1), self._gain[None])
            peak.restart(best, highest)
            residuals.mean[:] = 0
            self._lay_peak()

    def _take_hints(self, beams: Array, surprises: Array) -> None:
        """Equation (19): a reading some deviations too high may be a new path's side lobe."""
        model, places = self._model, self._layout.grid.places
        for beam, surprise in zip(beams.tolist(), surprises.tolist(), strict=True):
            if surprise > 1:  # or else it adds next to nothing
                count = model.hinted / (1 + (model.surprise / surprise) ** 4)
                self._undetected += count * self._density(places[:, beam])

    def _remember(self, strengths: Array, lobes: Array) -> None:
        """Equation (19): weaker paths, of these `strengths` from 0 to 1, may take over later."""
        self._familiar = np.maximum(self._familiar, (strengths[:, None] * lobes).max(axis=0))
