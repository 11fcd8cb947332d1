"""Every reader against files as people save them, damaged files, and files over a limit."""

from contextlib import suppress

import numpy as np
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


@pytest.fixture(scope="module")
def samples(tmp_path_factory, qd_json, qd_text, log_text, sweeps_text, sionna_arrays):
    folder = tmp_path_factory.mktemp("samples")
    texts = {
        "trace.json": qd_json,
        "trace.txt": qd_text,
        "log.csv": log_text,
        "sweeps.csv": sweeps_text,
    }
    for name, text in (texts | {"patterns.csv": "1,2,3,4\n4,3,2,1\n"}).items():
        (folder / name).write_text(text)
    log = {"y": [1j, 2, 3], "rx_beam_rad": [1, 2, 3], "tx_beam_rad": 1.0}
    np.savez(folder / "trace.npz", **sionna_arrays)
    np.savez_compressed(folder / "log.npz", **log)
    np.save(folder / "sweeps.npy", np.ones((3, 4)))
    savemat(folder / "log.mat", {"log": log})
    savemat(folder / "sweeps.mat", {"p": np.ones((3, 4))}, do_compression=True)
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
NAMES += "sweeps.csv sweeps.npy sweeps.mat patterns.csv study.nc"


@pytest.mark.parametrize("name", NAMES.split())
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


def test_a_file_over_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(600_000_000)
    with pytest.raises(mf.FormatError, match="over the limit"):
        mf.read_log(tmp_path / "big.csv")


def test_limits_on_unpacked_size_nesting_and_rays(tmp_path, monkeypatch, save, qd_text):
    np.savez_compressed(tmp_path / "a.npz", p=np.zeros((100, 100)))
    savemat(tmp_path / "a.mat", {"p": np.zeros((100, 100))}, do_compression=True)
    for module, name in (("arrays", "a.npz"), ("mat", "a.mat")):
        monkeypatch.setattr(f"mmwfilter.io.{module}.MAX_UNPACKED_BYTES", 10_000)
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
