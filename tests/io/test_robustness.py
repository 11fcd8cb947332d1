"""Every reader against files as people save them, damaged files, and files over a limit."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat

import mmwfilter as mf

pytestmark = pytest.mark.filterwarnings("ignore")

ANY_TEXT = {
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.encode("utf-16"),
    "UTF-16 with no mark": lambda t: t.encode("utf-16-be"),
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "CR": lambda t: t.replace("\n", "\r"),
    "blank rows": lambda t: "\n" + t.replace("\n", "\n\n"),
    "no last newline": str.rstrip,
    "title": lambda t: "Run 3, second floor\n\n" + t,
    "title in a code page": lambda t: ("Messung bei 20 °C\n" + t).encode("cp1252"),
}
TABLES = {
    "tabs": lambda t: t.replace(",", "\t"),
    "semicolons": lambda t: t.replace(",", ";"),
    "tabs, decimal commas": lambda t: t.replace(",", "\t").replace(".", ","),
    "semicolons, decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "spaces after commas": lambda t: t.replace(",", ", "),
    "commas and tabs": lambda t: t.replace(",", ", \t"),
    "trailing commas": lambda t: t.replace("\n", ",,\n") + ",,,,,,\n",
    "quotes": lambda t: "".join('"' + line.replace(",", '","') + '"\n' for line in t.split()),
}
TEXTS = {"qd_json": "trace", "qd_text": "trace", "log_text": "log", "sweeps_text": "sweeps"}


@pytest.mark.parametrize(
    ("sample", "form"),
    [(s, f) for s in TEXTS for f in (ANY_TEXT if s == "qd_json" else ANY_TEXT | TABLES)],
)
def test_saved_forms_read_alike(request, readers, save, sample, form):
    text, read = request.getfixturevalue(sample), readers[TEXTS[sample]]
    changed = read(save("changed", (ANY_TEXT | TABLES)[form](text)))
    for found, expected in zip(changed, read(save("clean", text)), strict=True):
        assert_array_equal(found, expected)


MORE = {
    "trace.ns3.txt": "2,\n300,350,\n-90,-99,\n0,0,\n-2,5,\n10,20,\n2,5,\n-170,40,\n",
    "trace.paths.p2m": "# Receiver Set: a\n2\n1 0\n2 1\n-80 1e-7 0\n1 0 -80 9 1e-7 82 180 98 0\n"
    "Tx-Rx\n0 0 6\n30 0 2\n",
    "sweeps.reports.csv": "time,beam,rsrp_dbm\n10:00:00,0,-70\n10:00:00,1,-75\n10:00:01,1,-71\n",
    "sweeps.lists.csv": 'sweep,beams,power\n0,"[0, 2]","[0.5, 1.5]"\n1,[1],[2.5]\n',
    "patterns.angles.csv": "angle_deg,beam0_dBi,beam1_dBi\n-10,3,\n0,8,2\n15,1,9\n",
    "log.frames.csv": "sfn,slot,rsrp,rx_beam_deg,tx_beam_deg\n7,79,-70,40,50\n8,0,-71,40,50\n",
    "log.times.csv": "t_ms,y,rx_beam_deg,tx_beam_deg\n0,1j,4,5\n2,2j,4,5\n4,3j,4,5\n10,4j,4,5\n",
    "trace.rays.csv": "step,gain_db,phase_rad,delay_ns,aod_deg,zod_deg,aoa_deg,zoa_deg\n"
    "0,-80,1,10,20,90,200,90\n2,-81,2,11,21,80,201,100\n",
}


@pytest.fixture(scope="module")
def samples(tmp_path_factory, qd_json, qd_text, log_text, sweeps_text, sionna_arrays):
    folder = tmp_path_factory.mktemp("samples")
    texts = {
        "trace.json": qd_json,
        "trace.txt": qd_text,
        "log.csv": log_text,
        "sweeps.csv": sweeps_text,
    }
    for name, text in (texts | {"patterns.csv": "1,2,3,4\n4,3,2,1\n"} | MORE).items():
        (folder / name).write_text(text)
    log = {"y": [1j, 2, 3], "rx_beam_rad": [1, 2, 3], "tx_beam_rad": 1.0}
    np.savez(folder / "trace.npz", **sionna_arrays)
    np.savez_compressed(folder / "log.npz", **log)
    np.save(folder / "sweeps.npy", np.ones((3, 4)))
    savemat(folder / "log.mat", {"log": log})
    records = np.array([(0, 1j, "a"), (1, [2, 3j], "b")], [(n, "O") for n in ("k", "y", "note")])
    savemat(folder / "log.records.mat", {"r": records, "rx_beam_rad": 1, "tx_beam_rad": 1})
    savemat(folder / "sweeps.mat", {"p": np.ones((3, 4))}, do_compression=True)
    frame = pd.read_csv(folder / "sweeps.csv")
    frame.to_excel(folder / "sweeps.xlsx", index=False)
    frame.to_parquet(folder / "sweeps.parquet")
    mf.save_study(mf.monte_carlo(mf.Scenario(steps=2), ["lms"], 2), folder / "study.nc")
    return folder


SCRAPS = st.binary(max_size=4) | st.sampled_from(
    [
        b"\n",
        b",",
        b";",
        b'"',
        b"[",
        b"{",
        b"-",
        b"nan",
        b"1e999",
        b"9" * 30,
        b"\xff\xff\xff\x7f",
        b"#",
    ]
)
EDITS = st.lists(
    st.tuples(st.integers(0, 9999), st.sampled_from([-1, -1, 0, 3, 10**6]), SCRAPS),
    min_size=1,
    max_size=3,
)
NAMES = "trace.json trace.txt trace.npz log.csv log.npz log.mat "
NAMES += "sweeps.csv sweeps.npy sweeps.mat sweeps.xlsx sweeps.parquet patterns.csv study.nc"


@pytest.mark.parametrize("name", [*NAMES.split(), "log.records.mat", *MORE])
@settings(max_examples=150)
@given(edits=EDITS)
def test_damage_gives_a_result_or_our_error(samples, readers, name, edits):
    read, data = readers[name.split(".")[0]], (samples / name).read_bytes()
    assert read(samples / name)
    for place, cut, scrap in edits:
        at = place * len(data) // 10_000
        data = data[:at] + scrap + data[at + (len(scrap) if cut < 0 else cut) :]
    (path := samples / f"damaged-{name}").write_bytes(data)
    with suppress(mf.FormatError):
        assert name == "study.nc" or not any(np.isinf(part).any() for part in read(path))
        read(path)


def test_long_files_keep_their_rows_and_line_numbers(save):
    rows = [f"{k},{k}.5,1" for k in range(30_000)]
    rows[9_000:9_001] = ["# a remark", "", '"9000",9000.5,1']
    log = mf.read_log(save("a.csv", "\n".join(["slot,i,q", *rows])), rx_beam=1, tx_beam=1)
    assert_array_equal(log.pilot, np.arange(30_000) + 0.5 + 1j)
    for row, cause in (("1,2", "expected 3 values"), ("20000,x,1", "'x'")):
        text = "\n".join(["slot,i,q", *rows[:20_002], row, *rows[20_003:]])
        with pytest.raises(mf.FormatError, match=f"line 20004: {cause}"):
            mf.read_log(save("a.csv", text), rx_beam=1, tx_beam=1)


def test_a_file_over_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(600_000_000)
    with pytest.raises(mf.FormatError, match="over the limit"):
        mf.read_log(tmp_path / "big.csv")


def test_limits_on_unpacked_size_nesting_and_rays(tmp_path, monkeypatch, save, qd_text):
    np.savez_compressed(tmp_path / "a.npz", p=np.zeros((100, 100)))
    savemat(tmp_path / "a.mat", {"p": np.zeros((100, 100))}, do_compression=True)
    pd.DataFrame(np.zeros((1000, 2)), columns=["a", "b"]).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame(np.zeros((1000, 2))).to_excel(tmp_path / "a.xlsx")
    pd.DataFrame({"note": ["x" * 500] * 10}).to_parquet(tmp_path / "b.parquet")
    monkeypatch.setattr("mmwfilter.io.files.MAX_UNPACKED_BYTES", 10_000)
    monkeypatch.setattr("mmwfilter.io.containers.spreadsheet.MAX_FILE_BYTES", 10_000)
    for name in ("a.npz", "a.mat", "a.parquet", "b.parquet", "a.xlsx"):
        with pytest.raises(mf.FormatError, match="unpacks to more"):
            mf.read_sweeps(tmp_path / name)
    nested = {"p": np.ones((2, 2))}
    for _ in range(20):
        nested = {"s": nested}
    savemat(tmp_path / "deep.mat", nested)
    with pytest.raises(mf.FormatError, match="nest deeper"):
        mf.read_sweeps(tmp_path / "deep.mat")
    wide = "5000\n" + (",".join("0" * 5000) + "\n") * 7 + "0\n" * 5000
    with pytest.raises(mf.FormatError, match="limit of 20,000,000 rays"):
        mf.read_trace(save("wide.txt", wide), carrier=60e9)
