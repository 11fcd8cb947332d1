"""What each beam of a codebook would hear, in dB over the noise floor.

It is a base, which the layout gives, plus a remainder for each beam that is Gaussian, fades from
memory, and is renewed by readings of that beam and its neighbours.
"""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lobes import CURVE
from mmwfilter.tracking.layout import Layout
from mmwfilter.tracking.parameters import Model
from mmwfilter.tracking.peak import Peak, decibels, linear
from mmwfilter.tracking.plug_in import PlugIn

_SIGMA = 1.3  # a standard deviation over the mean absolute error; 1.25 for a Gaussian
_SHORTLIST = 24  # beams that are weighed in a slot


class Field:
    """Beams in no order. A beam's base is its own long-run mean.

    Attributes
    ----------
    base, rest, variance : ndarray, shape (beams,)
        The last is the remainder's.
    ripple : ndarray, shape (beams,)
        The variance that is a beam's alone, and new in every slot.
    hope : ndarray, shape (beams,)
        dB that a probe may gain by finding a path which no belief holds.
    """

    def __init__(self, z: Array, c: Model) -> None:
        self._c, self._all = c, np.arange(len(z))
        self.base, self.hope = z.mean() + (z - z.mean()) / 4, np.zeros(len(z))
        self.rest, self.variance = z - self.base, np.full(len(z), c.noise**2)
        self._settled = np.full(len(z), c.scatter**2 * max(z.var(), 1.0))  # variance, if never read
        self.ripple, self._pace = np.full(len(z), c.noise**2), 1.0

    def _forget(self, rate: Array | float) -> None:
        kept = np.exp(-rate)
        self.rest = kept * self.rest
        self.variance = self._settled + kept**2 * (self.variance - self._settled)

    def predict(self) -> None:
        """Move one slot on."""
        self._forget(self._c.learning * self._pace)

    def likeness(self, beam: int, others: Array) -> Array:
        """Return the correlation of one beam's remainder with that of `others`."""
        return (others == beam) * 1.0

    def futures(self, least: int) -> tuple[Array, Array, Array]:
        """Return `least` or more beams worth weighing, what they may hear, and its chances."""
        return self._all, (self.base + self.rest)[None], np.ones(1)

    def update(self, beams: Array, z: Array, heard: Array) -> int:
        """Take in readings, with 0 for a beam that was not `heard`, and return the best beam."""
        c, variance = self._c, self.variance[beams] + self._c.noise**2
        news = z - self.base[beams] - self.rest[beams]
        surprise = np.minimum(news**2 / variance, 9)[heard].sum() - heard.sum()
        self._pace = min(max(self._pace * (1 + surprise / len(z) / c.memory), 0.05), 5)
        lasting = heard * (z - self.base[beams]) * variance / self._settled[beams] * c.learning
        self.base[beams] += lasting
        self.rest[beams] -= lasting
        self._absorb(beams, z, heard)
        return int((self.base + self.rest).argmax())

    def _absorb(self, beams: Array, z: Array, heard: Array) -> None:
        """A Kalman update of the remainders that keeps no covariances.

        A beam that was not heard read the floor or its report was lost, with even odds.
        """
        for beam, reading, sure in zip(beams, z, np.where(heard, 1, 0.5), strict=True):
            own = self.variance[beam]
            shared = self.likeness(beam, self._all) * np.minimum(self.variance, own)
            gain = shared / (own + self.ripple[beam])
            change = gain * (reading - self.base[beam] - self.rest[beam])
            self.rest = self.rest + sure * change
            self.variance = self.variance - sure * (gain * shared - (1 - sure) * change**2)

    @property
    def holds(self) -> bool:
        """Whether some beam stands clear of the floor."""
        return bool((self.base + self.rest).max() > 1)


class PeakField(Field):
    """Beams in a `Layout`. The base is the lobe of the serving `Peak`."""

    def __init__(self, z: Array, c: Model, layout: Layout, plug_in: PlugIn | None) -> None:
        super().__init__(z, c)
        self._layout, self._peak, self._plug_in = layout, Peak(layout, z, c), plug_in
        self._habit, self._unseen = np.zeros((2, len(z)))
        self._rough = c.ripple  # dB by which readings on the lobe stray from it
        self._shape()
        self.rest, self._habit = (z - self.base) * self._outside**2, self._near

    def _shape(self) -> None:
        """Lay the peak over the beams. Others are likeliest near it, or where it has been."""
        c, peak, layout = self._c, self._peak, self._layout
        self._gain, offsets = peak.gains(peak.x[None], slice(None))[0], layout.places - peak.place
        power = linear(peak.x[-1]) * self._gain
        self.base, self._share = decibels(1 + power), power / (1 + power)
        self._apart = ((layout.apart(offsets) / peak.width) ** 2).sum(axis=1)
        self._outside = self._apart**2 / (self._apart**2 + 0.5)
        # A path that leaves at one edge tends to come in at the other, through a grating lobe.
        round_about = layout.round_about(offsets) / (c.reach * peak.width)
        self._near = 1 / (1 + (round_about**2).sum(axis=1))
        self._likely = c.remote + (self._near + self._habit) / 2
        spread = c.spread * peak.usual_height * self._outside
        self._settled = (c.noise + spread * self._likely) ** 2
        self.ripple = (c.noise + self._rough * self._share) ** 2

    def predict(self) -> None:
        """Move one slot on. Readings go stale sooner in the lobe, in motion and after a shock."""
        c, peak = self._c, self._peak
        peak.predict()
        self._shape()
        self._habit = self._habit + (1 - self._outside - self._habit) / c.memory
        self._forget(c.learning + (self._gain + peak.speed) / 2 + peak.shock)
        # After a shock the serving path may have fled, or the peak may be only its side lobe.
        fled, lost = c.flight * peak.shock, max(peak.usual_height - peak.height, 0)
        born = (c.birth + fled) * self._likely / self._likely.sum() * peak.width.prod()
        beside = fled / (1 + 4 * (np.sqrt(self._apart) - 1.5) ** 2)
        self._unseen = self._unseen * (1 - 1 / c.memory) + born + beside
        self._unseen *= self._apart > 1
        self.hope = self._unseen * (max(c.spread * peak.usual_height, 1) + lost)

    def likeness(self, beam: int, others: Array) -> Array:
        """Return the correlation of remainders, which falls off as a lobe does."""
        places = self._layout.places
        offsets = self._layout.apart(places[others] - places[beam]) / self._peak.width
        return np.exp(-np.minimum(CURVE * (offsets**2).sum(axis=1), 30))

    def futures(self, least: int) -> tuple[Array, Array, Array]:
        """Return the beams near the peak and the likeliest others, for each of its points."""
        beams, count = self._all, max(_SHORTLIST, 2 * least)
        if len(beams) > count:
            peak = self._peak
            blur = (1 + 2 * np.sqrt(peak.P.diagonal()[: len(peak.place)]) / peak.width).max()
            promise = self.base + self.rest + 3 * np.sqrt(self.variance)
            promise += 100 * (self._apart < blur**2 / 2)  # the lobe comes first
            hopeful = np.argsort(-self.hope)[: 2 * count : 2]
            beams = np.union1d(np.argpartition(-promise, count)[:count], hopeful)
        return beams, self._peak.futures(beams) + self.rest[beams], self._peak.weights

    def update(self, beams: Array, z: Array, heard: Array) -> int:
        """Take in readings, and return the best of these beams. If far off, it becomes the peak."""
        c, peak = self._c, self._peak
        rest, variance = self.rest[beams], self.variance[beams]
        scores = np.where(heard, z, (self.base[beams] + rest) / 2)
        flank = (c.noise + self._rough * self._share[beams] / self._gain[beams] ** c.flank) ** 2
        silence = ~heard * (peak.usual_height / 3) ** 2  # how much a radio may leave unreported
        peak.update(beams, z - rest, variance + flank + silence)
        if self._plug_in is not None:
            self._consult(self._plug_in, beams[heard], z[heard])
        self._shape()
        inside = heard * self._share[beams] * (self._gain[beams] > 0.1)
        excess = inside @ (_SIGMA * abs(z - self.base[beams]) - self._rough)
        self._rough = max(self._rough + c.learning * excess / max(inside.sum(), 1), c.ripple)
        self._absorb(beams, z, heard)
        for beam in beams:
            self._unseen = self._unseen * (1 - self.likeness(beam, self._all))
        best, strongest = int(beams[scores.argmax()]), scores.max()
        if self._gain[best] < 0.2 * self._gain.max() and strongest > peak.usual_height / 2:
            expected = self.base + self.rest  # the old peak stays on as a remainder
            peak.move(best, strongest)
            self._shape()
            self.rest = (expected - self.base) * (1 - self._gain.clip(0, 1))
            self.variance = np.maximum(self.variance, self._settled * self._gain)
        return best

    def _consult(self, plug_in: PlugIn, beams: Array, z: Array) -> None:
        """Let the library's filter say where the peak is."""
        peak, n, near = self._peak, 2 * len(self._peak.place), self._gain[beams] > 0.1
        unit, level = np.tile(peak.width, 2), linear(peak.x[-1])
        found = plug_in.follow(
            peak.x[:n] / unit,
            peak.P[:n, :n] / np.outer(unit, unit),
            lambda points: np.sqrt(
                self._layout.gains(points * peak.width, peak.width[None], beams[near])
            ),
            np.sqrt((linear(z[near]) - 1).clip(0) / level),
            0.05**2 * (1 + 1 / float(level)),
            0.15,
        )
        peak.x[:n] = found * unit

    @property
    def holds(self) -> bool:
        """Whether the peak has over a third of the height that it recently had."""
        return self._peak.height > max(self._peak.usual_height / 3, 0.5)
