"""The noise floor, learned from the probes that should have met no known path."""

import numpy as np
from scipy.special import gammaincinv

from mmwfilter._checks import Array

MOST_TONES = 1000

_KEPT = 512  # readings
_QUANTILES = 0.05, 0.25  # low, since the paths that are not known add to many readings

# A mean of k noise powers is gamma distributed. The ratio of two quantiles tells k.
_TONES = np.geomspace(MOST_TONES, 1, 73)
_LOW, _HIGH = (np.sqrt(gammaincinv(_TONES, q) / _TONES) for q in _QUANTILES)
_RATIOS = _HIGH / _LOW


class NoiseFloor:
    """What is known of the noise, in reports that are means of at most `most_tones` powers.

    Attributes
    ----------
    amplitude : float or None
        The root of the noise power; None until something was measured.
    variance : float
        Of an amplitude, over the noise power: ½ for one pilot, and ½/k for a mean of k powers.
    known : bool
        Whether there is nothing to learn.
    """

    def __init__(self, noise_var: float | None, most_tones: int) -> None:
        self.amplitude, self.variance = None if noise_var is None else noise_var**0.5, 0.5
        self._given, self._quiet = noise_var is not None, np.empty(0)
        self._first_law = int(np.count_nonzero(_TONES.round(6) > most_tones))
        self.known = self._given and most_tones == 1

    @property
    def deviation(self) -> float:
        """The standard deviation of a report of noise alone, over its mean."""
        return float((2 * self.variance) ** 0.5)

    def learn(self, z: Array, expected: Array) -> float:
        """Equation (15): take in amplitudes, and return the old `amplitude` over the new.

        Those count in which the known paths are `expected` to add under half of the noise.
        A zero, which is a radio's mark for silence, does not.
        """
        before, quiet = self.amplitude, z[(z > 0) & (expected < 0.5)]
        if not len(quiet):
            if before is None and z.any():  # all point at a path, whose level must then be usual
                self.amplitude = float(z.max()) / 10
            return 1.0
        self._quiet = np.concatenate([quiet, self._quiet[:_KEPT]])
        ordered = np.sort(self._quiet)
        low, high = (float(ordered[int(q * len(ordered))]) for q in _QUANTILES)
        law = min(max(int(_RATIOS.searchsorted(high / low)), self._first_law), len(_TONES) - 1)
        self.variance = 0.5 / float(_TONES[law])
        if self._given:
            return 1.0
        self.amplitude = high / float(_HIGH[law])
        return before / self.amplitude if before else 1.0
