"""The trackers' kernels against explicit sums and closed forms."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import poisson

import mmwfilter as mf
from mmwfilter.kernels.intensity import _RUNG, _factors
from mmwfilter.kernels.lanes import summing
from mmwfilter.kernels.paths import TAILS, expect_powers, predict_paths, update_paths
from mmwfilter.tracking.known_paths import PLACES, add_path, no_paths, surprises
from mmwfilter.tracking.parameters import MODEL, Model
from mmwfilter.tracking.path_map import PathMap
from mmwfilter.tracking.probing import Link, steered

CALM = Model(memory=1e12, diffuse=1e-6, drift=1e-6)


def one_path(sizes, mean, spread, c):
    paths = no_paths(np.array(sizes, float))
    add_path(paths, np.array(mean), np.diag(spread) ** 2, c)
    return paths


def test_a_predict_is_the_kalman_filters():
    paths = one_path([16], [2.0, 10.0], [0.1, 2.0], MODEL)
    paths.x[0, 4] = 0.3
    x, P, (fade, glint) = paths.x[0].copy(), paths.P[0].copy(), paths.diffuse[0]
    F, G = np.zeros((5, 5)), np.zeros((5, 4))
    F[[0, 2], 2] = F[[0, 2, 4], 4] = F[[1, 3], 3] = 1
    G[[0, 2, 4], 0] = G[[1, 3], 1] = G[0, 2] = G[1, 3] = 1
    Q = np.diag([MODEL.agility**2, 104 * MODEL.drift**2, glint, 104 * fade])
    predict_paths(paths, MODEL.record())
    assert_allclose(paths.x[0], F @ x)
    assert_allclose(paths.P[0], F @ P @ F.T + G @ Q @ G.T, atol=2e-6)


def test_an_update_agrees_with_bayes_rule_on_a_grid():
    array, paths = mf.ULA(16), one_path([16], [2.0, 4.0], [0.2, 1.0], CALM)
    predict_paths(paths, CALM.record())
    probes = steered(Link(array, mf.ULA(1)), np.array([[1.5, 16], [2.5, 16]]))[0]
    z, (gain, power), x, P = np.array([2.0, 3.8]), np.empty((2, PLACES, 2)), paths.x[0], paths.P[0]

    u, a = np.meshgrid(np.linspace(1, 3, 201), np.linspace(0, 9, 181))
    heard = a[..., None] * abs(array.response(np.arccos(u / 8)) @ probes.w.conj().T)
    misfit = ((np.sqrt(z**2 - 0.5) - heard) ** 2).sum(axis=2) / 0.5
    belief = np.exp(-(misfit + (u - x[0]) ** 2 / P[0, 0] + (a - x[1]) ** 2 / P[1, 1]) / 2)
    belief /= belief.sum()
    mean = np.array([(belief * u).sum(), (belief * a).sum()])

    expect_powers(paths, probes, gain, power)
    update_paths(
        paths, paths.alive, probes, z, 0.5, 1, surprises(1, 1, CALM), gain, power, CALM.record()
    )
    assert_allclose(x[:2], mean, rtol=0.01)
    assert_allclose(P[0, 0], (belief * (u - mean[0]) ** 2).sum(), rtol=0.2)


def test_the_maps_factors_are_those_of_poisson_counts():
    mass, z = np.array([0.3, 0.1, 0.8, 0.0]), 3.0
    extra = np.append((5 * _RUNG ** np.arange(3)) ** 2, 0)
    variance = 0.5 + MODEL.diffuse**2 * extra
    likelihood = (1 + (z - np.sqrt(extra + 0.7)) ** 2 / variance / TAILS) ** -8 / np.sqrt(variance)
    counts = np.indices((12, 12, 12)).reshape(3, -1).T
    loudest = np.where(counts.any(axis=1), (counts > 0).argmax(axis=1), 3)
    posterior = poisson.pmf(counts, mass[:3]).prod(axis=1) * likelihood[loudest]

    factors = mass.copy()
    summing(lambda m, z, c: _factors(m, 5.0, z, 0.0, 0.5, c))(factors, z, MODEL.record())
    assert_allclose((mass * factors)[:3], posterior @ counts / posterior.sum(), rtol=1e-6)


def test_a_path_that_is_given_up_goes_back_on_the_map():
    array, paths = mf.ULA(16), no_paths(np.array([16.0, 16.0]))
    unknown = PathMap(array, array, False, MODEL)
    unknown.forget()
    add_path(paths, np.array([3.0, -5.0, 9.0]), np.diag([0.6, 0.01, 1.0]), MODEL)
    predict_paths(paths, MODEL.record())
    unknown.predict(paths)
    power = unknown.power([np.arange(-8.0, 8)] * 2)
    assert not paths.alive.any()
    assert np.unravel_index(power.argmax(), power.shape) == (3 + 8, -5 + 8)
