import csv
import json

import pytest
import xarray

import mmwfilter as mf

LABELS = {"=1+1": "lms", "_größe $x^$": "ekf", "bilms": "bilms"}


@pytest.fixture(scope="module")
def study():
    return mf.monte_carlo(mf.Scenario(steps=3), LABELS, trials=4, seed=2**70, bound=True)


def test_everything_loads_back_whole(study, tmp_path):
    sweeps = [
        mf.sweep(mf.Scenario(steps=2), name, values, trials=2)
        for name, values in (
            ("start", ["perfect", "imperfect"]),
            ("trust_start", [True, False]),
            ("steps", [2, 3]),
        )
    ]
    runs = mf.estimate(mf.simulate_log()), mf.replay([[1, 2], [2, 1]]), mf.track(mf.street_scene(5))
    for dataset in (*sweeps, *runs, study):
        mf.save_study(dataset, tmp_path / "a.nc")
        loaded = mf.load_study(tmp_path / "a.nc")
        xarray.testing.assert_identical(loaded, dataset.assign_attrs(format_version=1))
    assert mf.summarise(loaded) == mf.summarise(study) and int(loaded.seed) == 2**70
    assert mf.Scenario(**json.loads(loaded.parameters)) == mf.Scenario(steps=3)


def test_format_1_stays_readable(root):
    summary = mf.summarise(mf.load_study(root / "tests" / "io" / "study-format-1.nc"))
    assert list(summary["filters"]) == ["none", "lms", "line", "rts"]
    assert (summary["trials"], summary["seed"], summary["scenario"]["steps"]) == (4, 7, 3)
    assert mf.Scenario(**summary["scenario"]).rho == 0.995 and "bound" in summary


def test_a_newer_format_is_refused(study, tmp_path):
    study.assign_attrs(format_version=2).to_netcdf(tmp_path / "a.nc", engine="scipy")
    with pytest.raises(mf.FormatError, match="newer"):
        mf.load_study(tmp_path / "a.nc")


def test_labels_stay_text_in_tables_and_plots(study, tmp_path):
    mf.save_study(study, tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()))
    assert len(rows) == 5 * 3 and (rows[3]["filter"], rows[3]["step"]) == ("'=1+1", "1")
    assert float(rows[3]["aoa_mse_rad2"]) == study.aoa_mse[1, 0]
    figure = mf.plot_study(study)
    figure.savefig(tmp_path / "a.png")
    shown = [[text.get_text() for text in ax.get_legend().get_texts()] for ax in figure.axes]
    assert shown == [["none", "=1+1", "_größe $x^$", "Cramér-Rao bound"], ["line", "bilms"]]


def test_one_selected_result_is_one_row(study, tmp_path):
    mf.save_study(study.isel(filter=1, step=2), tmp_path / "a.csv")
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines())
    assert (row["step"], float(row["aoa_mse_rad2"])) == ("3", study.aoa_mse[1, 2])


def test_a_variable_of_one_scheme_is_blank_for_the_others(tmp_path):
    state = ("slot", ["tracking"], {"scheme": "a"})
    run = xarray.Dataset({"state": state, "snr": ("scheme", [1, 2])}, {"scheme": ["a", "b"]})
    mf.save_study(run, tmp_path / "a.csv")
    rows = csv.DictReader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines())
    assert {row["scheme"]: row["state"] for row in rows} == {"a": "tracking", "b": ""}


def test_a_file_that_cannot_be_replaced_is_named(study, tmp_path):
    (path := tmp_path / "a.csv").mkdir()
    with pytest.raises(OSError) as raised:
        mf.save_study(study, path)
    assert raised.value.filename == str(path) and list(tmp_path.iterdir()) == [path]


def test_a_failed_write_leaves_the_old_file(study, tmp_path):
    (path := tmp_path / "a.nc").write_text("old")
    with pytest.raises(TypeError):
        mf.save_study(study.assign_attrs(unwritable={}), path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_one_variable_as_csv(tmp_path):
    error = mf.monte_carlo(mf.Scenario(steps=2), ["lms"], trials=2).aoa_mse
    mf.save_study(error, tmp_path / "a.csv")
    header, first = (tmp_path / "a.csv").read_text().splitlines()[:2]
    column = header.split(",").index("aoa_mse_rad2")
    assert float(first.split(",")[column]) == error[0, 0]
