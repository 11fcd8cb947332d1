"""What each beam would measure, in dB: a base, plus a residual that is a Gauss-Markov process."""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import summing
from mmwfilter.kernels.peak import DB


class Readings(NamedTuple):
    """The reports of one slot, without those that were lost."""

    beams: Array
    levels: Array  # dB
    silent: bool  # all were too weak to report
    floor: float  # dB: the noise's level
    deviation: float  # of a reading of noise alone, over its mean


class Residuals:
    """One Kalman filter per beam, on its level less its base.

    Attributes
    ----------
    mean, variance : ndarray, shape (beams,)
    """

    def __init__(self, variance: Array) -> None:
        self.mean, self.variance = np.zeros(len(variance)), variance.copy()

    def predict(self, renewal: Array | float, stationary: Array | float) -> None:
        """Equation (18): relax by exp(−renewal), towards 0 and the `stationary` variance."""
        kept = np.exp(-renewal)
        self.mean = kept * self.mean
        self.variance = stationary + kept**2 * (self.variance - stationary)

    def update(self, beams: Array, values: Array, noise: Array, overlaps: Array) -> None:
        """Equation (18): a Kalman update by each of some beams' `values`, with no covariances.

        It reaches the other beams by their `overlaps` (readings, beams) with that beam.
        """
        _condition(self.mean, self.variance, beams, values, noise, overlaps)


@summing
def _condition(
    mean: Array, variance: Array, beams: Array, values: Array, noise: Array, overlaps: Array
) -> None:
    for k, beam in enumerate(beams):
        own, innovation = variance[beam], values[k] - mean[beam]
        for b in range(mean.size):
            covariance = overlaps[k, b] * min(variance[b], own)
            gain = covariance / (own + noise[k])
            mean[b] += gain * innovation
            variance[b] -= gain * covariance


@summing
def thin(undetected: Array, overlaps: Array, under: float) -> None:
    """Equation (20): keep the paths that a probe missed, if it read so many dB `under` the best."""
    margin = np.exp(max(under, 0.0) / DB)
    for b in range(undetected.size):
        undetected[b] *= (1 - overlaps[b]) / (1 - overlaps[b] + margin * overlaps[b])
