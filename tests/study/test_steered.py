from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from numpy.testing import assert_allclose

import mmwfilter as mf
from mmwfilter.study import steered
from mmwfilter.tracking.probing import Link


@pytest.mark.parametrize("name", ["lms", "nlms", "ekf", "ukf"])
@pytest.mark.parametrize(
    "setting", [{}, {"paths": 2, "rx": 8}, {"beam": 0.12}, {"beam": 0.12, "spacing": 0.3}]
)
def test_kernel_is_the_objects_loop(name, setting, monkeypatch):
    batch = next(mf.Scenario(steps=14, steer=True, **setting).draw(3, np.random.default_rng(1)))
    compiled = steered.steered_trials(name, batch, np.random.default_rng(2), {})
    monkeypatch.setattr(steered, "_compiled", steered.through_objects)
    objects = steered.steered_trials(name, batch, np.random.default_rng(2), {})
    assert abs(objects[:, -1] - batch.x0).min() > 1e-7
    assert_allclose(compiled, objects, atol=1e-8)


def test_trials_of_a_later_block_are_their_own():
    batch = next(mf.Scenario(steps=5, steer=True).draw(259, np.random.default_rng(1)))
    noise = np.random.default_rng(2).normal(0, 0.3, (259, 5, 2))
    ring = Link(batch.pilot.rx, batch.pilot.tx).simplex(0.5)
    last = batch._replace(truth=batch.truth[-3:], x0=batch.x0[-3:])
    objects = steered.through_objects("ekf", last, ring, noise[-3:], {})
    assert_allclose(steered._compiled("ekf", batch, ring, noise, {})[-3:], objects, atol=1e-8)


@pytest.mark.parametrize(("name", "most"), [("ekf", 0.42), ("lms", 0.7), ("particle", 0.3)])
def test_steering_beats_not_tracking(name, most):
    study = mf.monte_carlo(mf.Scenario(steer=True), [name], 48 if name == "particle" else 1000)
    none, found = study.aoa_mean.values
    assert found < most * none


def test_threads_change_nothing():
    scenario = mf.Scenario(steps=5, steer=True)
    with ThreadPoolExecutor(3) as pool:
        shared = mf.monte_carlo(scenario, ["ukf"], 1100, executor=pool)
    assert shared.equals(mf.monte_carlo(scenario, ["ukf"], 1100, jobs=1))


def stock_ekf(model, x0, P0):
    ekf = ExtendedKalmanFilter(model.dim_x, model.dim_z)
    ekf.x, ekf.P, ekf.R = x0[:, None], P0, model.measurement.R
    ekf.F, ekf.Q = model.channel.F, model.channel.Q
    return ekf


def test_a_users_filter_steers_and_meets_the_same_noise(tmp_path):
    filters = {"ekf": "ekf", "stock": stock_ekf}
    study = mf.monte_carlo(mf.Scenario(steps=20, steer=True), filters, 8, checkpoint=tmp_path)
    assert_allclose(*study.aoa_mse.sel(filter=list(filters)), rtol=1e-6)


def test_a_users_smoother_or_diverged_filter_is_named():
    scenario = mf.Scenario(steps=3, steer=True)
    with pytest.raises(ValueError, match="'mine' has a method smooth"):
        mf.monte_carlo(scenario, {"mine": partial(mf.make_filter, "bilms")}, 2)
    with pytest.raises(mf.DivergenceError, match="ExtendedKalmanFilter .* not finite"):
        mf.monte_carlo(scenario, {"mine": lambda m, x0, P0: stock_ekf(m, x0 * np.nan, P0)}, 2)
