import copy
import pickle

import numpy as np
import pytest

import mmwfilter as mf
from mmwfilter.filters.table import causal_names


def sweeps(cosines, beams=64, floor=0.2, seed=0):
    array, rng = mf.ULA(16), np.random.default_rng(seed)
    words = array.response(np.arccos(np.linspace(-0.7, 0.7, beams)))
    gains = abs(array.response(np.arccos(cosines)) @ words.conj().T) ** 2
    level = rng.uniform(0.7, 1.4, (len(gains), 1))
    return (floor + level * gains) * rng.normal(1, 0.02, gains.shape)


PASS = np.linspace(-0.65, 0.65, 80)


def scores(powers, **options):
    return mf.summarise_replay(mf.replay(powers, **options))["methods"]


@pytest.mark.parametrize("name", causal_names())
@pytest.mark.parametrize("beams", [12, 64, 128])
def test_it_follows_a_pass(name, beams):
    options = {"filter": name} | ({"particles": 40} if name == "particle" else {})
    found = scores(sweeps(np.linspace(-0.65, 0.65, 160), beams), **options)["tracker"]
    assert found["mean_loss_db"] < 0.1 and found["probes_per_slot"] <= 5


def test_the_unit_of_power_does_not_matter():
    assert scores(sweeps(PASS)) == scores(sweeps(PASS) * 2.0**-40)


def test_patterns_let_the_beams_come_in_any_order():
    order, table = (
        np.random.default_rng(0).permutation(64),
        sweeps(np.linspace(-0.9, 0.9, 200), floor=0),
    )
    assert scores(sweeps(PASS)[:, order])["tracker"]["mean_loss_db"] > 0.5
    assert scores(sweeps(PASS)[:, order], patterns=table.T[order])["tracker"]["mean_loss_db"] < 0.1


def run(tracker, powers, gaps=None):
    """Yield each slot's loss in dB, number of probes, and whether the state is tracking."""
    for k, row in enumerate(powers):
        tracker.predict(1 if gaps is None else gaps[k])
        beams = tracker.probe_beams()
        assert len(set(beams)) == len(beams)
        tracker.update(row[beams])
        got = np.nan_to_num(row[tracker.data_beam], nan=np.nanmin(row))
        yield 10 * np.log10(np.nanmax(row) / got), len(beams), tracker.state == "tracking"


def over_seeds(make, *beams, seeds=8, **options):
    """The means of what `run` yields, (3, slots), over the sweeps that `make(seed)` returns."""
    runs = [list(run(mf.CodebookTracker(*beams, **options), make(seed))) for seed in range(seeds)]
    return np.mean(runs, axis=0).T


def test_it_finds_a_peak_that_jumped():
    losses = over_seeds(lambda seed: sweeps(np.repeat([-0.5, 0.4], 30), seed=seed), 64)[0]
    assert losses[35:].mean() < 0.3  # it is 7 dB on the old beam


@pytest.mark.parametrize("cosine", [-0.1, 0.25, 0.6])
def test_it_finds_a_stronger_path_while_its_own_holds(cosine):
    def make(seed):
        powers = sweeps(np.full(120, -0.5), floor=0.003, seed=seed)
        powers[40:] += 4 * sweeps(np.full(80, cosine), floor=0, seed=seed)
        return powers

    assert over_seeds(make, 64)[0, 80:].mean() < 1  # it is 6 dB on the old path


def test_it_does_not_stay_on_a_side_lobe():
    def make(seed):
        rng = np.random.default_rng(seed)
        places = np.r_[np.linspace(30, 62, 40), rng.uniform(0, 50, 5), np.linspace(62, 30, 40)]
        powers = lobes(places, 1000, 3)[:, :64] * rng.lognormal(0, 0.15, (85, 64))
        return np.where(powers > 1e-3, powers, np.nan)

    assert over_seeds(make, 64)[0, 55:].mean() < 1  # the first side lobe is 13 dB down


def test_a_path_beyond_the_edge_gathers_no_speed():
    def make(seed):
        rng, beams = np.random.default_rng(seed), np.arange(32)
        powers = np.sinc((beams + 0.8) / 2) ** 2 + rng.gamma(8, 1e-4, (200, 32))
        powers[140:] += 10 * np.sinc((beams - 12) / 2) ** 2
        return powers

    assert over_seeds(make, 32, seeds=4)[0, 170:].mean() < 0.5  # it is 12 dB at the edge


@pytest.mark.parametrize("options", [{}, {"ordered": False}, {"max_probes": 8}])
@pytest.mark.parametrize("tones", [1, 8, 1000])
def test_noise_is_no_link(tones, options):
    def make(seed):
        powers = np.random.default_rng(seed).gamma(tones, 1 / tones, (150, 64))
        powers[50:100] += 100 * lobes(np.full(50, 20.0), 64, 4)
        return powers

    before, during, after = over_seeds(make, 64, seeds=4, **options)[2].reshape(3, 50)
    assert before.mean() < 0.1 and during[30:].mean() > 0.7 and after[3:].mean() < 0.1


@pytest.mark.parametrize("options", [{}, {"ordered": False}])
def test_lost_reports_are_no_evidence_but_silence_is(options):
    def states(mark):
        tracker = mf.CodebookTracker(64, **options)
        list(run(tracker, sweeps(np.zeros(10))))
        for _ in range(60):
            tracker.predict()
            tracker.update([mark] * len(tracker.probe_beams()))
            yield tracker.state

    lost, zeros, nans = (list(states(mark)) for mark in (None, 0.0, np.nan))
    assert (lost[5], lost[-1], zeros[5]) == ("tracking", "lost", "lost") and zeros == nans


def test_a_link_that_reaches_every_beam_is_not_taken_for_noise():
    def make(seed):
        return 100 * lobes(np.full(60, 7.7), 16, 8) + np.random.default_rng(seed).gamma(
            8, 1 / 8, (60, 16)
        )

    assert over_seeds(make, 16, seeds=4)[2, 20:].mean() > 0.8


def test_it_uses_the_time_between_slots():
    losses = []
    for seed in range(6):
        gaps = np.random.default_rng(seed).choice([0.25, 0.25, 2.5], 80)
        powers = 0.01 + lobes(2.5 * gaps.cumsum(), 256, 6)
        trackers = [mf.CodebookTracker(256, wrap=True) for _ in range(2)]
        losses.append(
            [list(run(t, powers, g)) for t, g in zip(trackers, (gaps, None), strict=True)]
        )
    told, untold = np.mean(losses, axis=(0, 2))[:, 0]
    assert told < untold / 2


@pytest.mark.parametrize("options", [{}, {"ordered": False}, {"filter": "lms"}])
@pytest.mark.parametrize("dt", [0, 1e-9, 1e3, 1e12])
def test_any_gap_is_survived(dt, options):
    gaps = np.where(np.isin(np.arange(40), (0, 5, 6)), dt, 1)
    found = list(run(mf.CodebookTracker(16, **options), sweeps(np.full(40, 0.33), 16), gaps))
    assert np.mean(found[-10:], axis=0)[0] < 0.5


def test_a_link_that_flickers_before_it_comes_up():
    tracker, row = mf.CodebookTracker(4096, 2), 1e-3 + lobes(np.array([900.0]), 4096, 40)[0]
    for up in [0, 1, 0, 1, 0, *[1] * 6]:
        tracker.predict()
        tracker.update(up * row[tracker.probe_beams()])
    assert row[tracker.data_beam] > 0.9


def test_the_cap_holds_from_the_first_slot():
    def make(seed):
        rng = np.random.default_rng(seed)
        rx, tx = (lobes(rng.uniform(15, 40) + 0.1 * np.arange(80), 64, 4) for _ in range(2))
        return (rx[:, :, None] * tx[:, None]).reshape(80, -1) + rng.gamma(8, 1 / 2400, (80, 4096))

    losses, probes, _ = over_seeds(make, (64, 64), 8, max_probes=16, seeds=5)
    assert probes.max() == 16 and probes[50:].mean() < 9 and losses[40:].mean() < 0.5


def test_too_few_probes_for_a_grid_get_a_warning():
    with pytest.warns(UserWarning, match="both axes"):
        mf.CodebookTracker((16, 16), probes=2)


def test_patterns_of_beams_in_order_do_no_harm():
    wrong = sweeps(np.linspace(-0.9, 0.9, 200), floor=0).T ** 3
    assert scores(sweeps(PASS), patterns=wrong) == scores(sweeps(PASS))


def test_an_outage_keeps_to_the_budget_and_ends_on_the_peak():
    powers = sweeps(np.zeros(400))
    powers[10:350] = 0.2
    tracker, states = mf.CodebookTracker(64), []
    for k, row in enumerate(powers):
        tracker.predict()
        tracker.update(row[tracker.probe_beams()])
        states.append(tracker.state)
        assert k < 30 or abs((tracker.pilots_spent - 64) / k - 4) <= 0.4
    assert (states[5], states[20], states[-1]) == ("tracking", "lost", "tracking")
    assert tracker.data_beam in (31, 32)


def loss(powers, *beams, hide=lambda row: row, **options):
    tracker, got = mf.CodebookTracker(*beams, **options), []
    for row in powers:
        tracker.predict()
        tracker.update(hide(row)[tracker.probe_beams()])
        got.append(row[tracker.data_beam])
    assert (tracker.pilots_spent - powers.shape[1]) / (len(powers) - 1) <= 1.1 * beams[1]
    return np.mean(10 * np.log10(powers.max(axis=1) / got))


def lobes(places, size, width):
    apart = (np.arange(size) - places[:, None] + size / 2) % size - size / 2
    return np.sinc(apart / width) ** 2


def test_a_ring_has_no_edge():
    assert loss(0.01 + lobes(200 + 1.3 * np.arange(300), 256, 7), 256, 4, wrap=True) < 0.05


@pytest.mark.parametrize("width", [1, 2.5])
def test_a_grid_runs_row_after_row(width):
    time = np.arange(200)
    rows, columns = lobes(5 + 3 * np.sin(time / 30), 12, width), lobes(2 + 0.07 * time, 20, width)
    assert loss(1e-3 + (rows[:, :, None] * columns[:, None]).reshape(200, -1), (12, 20), 8) < 0.1


def test_beams_in_no_order():
    few, many = (
        sweeps(np.linspace(-0.6, 0.6, 300), n)[:, np.random.default_rng(0).permutation(n)]
        for n in (16, 32)
    )
    assert loss(few, 16, 4, ordered=False) <= min(0.05, loss(few, 16, 4))  # both modes can find all
    assert loss(many, 32, 4, ordered=False) < min(0.05, loss(many, 32, 4))


@pytest.mark.parametrize("mark", [np.nan, 0])
def test_only_the_strong_beams_give_a_reading(mark):
    def hide(row):
        return np.where(row > row.max() / 4, row, mark)

    powers = sweeps(np.append(np.linspace(-0.6, -0.1, 60), np.linspace(0.3, 0.6, 60)), floor=0.01)
    assert loss(powers, 64, 4, hide=hide) < 1


@pytest.mark.parametrize("ordered", [True, False])
def test_a_slot_with_no_reading_keeps_the_beam(ordered):
    tracker, row = mf.CodebookTracker(16, ordered=ordered), sweeps([0.33], 16)[0]
    for k in range(30):
        tracker.predict()
        tracker.update(row[tracker.probe_beams()] * (np.nan if k == 10 else 1))
        assert tracker.data_beam == row.argmax()


def test_a_silent_first_sweep():
    powers, silent = sweeps(np.linspace(-0.3, 0.3, 150)), iter(np.arange(150) < 3)
    assert loss(powers, 64, 4, hide=lambda row: row * (not next(silent))) < 1


@pytest.mark.parametrize(
    ("beams", "options", "cause"),
    [
        ((4, 4, 4), {}, "a number or a pair"),
        ((4, 0), {}, "whole number"),
        (1, {}, "at least 2"),
        (8, {"ordered": False, "wrap": True}, "no peak"),
        ((2, 4), {"patterns": np.ones((8, 9))}, "not a grid"),
        (8, {"patterns": np.ones((7, 9))}, "one row for each"),
    ],
)
def test_bad_options(beams, options, cause):
    with pytest.raises(ValueError, match=cause):
        mf.CodebookTracker(beams, **options)


@pytest.mark.parametrize("mark", [0, np.nan, None])
def test_a_silent_start_with_beams_in_no_order(mark):
    powers, silent = sweeps(np.full(150, 0.3), 32, 0.003), iter(np.arange(150) < 1)
    hide = lambda row: np.where(next(silent), mark, row)  # noqa: E731
    assert loss(powers, 32, 4, hide=hide, ordered=False) < 0.5


@pytest.mark.parametrize("twin", [copy.copy, lambda t: pickle.loads(pickle.dumps(t))])
def test_a_copy_is_independent(twin):
    def beams(tracker, rows):
        for row in rows:
            tracker.predict()
            tracker.update(row[tracker.probe_beams()])
            yield tracker.data_beam, tracker.pilots_spent

    tracker, powers = mf.CodebookTracker(64, filter="ukf"), sweeps(PASS)
    list(beams(tracker, powers[:5]))
    assert list(beams(twin(tracker), powers[5:30])) == list(beams(tracker, powers[5:30]))


def test_a_start_in_an_outage():
    def make(seed):
        powers = sweeps(np.linspace(-0.5, 0.5, 120), seed=seed)
        powers[:20] = np.random.default_rng(seed).normal(0.2, 0.004, (20, 64))
        return powers

    assert over_seeds(make, 64)[0, 60:].mean() < 0.2


def test_the_alternatives_get_the_same_budget_and_are_scored_alike():
    powers = sweeps(PASS)
    run = mf.replay(np.vstack([powers, powers]), np.repeat(["a", "b"], 80))
    found = mf.summarise_replay(run)["methods"]
    assert run.probes.values[:, [0, 80]].tolist() == [[64, 64]] * 3
    assert np.ptp([row["probes_per_slot"] for row in found.values()]) < 64 / 158
    got = powers[np.arange(80), run.chosen.sel(scheme="periodic sweep").values.reshape(2, 80)]
    loss = np.mean(10 * np.log10(powers.max(axis=1) / got))
    assert found["periodic sweep"]["mean_loss_db"] == pytest.approx(loss)
    assert found["periodic sweep"]["top1"] == np.mean(got == powers.max(axis=1))


def test_missed_and_bad_measurements():
    tracker = mf.CodebookTracker(beams=64, probes=4)
    for k, row in enumerate(sweeps(PASS)):
        tracker.predict()
        heard = row[tracker.probe_beams()]
        for bad, cause in ((-heard, "not in dB"), (heard[1:], "values"), (heard * 1j, "real")):
            with pytest.raises(ValueError, match=cause):
                tracker.update(bad)
        tracker.update((heard, None, [None, *heard[1:]], heard)[k % 4])
    assert abs(tracker.data_beam - row.argmax()) <= 1
    assert scores(np.zeros((30, 8)))["tracker"]["mean_loss_db"] == 0


@pytest.mark.parametrize(("scenario", "most"), [(1, 0.35), (6, 0.10)])
def test_deepsense(data, scenario, most):
    files = [next(data.glob(f"deepsense/scenario{scenario}_{kind}*")) for kind in ("unit", "seq")]
    powers, passes = mf.read_sweeps(files[0], segments=files[1])
    for patterns in (None, mf.read_patterns(data / "deepsense" / "codebook")):
        found = scores(powers, segments=passes, patterns=patterns)["tracker"]
        assert found["mean_loss_db"] <= most and found["probes_per_slot"] <= 5


@pytest.mark.parametrize("measured", [False, True])
def test_a_fast_pass_through_a_dft_codebook(measured):
    array = mf.ULA(16)
    words = array.response(np.arccos(np.arange(-8, 8) / 8)).conj()
    powers, table = (
        1e-3 + abs(array.response(angles) @ words.T) ** 2
        for angles in (np.arccos(0.7 * np.sin(np.arange(200) / 8)), np.linspace(0, np.pi, 361))
    )
    assert scores(powers, patterns=table.T if measured else None)["tracker"]["mean_loss_db"] < 0.1


def test_the_neighbour_search_looks_both_ways():
    found = scores(sweeps(np.linspace(-0.1, 0.1, 200)), probes=2)
    assert found["neighbour search"]["mean_loss_db"] < 0.3


def test_the_data_beam_stays_when_only_a_far_probe_is_heard():
    tracker, row = mf.CodebookTracker(64), sweeps([0.3])[0]
    for hidden in (0, 3):
        tracker.predict()
        tracker.update([None] * hidden + list(row[tracker.probe_beams()[hidden:]]))
        assert tracker.data_beam == row.argmax()
