"""The MIMO-OFDM channel of a trace, and the pilots that a hybrid receiver gets from it."""

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.models.hybrid import HybridMeasurement
from mmwfilter.models.process import split_state
from mmwfilter.models.sounding import Aperture
from mmwfilter.models.trace import Trace

_SETTLING, _FADE = 20, 0.1  # slots that do not count at first; a power that does not count


class OfdmLink:
    """A trace between two arrays, scaled to a median ‖H‖² of 1 per tone.

    Each slot's timing is off by up to `timing_error` seconds, and its phase is then random too.

    Attributes
    ----------
    gains : ndarray of complex, shape (slots, rays)
    geometry : ndarray, shape (slots, rays, axes)
        Angles in radians, and last the delay in seconds.
    power : ndarray, shape (slots,)
        The mean of ‖H‖² over the tones.
    counted : ndarray of bool, shape (slots,)
        Slots after the first 20 that are within 10 dB of the median. A trace of fewer than 40
        slots loses only its first half.
    """

    def __init__(
        self, trace: Trace, aperture: Aperture, timing_error: float, rng: np.random.Generator
    ) -> None:
        self._aperture, slots = aperture, range(len(trace))
        gains, angles = split_state(trace.states(aperture.rx, aperture.tx), aperture.angles)
        offsets = rng.uniform(-1, 1, (2, len(trace), 1))
        self.gains = gains * np.exp(1j * np.pi * offsets[0] * (timing_error > 0))
        self.geometry = np.dstack([angles, trace.delay * (gains != 0) + timing_error * offsets[1]])
        power = np.array([np.sum(abs(self.channel(k)) ** 2) for k in slots]) / aperture.band
        if not power.any():
            raise ValueError("this trace has no path")
        usual = check.positive("the channel's median power", np.median(power[power > 0]))
        self.gains, self.power = self.gains / usual**0.5, power / usual
        self.counted = (np.array(slots) >= min(_SETTLING, len(slots) // 2)) & (self.power >= _FADE)
        if not self.counted.any():
            raise ValueError("the channel has faded by the time that a tracker could settle")

    def rays(self, slot: int) -> tuple[Array, Array]:
        """Return the gains and the places of a slot's rays."""
        live = self.gains[slot] != 0
        return self.gains[slot, live], self._aperture.places(self.geometry[slot, live])[0]

    def channel(self, slot: int) -> Array:
        """Return H, shape (tones, M, N)."""
        return self._aperture.matrices(*self.rays(slot))


def receive(H: Array, pilot: HybridMeasurement, rng: np.random.Generator) -> Array:
    """Return the pilots (pairs, tones) of `H` through the weights of `pilot`."""
    signal = np.sum(pilot.w.conj().T * (H @ pilot.f.T), axis=1).T
    return signal + pilot.noise(1, rng).view(complex).reshape(signal.shape)


def random_beams(pilot: HybridMeasurement, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return as many beams as `pilot` has, with random phases. A digital receiver needs none."""
    (pairs, _), chains, M, N = pilot.shape, pilot.chains, pilot.rx.size, pilot.tx.size
    w = np.exp(2j * np.pi * rng.random((pairs, M))) / M**0.5
    f = np.exp(2j * np.pi * rng.random((pairs // chains, N))) / N**0.5
    return np.tile(np.eye(M), (len(f), 1)) if chains == M else w, f.repeat(chains, axis=0)


def rate(H: Array, estimate: Array, noise_var: float) -> float:
    """Return the bit/s/Hz of two streams on the estimate's best directions, over about 4 tones."""
    some = slice(None, None, max(1, len(H) // 4))
    streams = np.linalg.svd(estimate[some], full_matrices=False)[2][:, :2].conj().swapaxes(1, 2)
    gains = np.linalg.svd(H[some] @ streams, compute_uv=False) ** 2
    return float(np.log2(1 + gains / (streams.shape[2] * noise_var)).sum(axis=1).mean())
