"""Studies of any model, and studies that start from an acquisition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

import mmwfilter as mf
from mmwfilter.study.errors import errors, metrics

TONES = np.arange(-4, 4) * 20e6


class Position:
    dim_z, R = 1, np.array([[0.5]])

    def h(self, x):
        return np.asarray(x)[:1]

    def jacobian(self, x):
        return np.array([[1.0, 0.0]])


@pytest.fixture
def hybrid():
    rng, rx, tx = np.random.default_rng(0), mf.UPA(2, 2), mf.ULA(8)
    w, f = (np.exp(2j * np.pi * rng.random((8, a.size))) / a.size**0.5 for a in (rx, tx))
    pilot = mf.HybridMeasurement(rx, tx, w, f[::2].repeat(2, 0), 0.002, tones=TONES, chains=2)
    channel = mf.ChannelProcess(2, power=[1, 0.3], rx_axes=2, sigma_delay=1e-10)
    return mf.StateSpaceModel(channel, pilot)


def test_a_users_linear_model_reaches_the_riccati_solution(tmp_path):
    F, Q = np.array([[1, 1], [0, 0.8]]), np.diag([0.1, 0.05])
    model = mf.StateSpaceModel(mf.LinearProcess(F, Q), Position())
    study = mf.monte_carlo(model, ["ekf"], 150, steps=30, bound=True)
    P = solve_discrete_are(F.T, np.array([[1.0], [0]]), Q, Position.R)
    settled = np.trace(P - np.outer(P[0], P[0]) / (P[0, 0] + 0.5))
    assert study.state_bound[-1] == pytest.approx(settled)
    assert study.state_mse.sel(filter="ekf")[10:].mean() == pytest.approx(settled, rel=0.1)
    mf.save_study(study, tmp_path / "own.nc")
    assert mf.summarise(mf.load_study(tmp_path / "own.nc")) == mf.summarise(study)
    assert "State error" in mf.plot_study(study).axes[0].get_ylabel()


def test_the_errors_of_a_hybrid_model_are_the_explicit_ones(hybrid):
    truth, found = np.random.default_rng(1).uniform(0, 3, (2, 3, 12)) * np.repeat(
        [1, 1e-8], [10, 2]
    )
    got = dict(zip(metrics(hybrid), errors(hybrid, truth, found), strict=True))
    pilot, squares = hybrid.measurement, (truth - found) ** 2
    H, guess = (mf.channel_matrix(x, pilot.rx, pilot.tx, TONES) for x in (truth, found))
    assert_allclose(got["channel"], np.sum(abs(H - guess) ** 2, axis=(2, 3)).mean(axis=1))
    for name, part in {"gain": (0, 4), "aoa": (4, 8), "aod": (8, 10), "delay": (10, 12)}.items():
        assert_allclose(got[name], squares[:, slice(*part)].sum(axis=1) / 2)


def test_the_papers_filters_track_a_hybrid_model(hybrid):
    summary = mf.summarise(mf.monte_carlo(hybrid, trials=6, steps=25, bound=True))
    rows = summary["filters"]
    for name in ("lms", "ekf", "ukf"):
        assert rows[name]["channel_mse"] < rows["none"]["channel_mse"] / 4
    assert rows["bilms"]["channel_mse"] < rows["line"]["channel_mse"]
    assert 0.5 < rows["ekf"]["delay_mse_ns2"] / summary["bound"]["delay_mse_ns2"] < 2


def test_a_checkpoint_knows_its_model(hybrid, tmp_path):
    first, again = (mf.monte_carlo(hybrid, ["lms"], 2, steps=3, checkpoint=tmp_path) for _ in "12")
    assert first.identical(again)
    hybrid.measurement.steer(hybrid.measurement.w[::-1], hybrid.measurement.f)
    with pytest.raises(ValueError, match="model"):
        mf.monte_carlo(hybrid, ["lms"], 2, steps=3, checkpoint=tmp_path)


def test_arguments_that_do_not_apply_are_refused(hybrid):
    with pytest.raises(ValueError, match="for a StateSpaceModel"):
        mf.monte_carlo(mf.Scenario(), steps=5)
    with pytest.raises(ValueError, match="Scenario or a StateSpaceModel"):
        mf.monte_carlo(hybrid.measurement)
    with pytest.raises(ValueError, match="drawn start"):
        mf.monte_carlo(mf.Scenario(start="acquired"), bound=True)
    with pytest.warns(UserWarning, match="radians"):
        mf.Scenario(angle_error=0.5)


@pytest.mark.parametrize("paths", [1, 2])
def test_an_acquired_start_is_as_good_as_its_covariance_says(paths):
    errors_by_budget = []
    for budget in (100, 10_000):
        setting = {"paths": paths, "spread": 0.8, "steps": 10, "snr_db": 50, "beam": 1.4}
        scenario = mf.Scenario(start="acquired", acquisition_pilots=budget, **setting)
        batch = next(scenario.draw(40, np.random.default_rng(0)))
        assert budget / 2 < batch.acquisition_pilots <= budget
        for estimate, truth in ((batch.x0, batch.truth[:, 0]), (batch.x_end, batch.truth[:, -1])):
            squares = (estimate - truth)[:, 2 * paths :] ** 2
            assert 0.2 < np.median(squares / batch.P0.diagonal()[2 * paths :]) < 1  # χ² has 0.45
        errors_by_budget.append(np.median(squares))
    assert errors_by_budget[1] < errors_by_budget[0] / 30


def test_a_study_counts_the_pilots_of_its_acquisitions():
    scenario = mf.TraceScenario(trace=mf.street_scene()[:20], start="acquired")
    summary = mf.summarise(mf.monte_carlo(scenario, ["bilms"], 2))
    assert 512 < summary["acquisition_pilots"] <= 1024
    assert summary["filters"]["line"]["aoa_mse_deg2"] < 1
