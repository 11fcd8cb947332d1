"""The Kalman filter for one number and its rate: a direction along one axis, or an amplitude."""

from typing import NamedTuple

from mmwfilter.kernels.lanes import part


class Gaussian(NamedTuple):
    """The joint law of a value and its rate of change per slot."""

    mean: float
    variance: float
    rate: float
    covariance: float
    rate_variance: float


class Belief:
    """The fields of a `Gaussian`, and how the value appears in this slot, with a white noise."""

    mean: float
    variance: float
    rate: float
    covariance: float
    rate_variance: float
    apparent: float
    apparent_variance: float
    acceleration: float  # the variance that the rate gains in a slot


@part
def store(belief: Belief, law: Gaussian) -> None:
    """Take a new `law`."""
    belief.mean, belief.variance, belief.rate, belief.covariance, belief.rate_variance = law


@part
def predicted(u: Belief, dt: float, kept: float) -> Gaussian:
    """Equation (1), written out, after the rate has shrunk to the share `kept`."""
    rate, covariance, rate_variance = kept * u.rate, kept * u.covariance, kept**2 * u.rate_variance
    q = u.acceleration
    return Gaussian(
        u.mean + dt * rate,
        u.variance + dt * (2 * covariance + dt * (rate_variance + dt * q / 3)),
        rate,
        covariance + dt * (rate_variance + dt * q / 2),
        rate_variance + dt * q,
    )


@part
def turned(u: Belief, dt: float, turn: float) -> Gaussian:
    """Return the law if the rate took a step of the variance `turn`, `dt` slots ago."""
    variance, covariance = u.variance + dt * dt * turn, u.covariance + dt * turn
    return Gaussian(u.mean, variance, u.rate, covariance, u.rate_variance + turn)


@part
def given(prior: Gaussian, white: float, posterior: Gaussian) -> Gaussian:
    """The Kalman update, from the `posterior` of the value plus a noise of the variance `white`."""
    before = prior.variance + white
    gain, rate_gain = prior.variance / before, prior.covariance / before
    step, learned = posterior.mean - prior.mean, before - posterior.variance
    return Gaussian(
        prior.mean + gain * step,
        prior.variance - gain * gain * learned,
        prior.rate + rate_gain * step,
        prior.covariance - gain * rate_gain * learned,
        prior.rate_variance - rate_gain * rate_gain * learned,
    )


@part
def mixed(one: Gaussian, other: Gaussian, chance: float) -> Gaussian:
    """Return the Gaussian with the moments of a mixture, in which `other` has that `chance`."""
    rest, step, rate_step = 1 - chance, other.mean - one.mean, other.rate - one.rate
    return Gaussian(
        one.mean + chance * step,
        rest * one.variance + chance * (other.variance + rest * step**2),
        one.rate + chance * rate_step,
        rest * one.covariance + chance * (other.covariance + rest * step * rate_step),
        rest * one.rate_variance + chance * (other.rate_variance + rest * rate_step**2),
    )
