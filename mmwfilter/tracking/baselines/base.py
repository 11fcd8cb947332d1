"""A baseline, written as a script that asks for pilots and waits for the answer."""

from collections.abc import Generator
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.tracking.baselines.sectors import Sectors, Weights, product
from mmwfilter.tracking.probing import Link
from mmwfilter.tracking.protocol import Hardware
from mmwfilter.tracking.slots import SlotTracker

_Result = TypeVar("_Result")
Script: TypeAlias = Generator[Weights, Array, _Result]  # yields a slot's probes, is sent its pilots


class UnsuitableRadio(ValueError):
    """A method cannot run on this radio. The message says why."""


@dataclass(eq=False)
class Baseline(SlotTracker):
    """A subclass supplies ``_script()``, and keeps the data beam's cosines in `u`.

    A missed pilot counts as silence.

    Parameters
    ----------
    radio : Radio
    noise_var : float
    effort : float
        The one knob: it multiplies how often the method sends pilots.
    span : int
        The width of its widest beams, in beam widths; a power of two.
    flat : bool
        How wide beams are made; see `Sectors`.
    """

    radio: Hardware
    noise_var: float
    effort: float = 1.0
    _: KW_ONLY
    span: int = 1
    flat: bool = False

    def __post_init__(self) -> None:
        SlotTracker.__init__(self)
        check.positive("noise_var", self.noise_var)
        check.positive("effort", self.effort)
        self._link = Link(self.radio.rx, self.radio.tx)
        self._sectors = Sectors(self._link, self.flat)
        self._steerable = self.radio.rx.codebook is None and self.radio.tx.codebook is None
        self.u, self._slot = np.zeros(len(self._link.width)), 0
        self._running = self._script()
        self._next = next(self._running)

    def _script(self) -> Script[None]:
        raise NotImplementedError

    def probe_beams(self) -> Weights:
        """Return the beam pairs to sound in this slot."""
        return self._probe()

    def update(self, y: ArrayLike | None) -> None:
        """Close the slot with the radio's readings, shape (pilots,)."""
        kind, least = (float, 0.0) if self.radio.feedback == "power" else (complex, None)
        self._readings: Array = np.zeros(len(self._next.w), kind)
        self._close("y", y, kind, least)
        self._slot += 1
        self._next = self._running.send(self._readings)

    @property
    def data_beam(self) -> Weights:
        """The beam pair for data."""
        return self._sectors.beams(self.u)

    def _advance(self, dt: float) -> None:
        pass

    def _plan(self) -> tuple[Weights, int]:
        return self._next, len(self._next.w)

    def _hear(self, values: Array, present: Array | None) -> None:
        self._readings[slice(None) if present is None else present] = values

    def _require_wide_beams(self) -> None:
        if not self._steerable:
            raise UnsuitableRadio("it needs wide beams, which a fixed codebook cannot form")

    def _require_complex_pilots(self) -> None:
        if self.radio.feedback != "complex":
            raise UnsuitableRadio("it needs complex pilots")

    def _coherent(self, pilots: int) -> bool:
        """Tell whether so many pilots share one phase, which they do only within a slot."""
        radio = self.radio
        fits = pilots <= (radio.max_probes or pilots)
        return radio.feedback == "complex" and not radio.random_phase and fits

    def _sound(self, beams: Weights) -> Script[Array]:
        """Sound `beams`, over as many slots as the cap needs, and return the readings."""
        most, parts = self.radio.max_probes or max(len(beams.w), 1), []
        for first in range(0, max(len(beams.w), 1), most):
            part = slice(first, first + most)
            parts.append((yield Weights(beams.w[part], beams.f[part])))
        return np.concatenate(parts)

    def _snr(self, y: Array) -> Array:
        powers = y if self.radio.feedback == "power" else abs(y) ** 2
        return np.maximum(powers / self.noise_var - 1, 0)

    def _powers(self, beams: Weights) -> Script[Array]:
        """Sound `beams`, and return their SNRs with the noise's own power taken off."""
        return self._snr((yield from self._sound(beams)))

    def _rest(self, until: float) -> Script[None]:
        """Send nothing before the slot `until`."""
        while self._slot < until:
            yield Weights(np.empty((0, self.radio.rx.size)), np.empty((0, self.radio.tx.size)))

    def _sweep(self) -> Script[None]:
        """Sound every orthogonal pair, and point at the path that best explains the strongest."""
        y = yield from self._sound(self._sectors.beams(product(self._sectors.ticks(1))))
        if self._coherent(len(y)) and self._steerable:
            self.u = self._sectors.refined(y / self.noise_var**0.5)
        else:
            self.u = self._sectors.refined(np.sqrt(self._snr(y)))
