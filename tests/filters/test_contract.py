"""What every name in the table of filters must do."""

import copy
import pickle

import numpy as np
import pytest
from filterpy.common import Saver
from filterpy.kalman import IMMEstimator
from numpy.testing import assert_allclose, assert_array_equal

import mmwfilter as mf
from mmwfilter.filters.table import FILTERS, causal_names, is_smoother

SMOOTHERS = [name for name in FILTERS if is_smoother(name)]


@pytest.fixture(params=FILTERS)
def name(request):
    return request.param


@pytest.fixture
def make(name, model, x0, P0):
    return lambda start=x0: mf.make_filter(name, model, start, P0)


def run(f, zs):
    xs = []
    for k, z in enumerate(zs):
        if k:
            f.predict()
        f.update(z)
        xs.append(np.ravel(f.x))
    return np.array(xs)


def test_it_beats_not_tracking(name):
    study = mf.monte_carlo(mf.Scenario(steps=40, particles=200), [name], trials=200)
    for error in (study.aoa_mean, study.channel_mean):
        assert error.sel(filter=name) < 0.95 * error.sel(filter="none")


@pytest.mark.parametrize(("paths", "pilots", "kind"), [(1, 1, ""), (2, 3, ""), (1, 2, "planar")])
def test_compiled_runs_agree_with_objects(name, paths, pilots, kind):
    rng, planar = np.random.default_rng(0), kind == "planar"
    rx = mf.UPA(4, 3, phase_bits=3) if planar else mf.ULA(12, 0.4)
    beams = rng.normal(1, 0.05, (pilots, 2) if planar else pilots)
    pilot = mf.BeamMeasurement(rx, mf.ULA(8), beams, rng.normal(1, 0.05, pilots), snr_db=30)
    model = mf.StateSpaceModel(mf.ChannelProcess(paths, rx_axes=1 + planar), pilot)
    x0 = np.hstack(
        [rng.normal(0, 0.7, (3, 2 * paths)), rng.normal(1, 0.03, (3, (2 + planar) * paths))]
    )
    xs, zs = model.simulate(x0, 25, rng)
    mixing = np.sqrt(model.channel.Q) @ rng.normal(size=(model.dim_x,) * 2)
    P0 = mixing @ mixing.T
    compiled = mf.filter_trials(name, model, zs, x0, P0, x_end=xs[:, -1])
    for t in range(1 if "particle" in name else 3):  # later trials continue the first one's draws
        f = mf.make_filter(name, model, x0[t], P0)
        found = run(f, zs[t])
        found = f.smooth(xs[t, -1]) if is_smoother(name) else found
        if name == "particle-smoother":  # it smooths with fresh draws
            assert_allclose(found[:, 2 * paths :], compiled[t, :, 2 * paths :], atol=0.02)
        else:
            assert_allclose(found, compiled[t], rtol=0, atol=1e-9)


def test_threads_do_not_change_the_result(name, model, x0, P0):
    zs = model.simulate(np.tile(x0, (40 if "particle" in name else 4200, 1)), 5, seed=0)[1]
    assert_array_equal(*(mf.filter_trials(name, model, zs, x0, P0, jobs=n) for n in (1, 2)))


def test_a_pilot_may_come_in_any_form(make, x0, zs):
    expected = run(make(), zs)
    for form in (list, lambda z: complex(*z), lambda z: z[:, None], lambda z: z.view(complex)):
        for start in (x0, x0[:, None], list(x0)):
            f = make(start)
            assert_allclose(run(f, map(form, zs)), expected, atol=1e-12)
            assert f.x.size == 4 and f.x.dtype == float


@pytest.mark.parametrize(
    ("z", "cause"),
    [
        ([np.nan, 0], "finite"),
        (complex(np.inf, 0), "finite"),
        (np.array([0, np.nan]), "finite"),
        (np.ones(3), "2 real values"),
        (1.0, "2 real values"),
        (["1", "2"], "real-valued"),
    ],
)
def test_a_bad_pilot_changes_nothing(make, zs, z, cause):
    f, untouched = make(), make()
    for each in (f, untouched):
        run(each, zs[:5])
    for call in (f.update, f.predict_update, lambda z: f.batch_filter([zs[0], z])):
        with pytest.raises(ValueError, match=cause):
            call(z)
    assert_array_equal(f.P, untouched.P)
    assert_array_equal(run(f, zs[5:]), run(untouched, zs[5:]))
    if hasattr(f, "smooth"):
        assert_array_equal(f.smooth(f.x), untouched.smooth(f.x))


def test_compiled_runs_refuse_a_nan(name, model, x0, P0, zs):
    zs[-1, 1] = np.nan
    with pytest.raises(ValueError, match="zs must be finite"):
        mf.filter_trials(name, model, zs[None], x0, P0)


def test_a_missed_pilot_carries_no_evidence(make, zs):
    f = make()
    run(f, zs[:3])
    assert f.likelihood != 1
    f.predict()
    x, P = f.x.copy(), f.P.copy()
    f.update(None)
    assert (f.likelihood, f.log_likelihood, f.mahalanobis) == (1, 0, 0)
    assert_array_equal(f.x_post, x)
    assert_array_equal(f.P, P)


def test_batches_and_predict_update_equal_the_loop(make, zs):
    pilots, loop, joined = [None, *zs[:3], None, zs[3]], make(), make()
    means, covariances = make().batch_filter(pilots)
    for z, mean, covariance in zip(pilots, means, covariances, strict=True):
        loop.predict()
        prior = loop.x.copy()
        loop.update(z)
        joined.predict_update(z)
        for f in (loop, joined):
            assert_array_equal(f.x, mean)
            assert_array_equal(f.P, covariance)
            assert_array_equal(f.x_prior, prior)


def test_saver_keeps_every_step(make, zs):
    f = make()
    saver = Saver(f, save_current=True)
    means, _ = f.batch_filter([None, zs[0], zs[1], None, zs[2]], saver=saver)
    saver.to_array()
    assert_array_equal(saver.x[1:], means)
    assert_array_equal(saver.x_post[1:], means)
    assert_array_equal(saver.z[2], zs[0])
    assert saver.y.shape == (6, 2) and np.isfinite(saver.likelihood).all()


def test_it_follows_a_change_of_beams(make, model, x0):
    f = make()
    model.measurement.steer([0.7, 0.8, 0.9], 0.77)
    f.update(model.measurement.h(x0 * [1.2, 1.2, 1, 1]))
    assert f.y.size == 6 and f.x[0] > x0[0]


def test_copies_and_inputs_are_independent(make, x0, P0, zs):
    given = x0.copy(), P0.copy(), zs.copy()
    f = make()
    run(f, zs[:3])
    twins = copy.deepcopy(f), pickle.loads(pickle.dumps(f))
    expected = run(f, zs[3:])
    for twin in twins:
        assert_array_equal(run(twin, zs[3:]), expected)
    for now, before in zip((x0, P0, zs), given, strict=True):
        assert_array_equal(now, before)


def test_an_exact_start_is_allowed(name, model, x0, zs):
    assert np.isfinite(run(mf.make_filter(name, model, x0, 0), zs)).all()
    assert np.isfinite(mf.filter_trials(name, model, zs[None], x0, 0, x_end=x0)).all()


@pytest.mark.parametrize("name", causal_names())
def test_imm_picks_the_right_noise_level(name, model, x0, P0, zs):
    pilot = model.measurement
    noisy = mf.BeamMeasurement(pilot.rx, pilot.tx, pilot.rx_beam, pilot.tx_beam, snr_db=10)
    models = model, mf.StateSpaceModel(model.channel, noisy)
    filters = [mf.make_filter(name, m, x0, P0) for m in models]
    imm = IMMEstimator(filters, [0.5, 0.5], np.array([[0.95, 0.05], [0.05, 0.95]]))
    for z in [None, *zs]:
        imm.predict()
        imm.update(z)
    assert imm.mu[0] > 0.9 and imm.x.shape == (4,)


@pytest.mark.parametrize("name", SMOOTHERS)
def test_smoothing_repeats_and_reset_forgets(make, x0, P0, zs):
    f = make()
    with pytest.raises(RuntimeError, match="call update"):
        f.smooth(x0)
    run(f, [*zs[:4], None, *zs[5:]])
    assert_array_equal(f.smooth(x0), f.smooth(x0))
    assert f.smooth().shape == (20, 4)
    assert f.smooth(x0 + [0, 0, 0.05, 0])[-1, 2] > f.smooth(x0)[-1, 2] + 0.01
    with pytest.raises(ValueError, match="x_end"):
        f.smooth([1, 2])
    f.reset(x0)
    assert_array_equal(f.P, P0)
    run(f, zs[:3])
    assert f.smooth(x0).shape == (3, 4)


def test_bad_arguments(model, x0, zs):
    for arguments, options, cause in (
        (("kalman", model, x0, 1), {}, "unknown filter 'kalman'; choose from lms"),
        (("ekf", model, x0), {}, "needs P0"),
        (("ekf", model, x0, -1), {}, "negative variance"),
        (("ekf", model, x0, np.ones((4, 4)) - 0.5 * np.eye(4)), {}, "semidefinite"),
        (("ekf", model, x0[:3], 1), {}, "x0 must have shape"),
        (("ekf", model, x0, 1), {"mu": 1}, "no option 'mu'"),
    ):
        with pytest.raises(ValueError, match=cause):
            mf.make_filter(*arguments, **options)
        with pytest.raises(ValueError, match=cause):
            mf.filter_trials(*arguments[:2], zs[None], *arguments[2:], **options)
    with pytest.raises(ValueError, match=r"\(trials, steps, 2\)"):
        mf.filter_trials("lms", model, zs, x0)


def test_edits_of_F_Q_and_R_take_effect(make, model, x0, P0):
    f = make()
    f.F, f.Q, f.R = np.diag([0.5, 0.5, 1, 1]), 1e-4, 1e6 * np.eye(2)
    f.predict()
    assert_allclose(f.x[:2], x0[:2] / 2)
    model.measurement.steer([0.7, 0.8], 0.8)
    f.update([1j, 1j])
    assert_array_equal(f.R, 1e6 * np.eye(4))
    for field, value in (("F", np.ones(4)), ("Q", -P0)):
        f = make()
        with pytest.raises(ValueError, match=f"^{field} "):
            setattr(f, field, value)
            f.predict()


@pytest.mark.parametrize("name", ["rts", "ukf-rts", "particle-smoother"])
def test_smoothers_use_the_filters_noise_and_refuse_degrees(make, x0, zs):
    f = make()
    f.R = 1e6 * np.eye(2)
    run(f, zs)
    assert_allclose(f.smooth()[:, :2], x0[:2] * 0.995 ** np.arange(20)[:, None], atol=1e-3)
    with pytest.raises(ValueError, match="radians"):
        f.smooth([1, 0, 45, 45])
