"""What each beam would measure, in dB: a base, plus a residual that is a Gauss-Markov process."""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array


class Readings(NamedTuple):
    """The reports of one slot, without those that were lost."""

    beams: Array
    levels: Array  # dB
    silent: Array  # which were too weak to report
    floor: float  # dB: the noise's level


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

    def update(
        self, beam: int, value: float, noise: float, near: Array, correlation: Array
    ) -> None:
        """Equation (18): a Kalman update by one beam's `value`, which keeps no covariances.

        It reaches the beams that are `near`, by their `correlation` with that beam.
        """
        own, variance = self.variance[beam], self.variance[near]
        shared = correlation * np.minimum(variance, own)
        gain = shared / (own + noise)
        self.mean[near] += gain * (value - self.mean[beam])
        self.variance[near] = variance - gain * shared
