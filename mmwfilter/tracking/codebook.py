"""The closed-loop tracker for radios that report only a power per beam."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.filters.table import causal_names, make_filter
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.tracking.gain_free import rate_process
from mmwfilter.tracking.peak import PeakMeasurement, top_lobe
from mmwfilter.tracking.slots import SlotTracker

MAX_BEAMS = 4096

# Lengths are in beams and times in slots.
_JITTER, _ACCELERATION, _DAMPING = 0.3, 0.2, 0.97
_FIRST_SPREAD = (0.7, 0.7)  # of position and rate after a sweep
_RIPPLE, _FLOOR_NOISE = 0.08, 0.03  # how far a power strays: as shares of the peak and the floor
_SMOOTHING, _SINKING = 0.2, 0.1  # of the peak's average level, when sure and when in doubt
_FADE = 0.35  # a peak this far below its average is in doubt
_SEARCH_AT, _LOST_AT = (2, 4), 8  # slots in doubt before one beam of each lobe is tried, and all
_FIRST_WAIT, _LONGEST_WAIT = 16, 128  # between sweeps
_HYSTERESIS = 1.1  # how much stronger another lobe must be
_SLACK = 0.2  # beams by which the filter may place the peak outside the best beam's lobe
_RESHAPE = 20.0  # a peak this far above the one that gave the lobe's width calls for a new sweep
_NEAR = 4  # lobes that the spare probe visits most


class CodebookTracker(SlotTracker):
    """Follows the best beam of a codebook from a few powers a slot.

    Each slot is ``predict()``, ``indices = probe_beams()``, ``update(powers)``, after which
    `data_beam` is ready. The first slot sweeps all beams, which also shows the noise floor and the
    width of a lobe. When the peak fades, one beam of each lobe is tried, and later all again.

    Parameters
    ----------
    beams : int
        Size of the codebook. Without `patterns`, neighbouring indices must be neighbouring beams.
    probes : int
        Beams to measure in a slot of ordinary tracking. From four on, a quarter of them look for
        a stronger lobe.
    patterns : array_like, shape (beams, samples), optional
        Linear power gain of each beam over a common, even grid of angles. The beams may then be in
        any order.
    filter : {"ekf", "ukf", "lms", "nlms", "particle"}
    **options
        For the filter, as in `make_filter`.

    Attributes
    ----------
    data_beam : int
        Index of the beam for data.
    state : {"acquiring", "tracking", "lost"}
    pilots_spent : int
        Beams asked for so far.
    """

    def __init__(
        self,
        beams: int,
        probes: int = 4,
        *,
        patterns: ArrayLike | None = None,
        filter: str = "ekf",
        **options: Any,
    ) -> None:
        super().__init__()
        self._beams = check.count("beams", beams, 2, MAX_BEAMS)
        self._peak = PeakMeasurement(beams, patterns)
        self._probes = min(check.count("probes", probes, 2), len(self._peak.order))
        check.choice("closed-loop filter", filter, causal_names())
        self._gradient = filter == "lms" and "mu" not in options
        model = StateSpaceModel(rate_process(1, _JITTER, _ACCELERATION, _DAMPING), self._peak)
        options = {"mu": 0.0} if self._gradient else options
        self._filter = make_filter(filter, model, np.zeros(2), 1.0, **options)
        self.data_beam = 0
        self._floor = self._level = self._shaped_at = 0.0
        self._doubts, self._wait, self._backoff, self._slot, self._stride = (
            0,
            0,
            _FIRST_WAIT // 2,
            0,
            1,
        )

    def probe_beams(self) -> Array:
        """Return the indices of the beams to measure in this slot."""
        return self._probe().copy()

    def update(self, powers: ArrayLike | None) -> None:
        """Close the slot with what the radio measured.

        Parameters
        ----------
        powers : array_like, shape (probes,), or None
            Linear powers in any unit, in the order asked for. None, as the whole or as an entry,
            is a missed measurement; so is a masked entry.
        """
        self._close("powers", powers, float, low=0.0)

    @property
    def _position(self) -> float:
        return float(self._filter.x.sum())

    def _advance(self) -> None:
        self._wait, self._slot = self._wait - 1, self._slot + 1
        if self.state != "acquiring":
            self._filter.predict()
            last = len(self._peak.order) - 1
            if not -1 <= self._position <= last + 1:  # it waits at the codebook's edge
                self._filter.x = np.array([min(max(self._position, 0), last), 0.0])

    def _plan(self) -> tuple[Array, int]:
        order = self._peak.order
        stale = self._level > _RESHAPE * self._shaped_at
        self._sweeping = (stale or self.state != "tracking") and self._wait <= 0
        if self._sweeping:
            return np.arange(self._beams), self._beams
        own = self._probes - max(1, self._probes // 4) if self._probes > 3 else self._probes
        first = min(max(round(self._position - (own - 1) / 2), 0), len(order) - own)
        near, far = np.arange(first, first + own), self._comb()
        if self._doubts not in _SEARCH_AT and len(far):
            # The closest lobes come round most often: if this is a side lobe, the peak is there.
            turns = self._slot * (self._probes - own) + np.arange(self._probes - own)
            picks = np.where(turns % 2, turns // 2 % min(_NEAR, len(far)), turns // 2 % len(far))
            far = far[np.unique(picks)]
        self._own, self._places = own, np.concatenate([near, far])
        return order[self._places], len(self._places)

    def _comb(self) -> Array:
        """Positions one lobe apart that cover the rest of the codebook, the closest first."""
        size, here = len(self._peak.order), round(self._position)
        ranks = np.arange(
            self._probes // 2 + 1 + self._stride // 2, size + self._stride, self._stride
        )
        places = (here + ranks[:, None] * [1, -1]).ravel()
        places = places[(places > -self._stride // 2) & (places < size - 1 + self._stride // 2)]
        places = places.clip(0, size - 1)
        return places[abs(places - self._position) > self._probes / 2 + 1]

    def _hear(self, powers: Array, present: Array | None) -> None:
        heard = slice(None) if present is None else present
        beams = self._request[heard]
        if present is None or powers.max() - self._floor > _FADE * self._level:
            self.data_beam = int(beams[powers.argmax()])
        if not self._sweeping:
            own = self._own if present is None else present[: self._own].sum()
            self._follow(self._places[heard], powers - self._floor, own)
        elif 2 * len(beams) >= self._beams:
            self._acquire(np.interp(np.arange(self._beams), beams, powers)[self._peak.order])

    def _acquire(self, powers: Array) -> None:
        self._floor = float(np.quantile(powers, 0.25))
        excess, top = powers - self._floor, int(powers.argmax())
        self._wait = self._backoff = min(2 * self._backoff, _LONGEST_WAIT)
        if excess[top] <= 0:
            self.state = "lost"
            return
        centre, width, whole = top_lobe(excess)
        if excess[top] > self._shaped_at * (1 if whole else _RESHAPE):  # the clearest view so far
            self._peak.shape_lobe(width)
            self._stride, self._shaped_at = round(width), excess[top]
        self._restart(centre, _FIRST_SPREAD[0], excess[top])

    def _restart(self, position: float, spread: float, level: float) -> None:
        rate, speed = self._filter.x[1], _FIRST_SPREAD[1] ** 2
        self._filter.x = np.array([position - rate, rate])
        self._filter.P = np.array([[spread**2 + speed, -speed], [-speed, speed]])
        self.state, self._level, self._doubts = "tracking", level, 0

    def _follow(self, places: Array, excess: Array, own: int) -> None:
        if own < 2:
            return
        peak, noise = excess[:own].max(), _FLOOR_NOISE * self._floor
        enough = max(_FADE * self._level, noise)
        if excess[own:].max(initial=0) > max(_HYSTERESIS * max(peak, 0) + 4 * noise, enough):
            return self._restart(places[excess.argmax()], self._stride / 3, excess.max())
        if peak <= enough:
            self._doubts += 1
            self.state = "lost" if self._doubts >= _LOST_AT else self.state
        else:
            self.state, self._doubts = "tracking", 0
            self._backoff = max(_FIRST_WAIT, self._backoff - 1)
        self._level += (_SMOOTHING if not self._doubts else _SINKING) * (peak - self._level)
        if peak <= noise:
            return
        z, variance = excess[:own] / peak, _RIPPLE**2 + (noise / peak) ** 2
        self._peak.listen(self._peak.order[places[:own]], z)
        self._peak.R = self._filter.R = np.eye(own) * variance
        if self._gradient:  # steps that correct half of an error, whatever the lobe's width
            slope = self._peak.jacobian(self._filter.x)[:, 0]
            self._filter.mu = np.array([0.2, 0.05]) / (slope @ slope + variance)
        before, shares = self._filter.x, z.clip(0)
        self._filter.update(z)
        if (
            not self._doubts
            and abs(self._position - places[z.argmax()]) > (self._stride + _SLACK) / 2
        ):
            # A narrow lobe's slopes mislead the filter, while its best beam cannot be far off.
            centre = shares @ places[:own] / shares.sum()
            self._filter.x = before + [0, (centre - before.sum()) / 2]
            self._restart(centre, self._stride / 3, self._level)
