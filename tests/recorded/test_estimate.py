from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import rts_smoother
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import mmwfilter as mf
from mmwfilter.filters.table import FILTERS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def states(result):
    return np.hstack([result[name] for name in ("gain_re", "gain_im", "aoa", "aod")])


@pytest.fixture
def log(model, x0):
    model.measurement.steer([0.7, 0.87, 0.78], [0.7, 0.7, 0.95])
    xs, zs = model.simulate(x0, 60, seed=1)
    return mf.PilotLog.from_run(model, zs, xs)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("suffix", ["csv", "mat"])
def test_a_written_log_gives_the_in_memory_estimates(name, suffix, model, x0, P0, log, tmp_path):
    mf.write_log(log, tmp_path / f"log.{suffix}")
    known = {"tx": mf.ULA(8), "channel": model.channel, "x0": x0, "P0": P0}
    found = mf.estimate(mf.read_log(tmp_path / f"log.{suffix}"), name, **known)
    assert_array_equal(
        states(found), mf.filter_trials(name, model, log.pilot.reshape(1, 60, 3), x0, P0)[0]
    )


@pytest.mark.parametrize("name", ["ekf", "ukf", "rts", "particle"])
def test_missed_pilots_and_slots_equal_the_object_loop(name, model, x0, P0, log):
    pilot = np.where(np.arange(180) % 7 == 1, np.nan, log.pilot)
    gappy = replace(log, pilot=pilot, slot=log.slot + 2 * (log.slot > 30))
    found = mf.estimate(gappy, name, tx=mf.ULA(8), channel=model.channel, x0=x0, P0=P0)
    f, expected = mf.make_filter(name, model, x0, P0), []
    for slot in range(62):
        if slot:
            f.predict()
        if (rows := (gappy.slot == slot) & ~np.isnan(pilot)).any():
            model.measurement.steer(log.rx_beam[rows], log.tx_beam[rows])
        f.update(pilot[rows] if rows.any() else None)
        expected.append(f.x)
    assert_allclose(states(found), f.smooth() if name == "rts" else expected, atol=1e-9)


@pytest.mark.parametrize("name", ["ekf", "lms"])
def test_start_noise_and_scale_come_from_the_pilots(log, x0, name):
    results = [
        mf.estimate(replace(log, pilot=log.pilot * s, noise_var=None), name, tx=mf.ULA(8))
        for s in (1, 1e-6)
    ]
    assert_allclose(results[0].aoa, results[1].aoa, atol=1e-8)
    summary = mf.summarise_estimate(results[0])
    told = mf.estimate(log, name, tx=mf.ULA(8), channel=mf.ChannelProcess(), x0=x0)
    assert summary["aoa_mse_deg2"] < 1 + mf.summarise_estimate(told)["aoa_mse_deg2"]
    assert 1 < summary["noise_var"] / log.noise_var < 2


def test_warnings(log):
    with pytest.warns(UserWarning, match="cannot separate AoA from AoD"):
        mf.estimate(mf.PilotLog(log.slot[::3], log.pilot[::3], 0.7, 0.7), tx=mf.ULA(8))
    jumps = np.exp(2j * np.pi * np.random.default_rng(0).random(60))[log.slot]
    with pytest.warns(UserWarning, match="does not fit.*from amplitudes"):
        mf.estimate(replace(log, pilot=log.pilot * jumps), tx=mf.ULA(8))


def test_estimates_are_written_in_degrees(log, tmp_path):
    result = mf.estimate(log, tx=mf.ULA(8))
    for name in ("a.csv", "a.mat"):
        mf.write_estimates(result, tmp_path / name)
    for table in (
        np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True),
        loadmat(tmp_path / "a.mat"),
    ):
        assert_array_equal(table["aod_deg"].ravel(), np.degrees(result.aod.values[:, 0]))
        assert_array_equal(table["true_aoa_deg"].ravel(), np.degrees(log.aoa[::3]))


def test_jumps_of_phase_are_not_taken_for_noise_and_particles_bear_them(log):
    jumps = np.exp(2j * np.pi * np.random.default_rng(0).random(60))[log.slot]
    jumpy = replace(log, pilot=log.pilot * jumps, noise_var=None)
    with pytest.warns(UserWarning, match="does not fit.*--amplitudes"):
        steady = mf.summarise_estimate(mf.estimate(jumpy, tx=mf.ULA(8), amplitudes=False))
    remedied = mf.summarise_estimate(
        mf.estimate(jumpy, "particle", tx=mf.ULA(8), channel={"rho": 0})
    )
    assert remedied["aoa_mse_deg2"] < steady["aoa_mse_deg2"] / 2


def test_angles_from_broadside_get_a_warning(log):
    with pytest.warns(UserWarning, match="broadside"):
        mf.estimate(replace(log, rx_beam=-log.rx_beam), tx=mf.ULA(8))


@pytest.fixture(scope="module")
def followed():
    """A path that moves 14° at one end, under five beam pairs that keep near it."""
    rng, slot = np.random.default_rng(0), np.repeat(np.arange(70), 5)
    aoa, aod = 1.2 + 0.0035 * slot, 1.7 - 0.002 * slot
    offsets = np.tile([[0, 0.07, -0.07, 0, 0], [0, 0, 0, 0.07, -0.07]], 70)
    rx, tx = np.round([aoa, aod], 1) + offsets
    array = mf.ULA(16)
    gains = [
        np.sum(array.response(b).conj() * array.response(a), -1) for a, b in ((aoa, rx), (tx, aod))
    ]
    y = 1e-3 * (gains[0] * gains[1] + 0.02 * rng.normal(size=700).view(complex))
    jumpy = y * np.exp(2j * np.pi * rng.random(350))
    jumpy[[7, 100, 101, 102, 103, 104]] = np.nan
    return mf.PilotLog(slot, jumpy, rx, tx, aoa, aod, noise_var=8e-10)


@pytest.mark.parametrize("name", [name for name in FILTERS if name != "particle-smoother"])
def test_angles_from_powers_alone(followed, name):
    powers = replace(followed, pilot=abs(followed.pilot), coherent=False)
    summary = mf.summarise_estimate(mf.estimate(powers, name))
    assert summary["amplitudes"] and summary["misfit"] < 1
    assert summary["aoa_mse_deg2"] + summary["aod_mse_deg2"] < 1


def test_a_phase_that_jumps_is_left_out(followed):
    with pytest.warns(UserWarning, match="tracked from amplitudes"):
        found = mf.estimate(replace(followed, noise_var=None))
    told = mf.estimate(
        replace(followed, pilot=abs(followed.pilot), noise_var=None), amplitudes=True
    )
    assert_allclose(found.aoa, told.aoa)
    assert mf.summarise_estimate(found)["aoa_mse_deg2"] < 0.3
    assert_allclose(found.gain_re, 1e-3, rtol=0.2)
    powers = replace(followed, coherent=False)
    for options in ({"amplitudes": False}, {"filter": "particle-smoother"}):
        with pytest.raises(ValueError, match="phases"):
            mf.estimate(powers, **options)


def test_the_band_is_filterpys_covariance(model, x0, P0, log):
    known = {"tx": mf.ULA(8), "channel": model.channel, "x0": x0, "P0": P0}
    f, xs, Ps = mf.make_filter("ekf", model, x0, P0), [], []
    for slot, z in enumerate(log.pilot.reshape(60, 3)):
        if slot:
            f.predict()
        f.update(z)
        xs.append(f.x)
        Ps.append(f.P)
    smoothed = rts_smoother(np.array(xs), np.array(Ps), [f.F] * 60, [f.Q] * 60)[1]
    for name, expected, slack in (("ekf", np.array(Ps), 1e-6), ("rts", smoothed, 0.15)):
        found = mf.estimate(log, name, **known)
        spread = np.hstack([found.aoa_std, found.aod_std])
        assert_allclose(spread, np.sqrt(expected[:, [2, 3], [2, 3]]), rtol=slack)
    band = mf.plot_estimate(found).axes[0].collections[0].get_paths()[0].vertices
    assert_allclose(band[:, 1].max(), np.degrees(found.aoa + 2 * found.aoa_std).max())
    assert "aoa_std" not in mf.estimate(log, "lms", **known)


def two_paths(rx, seed):
    """A log of two paths under a full sweep, and its true states."""
    rng, axes = np.random.default_rng(seed), len(rx.shape)
    lines = [np.arccos(np.arange(n) * 2 / n - 1) for n in (*rx.shape, 4)]
    *arrival, departure = (grid.ravel() for grid in np.meshgrid(*lines))
    pilot = mf.BeamMeasurement(rx, mf.ULA(4), np.squeeze(arrival).T, departure, noise_var=1e-3)
    model = mf.StateSpaceModel(mf.ChannelProcess(2, rx_axes=axes), pilot)
    x0 = np.r_[1, 0, 0, 0.7, np.tile([1.1, 1.9], axes + 1) + rng.normal(0, 0.1, 2 * axes + 2)]
    xs, zs = model.simulate(x0, 20, seed)
    return mf.PilotLog.from_run(model, zs, xs), xs


@pytest.mark.parametrize("rx", [mf.ULA(16), mf.UPA(4, 4)])
@pytest.mark.parametrize(("name", "paths"), [("ekf", "auto"), ("rts", 2), ("ukf", 2)])
def test_several_paths_and_panels_from_the_pilots_alone(rx, name, paths, tmp_path):
    errors, counts = [], []
    for seed in range(4):
        log, xs = two_paths(rx, seed)
        mf.write_log(log, tmp_path / "log.csv")
        read = mf.read_log(tmp_path / "log.csv")
        result = mf.estimate(read, name, rx=rx, tx=mf.ULA(4), paths=paths)
        names = [key for key in ("aoa", "aoa2", "aod") if key in result]
        errors.append(np.hstack([result[key][:, :2] for key in names]) - xs[:, 4:])
        counts.append(result.sizes["path"])
        assert_array_equal(result[f"true_{names[-2]}"], xs[:, -4])
    assert np.degrees(np.std(errors)) < 1 and np.median(counts) == 2
    mf.plot_estimate(result)
    mf.write_estimates(result, tmp_path / "found.csv")


def test_a_panel_and_its_log_must_agree(log):
    with pytest.raises(ValueError, match="rx_beam2"):
        mf.estimate(log, rx=mf.UPA(4, 4))
    with pytest.raises(ValueError, match="the channel has 2"):
        mf.estimate(log, paths=3, channel={"paths": 2})


def test_bilms_starts_its_backward_pass_from_the_last_pilots():
    errors = []
    for seed in range(8):
        log = mf.simulate_log(mf.Scenario(snr_db=45, steps=30), seed)
        result = mf.estimate(log, "weighted-bilms")
        causal = mf.estimate(log, "weighted-bilms", x0=states(mf.estimate(log, "lms"))[0])
        errors.append([mf.summarise_estimate(r)["aoa_mse_deg2"] for r in (result, causal)])
    with_end, without = np.mean(errors, axis=0)
    assert with_end < 0.8 * without


def test_wrong_units_and_arguments_are_named(log):
    with pytest.warns(UserWarning, match="noise_var is too large"):
        mf.estimate(log, tx=mf.ULA(8), noise_var=26)
    with pytest.raises(ValueError, match="dBm"):
        mf.estimate(replace(log, pilot=20 * np.log10(abs(log.pilot)) - 70))
    with pytest.raises(ValueError, match="did you mean 'noise_var'"):
        mf.estimate(log, noisevar=1)
