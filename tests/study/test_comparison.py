import csv
import shutil
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import stats
from xarray.testing import assert_identical

import mmwfilter as mf
from mmwfilter.study.entrants import BUILT_IN

RADIO = mf.Radio(mf.ULA(8), mf.ULA(4), phase_error=0.1)
RELEASED = "mmwfilter sweep hierarchical neighbour lms va-ekf auxiliary-pair posterior-matching"


def pointing(angles, pilots=1):
    """A factory, as a closure, whose receive beam goes through `angles` whatever it hears."""

    class Pointing:
        def __init__(self, radio, noise_var):
            self.radio, self.angles = radio, iter(np.resize(angles, 1000))

        def predict(self):
            w, f = self.radio.rx.response(next(self.angles)), self.radio.tx.response(np.pi / 2)
            self.data_beam = SimpleNamespace(w=w, f=f)

        def probe_beams(self):
            return SimpleNamespace(w=[self.data_beam.w] * pilots, f=[self.data_beam.f] * pilots)

        def update(self, y):
            pass

    return Pointing


@pytest.fixture(scope="module")
def run():
    trackers = {"=ours": "mmwfilter", "_$x^$": pointing([1.0]), "pair": "auxiliary-pair"}
    scenes = [mf.random_scene(seed, 50) for seed in range(4)]
    return partial(mf.compare_trackers, trackers, scenes, RADIO, efforts=[0.25])


@pytest.fixture(scope="module")
def result(run):
    return run()


def test_the_scores_of_a_scripted_tracker(rays):
    # Two elements that point at the cosine u get cos²(πu/2) of a path at broadside.
    shares = np.array([0.0] * 20 + [1, 0.7, 0.4, 0.4, 1, 0.005, 0.0, 0.9, 1, 1])
    gain = np.ones((30, 1))
    gain[26] = 0.1  # 0 dB: not usable
    mine = pointing(np.arccos(2 / np.pi * np.arccos(shares**0.5)), pilots=3)
    radio = mf.Radio(mf.ULA(2), mf.ULA(1), pilot_cost=0.1)
    found = mf.compare_trackers({"mine": mine}, rays(gain, np.pi / 2, 0), radio)
    row = mf.summarise_trackers(found)["trackers"]["mine"]
    wanted = {"within_3db": 6 / 9, "within_1db": 5 / 9, "pilots_per_slot": 3, "outage": 1 / 9}
    wanted |= {"mean_recovery_slots": 1.5, "net_rate": 0.7 * np.log2(1 + 100 * shares[20:]).mean()}
    wanted |= {f"{key}_diff": 0 for key in wanted}
    assert row == pytest.approx(wanted | {f"{key}_ci": None for key in wanted})


def test_intervals_are_students_over_the_links(result):
    rates = result.net_rate.sel(tracker="pair", effort=0.25).values
    row = mf.summarise_trackers(result, 0.25)["trackers"]["pair"]
    ends = row["net_rate"] - row["net_rate_ci"], row["net_rate"] + row["net_rate_ci"]
    assert ends == pytest.approx(stats.ttest_1samp(rates, 0).confidence_interval())
    with pytest.raises(ValueError, match=r"efforts \[0.25, 1.0\], and not 2"):
        mf.summarise_trackers(result, 2)


@pytest.mark.parametrize(("reference", "label"), [(None, "=ours"), ("_$x^$", "_$x^$")])
def test_differences_are_those_of_a_paired_t_test(result, reference, label):
    rates = result.net_rate.sel(effort=1)
    summary = mf.summarise_trackers(result, reference=reference)
    mean, half = (summary["trackers"]["pair"][f"net_rate_diff{end}"] for end in ("", "_ci"))
    paired = stats.ttest_rel(rates.sel(tracker="pair"), rates.sel(tracker=label))
    assert (mean - half, mean + half) == pytest.approx(paired.confidence_interval())
    assert summary["reference"] == label
    with pytest.raises(ValueError, match="unknown reference 'ours'"):
        mf.summarise_trackers(result, reference="ours")


def test_dearer_pilots_make_every_built_in_tracker_send_fewer():
    scenes = [mf.random_scene(seed, 120) for seed in range(3)]
    free, usual, dear = (
        mf.compare_trackers(
            None, scenes, mf.Radio(RADIO.rx, RADIO.rx, pilot_cost=cost), efforts=[1]
        )
        .pilots_per_slot.mean("link")
        .values
        for cost in (0, 1 / 256, 1 / 16)
    )
    assert (free > usual).all() and (dear < 0.9 * usual).all()


def test_slots_before_the_first_data_beam_do_not_count(rays):
    radio, still = mf.Radio(tx=mf.ULA(1), delay=25), rays(np.ones((40, 1)), np.pi / 2, 0)
    mine = {"mine": pointing([np.pi / 2], pilots=0)}
    found = mf.compare_trackers(mine, still, radio, efforts=[1])
    assert (found.within_3db.item(), found.net_rate.item()) == pytest.approx((1, np.log2(101)))


@pytest.mark.parametrize("choice", [{"link": "2"}, {"tracker": "pair"}, {"effort": 0.25}])
def test_a_selection_is_summarised_and_plotted(result, choice):
    part, kept = result.sel(choice), result.sel({key: [v] for key, v in choice.items()})
    assert mf.summarise_trackers(part.transpose(), 0.25) == mf.summarise_trackers(kept, 0.25)
    rates = mf.plot_trackers(part).axes[1].lines[0].get_ydata()
    np.testing.assert_allclose(rates, kept.net_rate.mean("link")[0])


@pytest.mark.parametrize("call", [mf.summarise, mf.plot_study, mf.summarise_track, mf.plot_track])
def test_a_result_of_another_kind_is_named(result, call):
    with pytest.raises(ValueError, match="expected a result of (monte_carlo|track)"):
        call(result)


def test_a_tracker_meets_the_same_noise_in_any_company(run, result):
    alone = mf.compare_trackers({"pair": "auxiliary-pair"}, *run.args[1:], efforts=[0.25])
    assert_identical(alone, result.sel(tracker=["pair"]))
    assert not run(seed=1).net_rate.equals(result.net_rate)


def test_effort_is_the_knob_of_those_that_have_one(result):
    def mine(radio, noise_var, effort):
        return pointing([1.0], round(4 * effort))(radio, noise_var)

    found = mf.compare_trackers({"mine": mine}, mf.street_scene(30), efforts=[2, 0.5])
    assert found.pilots_per_slot.values.ravel().tolist() == [2, 4, 8]
    chosen = mf.compare_trackers({"mine": partial(mine, effort=3)}, mf.street_scene(30))
    assert (chosen.pilots_per_slot == 12).all()
    more = result.pilots_per_slot.mean("link").diff("effort").values.ravel()
    assert np.sign(more).tolist() == [1, 0, 1]


def test_threads_processes_and_dask_give_identical_numbers(run, result):
    import distributed

    assert_identical(run(jobs=2), result)
    with ThreadPoolExecutor(2) as pool:
        assert_identical(run(executor=pool), result)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        mf.dask_executor(cluster.scheduler_address) as pool,
    ):
        assert_identical(run(executor=pool), result)


def test_processes_stop_with_their_caller(tmp_path):
    still = pointing([1.0])  # made here, since a worker cannot import this module

    def slow(radio, noise_var):
        time.sleep(0.5)
        return still(radio, noise_var)

    def last(radio, noise_var):
        (tmp_path / "reached").touch()

    trackers = {str(n): slow for n in range(40)} | {"last": last}
    links = [mf.street_scene(20)] + [mf.street_scene(30)] * 8  # the first is too short
    with pytest.raises(ValueError, match="link 0"):
        mf.compare_trackers(trackers, links, jobs=2)
    assert not (tmp_path / "reached").exists()


def test_a_checkpoint_resumes_the_same_comparison_only(run, result, tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path, progress=interrupt)
    stored = {path: path.stat().st_ino for path in tmp_path.glob("chunk-*")}
    assert_identical(run(checkpoint=tmp_path), result)
    assert len(stored) == 2 and all(path.stat().st_ino == inode for path, inode in stored.items())
    trackers, scenes, radio = run.args
    for changed, cause in (
        ((trackers | {"_$x^$": pointing([1.1])}, scenes, radio), "tracker 2"),
        ((trackers, scenes[::-1], radio), "traces"),
        ((trackers, scenes, mf.Radio(radio.rx, radio.tx)), "phase_error"),
    ):
        with pytest.raises(ValueError, match=f"cannot resume.*{cause}"):
            mf.compare_trackers(*changed, efforts=[0.25], checkpoint=tmp_path)


def test_a_checkpoint_resumes_after_rounding_and_a_new_version(rays, tmp_path, monkeypatch):
    def run(error, order):
        trace = rays(np.tile([1 + error, 0.1], (30, 1))[:, order], [1, 2][:: order.step], 1.5)
        mine = {"mine": pointing([1 + error])}
        return mf.compare_trackers(mine, trace, efforts=[1], checkpoint=tmp_path)

    first = run(0, slice(None, None, 1))
    monkeypatch.setattr("mmwfilter.study.comparison.__version__", "9.9")
    assert run(1e-7, slice(None, None, -1)).equals(first)
    with pytest.raises(ValueError, match="traces = 30 steps, which has changed"):
        run(1e-3, slice(None, None, 1))


def test_a_built_in_tracker_that_has_changed_resumes_with_a_warning(tmp_path, monkeypatch):
    run = partial(mf.compare_trackers, traces=mf.street_scene(30), efforts=[1], checkpoint=tmp_path)
    first = run({"it": "neighbour"})
    with pytest.raises(ValueError, match=r"it \(neighbour\), not it \(sweep\)"):
        run({"it": "sweep"})
    monkeypatch.setitem(BUILT_IN, "neighbour", BUILT_IN["sweep"])
    monkeypatch.delitem(BUILT_IN, "sweep")
    with pytest.warns(UserWarning, match=r"it \(neighbour\) ran differently"):
        assert_identical(run({"it": "neighbour"}), first)


def test_a_checkpoint_of_format_1_resumes_with_the_trackers_that_it_had(root, tmp_path):
    """A release's, of ``compare_trackers(None, [trace] * 2, efforts=[1])``, less its last link."""
    shutil.copytree(root / "tests/study/trackers-checkpoint-format-1", tmp_path / "links")
    way = np.broadcast_to([0.0, 1, 0], (30, 1, 3))
    trace = mf.Trace(np.ones((30, 1)), np.zeros((30, 1)), way, way, 28e9)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* ran differently")
        found = mf.compare_trackers(None, [trace] * 2, efforts=[1], checkpoint=tmp_path / "links")
    stored = np.load(tmp_path / "links/chunk-000000.npz")["scores"]
    assert found.net_rate.isel(link=0).values.tolist() == stored[..., -1].tolist()
    assert found.tracker.values.tolist() == RELEASED.split() and (found.net_rate > 1).all()


def test_it_saves_loads_and_plots_with_labels_as_text(result, tmp_path):
    mf.save_study(result, tmp_path / "a.nc")
    loaded = mf.load_study(tmp_path / "a.nc")
    assert_identical(loaded, result)
    assert mf.summarise_trackers(loaded) == mf.summarise_trackers(result)
    mf.save_study(result, tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()))
    assert (len(rows), rows[0]["tracker"]) == (3 * 2 * 4, "'=ours")
    figure = mf.plot_trackers(loaded)
    figure.savefig(tmp_path / "a.png")
    shown = [text.get_text() for text in figure.axes[1].get_legend().get_texts()]
    assert shown == ["=ours", "_$x^$", "pair"]
    means = result.mean("link").sel(tracker="=ours")
    curve = [means.pilots_per_slot, 100 * means.within_3db]
    np.testing.assert_allclose(figure.axes[0].lines[0].get_data(), curve)


def test_those_that_cannot_run_are_left_out_with_the_reason():
    radio, trace = mf.Radio(feedback="power", max_probes=16, delay=1), mf.street_scene(30)
    summary = mf.summarise_trackers(mf.compare_trackers(None, [trace], radio, efforts=[1]))
    assert summary["left_out"] == dict.fromkeys(["lms", "va-ekf"], "it needs complex pilots")
    assert {*summary["trackers"], *summary["left_out"]} == set(BUILT_IN)
    with pytest.raises(ValueError, match="no tracker to run; lms: it needs complex pilots"):
        mf.compare_trackers(["lms"], [trace], radio)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"trackers": ["kalman"]}, "unknown tracker 'kalman'"),
        ({"trackers": [pointing([1])]}, "label of its own"),
        ({"trackers": pointing([1])}, "dict such as"),
        ({"trackers": {"greedy": pointing([1], 9)}}, "'greedy' asked for 9 probes"),
        ({"trackers": {"made": pointing([1])(RADIO, 1)}}, "'made' must be a name, or a class"),
        ({"trackers": {"terse": lambda radio: None}}, r"'terse' must take \(radio, noise_var\)"),
        ({"trackers": {"void": lambda *_: None}}, "'void' must have the method predict"),
        ({"trackers": {"compiled": slice}}, "'compiled' must have the method predict"),
        ({"radio": mf.Radio(delay=30)}, "no usable slot after the first 30"),
        ({"traces": []}, "traces is empty"),
        ({"traces": "drive.npz"}, "must be a Trace"),
        ({"traces": {"short": mf.street_scene(20)}}, "link short: .* after the first 20"),
        ({"radio": "power"}, "must be a Radio"),
        ({"efforts": [0]}, "effort"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_named(change, cause):
    good = {"trackers": ["sweep"], "traces": mf.street_scene(30), "radio": mf.Radio(max_probes=8)}
    with pytest.raises(ValueError, match=cause):
        mf.compare_trackers(**good | change)


def test_track_takes_the_radios_options():
    run = mf.track(mf.street_scene(60), feedback="power", max_probes=16, delay=3, known_noise=False)
    summary = mf.summarise_track(run)
    assert list(summary["left_out"]) == ["sweep every slot", "fixed-beam LMS"]
    assert run.pilots.max() == 16
    assert summary["usable_slots"] == (run.ideal_snr_db[3:] >= 10).sum()


def test_the_sweeps_beside_a_tracker_keep_their_schedule_when_pilots_are_dear():
    spent = mf.track(mf.street_scene(200), mf.ULA(8), mf.ULA(8), pilot_cost=1 / 32).pilots
    assert (spent.sel(scheme="sweep every slot") == 64).all()
    assert abs(spent.sel(scheme="periodic sweep").sum() - spent.sel(scheme="tracker").sum()) <= 32


def test_a_table_gives_the_trackers_angle_and_state_to_no_other_scheme(tmp_path):
    mf.save_study(mf.track(mf.street_scene(30)), tmp_path / "track.csv")
    rows = pd.read_csv(tmp_path / "track.csv")
    for column in ("state", "angle_rad"):
        assert rows[column].notna().equals(rows.scheme == "tracker")
    assert rows.ideal_angle_rad.notna().all()


def test_track_takes_a_radio_whole():
    trace, settings = mf.street_scene(30), {"tx": mf.ULA(1), "snr_db": 25, "delay": 2}
    run = mf.track(trace, radio=mf.Radio(**settings))
    assert_identical(run, mf.track(trace, **settings))
    np.testing.assert_allclose(run.ideal_angle.sel(axis="AoD"), run.angle.sel(axis="AoD"))
    for name, value in settings.items():
        with pytest.raises(ValueError, match="not both"):
            mf.track(trace, radio=mf.Radio(), **{name: value})


@pytest.mark.parametrize("rx", [mf.ULA(8), mf.UPA(8, 2, axes="xz")])
def test_the_animation_shows_the_belief_and_the_probes_on_the_path(rays, rx, tmp_path):
    run = mf.track(rays(np.ones((30, 1)), 1, 1.2), rx, mf.ULA(8), snr_db=30, record=True)
    path = np.array([-np.cos(1), np.cos(1.2)])
    cell = tuple((32 * (path + 1)).astype(int))
    assert run.probed.values[20:, *cell].any() and run.probed[20:].mean() < 0.3
    assert run.belief_db.values[-1, *cell] > np.quantile(run.belief_db[-1], 0.9)
    np.testing.assert_allclose(np.cos(run.data_angle[-1, [0, -1]]), path, atol=0.05)
    mf.animate_track(run.sel(slot=slice(0, 2)), tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 3
    with pytest.raises(ValueError, match="record=True"):
        mf.animate_track(run.drop_vars("belief_db"), tmp_path / "b.gif")
