"""One pass over a link, slot by slot."""

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.models.arrays import realised
from mmwfilter.simulation.propagation import Channel, Propagation, mean_power
from mmwfilter.tracking.protocol import BeamPairs

if TYPE_CHECKING:
    from mmwfilter.simulation.radio import Radio


class Episode:
    """One pass over a link, which the caller steps. `Connection.start` makes it.

    A slot is at most one ``probe(beams)``, and then ``transmit(beam)``. A call that is refused
    changes nothing. ``copy.deepcopy`` branches an episode, and ``pickle`` stores it.

    Attributes
    ----------
    slot : int
        The number of the current slot, from 0.
    snr : ndarray, shape (slots,)
        The data beam's linear SNR in each finished slot.
    pilots : ndarray of int, shape (slots,)
        The pilots sent in each slot so far.
    """

    def __init__(
        self,
        radio: "Radio",
        propagation: Propagation,
        errors: list[Array],
        noise_var: float,
        rng: np.random.Generator,
        name: str,
    ) -> None:
        self._radio, self._propagation, self._errors = radio, propagation, errors
        self._noise_var, self._rng, self._name = noise_var, rng, name
        self.slot, slots = 0, len(propagation.gain)
        self.snr, self.pilots = np.zeros(slots), np.zeros(slots, np.int32)
        self._channels: deque[Channel] = deque()  # of this slot and the next few
        self._pending: deque[tuple[Array, Array]] = deque()  # data beams that await the delay

    @property
    def done(self) -> bool:
        """Whether the last slot has ended."""
        return self.slot == len(self.snr)

    def probe(self, beams: BeamPairs) -> Array:
        """Send this slot's pilots.

        Parameters
        ----------
        beams : object
            With unit-norm weights ``w`` of shape (pilots, M) and ``f`` of shape (pilots, N).

        Returns
        -------
        ndarray, shape (pilots,)
            Complex pilots or linear powers, as the radio's ``feedback`` says.
        """
        radio, channel = self._radio, self._channel()
        if self.pilots[self.slot]:
            raise RuntimeError(f"slot {self.slot} has had its pilots; end it with transmit")
        w, f = self._applied(beams, "the probes", ndim=2)
        if radio.max_probes is not None and len(w) > radio.max_probes:
            raise ValueError(
                f"{self._name!r} asked for {len(w)} probes in slot {self.slot}, "
                f"but the radio has max_probes = {radio.max_probes}"
            )
        self.pilots[self.slot] = len(w)
        return self._report(channel.pilots(w, f, wideband=radio.feedback == "power"))

    def transmit(self, beam: BeamPairs) -> float:
        """Set the data beam, and end the slot.

        Parameters
        ----------
        beam : object
            With unit-norm weights ``w`` of shape (M,) and ``f`` of shape (N,). It takes effect
            after the radio's ``delay``.

        Returns
        -------
        float
            The linear SNR of the beam that is in effect in this slot, or 0 if there is none yet.
        """
        channel, slot = self._channel(), self.slot
        self._pending.append(self._applied(beam, "the data beam", ndim=1))
        if slot >= self._radio.delay:
            self.snr[slot] = mean_power(channel.pilots(*self._pending.popleft())) / self._noise_var
        self._channels.popleft()
        self.slot += 1
        return float(self.snr[slot])

    def _channel(self) -> Channel:
        if self.done:
            raise RuntimeError(f"all {self.slot} slots of this link have ended; start it again")
        if not self._channels:
            self._channels.extend(self._propagation.channels_from(self.slot))
        return self._channels[0]

    def _applied(self, beams: BeamPairs, what: str, ndim: int) -> tuple[Array, Array]:
        """What the elements really multiply by, for a tracker's weights: w conjugated, and f."""
        rx, tx = self._radio.rx, self._radio.tx
        whose = f"{what} of {self._name!r} in slot {self.slot}"
        try:
            w, f = np.asarray(beams.w, complex), np.asarray(beams.f, complex)
        except (AttributeError, TypeError, ValueError):
            raise ValueError(f"{whose} must have the arrays w and f; got {beams!r:.60}") from None
        if ndim == 2 and not w.size + f.size:
            return w.reshape(0, rx.size), f.reshape(0, tx.size)
        pilots = w.shape[: ndim - 1]
        if w.ndim != ndim or (w.shape, f.shape) != ((*pilots, rx.size), (*pilots, tx.size)):
            wanted = "(pilots, {})" if ndim == 2 else "({},)"
            raise ValueError(
                f"{whose} must have w of shape {wanted.format(rx.size)} and f of shape "
                f"{wanted.format(tx.size)}; got {w.shape} and {f.shape}"
            )
        for end, weights in (("w", w), ("f", f)):
            for square in (abs(weights) ** 2).sum(axis=-1).ravel().tolist():
                if not abs(square - 1) < 1e-4:  # so that NaN fails too
                    raise ValueError(
                        f"{whose} must be of unit norm, but {end} has a norm of {square**0.5:.5g}"
                    )
        return realised(rx, w).conj() * self._errors[0], realised(tx, f) * self._errors[1]

    def _report(self, pilots: Array) -> Array:
        """What a tracker is told of the noise-free `pilots` (pilots, tones)."""
        radio, (count, tones) = self._radio, pilots.shape
        if radio.random_phase:
            pilots = pilots * np.exp(2j * np.pi * self._rng.random((count, 1)))
        noise = self._rng.normal(0, math.sqrt(self._noise_var / 2), (count, 2 * tones))
        noisy = pilots + noise.view(complex)
        if radio.feedback == "complex":
            return noisy[:, 0]
        power, step = mean_power(noisy), radio.report_step_db / 10
        return 10 ** (step * np.rint(np.log10(power) / step)) if step else power
