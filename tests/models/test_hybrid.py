import copy
import tracemalloc

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter

import mmwfilter as mf

TONES = (np.arange(6) - 2.5) * 20e6
RX, TX = mf.ULA(4), mf.UPA(2, 3, (0.5, 0.4))
X = np.array([1, 0.2, 0.3, -0.5, 1.1, 2.0, 1.9, 0.8, 1.3, 1.6, 8e-9, 31e-9])
UNITS = np.repeat([1, 1, 1, 1, 1, 1e-8], 2)
CHANNEL = mf.ChannelProcess(2, power=[1, 0.3], tx_axes=2, sigma_delay=1e-10)


def explicit(x):
    H = np.zeros((len(TONES), 4, 6), complex)
    for re, im, aoa, aod, aod2, delay in np.reshape(x, (6, -1)).T:
        for k, m, i, j in np.ndindex(len(TONES), 4, 2, 3):
            turns = 0.5 * m * np.cos(aoa) - 0.5 * i * np.cos(aod) - 0.4 * j * np.cos(aod2)
            turns += TONES[k] * delay
            H[k, m, 3 * i + j] += (re + 1j * im) * np.exp(-2j * np.pi * turns) / 24**0.5
    return H


def weights(seed, symbols=4, chains=2):
    rng = np.random.default_rng(seed)
    w, f = (
        rng.normal(size=(n, 2 * m)).view(complex) for n, m in ((symbols * chains, 4), (symbols, 6))
    )
    return w / 8**0.5, f.repeat(chains, axis=0) / 12**0.5


def hybrid(seed=0, noise_var=1e-3):
    return mf.HybridMeasurement(RX, TX, *weights(seed), noise_var, tones=TONES, chains=2)


def slopes(h, x, units):
    return np.column_stack([(h(x + d) - h(x - d)) / 2e-6 for d in np.diag(units) * 1e-6])


def test_h_and_the_matrix_are_the_explicit_sums():
    pilot = hybrid()
    y = np.einsum("pm,kmn,pn->pk", pilot.w.conj(), explicit(X), pilot.f)
    assert pilot.h(X) == pytest.approx(y.ravel().view(float), abs=1e-12)
    assert pilot.h(X[:, None]).shape == (pilot.dim_z, 1)
    assert mf.channel_matrix([X, X], RX, TX, tones=TONES)[1] == pytest.approx(explicit(X))
    assert not mf.channel_matrix([], RX, TX, tones=TONES).any()
    assert pilot.jacobian(X) * UNITS == pytest.approx(slopes(pilot.h, X, UNITS), abs=1e-7)


def test_steered_weights_give_the_papers_measurement():
    aoa, aod = [1.0, 1.2], [[1.9, 1.3], [1.8, 1.4]]
    paper = mf.BeamMeasurement(RX, TX, aoa, aod, noise_var=0.01)
    pilot = mf.HybridMeasurement(RX, TX, RX.weights(aoa), TX.weights(aod), noise_var=0.01)
    assert pilot.h(X[:10]) == pytest.approx(paper.h(X[:10]), abs=1e-12)
    assert pilot.jacobian(X[:10]) == pytest.approx(paper.jacobian(X[:10]), abs=1e-12)
    assert pytest.approx(paper.R) == pilot.R


def test_the_chains_of_a_symbol_share_the_antennas_noise():
    w, f = weights(1, symbols=2)
    pilot = mf.HybridMeasurement(RX, TX, w, f, noise_var=2.0, tones=TONES[:2], chains=2)
    v = np.random.default_rng(2).normal(size=(40_000, 2, 4, 4)).view(complex)
    measured = (w.reshape(2, 2, 4).conj() @ v).reshape(len(v), -1).view(float)
    assert pytest.approx(np.cov(measured.T), abs=0.05) == pilot.R
    assert pytest.approx(np.cov(pilot.noise(40_000, seed=3).T), abs=0.05) == pilot.R


@pytest.mark.parametrize("name", ["ekf", "ukf", "lms", "nlms"])
def test_the_sparse_update_is_the_dense_one(name):
    pilot = hybrid()
    model, P0 = mf.StateSpaceModel(CHANNEL, pilot), np.diag((0.01 * UNITS) ** 2)
    quick, plain = (mf.make_filter(name, model, X, P0) for _ in range(2))
    for k in range(6):
        pilot.steer(*weights(k, symbols=3 + k % 2))
        z = model.simulate(X, 1, seed=k)[1][0]
        z = np.ma.array(z, mask=np.arange(len(z)) % 7 < k % 3)
        quick.predict(), plain.predict()
        quick.update(z), plain.update(z, R=pilot.R)
        assert not {"R", "S", "SI"} & set(vars(quick))
        assert quick.x / UNITS == pytest.approx(plain.x / UNITS, abs=1e-7)
        assert quick.log_likelihood == pytest.approx(plain.log_likelihood, rel=1e-6)
        assert quick.mahalanobis == pytest.approx(plain.mahalanobis, rel=1e-6)
        assert pytest.approx(plain.S, abs=1e-8) == quick.S and pytest.approx(pilot.R) == quick.R
    units = np.outer(UNITS, UNITS)
    assert quick.P / units == pytest.approx(plain.P / units, abs=1e-9)


def test_stock_filterpy_agrees_and_an_edited_noise_counts():
    model, P0 = mf.StateSpaceModel(CHANNEL, pilot := hybrid()), np.diag((0.01 * UNITS) ** 2)
    ours, stock = mf.make_filter("ekf", model, X, P0), ExtendedKalmanFilter(12, pilot.dim_z)
    stock.x, stock.P, stock.F, stock.Q, stock.R = X.copy(), P0, CHANNEL.F, CHANNEL.Q, pilot.R
    for k, z in enumerate(model.simulate(X, 10, seed=0)[1]):
        if k == 5:
            ours.R[0, 0] = stock.R[0, 0] = 1.0
        ours.predict(), stock.predict()
        ours.update(z.view(complex).reshape(pilot.shape)), stock.update(z, pilot.jacobian, pilot.h)
        assert ours.x / UNITS == pytest.approx(stock.x / UNITS, abs=1e-7)


@pytest.mark.parametrize("name", ["lms", "bilms", "nlms", "ekf", "ukf", "rts"])
def test_every_filter_tracks_with_its_defaults(name):
    model = mf.StateSpaceModel(CHANNEL, hybrid(noise_var=1e-4))
    xs, zs = model.simulate(np.tile(X, (4, 1)), 40, seed=1)
    estimates = mf.filter_trials(name, model, zs, X, P0=0)
    errors = [
        np.mean((model.measurement.h(x) - model.measurement.h(true)) ** 2)
        for guess in (estimates[:, -1], xs[:, 0])
        for x, true in zip(guess, xs[:, -1], strict=True)
    ]
    assert np.mean(errors[:4]) < np.mean(errors[4:]) / 4


@pytest.mark.parametrize("name", ["lms", "ekf", "ukf"])
def test_memory_is_linear_in_the_pilots(name):
    tones = np.arange(-256, 256) * 1e6
    pilot = mf.HybridMeasurement(RX, TX, *weights(0), 1e-3, tones=tones, chains=2)
    model = mf.StateSpaceModel(CHANNEL, pilot)
    z = model.simulate(X, 1, seed=0)[1][0]
    mf.make_filter(name, model, X, P0=0).update(z)  # loads the kernels
    tracemalloc.start()
    f = mf.make_filter(name, model, X, P0=0)
    f.predict_update(z)
    assert np.isfinite(f.log_likelihood)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * pilot.dim_z**2 / 20


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"w": np.ones((8, 5))}, r"w must have shape \(pairs, 4\)"),
        ({"f": np.ones((3, 6))}, "one row per pair"),
        ({"w": np.zeros((8, 4))}, "all zero"),
        ({"chains": 3}, "whole symbols"),
        ({"chains": 8}, "chains"),
        ({"tones": 28e9 + TONES}, "subtract the carrier"),
        ({"tones": np.arange(6)}, "in Hz"),
        ({"tones": 32}, "offsets from the carrier"),
        ({"noise_var": -20}, "noise_var must be positive"),
        ({"w": np.ones((256, 4)), "f": np.ones(6), "tones": np.arange(8192) * 1e5}, "limit"),
    ],
)
def test_bad_arguments_are_named(change, words):
    w, f = weights(0)
    with pytest.raises(ValueError, match=words):
        mf.HybridMeasurement(RX, TX, **{"w": w, "f": f, "noise_var": 1, "tones": TONES} | change)


def test_mismatched_states_and_pilots_are_named():
    pilot = hybrid()
    with pytest.raises(ValueError, match="AoD, delay"):
        pilot.h(X[:10])
    with pytest.raises(ValueError, match="in seconds"):
        pilot.h(X / UNITS)
    with pytest.raises(ValueError, match="sigma_delay"):
        mf.StateSpaceModel(mf.ChannelProcess(tx_axes=2), pilot)
    with pytest.warns(UserWarning, match="share one transmit beam"):
        pilot.steer(*weights(0, symbols=8, chains=1))
    f = mf.make_filter("ekf", mf.StateSpaceModel(CHANNEL, pilot), X, P0=0)
    with pytest.raises(ValueError, match=r"\(pairs, tones\) = \(8, 6\)"):
        f.update(np.ones((6, 8), complex))
    assert np.array_equal(f.x, X)


def test_each_path_fades_about_its_own_power():
    xs = mf.ChannelProcess(2, rho=0.5, power=[1, 0.1]).simulate(np.zeros(8), 20_000, seed=0)
    assert np.mean(xs[:, :2] ** 2 + xs[:, 2:4] ** 2, axis=0) == pytest.approx([1, 0.1], rel=0.05)


def test_solving_out_the_gains_loses_no_information():
    pilot = hybrid()
    free = mf.GainFreeMeasurement(pilot)
    z = free.observe(pilot.h(X))
    assert free.h(X[4:]) == pytest.approx(z, abs=1e-6)
    assert free.state(X[4:]) / UNITS == pytest.approx(X / UNITS, abs=1e-8)
    J = free.jacobian(X[4:]) * UNITS[4:]
    assert pytest.approx(slopes(free.h, X[4:], UNITS[4:]), abs=1e-4) == J
    whole = pilot.jacobian(X) * UNITS
    bound = np.linalg.inv(whole.T @ np.linalg.solve(pilot.R, whole))[4:, 4:]
    assert np.linalg.inv(J.T @ np.linalg.solve(free.R, J)) == pytest.approx(bound, rel=1e-5)


def test_missed_pilots_leave_the_fit_of_the_others():
    pilot = hybrid()
    y = np.ma.array(pilot.h(X).view(complex).reshape(pilot.shape), mask=False)
    y[1], y[:, 2], y[4, 3] = np.ma.masked, np.ma.masked, np.ma.masked
    free = mf.GainFreeMeasurement(pilot)
    z, before = free.observe(y), copy.copy(free)
    assert free.h(X[4:]) == pytest.approx(z, abs=1e-6) and free.observe(None) is None
    free.observe([None, *y.data[1:] * 2])
    assert free.state(X[4:])[:4] == pytest.approx(2 * X[:4])
    assert before.state(X[4:])[:4] == pytest.approx(X[:4])


@pytest.mark.parametrize("name", ["lms", "bilms", "nlms", "ekf", "ukf"])
def test_any_filter_follows_a_path_whose_phase_turns(name):
    array, rng, step = mf.ULA(16), np.random.default_rng(0), 0.004
    pilot = mf.BeamMeasurement(array, array, [1.0] * 4, 2.0, noise_var=1e-3)
    free = mf.GainFreeMeasurement(pilot)
    model = mf.StateSpaceModel(mf.LinearProcess(np.eye(2), (2 * step) ** 2), free)
    f, errors = mf.make_filter(name, model, [1.0, 2.0], P0=1e-4), []
    for k in range(100):
        angles, gain = np.array([1 + step * k, 2 - step * k]), np.exp(2j * np.pi * rng.random())
        f.predict()
        pilot.steer(f.x[0] + [-0.05, 0.05, 0, 0], f.x[1] + [0, 0, -0.05, 0.05])
        z = pilot.h([gain.real, gain.imag, *angles]) + rng.normal(0, 5e-4**0.5, 8)
        f.update(free.observe(z))
        errors.append(f.x - angles)
    assert np.sqrt(np.mean(np.square(errors))) < 0.01  # a beam is 0.13 wide
    if name == "bilms":
        assert np.abs(f.smooth()[50] - [1 + step * 50, 2 - step * 50]).max() < 0.01


def test_the_gain_free_measurement_names_its_misuse():
    free = mf.GainFreeMeasurement(hybrid())
    with pytest.raises(RuntimeError, match="observe"):
        free.h(X[4:])
    free.observe(free.pilot.h(X))
    with pytest.raises(ValueError, match="no gains"):
        free.h(X[:6])
    with pytest.raises(ValueError, match="LinearProcess"):
        mf.StateSpaceModel(CHANNEL, free)


@pytest.mark.parametrize("name", ["lms", "nlms", "bilms", "ekf", "ukf"])
@pytest.mark.parametrize("own", [False, True])
def test_a_vast_variance_is_a_mask(name, own):
    pilot = mf.BeamMeasurement(mf.ULA(16), mf.ULA(16), [0.75, 0.82, 0.785], 0.8, snr_db=30)
    model, x0 = mf.StateSpaceModel(mf.ChannelProcess(), pilot), [1, 0, 0.785, 0.785]
    vast, masked = (mf.make_filter(name, model, x0, P0=1e-4) for _ in range(2))
    R = np.diag([2e-3] * 4 + [1e30 if "lms" in name or own else 1e18] * 2)
    vast.R = R if own else vast.R
    for z in model.simulate(x0, steps=10, seed=1)[1]:
        masked.predict(), vast.predict()
        masked.update(np.ma.array(z, mask=[0, 0, 0, 0, 1, 1]), R=2e-3)
        vast.update(z, R=None if own else R)
    assert vast.x == pytest.approx(masked.x, abs=1e-9)


def test_steps_in_degrees_get_a_warning():
    with pytest.warns(UserWarning, match="29° per step"):
        mf.Scenario(sigma_aoa=0.5, sigma_aod=0.5)
