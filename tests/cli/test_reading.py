"""Commands say what they read, and their flags reach the readers."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from mmwfilter.cli import app


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reports = (f"{k},{b},{-70 - (b - 2) ** 2},9\n" for k in range(9) for b in range(5) if k + b > 0)
    Path("sweeps.csv").write_text("n,ssb,rsrp_dbm,sinr\n" + "".join(reports))
    np.save("patterns.npy", -((np.linspace(0, 4, 30)[:, None] - np.arange(5)) ** 2))
    rays = (f"{k},-80,0,1e-8,{40 + k / 2},90,{220 - k / 2},90\n" for k in range(40))
    Path("rays.csv").write_text("p,gain_db,phase,toa,aod,aod_el,aoa,aoa_el\n" + "".join(rays))
    powers = (f"{k // 2},{k % 2},{k % 3 - 60}\n" for k in range(30))
    Path("log.csv").write_text("sfn,slot,power\n" + "".join(powers))
    (1 + np.random.default_rng(0).random(30) * 0.1j).astype("<c8").tofile("log.bin")


def run(command):
    return CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)


def numbers(command):
    result = run(f"{command} --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_replay_says_what_it_read():
    command = "replay sweeps.csv --column sweep=n"
    command += " --patterns patterns.npy --pattern-unit db --pattern-rows angles"
    sweeps, patterns = numbers(command)["read"]
    assert sweeps == {
        "file": "sweeps.csv",
        "layout": "one row per report",
        "columns": {"power": ["rsrp_dbm"], "beam": ["ssb"], "sweep": ["n"]},
        "units": {"power": "dBm"},
        "counts": {"sweeps": 9, "beams": 5, "without_reading": 1},
        "left_out": ["sinr"],
        "notes": [],
        "warnings": [],
    }
    assert patterns["counts"] == {"beams": 5, "angles": 30, "gaps_filled": 0}
    shown = run(command).stdout
    assert shown.startswith("Read sweeps.csv as one row per report (sweeps: 9, beams: 5")
    assert "power = 'rsrp_dbm' in dBm" in shown and "left out 'sinr'" in shown
    assert "No reading" in shown


@pytest.mark.parametrize("flags", ["", "--beams 3x4", "--wrap", "--unordered"])
def test_replay_follows_a_peak_among_beams_with_no_reading(flags):
    offsets = np.indices((3, 4)).reshape(2, -1) - 1 if "x" in flags else [np.arange(12) - 5]
    decibels = np.tile(-70.0 - 4 * np.abs(offsets).sum(axis=0), (30, 1))
    decibels[decibels < -80] = decibels[-1] = np.nan
    np.save("gaps.npy", decibels)
    found = numbers(f"replay gaps.npy --unit db {flags}")
    assert found["scored_sweeps"] == 29 and found["methods"]["tracker"]["top1"] > 0.9


def test_the_flags_of_a_log():
    aim = "--rx-beam 45 --tx-beam 45 --noise-var 1e-8"
    found = numbers(f"estimate log.csv {aim} --power-unit db --slots-per-frame 4")
    assert (found["amplitudes"], found["slots"]) == (True, 58)
    assert found["read"][0]["layout"] == "powers only"
    found = numbers(f"estimate log.bin {aim} --raw --no-amplitudes")
    assert (found["amplitudes"], found["pilots"]) == (False, 30)


@pytest.mark.parametrize(
    "command",
    ["compare --trials 2 --trace", "track", "compare-trackers --trackers mmwfilter --jobs 1"],
)
def test_the_flags_of_a_trace(command):
    flags = "--column step=p --unit angles=deg --unit phase=rad --vertical zenith --phase bare"
    (read,) = numbers(f"{command} rays.csv --carrier 6e10 {flags}")["read"]
    assert read["units"]["aoa_vertical"] == "deg of zenith" and not read["warnings"]
    assert read["counts"] == {"steps": 40, "rays": 40}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("compare --phase lag", "--phase applies only to a trace"),
        ("track --turn", "--turn applies only to a trace"),
        ("compare-trackers --vertical zenith", "--vertical applies only to a trace"),
        ("compare --trace rays.csv --arrays 2,2", "--arrays does not apply"),
        ("compare --trace rays.csv --unit deg", "angles=deg"),
        ("replay sweeps.csv --column sweep=n --beams 4x4", "each sweep has 5"),
        ("replay sweeps.csv --pattern-unit db", "need --patterns"),
    ],
)
def test_flags_that_do_not_fit(command, cause):
    result = run(command)
    assert (result.exit_code, result.stdout) == (2, "") and cause in result.stderr


@pytest.mark.parametrize("charset", ["gbk", "cp932", "ascii"])
def test_output_in_a_code_page_that_lacks_a_letter(charset):
    result = CliRunner(charset).invoke(app, ["compare", "--trials", "2", "--steps", "2"])
    assert result.exit_code == 0 and "deg2" in result.stdout
    assert Path("results/compare.csv").exists()
