import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mmwfilter as mf

STEP = np.arange(20)[:, None]


def none(trace, **options):
    scenario = mf.TraceScenario(trace=trace, start="perfect", **options)
    return mf.monte_carlo(scenario, [], 2).sel(filter="none")


def test_periods_follow_the_strongest_path_in_any_order(rays):
    swap = STEP % 2 == [0, 1]
    trace = rays(
        np.where(swap, 1e-5, 1e-6), np.where(swap, 2 + 0.01 * STEP, 0.3), np.where(swap, 1, 2.5)
    )
    assert_allclose(none(trace).aoa_mse, (0.01 * np.arange(10)) ** 2, atol=1e-12)
    assert_allclose(none(trace).channel_mse[0], 0.1**2)
    assert none(trace, rx_axis="z").aoa_mean < 1e-20


def test_the_propagation_phase_is_removed_unless_kept(rays):
    trace = rays(np.ones((20, 1)), 2.0, 1.0, delay=1e-8 + 0.5 * STEP / 60e9)
    assert none(trace).gain_mean < 1e-12
    assert_allclose(none(trace, keep_phase=True).gain_mse, [0, 4] * 5, atol=1e-9)


def test_a_path_that_ends_opens_a_new_period(rays):
    trace = rays(STEP != 3, np.where(STEP < 8, 2.0, 0.5), 1.0)
    assert json.loads(none(trace).parameters)["periods"] == 1
    with pytest.raises(ValueError, match="fewer steps"):
        none(trace, steps=15)


def test_the_ideal_pair_is_the_best_of_a_fine_grid(rays):
    rng, array = np.random.default_rng(0), mf.ULA(8)
    trace = rays(rng.normal(size=(12, 8)).view(complex), *rng.uniform(0, 3, (2, 12, 4)))
    run, beams = mf.track(trace, array, array), array.response(np.arccos(np.linspace(-1, 1, 400)))
    heard = abs(
        beams.conj() @ mf.channel_matrix(trace.states(array, array), array, array) @ beams.T
    )
    best = 20 * np.log10(heard.max(axis=(1, 2)))
    assert_allclose(
        run.ideal_snr_db, best - 10 * np.log10(np.median(10 ** (best / 10))) + 20, atol=0.05
    )


def test_scores_count_usable_slots_and_recoveries():
    run = mf.track(mf.street_scene(8))
    run.ideal_snr_db[:] = [20, 20, 20, 20, 20, 5, 20, 20]
    run.snr_db[0] = [20, 10, 10, 18, 20, -50, 12, 20]
    found = mf.summarise_track(run)["methods"]["tracker"]
    assert (found["within_1db"], found["within_3db"], found["mean_loss_db"]) == (
        3 / 7,
        4 / 7,
        30 / 7,
    )
    assert (found["recoveries"], found["mean_recovery_slots"], found["max_recovery_slots"]) == (
        2,
        1.5,
        2,
    )


def test_the_tracker_beats_its_equals_on_the_street():
    found = mf.summarise_track(mf.track())["methods"]
    assert found["tracker"]["within_3db"] > 0.9 > 0.7 > found["periodic sweep"]["within_3db"]
    assert found["periodic sweep"]["pilots_per_slot"] == pytest.approx(
        found["tracker"]["pilots_per_slot"], abs=0.3
    )


def test_real_links_are_held(data):
    names = "qd/l-room/qdOutput.json", "qd/operating-room/Tx0Rx1.txt", "sionna/drive_los.npz"
    arrays = mf.ULA(16, axis="x"), mf.ULA(16, axis="y")
    links = [(mf.read_trace(data / name), a, a) for name in names for a in arrays]
    runs = [mf.track(*link, seed=seed) for link in links for seed in range(4)]
    found = [mf.summarise_track(run)["methods"]["tracker"] for run in runs]
    shares = np.reshape([row["within_3db"] for row in found], (len(links), -1)).mean(axis=1)
    assert shares.mean() >= 0.97 and shares.min() >= 0.91
    assert np.mean([row["pilots_per_slot"] for row in found]) <= 10.2


def test_a_checkpoint_resumes_after_rounding_and_a_new_version(rays, tmp_path, monkeypatch):
    def run(gain=0.0, step=0.0):
        def mine(model, x0, P0):
            return mf.make_filter("lms", model, x0, mu=(0.1 + step, 1e-4))

        scenario = mf.TraceScenario(trace=rays(np.tile([1, 0.3 + gain], (20, 1)), [1, 2], 1.5))
        return mf.monte_carlo(scenario, {"mine": mine}, 4, checkpoint=tmp_path)

    first = run()
    monkeypatch.setattr("mmwfilter.study.montecarlo.__version__", "9.9")
    assert run(gain=1e-7, step=1e-7).equals(first)
    with pytest.raises(ValueError, match="trace = 20 steps, which has changed"):
        run(gain=0.01)
    with pytest.raises(ValueError, match="mine, a factory.*which has changed"):
        run(step=0.05)
