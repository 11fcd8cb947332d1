import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import mmwfilter as mf
from mmwfilter.cli import app


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = (
        f"1\n{1e-8 + k * 3e-12}\n-80\n0\n90\n{40 + k / 2}\n90\n{220 - k / 2}\n" for k in range(20)
    )
    Path("trace.txt").write_text("".join(steps))
    Path("cut.txt").write_text("1\n1e-8\n-80\n")
    Path("fixed.csv").write_text("S21\n" + "".join(f"1+{k % 3 / 10}i\n" for k in range(20)))
    np.save(
        "sweeps.npy", 0.1 + np.exp(-((np.arange(32) - np.linspace(3, 28, 40)[:, None]) ** 2) / 6)
    )


def run(command):
    return CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)


def numbers(command):
    result = run(f"{command} --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_compare_is_the_papers_setting_from_an_imperfect_start():
    found = numbers("compare")
    assert found == mf.summarise(mf.monte_carlo(mf.Scenario(start="imperfect"), bound=True))
    assert set(found["filters"]) == {"none", "line", "lms", "bilms", "ekf", "ukf"}
    assert not Path("results").exists()


def test_compare_passes_its_flags():
    flags = "--filters lms,rts --trials 9 --steps 7 --snr 20 --rx 4 --tx 8"
    flags += " --paths 2 --start perfect --seed 3 --jobs 1"
    scenario = mf.Scenario(steps=7, snr_db=20, rx=4, tx=8, paths=2, start="perfect")
    assert numbers(f"compare {flags}") == mf.summarise(
        mf.monte_carlo(scenario, ["lms", "rts"], 9, 3, bound=True)
    )


@pytest.mark.parametrize(
    ("command", "shown", "written"),
    [
        ("compare --trials 20", "Cramér-Rao", "compare.png compare.nc compare.csv"),
        ("compare --steer --trials 2 --steps 5", "steered", "compare.png"),
        ("compare --trace trace.txt --carrier 60e9", "phase removed", "compare.png"),
        ("compare --trace trace.txt --carrier 60e9 --keep-phase", "phase kept", "compare.png"),
        ("paper --trials 20", "ekf, P0 = 0", "paper_start.png paper_snr.png paper_array.png"),
        ("track trace.txt --carrier 60e9 --rx 4x4 --tx 1", "fixed-beam LMS", "track.png track.csv"),
        (
            "track trace.txt --carrier 60e9 --feedback power --animate",
            "LMS is left out",
            "track.gif",
        ),
        (
            "compare-trackers --scenes 1 --trackers sweep,lms --feedback power --no-curves",
            "lms is left out: it needs complex pilots",
            "trackers.png trackers.nc trackers.csv",
        ),
        ("replay sweeps.npy", "neighbour search", "replay.png replay.csv"),
        (
            "estimate fixed.csv --rx-beam 45 --tx-beam 45 --format mat",
            "Last AoA",
            "estimates.png estimates.mat",
        ),
        ("simulate", "Pilots", "log.csv"),
    ],
)
def test_every_command_prints_a_table_and_writes_its_files(command, shown, written):
    command += " --column pilot=S21" * command.startswith("estimate")
    result = run(f"{command} --out a/b")
    assert result.exit_code == 0 and shown in result.stdout, result.stderr
    assert all(Path("a/b", name).stat().st_size > 100 for name in written.split())
    assert numbers(command.replace("--animate", ""))


def test_track_passes_its_flags():
    flags = "--rx 2x4 --tx 8 --tx-axis y --rx-facing x --spacing 0.4 --phase-bits 4 --gain-error 1"
    flags += " --phase-error 9 --snr 25 --feedback power --bandwidth 1e8 --report-step 2 --delay 1"
    flags += " --random-phase --max-probes 9 --wide-beams --unknown-noise --pilot-price 0.02"
    run = mf.track(
        mf.read_trace("trace.txt", carrier=60e9),
        mf.UPA(2, 4, 0.4, phase_bits=4),
        mf.ULA(8, 0.4, axis="y", phase_bits=4),
        **{"rx_facing": "x", "gain_error_db": 1, "phase_error": np.radians(9), "snr_db": 25},
        **{"feedback": "power", "bandwidth": 1e8, "report_step_db": 2, "delay": 1},
        **{"random_phase": True, "max_probes": 9, "wide_beams": True, "known_noise": False},
        **{"pilot_price": 0.02, "probes": None, "filter": "ekf"},
    )
    found = numbers(f"track trace.txt --carrier 60e9 {flags}")
    assert found.pop("read")[0]["file"] == "trace.txt"
    assert found == mf.summarise_track(run)


def test_compare_trackers_passes_its_flags():
    Path("long.txt").write_text(2 * Path("trace.txt").read_text())
    flags = "--carrier 60e9 --trackers neighbour --pilot-cost 0.01 --seed 2"
    trace, radio = mf.read_trace("long.txt", carrier=60e9), mf.Radio(pilot_cost=0.01)
    wanted = mf.summarise_trackers(mf.compare_trackers(["neighbour"], trace, radio, 2))
    found = numbers(f"compare-trackers long.txt {flags}")
    assert found.pop("read")[0]["file"] == "long.txt"
    assert found == wanted


def test_a_simulated_log_is_estimated():
    assert run("simulate --seed 2").exit_code == 0
    found = numbers("estimate results/log.csv --filter rts")
    assert found.pop("read")[0]["counts"] == {"pilots": 300, "slots": 100, "missed_slots": 0}
    assert found == mf.summarise_estimate(
        mf.estimate(mf.simulate_log(mf.Scenario(snr_db=50), 2), "rts")
    )


def test_warnings_go_to_standard_error():
    result = run("estimate fixed.csv --column pilot=S21 --rx-beam 45 --tx-beam 45 --json")
    assert "Warning: the beams in this log cannot separate" in result.stderr
    assert json.loads(result.stdout)["pilots"] == 20


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("compare --filters lms,kalman", "unknown filter 'kalman'"),
        ("compare --trials 0", "trials"),
        ("compare --rho 1.5", "rho"),
        ("compare --snr nan", "snr_db"),
        ("compare --seed -1", "seed"),
        ("compare --start good", "perfect, imperfect"),
        ("compare --mu-angle 50", "step size"),
        ("compare --rx 99999999", "limit"),
        ("compare --keep-phase", "only to a trace"),
        ("compare --out cut.txt", "needs a folder"),
        ("compare --trace absent.json", "absent.json: No such file"),
        ("compare --trace trace.txt", "--carrier"),
        ("compare --trace cut.txt --carrier 6e10", "line 3: the trace is truncated"),
        ("track --rx 8by8", "8x8"),
        ("track --filter rts", "closed-loop filter"),
        ("track --feedback rssi", "complex, power"),
        ("track --animate --json", "needs --out"),
        ("compare-trackers --scenes 1 --trackers kalman", "unknown tracker 'kalman'"),
        ("compare-trackers --scenes 0", "scenes"),
        ("compare-trackers trace.txt --scenes 2", "no other"),
        ("compare-trackers --cities --scenes 2", "no other"),
        ("compare-trackers trace.txt --carrier 6e10", "link trace.txt: it has no usable slot"),
        ("estimate fixed.csv --column pilot=S21", "--rx-beam"),
        ("estimate sweeps.npy", "no pilots"),
        ("replay sweeps.npy --segments pass", "neither a column nor a file"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(command, cause):
    result = run(command)
    errors = [line for line in result.stderr.splitlines() if not line.startswith("Compiling")]
    assert (result.exit_code, result.stdout, len(errors)) == (2, "", 1)
    assert cause in errors[0] and not Path("results").exists()


@pytest.mark.parametrize("name", ["l-room/qdOutput.json", "operating-room/Tx0Rx1.txt"])
def test_real_traces(data, name):
    found = numbers(f"compare --trace '{data / 'qd' / name}'")["filters"]
    assert found["bilms"]["aoa_mse_deg2"] < found["none"]["aoa_mse_deg2"]
