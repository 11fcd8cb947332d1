"""One table in every container, and a refusal that names each kind of file that is not read."""

import gzip
import hashlib
import json
import pickle
import struct
import sys
import tarfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import mmwfilter as mf

TABLES = {
    "sweeps": "time,pass,b0_dbm,b1_dbm\n2026-03-01 10:00:00,a,-70,\n2026-03-01 10:00:01,a,-71,-75",
    "log": "slot,i,q,rx_beam_deg,tx_beam_deg\n0,0.5,-1.25,45,44.5\n1,,,45,44\n3,-1.5,0.125,45,41",
    "patterns": "angle_deg,beam0_dBi,beam1_dBi\n-10,3,\n0,8,2\n10,1,9",
    "trace": "step,gain_db,phase_rad,delay_ns,aod_deg,zod_deg,aoa_deg,zoa_deg\n0,-8,1,9,2,90,9,90",
}


@pytest.mark.filterwarnings("ignore:.*the phase is taken")
@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_a_table_reads_as_its_text_does(save, readers, kind, suffix):
    text = save("a.csv", TABLES[kind])
    frame, path = pd.read_csv(text), text.with_suffix(suffix)
    if suffix == ".xlsx":
        frame.to_excel(path, index=False, startrow=2, startcol=1)
    else:
        frame.convert_dtypes().to_parquet(path)
    for found, expected in zip(readers[kind](path), readers[kind](text), strict=True):
        assert_array_equal(found, expected)


@pytest.mark.parametrize("write", ["to_excel", "to_parquet"])
def test_dates_in_an_index_and_lists_in_cells(tmp_path, write):
    dates = pd.date_range("2026-03-01", periods=3, freq="500ms", name="time")
    path = tmp_path / ("a.xlsx" if write == "to_excel" else "a.parquet")
    getattr(pd.DataFrame({"power": [[1.5, 2], [3, 4], [5, 6.5]]}, dates), write)(path)
    powers, _ = mf.read_sweeps(path)
    assert (powers.tolist(), powers.times.tolist()) == ([[1.5, 2], [3, 4], [5, 6.5]], [0, 0.5, 1])


def test_the_sheets_of_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    book.active.append(["Measured in the corridor"])
    for title, last in (("run 1", 2), ("run 2", "#DIV/0!")):
        sheet = book.create_sheet(title)
        for row in (["b0", "b1"], [3, 4], [1, last]):
            sheet.append(row)
        book.save(path)
        assert mf.read_sweeps(path if last == 2 else path / "run 1")[0].tolist() == [[3, 4], [1, 2]]
    with pytest.raises(mf.FormatError, match="one of the sheets 'run 1', 'run 2'"):
        mf.read_sweeps(path)
    with pytest.raises(mf.FormatError, match="line 3: '#DIV/0!'"):
        mf.read_sweeps(path / "run 2")


@pytest.mark.parametrize(
    "form", ["{}\r\n{}\r\n", "{}, {}", "b0,b1\n{},{}", "ssb,rsrp\n0,{}\n1,{}", "rsrp\n{}\n{}"]
)
def test_a_folder_with_a_file_for_each_sweep(save, form):
    paths = [save(f"run/scan_{k}.csv", form.format(-k, -20)) for k in (10, 9, 1)]
    powers, _ = mf.read_sweeps(paths[0].parent, unit="db")
    assert_allclose(10 * np.log10(powers), [[-1, -20], [-9, -20], [-10, -20]])


def test_without_the_extra(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(mf.FormatError, match=r"needs openpyxl.*\[tables\]"):
        mf.read_sweeps(save("a.xlsx", "PK"))


@pytest.fixture
def sigmf(save):
    def write(datatype, samples, captures=(), **more):
        data = save("rec.sigmf-data", samples.tobytes())
        header = {f"core:{key}": value for key, value in {"datatype": datatype, **more}.items()}
        save("rec.sigmf-meta", json.dumps({"global": header, "captures": [*captures]}))
        return data

    return write


def pilots(path, **options):
    return mf.read_log(path, rx_beam=1, tx_beam=1, **options)


@pytest.mark.parametrize(
    ("datatype", "stored"),
    [
        ("cf32_le", np.array([0.5, -0.25, 0, -1], "<f4")),
        ("cf64_be", np.array([0.5, -0.25, 0, -1], ">f8")),
        ("ci16_be", np.array([16384, -8192, 0, -32768], ">i2")),
        ("cu8", np.array([192, 96, 128, 0], "u1")),
    ],
)
def test_sigmf_by_either_file_or_as_an_archive(sigmf, datatype, stored):
    data = sigmf(datatype, stored, sha512=hashlib.sha512(stored.tobytes()).hexdigest())
    meta, whole = data.with_suffix(".sigmf-meta"), data.with_suffix(".sigmf")
    with tarfile.open(whole, "w") as archive:
        for file in (data, meta):
            archive.add(file, f"rec/{file.name}")
    for log in (pilots(data), pilots(meta), pilots(whole), pilots(data, raw=True)):
        assert_array_equal(log.pilot, [0.5 - 0.25j, -1j])


def test_sigmf_with_lost_samples_and_several_channels(sigmf):
    captures = [{"core:sample_start": 0}, {"core:sample_start": 2, "core:global_index": 7}]
    path = sigmf("cf32_le", (1j * np.arange(6)).astype("<c8"), captures, num_channels=2)
    with pytest.raises(mf.FormatError, match="'channel0', 'channel1'.*--column pilot="):
        pilots(path)
    log = pilots(path, columns={"pilot": "channel1"})
    assert (log.slot.tolist(), log.pilot.tolist()) == ([0, 1, 7], [1j, 3j, 5j])


def test_sigmf_that_cannot_be_trusted(sigmf):
    for datatype, more, cause in (
        ("ci16", {}, "byte order"),
        ("ci16_le", {"sha512": "0" * 128}, "checksum"),
        ("ci16_le", {"trailing_bytes": 4}, "non-conforming"),
    ):
        with pytest.raises(mf.FormatError, match=cause):
            pilots(sigmf(datatype, np.ones(8, "<i2"), **more))
    (path := sigmf("ci16_le", np.ones(8, "<i2"))).with_suffix(".sigmf-meta").unlink()
    with pytest.raises(mf.FormatError, match="SigMF.*rec.sigmf-meta"):
        pilots(path)


def test_matlab_dimensions_that_are_tagged_unsigned(tmp_path):
    savemat(path := tmp_path / "a.mat", {"power": [[1.0, 2], [3, 4]]})
    data = path.read_bytes()
    assert data[152:160] == struct.pack("=II", 5, 8)
    path.write_bytes(data[:152] + struct.pack("=I", 6) + data[156:])
    assert_allclose(mf.read_sweeps(path)[0], [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (gzip.compress(b"1,2\n3,4\n"), "gzip"),
        (pickle.dumps({"power": [1, 2]}), "pickle"),
        (b"PK\x03\x04" + bytes(40), "ZIP"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"\.xls"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "Git LFS"),
        (b'{"power": [[1, 2], [3, 4]]}', "JSON|Q-D link"),
        (None, "folder.*a.jpg"),
    ],
)
@pytest.mark.parametrize("kind_of_data", TABLES)
def test_other_files_are_named(save, readers, content, kind, kind_of_data):
    path = save("data", content) if content else save("photos/a.jpg", "x").parent
    with pytest.raises(mf.FormatError, match=kind):
        readers[kind_of_data](path)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.json", "[[1, 2], [3, 4]]", "JSON"),
        ("a.power.t001_01.r002.p2m", "1 0.5 -70\n2 0.6 -71\n", "InSite"),
        ("a.parquet/part-0.parquet", "x", "data set in parts"),
    ],
)
def test_other_files_that_look_like_sweeps(save, tmp_path, name, content, kind):
    save(name, content)
    with pytest.raises(mf.FormatError, match=kind):
        mf.read_sweeps(tmp_path / name.split("/")[0])
