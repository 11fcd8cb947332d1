"""The closed-loop tracker for radios that report only a power per beam."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.filters.table import causal_names, look_up
from mmwfilter.tracking import parameters
from mmwfilter.tracking.field import Field, PeakField
from mmwfilter.tracking.layout import Layout, Patterns
from mmwfilter.tracking.peak import decibels
from mmwfilter.tracking.plug_in import PlugIn
from mmwfilter.tracking.slots import SlotTracker

MAX_BEAMS = 4096

_LEEWAY = 0.09  # share by which the probes spent so far may differ from their budget
_CREDIT = 3  # slots' worth of probes that may be owed from the start
_SAVINGS = 8  # slots' worth of probes that may be saved up, or owed


def _improvement(lead: Array, deviation: Array) -> Array:
    """E max(lead + noise, 0), for noise whose tails fall as a power."""
    near = 1 / (1 + abs(lead) * (0.4 / deviation))
    return np.maximum(lead, 0) + (0.4 * deviation) * near * np.square(near * near)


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
        self._beams = check.count("beams", math.prod(shape), 2, MAX_BEAMS)
        self._probes, self._c = min(check.count("probes", probes, 2), self._beams), parameters.MODEL
        self._cap, self._swept = self._beams, np.empty(0)
        if max_probes is not None:
            self._cap = min(check.count("max_probes", max_probes, 2), self._beams)
        if self._probes > self._cap:
            raise ValueError(f"probes is {probes}, which is over max_probes = {max_probes}")
        look_up(check.choice("closed-loop filter", filter, causal_names()), options)
        self._layout = Layout(shape, bool(wrap)) if ordered else None
        if patterns is not None:
            if len(shape) > 1:
                raise ValueError("patterns cover one angle, so beams must be a number, not a grid")
            self._layout = Patterns(self._beams, bool(wrap), patterns)
        if self._layout is None and (wrap or filter != "ekf"):
            raise ValueError("with ordered=False there is no peak, so wrap and filter do not apply")
        self._plug_in = None
        if self._layout is not None and filter != "ekf":
            self._plug_in = PlugIn(len(self._layout.shape), 2 * self._c.agility, filter, options)
        self._field: Field | None = None
        self._floor = math.nan  # dB
        self._last = 0.0  # the data beam's reading in dB, halved for each slot without one
        self._slots, self._saved, self._price, self.data_beam = 0, 0, 0.0, 0

    def probe_beams(self) -> Array:
        """Return the indices of the beams to measure in this slot."""
        return self._probe().copy()

    def update(self, powers: ArrayLike | None) -> None:
        """Close the slot with what the radio measured.

        Parameters
        ----------
        powers : array_like, shape (probes,), or None
            Linear powers in any unit, in the order asked for; None if the whole slot was missed.
            An entry that is NaN or 0 is a beam that gave no reading, as a weak one may. One that
            is None or masked was missed, and may still be the best.
        """
        if powers is not None and np.asarray(powers).dtype.kind in "fO":
            values: Array = np.ma.array(powers)
            powers = np.ma.where(values != values, 0.0, values)  # NaN, and not a masked entry
            if all(value is None for value in np.ravel(values.tolist())):  # silence is news too
                powers = np.zeros(values.shape)
        self._close("powers", powers, float, low=0.0)

    def _advance(self, dt: float) -> None:
        if self._field is not None:
            for _ in range(min(max(round(dt), 1), 200)):
                self._field.predict()

    def _plan(self) -> tuple[Array, int]:
        """Take beams in the order of their expected improvement, while that is worth the price.

        The price is what the last probe of a slot is usually worth, raised while in debt.
        """
        field, probes = self._field, self._probes
        if field is None:
            beams = np.arange(len(self._swept), self._beams)[: self._cap]
            return beams, len(beams)
        self._slots += 1
        leeway = min(int(_LEEWAY * probes * self._slots), _SAVINGS * probes)
        least = min(max(probes + self._saved - leeway, probes - 1, 2), self._beams)
        most = min(max(probes + self._saved + max(leeway, _CREDIT * probes), least), self._beams)
        least, most = min(least, self._cap), min(most, self._cap)
        if self._slots == 1:  # there is no price yet
            least = most = probes
        price = self._price * math.exp(-self._saved / probes / self._c.thrift)
        beams, futures, chances = field.futures(most)
        variance, ripple, hope = field.variance[beams], field.ripple[beams], field.hope[beams]
        chosen, worths = [int((chances @ futures).argmax())], []
        best = futures[:, chosen]
        while True:
            alike = field.likeness(beams[chosen[-1]], beams)
            variance, hope = variance * (1 - alike**2), hope * (1 - alike)
            gain = _improvement(futures - best, np.sqrt(variance + ripple))
            worth = chances @ gain + hope
            worth[chosen] = -1
            worths.append(max(worth.max(), 0))
            if len(chosen) >= most or (len(chosen) >= least and worths[-1] <= price):
                break
            chosen.append(int(worth.argmax()))
            best = best + gain[:, chosen[-1:]]
        usual = worths[min(len(worths), probes - 1) - 1]
        self._price += (usual - self._price) / min(self._slots, self._c.memory)
        self._saved += probes - len(chosen)
        return beams[chosen], len(chosen)

    def _hear(self, powers: Array, present: Array | None) -> None:
        beams, z = self._probe(), np.zeros(self._asked)
        z[slice(None) if present is None else present] = powers
        if self._field is None:
            z = self._swept = np.append(self._swept, z)
            self.data_beam = int(z.argmax())
            if len(z) < self._beams:
                return
            self._swept = np.empty(0)
        heard = z > 0
        z[heard] = decibels(z[heard])
        if math.isnan(self._floor) and heard.any():  # the first readings of all
            if self._field is not None:  # the first sweep was silent, so it is owed
                self._field, self.data_beam = None, int(beams[np.where(heard, z, -np.inf).argmax()])
                self._saved -= self._beams
                return
            self._floor = float(np.quantile(np.where(heard, z, z[heard].min() - 3), 0.2))
        z = np.where(heard, z - self._floor, 0.0)
        if self._field is None:
            self.data_beam, self._last, layout = int(z.argmax()), z.max(), self._layout
            self._field = (
                PeakField(z, self._c, layout, self._plug_in) if layout else Field(z, self._c)
            )
        else:
            self._floor += float(np.minimum(z + 1, 0).mean()) / 4  # a sweep may overrate it
            best, self._last = self._field.update(beams, z.clip(-3), heard), self._last / 2
            missed = present is not None and self.data_beam not in beams[present]
            if heard.any() and not (missed and z.max() < 2 * self._last):
                self.data_beam, self._last = best, z.max()
        if self._field.holds or self.state == "tracking":
            self.state = "tracking" if self._field.holds else "lost"
