"""The closed-loop tracker for radios that report only a power per beam."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.kernels.peak import DB
from mmwfilter.tracking import parameters
from mmwfilter.tracking.codebook.budget import Budget, rank
from mmwfilter.tracking.codebook.layout import choose_layout
from mmwfilter.tracking.codebook.levels import Readings
from mmwfilter.tracking.codebook.ordered import Ordered
from mmwfilter.tracking.codebook.unordered import Unordered
from mmwfilter.tracking.noise import MOST_TONES, NoiseFloor
from mmwfilter.tracking.plug_in import PlugIn, check_filter
from mmwfilter.tracking.slots import SlotTracker

MAX_BEAMS = 4096

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over a line, and over a grid's rows


class CodebookTracker(SlotTracker[Array]):
    """Follows the best beam of a codebook from a few powers a slot.

    Each slot is ``predict()``, ``indices = probe_beams()``, ``update(powers)``, after which
    `data_beam` is ready. The first slot sweeps all beams, which also shows the noise floor and the
    width of a lobe. From then on it asks for the beams that promise most gain.

    Parameters
    ----------
    beams : int or pair of int
        Size of the codebook, or the shape of its grid, whose indices run row after row.
    probes : int
        Beams to measure in a slot, on average. It saves some in calm slots and spends them in
        doubt. After the first sweep, the total so far stays within 10% of this, or three slots'
        worth while that is more.
    max_probes : int, optional
        The most beams in any slot. The first sweep is then spread over several slots.
    wrap : bool
        The last beam along an axis lies next to the first, as on a ring.
    ordered : bool
        False if neighbouring indices are not neighbouring beams.
    patterns : array_like, shape (beams, samples), optional
        Linear power gain of each beam over a common, even grid of angles. The beams may then be in
        any order.
    filter : {"ekf", "ukf", "lms", "nlms", "particle"}
        What follows the peak; ``"ekf"`` is the tracker's own Kalman filter. Beams in no order have
        no peak to follow.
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
        beams: int | Sequence[int],
        probes: int = 4,
        *,
        max_probes: int | None = None,
        wrap: bool = False,
        ordered: bool = True,
        patterns: ArrayLike | None = None,
        filter: str = "ekf",
        **options: object,
    ) -> None:
        super().__init__()
        shape = tuple(check.count("beams", n) for n in np.atleast_1d(np.array(beams, object)))
        if len(shape) > 2:
            raise ValueError(f"beams must be a number or a pair, such as (16, 16), got {beams!r}")
        count = self._count = check.count("beams", math.prod(shape), 2, MAX_BEAMS)
        self._probes, self._cap = min(check.count("probes", probes, 2), count), count
        if max_probes is not None:
            self._cap = min(check.count("max_probes", max_probes, 2), count)
        if self._probes > self._cap:
            raise ValueError(f"probes is {probes}, which is over max_probes = {max_probes}")
        check_filter(CodebookTracker, filter, options)
        model = self._model = parameters.MODEL
        self._layout = choose_layout(shape, bool(wrap), bool(ordered), patterns)
        if self._layout is None and (wrap or filter != "ekf"):
            raise ValueError("with ordered=False there is no peak, so wrap and filter do not apply")
        axes = len(self._layout.grid.shape) if self._layout else 0
        if self._probes <= axes:
            warnings.warn(
                f"{probes} probes cannot follow a peak along both axes of a grid; give 4 or more",
                stacklevel=2,
            )
        self._plug_in = None
        if filter != "ekf":
            self._plug_in = PlugIn(axes, 2 * model.acceleration, filter, options)
        self._swept: int | None = 0  # probes of the first sweep so far; None after it
        self._belief: Ordered | Unordered | None = None
        self._budget = Budget(self._probes, self._cap, model)
        self._noise = NoiseFloor(None, MOST_TONES)
        self._weakest, self._amplitude, self._error, self.data_beam = math.inf, 0.0, 1.0, 0

    def probe_beams(self) -> Array:
        """Return the indices of the beams to measure in this slot."""
        return self._probe().copy()

    def update(self, powers: ArrayLike | None) -> None:
        """Close the slot with what the radio measured.

        Parameters
        ----------
        powers : array_like, shape (probes,), or None
            Linear powers in any unit, in the order asked for. A power of 0 or NaN is a beam that
            was too weak to report. None, as the whole or as an entry, is a report that was lost;
            so is a masked entry.
        """
        self._close_powers("powers", powers)
        self._report(self._amplitude, 0.5, self._model)

    def _advance(self, dt: float) -> None:
        if self._belief is not None:
            self._belief.predict(dt)

    def _plan(self) -> tuple[Array, int]:
        """Take the best offers: in the first sweep up to the cap, and later by the budget."""
        if self._belief is None:  # nothing was measured yet, so go round all beams
            order = np.argsort(np.arange(self._count) * _GOLDEN % 1)
            turns = self.pilots_spent + np.arange(
                self._probes if self._swept is None else self._cap
            )
            beams = np.sort(order[turns % self._count])
        elif self._swept is not None:
            beams = rank(self._belief.outlook(), self._cap, self._cap, 0.0)[0]
        else:
            beams = self._budget.buy(self._belief.outlook())
        return beams, len(beams)

    def _hear(self, powers: Array, present: Array | None) -> None:
        beams = self._probe() if present is None else self._probe()[present]
        weakest = float(powers.min(where=powers > 0, initial=self._weakest))
        if powers.any() and self._belief is None and self._swept is None:
            self._swept = 0  # the first sweep was silent, and the link has come up
            if self._cap == self._count:  # the budget pays for a whole sweep in the next slot
                self._budget.debt += self._count
                self.data_beam = int(beams[powers.argmax()])
                return
        if weakest < math.inf:
            self._weakest = max(weakest, float(powers.max()) * 1e-30)  # as in a computed null
            self._learn(beams, powers)
        if self._swept is not None:  # it ends after one probe for each lobe's worth of beams
            self._swept += len(self._probe())
            if self._swept * (self._belief.cell if self._belief else 1) >= self._count:
                self._swept = None

    def _learn(self, beams: Array, powers: Array) -> None:
        """Update the noise floor and the belief, and choose the beam for data."""
        expected = self._belief.levels() if self._belief else np.full(self._count, np.inf)
        readings = self._readings(beams, powers, expected[beams])
        if self._belief is not None:
            self._belief.update(readings)
        elif self._layout is None:
            self._belief = Unordered(self._count, readings, self._model)
        else:
            self._belief = Ordered(self._layout, readings, self._model, self._plug_in)
        levels = self._belief.levels()
        if powers.any():
            self.data_beam = self._best(readings, levels)
        self._judge(readings, expected, levels[self.data_beam] if powers.any() else readings.floor)

    def _judge(self, readings: Readings, expected: Array, level: float) -> None:
        """Set the amplitude of (14), from the data beam's `level` and all that were `expected`.

        The largest of many noisy readings is high by chance, but seldom twice running. And where
        all beams carry signal, the noise is overrated; it is at most the error of the predictions.
        """
        strongest = readings.levels.argmax()
        error = min(abs(readings.levels[strongest] - expected[readings.beams[strongest]]) / DB, 1)
        self._error = max(error, (1 - self._model.learning_rate) * self._error, MOST_TONES**-0.5)
        excess = math.expm1(max(min(expected.max(), level) - readings.floor, 0) / DB)
        self._amplitude = math.sqrt(excess / min(self._noise.deviation, self._error))

    def _best(self, readings: Readings, levels: Array) -> int:
        """The beam that measured most; or the last data beam, if it may still be better.

        That is if its report was lost, or if it was left out and no lobe can have moved off it.
        """
        best, last = int(readings.beams[readings.levels.argmax()]), self.data_beam
        unseen = last not in readings.beams and (last in self._probe() or self._layout is None)
        return last if unseen and levels[last] > levels[best] else best

    def _readings(self, beams: Array, powers: Array, expected: Array) -> Readings:
        """Return powers as levels, after learning the floor from beams `expected` to be near it.

        A beam that was too weak to report counts as half the weakest power that ever was.
        """
        noise, filled = self._noise, np.maximum(powers, self._weakest / 2)
        signal = np.zeros(len(beams))
        if self._swept is None and noise.amplitude:
            signal = (np.exp(expected / DB) / noise.amplitude**2 - 1) / noise.deviation
        noise.learn(np.sqrt(filled), signal)
        floor = 2 * DB * math.log(noise.amplitude or 1.0)
        return Readings(beams, DB * np.log(filled), not powers.any(), floor, noise.deviation)
