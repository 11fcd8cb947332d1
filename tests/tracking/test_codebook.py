import numpy as np
import pytest

import mmwfilter as mf
from mmwfilter.filters.table import causal_names


def sweeps(cosines, beams=64, floor=0.2):
    array, rng = mf.ULA(16), np.random.default_rng(0)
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
    found = scores(sweeps(np.linspace(-0.65, 0.65, 160), beams), filter=name)["tracker"]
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


def test_it_finds_a_peak_that_jumped():
    powers = sweeps(np.repeat([-0.5, 0.4], 30))
    chosen = mf.replay(powers).chosen.sel(scheme="tracker").values
    assert abs(chosen - powers.argmax(axis=1))[35:].max() <= 1


def test_an_outage_brings_ever_rarer_sweeps():
    powers = sweeps(np.zeros(400))
    powers[10:350] = 0.2
    run = mf.replay(powers).sel(scheme="tracker")
    gaps = np.diff(np.flatnonzero(run.probes == 64))
    assert len(gaps) >= 3 and np.all(np.diff(gaps[:3]) > 0)
    assert run.chosen[-1] in (31, 32)


def test_a_start_in_an_outage():
    powers = sweeps(np.linspace(-0.5, 0.5, 120))
    powers[:20] = np.random.default_rng(0).normal(0.2, 0.004, (20, 64))
    chosen = mf.replay(powers).chosen.sel(scheme="tracker").values
    assert abs(chosen - powers.argmax(axis=1))[60:].max() <= 1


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
