import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import mmwfilter as mf
from mmwfilter.cli import app
from mmwfilter.models.sounding import Aperture
from mmwfilter.simulation.ofdm import OfdmLink, rate

SMALL = {"rx": mf.ULA(8), "tx": mf.ULA(8), "subcarriers": 16}


@pytest.fixture(scope="module")
def result():
    links = {"$a$": mf.street_scene()[:40], "b": mf.street_scene()[500:545]}
    return mf.track_channel(links, **SMALL)


def test_the_link_is_the_explicit_sum_with_its_true_phase():
    trace, tones = mf.street_scene()[:30], np.array([-1e8, 3e7])
    link = OfdmLink(trace, Aperture(mf.ULA(4), mf.ULA(2), tones), 0.0, np.random.default_rng(0))
    rx = np.exp(1j * np.pi * trace.arrival[..., :1] * np.arange(4))
    tx = np.exp(-1j * np.pi * trace.departure[..., :1] * np.arange(2))
    gains = trace.gain[..., None] * np.exp(-2j * np.pi * trace.delay[..., None] * tones)
    H = np.einsum("slk,slm,sln->skmn", gains, rx, tx.conj())
    H /= np.median(np.sum(abs(H) ** 2, axis=(1, 2, 3)) / 2) ** 0.5
    assert_allclose([link.channel(k) for k in range(30)], H, atol=1e-9)


def test_the_rate_is_that_of_two_equal_streams():
    H, wrong = np.diag([2.0, 1, 0.5])[None], np.diag([0.0, 1, 2])[None]
    assert rate(H, H, 0.1) == pytest.approx(np.log2(21 * 6))
    assert rate(H, wrong, 0.1) == pytest.approx(np.log2(6 * 2.25))


def test_tracking_lies_between_each_slot_alone_and_the_genie(result):
    rows = mf.summarise_channel(result)["filters"]
    for name in ("lms", "bilms", "ekf", "ukf"):
        assert rows["genie"]["nmse_db"] < rows[name]["nmse_db"] < rows["acquire"]["nmse_db"] - 2
        assert 0.9 < rows[name]["rate_share"] <= 1
    by_hand = 10 * np.log10(result.nmse.values[3, 0, 20:40].mean())
    assert rows["ekf"]["nmse_db_by_link"]["$a$"] == pytest.approx(by_hand)


def test_it_is_stored_plotted_and_selected(result, tmp_path):
    mf.save_study(result, tmp_path / "a.nc")
    loaded = mf.load_study(tmp_path / "a.nc")
    assert mf.summarise_channel(loaded) == mf.summarise_channel(result)
    figure = mf.plot_channel(loaded)
    figure.savefig(tmp_path / "a.png")
    true, tracked = (dots.get_offsets().data for dots in figure.axes[2].collections)
    assert np.median(abs(tracked[:, 1, None] - true[:, 1]).min(axis=1)) < 1
    one = loaded.sel(link="$a$", filter="ekf")
    assert mf.summarise_channel(one)["links"] == 1 and mf.plot_channel(one)


def test_a_filters_result_depends_on_the_seed_alone(result):
    alone = mf.track_channel({"$a$": mf.street_scene()[:40]}, ["ekf", "lms"], jobs=2, **SMALL)
    assert_allclose(alone.nmse[:, 0], result.nmse.sel(filter=["ekf", "lms"])[:, 0, :40], rtol=1e-6)


def test_the_command(tmp_path):
    mf.write_trace(mf.street_scene()[:24], trace := tmp_path / "street.npz")
    flags = "--rx 2x2 --tx 8 --filters rts,nlms --given-beams --timing-error 5e-9 --jobs 1 --json"
    run = CliRunner().invoke(
        app, ["track-channel", str(trace), *flags.split(), f"--out={tmp_path}"]
    )
    summary = json.loads(run.stdout)
    assert summary["filters"]["rts"]["nmse_db"] < -5 and summary["radio"]["rx"] == [2, 2]
    assert {path.suffix for path in tmp_path.glob("channel.*")} == {".png", ".nc", ".csv"}
    for flags, cause in (("--bandwidth 400", "in Hz"), ("--filters kf", "choose from")):
        run = CliRunner().invoke(app, ["track-channel", *flags.split()])
        assert run.exit_code == 2 and cause in run.stderr
