"""`acquire`, against a fit that starts at the truth and against its own covariance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import mmwfilter as mf

RX, TX, TONES = mf.ULA(8), mf.ULA(12), np.arange(-8, 8) * 10e6
X = np.array([1, 0.2, 0.3, -0.5, 1.1, 2.0, 1.9, 0.8, 20e-9, 47e-9])


def sounder(rng, rx=RX, tx=TX, tones=TONES, pairs=32, chains=1, noise_var=0.002):
    w, f = (np.exp(2j * np.pi * rng.random((pairs, a.size))) / a.size**0.5 for a in (rx, tx))
    f = f[::chains].repeat(chains, axis=0)
    return mf.HybridMeasurement(rx, tx, w, f, noise_var, tones=tones, chains=chains)


def measure(pilot, x, rng):
    return (pilot.h(x) + pilot.noise(1, rng)[0]).view(complex).reshape(pilot.shape)


def test_it_is_as_good_as_a_fit_that_starts_at_the_truth():
    rng, errors, counts = np.random.default_rng(0), [], []
    units = np.repeat([1, 1, 1, 1, 1e-7], 3)
    for _ in range(15):
        gains = np.array([1, 0.5, 0.25]) * np.exp(2j * np.pi * rng.random(3))
        x = np.r_[gains.real, gains.imag, rng.uniform(0.4, 2.7, 6), rng.uniform(0, 9e-8, 3)]
        pilot = sounder(rng)
        z = measure(pilot, x, rng).ravel().view(float)
        best = least_squares(lambda v, p=pilot, z=z: p.h(v * units) - z, x / units).x * units
        found = mf.acquire(pilot, z)[0]
        H, *others = (mf.channel_matrix(v, RX, TX, TONES) for v in (x, found, best))
        errors.append([np.sum(abs(other - H) ** 2) for other in others])
        counts.append(len(found) / 5)
    got, wanted = np.mean(errors, axis=0)
    assert got < 1.2 * wanted and np.mean(counts) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize(
    "tones", [TONES, np.delete(TONES, [3, 8]), TONES + np.sin(np.arange(16)) * 2e6, TONES[::-1]]
)
def test_its_covariance_is_that_of_its_errors(tones):
    rng, distances = np.random.default_rng(1), []
    for _ in range(20):
        pilot = sounder(rng, tones=tones, chains=4)
        x0, P0 = mf.acquire(pilot, measure(pilot, X, rng), paths=2)
        deviations = np.sqrt(P0.diagonal())
        error = (x0 - X) / deviations
        distances.append(error @ np.linalg.solve(P0 / np.outer(deviations, deviations), error))
    assert np.mean(distances) == pytest.approx(len(X), rel=0.35)


@pytest.mark.parametrize(("rx", "tones"), [(RX, TONES), (mf.UPA(3, 3), None)])
def test_noise_alone_seldom_gives_a_path(rx, tones):
    rng, found = np.random.default_rng(2), 0
    for _ in range(100):
        pilot = sounder(rng, rx, tones=tones, pairs=16, chains=2)
        found += len(mf.acquire(pilot, pilot.noise(1, rng)[0])[0]) > 0
    assert found <= 5


def test_the_papers_measurement_with_a_panel_and_missed_pilots():
    lines = [np.arccos(np.arange(n) * 2 / n - 1) for n in (3, 4, 8)]
    first, second, departure = (grid.ravel() for grid in np.meshgrid(*lines))
    pilot = mf.BeamMeasurement(
        mf.UPA(3, 4), mf.ULA(8), np.c_[first, second], departure, noise_var=1e-10
    )
    x = np.array([1, 0.2, 0.3, -0.5, 1.1, 2.0, 1.4, 0.9, 1.9, 0.8])
    y = np.ma.masked_array(pilot.h(x).view(complex), np.arange(96) % 5 == 0)
    assert_allclose(mf.acquire(pilot, y)[0], x, atol=1e-4)


def test_the_scale_of_the_pilots_does_not_matter():
    found = []
    for scale in (1, 1e-7):
        pilot = sounder(rng := np.random.default_rng(3), noise_var=0.002 * scale**2)
        units = np.repeat([scale, 1], [4, 6])
        found.append(mf.acquire(pilot, measure(pilot, X * units, rng))[0] / units)
    assert_allclose(*found, rtol=1e-6)


def test_bad_input():
    pilot = sounder(np.random.default_rng(4), pairs=2, tones=None)
    assert [part.size for part in mf.acquire(pilot, [0j, 0j])] == [0, 0]
    for y, paths, cause in (([1j, 1], 3, "cannot tell"), ([1j], 1, "complex"), (None, 1, "missed")):
        with pytest.raises(ValueError, match=cause):
            mf.acquire(pilot, y, paths)
    with pytest.warns(UserWarning, match="cannot resolve the AoD"):
        mf.acquire(mf.BeamMeasurement(RX, TX, [1, 1.1, 1.2], 1, 30), [1j, 1, 0.5])
    with pytest.raises(ValueError, match="limit of 1,024"):
        mf.acquire(mf.BeamMeasurement(mf.ULA(2048), TX, 1, 1, 30), 1j)
