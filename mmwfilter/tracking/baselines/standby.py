"""Standby beams: this project's own baseline, made of plain rules."""

from dataclasses import dataclass

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.tracking.baselines.base import Baseline, Script
from mmwfilter.tracking.baselines.sectors import Sectors, Weights, product

_CURVATURE = np.pi**2 / 6  # a main lobe's amplitude is near exp(−this · d²), d beam widths off


@dataclass(eq=False)
class _Path:
    u: Array  # cosines
    ring: Array  # offsets (pilots, A) at which it is next measured
    snr: float  # of a beam on it
    peak: float = 0.0  # the highest SNR of late
    rate: Array | float = 0.0  # cosines per slot
    due: float = 1.0  # it is measured once this reaches 1
    age: int = 0  # slots since it was measured


class _Scan:
    """All sectors of one span in turn. They are shuffled, as neighbours detect the same paths."""

    def __init__(self, sectors: Sectors, span: int) -> None:
        self._centres = np.random.default_rng(0).permutation(product(sectors.ticks(span)))
        self._beams, self._next = sectors.beams(self._centres, span), 0
        self.span, self.size = span, len(self._centres)
        self.gain = float(np.prod(sectors.spans(span)))  # of a narrow beam over a sector
        self.ring = sectors.halves(0 * self._centres[0], max(span, 2))  # what resolves a sector

    def take(self, count: int) -> tuple[Array, Weights]:
        """Return the next `count` sectors: their centres, and their beams."""
        rows, self._next = (self._next + np.arange(count)) % self.size, self._next + count
        return self._centres[rows], Weights(self._beams.w[rows], self._beams.f[rows])


@dataclass(eq=False, kw_only=True)
class StandbyBeams(Baseline):
    """Follow a few paths with α-β filters, serve the strongest, and scan wide sectors for more.

    A path is measured by a ring of beams around it, one more than there are axes. The centroid of
    their amplitudes gives its offset. Every rate below is multiplied by the urgency, which is
    (usual SNR / present SNR) to the power `haste`.

    Parameters
    ----------
    serving_rate, standby_rate : float
        Measurements per slot of the serving path, and of each other.
    scan_rate : float
        Sectors per slot.
    memory, acceptance : float
        The usual SNR is the highest of late. It falls by a factor of e in `memory` slots, and by
        exp(`acceptance`) in each whole scan, as that has found nothing as strong.
    least_snr : float
        The usual SNR falls no lower, so that the scan stays fast while there is no link.
    paths : float
        How many are kept, by their peak SNR; it is rounded.
    radius : float
        Of the ring, in beam widths.
    alpha, beta : float
        The shares of a measured offset that go into a path's direction, and into its rate.
    detection, admission : float
        A sector starts a path if its SNR is over `detection`, and if a narrow beam there may reach
        the share `admission` of the serving path's SNR.
    """

    serving_rate: float
    standby_rate: float
    scan_rate: float
    haste: float
    memory: float
    acceptance: float
    least_snr: float
    paths: float
    radius: float
    alpha: float
    beta: float
    detection: float
    admission: float

    def _script(self) -> Script[None]:
        sectors, cap = self._sectors, self.radio.max_probes or np.inf
        scan = _Scan(sectors, self.span if self._steerable else 1)
        self._ring = self._link.simplex(self.radius)
        self._paths: list[_Path] = []  # the serving one first
        usual, owed = self.least_snr * scan.gain, float(scan.size)
        while True:
            urgency = self.effort * max(1.0, usual / (1 + self._level())) ** self.haste
            visited = self._predict(urgency)
            points = np.vstack([self._ring[:0], *(path.u + path.ring for path in visited)])
            owed = min(owed + urgency * self.scan_rate, scan.size)
            centres, scanning = scan.take(int(min(owed, cap - len(points) % cap)))
            owed -= len(centres)

            beams = Weights(*map(np.vstack, zip(sectors.beams(points), scanning, strict=True)))
            snrs = yield from self._powers(beams)
            for path in visited:
                own, snrs = snrs[: len(path.ring)], snrs[len(path.ring) :]
                self._measure(path, np.sqrt(own))
            self._admit(scan, centres, snrs)
            self._rank()
            usual *= np.exp(-1 / self.memory - self.acceptance * len(centres) / scan.size)
            usual = max(usual, self._level(), self.least_snr)

    def _level(self) -> float:
        """The serving path's SNR."""
        return self._paths[0].snr if self._paths else 0.0

    def _predict(self, urgency: float) -> list[_Path]:
        """Move the paths one slot on, and return those that are due."""
        for place, path in enumerate(self._paths):
            path.u, path.age = path.u + path.rate, path.age + 1
            path.peak *= np.exp(-1 / self.memory)
            path.due += urgency * (self.standby_rate if place else self.serving_rate)
        return [path for path in self._paths if path.due >= 1]

    def _measure(self, path: _Path, amplitudes: Array) -> None:
        """Update a path from the amplitudes on its ring."""
        link, first = self._link, not path.peak
        ring = path.ring * link.per_width
        slope = 2 * _CURVATURE * (ring**2).sum(axis=1).mean() / len(link.live)
        offset = amplitudes @ ring / (amplitudes.sum() + 1) / slope  # noise shrinks it towards 0
        lobe = np.exp(-_CURVATURE * ((ring - offset) ** 2).sum(axis=1))
        path.snr = (amplitudes @ lobe / (lobe @ lobe)) ** 2
        step = offset * link.width * (path.snr > self.detection)  # a blocked path coasts
        path.u = path.u + (1 if first else self.alpha) * step
        path.rate = 0.0 if first else path.rate + self.beta * step / path.age
        path.peak, path.due, path.age = max(path.peak, path.snr, 1e-9), min(path.due - 1, 0.99), 0
        path.ring = self._ring if first else -path.ring  # turning it over cancels its bias

    def _admit(self, scan: _Scan, centres: Array, snrs: Array) -> None:
        """Start a path in the strongest sector that holds none, if it is strong enough."""
        bar = max(self.detection, self.admission * self._level() / scan.gain)
        for place in np.argsort(-snrs)[: np.sum(snrs > bar)]:
            near = [p for p in self._paths if self._apart(p.u, centres[place]) < scan.span * 0.75]
            if not any(path.snr >= snrs[place] for path in near):
                self._paths.append(_Path(centres[place], scan.ring, snrs[place]))
                return

    def _rank(self) -> None:
        """Serve the strongest path. Drop any that repeats a stronger one, and the lowest peaks."""
        kept: list[_Path] = []
        for path in sorted(self._paths, key=lambda path: -path.snr):
            if not path.peak or all(self._apart(path.u, other.u) > 0.75 for other in kept):
                kept.append(path)
        others = sorted(kept[1:], key=lambda path: -(path.peak or np.inf))
        self._paths = kept[:1] + others[: round(self.paths) - 1]
        if kept:
            self.u = kept[0].u

    def _apart(self, u: Array, origin: Array) -> float:
        """Beam widths between two directions, on the axis where they differ most."""
        return abs(self._link.offset(u, origin)).max()
