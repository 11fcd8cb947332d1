"""The compiled steps of `BeamTracker` against the matrix forms of their equations."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mmwfilter.tracking.beam.belief import Gaussian, given, mixed, predicted, turned
from mmwfilter.tracking.beam.known import PATH
from mmwfilter.tracking.beam.quadrature import quadrature
from mmwfilter.tracking.motion import constant_velocity

ONE, OTHER = Gaussian(0.3, 0.5, -0.2, 0.1, 0.4), Gaussian(1.0, 0.9, 0.3, -0.2, 0.2)


def matrices(law):
    mean, variance, rate, covariance, rate_variance = law
    return np.array([mean, rate]), np.array([[variance, covariance], [covariance, rate_variance]])


def assert_law(law, x, P):
    assert_allclose(np.vstack(matrices(law)), np.vstack([x, P]))


def test_a_prediction_follows_the_shared_motion_model():
    paths, (x, P), (F, Q) = np.zeros(1, PATH), matrices(ONE), constant_velocity(2.5)
    paths["amplitude"] = *ONE, 0, 0, 0.03

    @numba.njit
    def laws(paths):
        return predicted(paths[0].amplitude, 2.5, 0.8), turned(paths[0].amplitude, 2.5, 0.7)

    calm, turning = laws(paths)
    damped = F @ np.diag([1, 0.8])
    assert_law(calm, damped @ x, damped @ P @ damped.T + 0.03 * Q)
    assert_law(turning, x, P + F @ np.diag([0, 0.7]) @ F.T)


def test_the_update_from_a_posterior_is_the_kalman_update():
    """The reading z is the value plus a white noise of 0.2, plus an error of 0.3."""
    (x, P), z, apparent = matrices(ONE), 1.4, ONE.variance + 0.2
    gain, K = apparent / (apparent + 0.3), P[0] / (apparent + 0.3)
    posterior = Gaussian(ONE.mean + gain * (z - ONE.mean), (1 - gain) * apparent, 0.0, 0.0, 0.0)
    found = numba.njit(lambda *arguments: given(*arguments))(ONE, 0.2, posterior)
    assert_law(found, x + K * (z - x[0]), P - np.outer(K, P[0]))


def test_a_mixture_keeps_its_moments():
    (xs, Ps), chances = zip(matrices(ONE), matrices(OTHER), strict=True), [0.7, 0.3]
    P = np.average(Ps, 0, chances) + np.cov(np.transpose(xs), aweights=chances, ddof=0)
    found = numba.njit(lambda *arguments: mixed(*arguments))(ONE, OTHER, 0.3)
    assert_law(found, np.average(xs, 0, chances), P)


@pytest.mark.parametrize("ends", [(1, 1), (2, 1), (0, 2)])
def test_the_points_have_the_moments_of_a_unit_gaussian(ends):
    rx, points, weights, between = quadrature(*ends)
    for own, weight in zip((slice(rx), slice(rx, None)), weights, strict=True):
        covariance = points[own] * weight @ points[own].T + np.diag(between[own])
        assert_allclose(points[own] @ weight, 0, atol=1e-12)
        assert_allclose(covariance, np.eye(len(covariance)), atol=1e-12)
