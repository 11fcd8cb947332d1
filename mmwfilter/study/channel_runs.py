"""One link of `track_channel`, by one tracker and what shares its pilots. A worker runs this."""

import copy
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.filters.threads import one_blas_thread
from mmwfilter.models.hybrid import HybridMeasurement
from mmwfilter.models.measurement import channel_matrix
from mmwfilter.models.trace import Trace
from mmwfilter.simulation.ofdm import OfdmLink, random_beams, rate, receive
from mmwfilter.study.execute import Chunk
from mmwfilter.study.processes import stop_if_abandoned
from mmwfilter.tracking.channel import ChannelTracker, acquire

# The methods that one run gives, by the name of the run.
RUNS = {
    "acquire": ("acquire",),
    "ekf": ("ekf", "rts", "genie"),
    "ukf": ("ukf",),
    "lms": ("lms", "bilms"),
    "nlms": ("nlms",),
}
PATH_FIELDS = "aoa", "aod", "delay", "power"
SHOWN_PATHS = 12
_PERIOD_VALUES = 8_000_000  # of H, after which a smoother opens a new period


@dataclass(frozen=True)
class Experiment:
    """The radio of all runs. `pilot` has the arrays, tones, noise and number of pairs."""

    pilot: HybridMeasurement
    given_beams: bool
    timing_error: float
    seed: int

    def link(self, trace: Trace, index: int) -> OfdmLink:
        """Return a link, which is the same for all methods."""
        rng = np.random.default_rng([self.seed, index, 0])
        return OfdmLink(trace, self.pilot.aperture, self.timing_error, rng)

    @one_blas_thread
    def run(self, trace: Trace, index: int, name: str, methods: Collection[str]) -> Chunk:
        """Return each method's NMSE, rate and ideal rate (3, slots), and the tracked ``paths``."""
        link, noise_var = self.link(trace, index), self.pilot.noise_var
        found = {method: np.full((3, len(trace)), np.nan) for method in methods}
        paths = np.full((len(PATH_FIELDS), len(trace), SHOWN_PATHS), np.nan)
        ideal = np.zeros(len(trace))
        with warnings.catch_warnings(action="ignore"):  # the caller has given them once
            for method, k, estimate in self._estimates(link, index, name, methods, paths):
                if method in methods and link.power[k]:
                    H = link.channel(k)
                    found[method][0, k] = np.sum(abs(estimate - H) ** 2) / len(H) / link.power[k]
                    ideal[k] = ideal[k] or rate(H, H, noise_var)
                    found[method][1:, k] = rate(H, estimate, noise_var), ideal[k]
        return found | {"paths": paths}

    def tracker(self, name: str, seed: np.random.Generator | int) -> ChannelTracker:
        """Return a tracker for this radio."""
        pilot = self.pilot
        return ChannelTracker(
            pilot.rx,
            pilot.tx,
            pilot.noise_var,
            tones=pilot.tones,
            symbols=pilot.shape[0] // pilot.chains,
            chains=pilot.chains,
            filter=name,
            timing_error=self.timing_error,
            seed=seed,
        )

    def _estimates(
        self, link: OfdmLink, index: int, name: str, methods: Collection[str], paths: Array
    ) -> Iterator[tuple[str, int, Array]]:
        """Yield a method, a slot and its estimate of H. The tracker's paths go into `paths`."""
        pilot, slots = copy.copy(self.pilot), len(link.power)
        noise, drawn, own = np.random.default_rng([self.seed, index, 1]).spawn(3)
        smoother = next((method for method in ("bilms", "rts") if method in methods), None)
        tracker = self.tracker("ekf" if name == "acquire" else smoother or name, own)
        period = max(2, _PERIOD_VALUES // link.channel(0).size)
        for k in range(slots):
            stop_if_abandoned()
            if name == "acquire":
                pilot.steer(*random_beams(pilot, drawn))
                x = acquire(pilot, receive(link.channel(k), pilot, noise))[0]
                yield name, k, channel_matrix(x, pilot.rx, pilot.tx, pilot.tones)
                continue
            tracker.predict()
            beams = random_beams(pilot, drawn) if self.given_beams else tracker.probe_beams()
            pilot.steer(*beams)
            tracker.update(y := receive(link.channel(k), pilot, noise), beams=pilot)
            yield name, k, tracker.channel()
            for row, path in zip(paths[:, k].T, tracker.paths, strict=False):
                first = np.ravel(path.aoa)[0], np.ravel(path.aod)[0], path.delay or 0.0
                row[:] = *first, abs(path.gain * path.probability) ** 2
            if "genie" in methods:
                gains, places = link.rays(k)
                fit = pilot.observation(y).fit(places, abs(gains) ** 2 + 1e-30)
                yield "genie", k, pilot.aperture.matrices(fit.gains, places)
            if smoother and (k + 1 == slots or (k + 1) % period == 0):
                for past, H in enumerate(tracker.smooth(), k - k % period):
                    yield smoother, past, H
                tracker.forget()
