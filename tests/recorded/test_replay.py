import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import mmwfilter as mf
from mmwfilter.cli import app
from mmwfilter.recorded.searches import Neighbourhood


def peak(places, beams=16):
    return 0.01 + np.exp(-((np.arange(beams) - np.asarray(places)[:, None]) ** 2) / 4)


def test_scores_count_only_what_was_heard():
    powers = np.tile([1.0, 10, 100, np.nan], (4, 1))
    powers[3] = np.nan
    run = mf.replay(powers)
    run["chosen"][0] = [2, 1, 3, 0]
    found = mf.summarise_replay(run)
    assert (found["sweeps"], found["scored_sweeps"]) == (4, 3)
    expected = {"mean_loss_db": (0 + 10 + 20) / 3, "top1": 1 / 3, "top3": 2 / 3, "unheard": 1 / 3}
    expected |= {
        "p95_loss_db": 19,
        "within_1db": 1 / 3,
        "overhead": run.probes[0].sum().item() / 16,
    }
    assert {key: found["methods"]["tracker"][key] for key in expected} == pytest.approx(expected)


def test_nan_and_a_mask_are_alike_and_no_method_picks_them():
    powers = peak(np.linspace(5, 10, 40))
    weak = powers < 0.0101
    masked, gappy = (
        mf.replay(np.ma.array(powers, mask=weak)),
        mf.replay(np.where(weak, np.nan, powers)),
    )
    assert masked.equals(gappy)
    found = mf.summarise_replay(gappy)["methods"]
    assert found["neighbour search"]["unheard"] == 0 and found["tracker"]["mean_loss_db"] < 0.5
    assert mf.plot_replay(gappy).axes[0].images[0].get_array().mask.sum() == weak.sum()


@pytest.mark.parametrize(
    ("shape", "wrap", "best", "count", "expected"),
    [
        ((16,), False, 0, 3, [0, 1, 2]),
        ((16,), True, 0, 3, [0, 1, 15]),
        ((4, 4), False, 5, 5, [1, 4, 5, 6, 9]),
        ((4, 4), False, 3, 4, [2, 3, 6, 7]),
        ((4, 4), True, 7, 5, [3, 4, 6, 7, 11]),
    ],
)
def test_neighbours_follow_the_layout(shape, wrap, best, count, expected):
    assert Neighbourhood(shape, wrap, True).nearest(best, count, 0).tolist() == expected


def test_too_few_probes_go_round_the_neighbours_or_all_beams():
    for ordered, expected in ((True, {1, 4, 5, 6, 9}), (False, {*range(16)})):
        search = Neighbourhood((4, 4), False, ordered).nearest
        asked = [search(5, 3, k).tolist() for k in range(8)]
        assert all(5 in beams for beams in asked) and {*np.ravel(asked)} == expected


@pytest.mark.parametrize("cap", [None, 5, 40])
@pytest.mark.parametrize("length", [1, 25, 90])
def test_all_methods_get_the_same_probes_under_one_cap(cap, length):
    powers = np.tile(peak(np.linspace(5, 50, length), 64), (2, 1))
    probes = mf.replay(powers, np.repeat([0, 1], length), max_probes=cap).probes.values
    by_pass = probes.reshape(3, 2, length).sum(axis=2)
    assert abs(by_pass - by_pass[0]).max() <= (cap or 0) and probes.max() == (cap or 64)


def test_the_periodic_sweep_is_even_and_the_neighbour_search_sweeps_after_a_drop():
    run = mf.replay(peak([3] * 40 + [42] * 40, 48))
    sweeps = np.flatnonzero(run.probes.sel(scheme="periodic sweep"))
    assert len(sweeps) > 5 and np.ptp(np.diff(sweeps)) <= 1
    search = run.sel(scheme="neighbour search")
    assert search.probes[41] == 48 // 3 + 2  # a third of all beams, and two more neighbours
    assert (search.chosen[42:] == 42).all()


def test_the_tracker_is_told_the_gaps_in_median_steps(monkeypatch):
    told, predict = [], mf.CodebookTracker.predict
    monkeypatch.setattr(
        mf.CodebookTracker, "predict", lambda self, dt: (told.append(dt), predict(self, dt))
    )
    mf.replay(peak([3] * 8), [0] * 6 + [1] * 2, times=[0, 2, 4, 10, 10, 11, 500, 502])
    assert told == [1, 1, 1, 3, 1, 0.5, 1, 1]


def test_a_files_grid_numbers_and_times_reach_the_table_and_the_plot(tmp_path):
    k, rx, tx = np.indices((12, 4, 6)).reshape(3, -1)
    dbm = -70 - 3 * abs(rx - 2) - 3 * abs(tx - 1)
    table = {"time_s": 100 + k**2, "rx_beam": 8 * rx, "tx_beam": 32 + tx, "rsrp_dbm": dbm}
    pd.DataFrame(table).to_csv(tmp_path / "pairs.csv", index=False)
    powers, passes = mf.read_sweeps(tmp_path / "pairs.csv")
    run = mf.replay(powers, passes)
    told = mf.replay(np.array(powers), beams=(4, 6), times=np.arange(12) ** 2)
    assert (run.probes.values == told.probes.values).all()
    mf.save_study(run, tmp_path / "run.nc")
    assert mf.summarise_replay(mf.load_study(tmp_path / "run.nc")) == mf.summarise_replay(told)

    words = ["replay", str(tmp_path / "pairs.csv"), "--json", "--out", str(tmp_path)]
    assert CliRunner().invoke(app, words).exit_code == 0
    rows = pd.read_csv(tmp_path / "replay.csv")
    assert rows.time.tolist() == [100 + n**2 for n in range(12)] * 3
    assert {*zip(rows.chosen_rx_number, rows.chosen_tx_number, strict=True)} == {(16, 33)}
    grid = mf.plot_replay(run).axes[1]
    assert grid.images[0].get_array().shape == (4, 6)
    assert [label.get_text() for label in grid.get_yticklabels()] == ["0", "8", "16", "24"]
    assert [line.get_xydata()[-1].tolist() for line in grid.lines] == [[1, 2]] * 4


def test_bad_sweeps():
    with pytest.raises(ValueError, match="4x5, but each sweep has 16"):
        mf.replay(peak([3]), beams=(4, 5))
    with pytest.raises(ValueError, match="no reading at all"):
        mf.replay(np.full((2, 4), np.nan))


def test_the_neighbour_search_follows_while_a_capped_sweep_goes_on():
    places = np.linspace(100, 130, 60)
    run = mf.replay(peak(places, 256) ** 0.1, probes=6, max_probes=8).sel(scheme="neighbour search")
    assert (run.probes[:20] == 8).all() and abs(run.chosen - places)[20:].max() <= 1


def test_the_neighbour_search_can_still_sweep_late_in_a_pass():
    run = mf.replay(peak(np.tile([10, 50], 5).repeat(40), 64)).sel(scheme="neighbour search")
    assert (run.chosen[-30:] == 50).all()


def test_the_neighbour_search_spends_what_it_saved_in_a_small_codebook():
    powers = np.random.default_rng(0).exponential(size=(200, 7)) ** 4
    spent = mf.replay(powers, probes=5).probes.sum("sweep").values
    assert np.ptp(spent) < 7
