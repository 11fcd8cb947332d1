from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import mmwfilter as mf
from mmwfilter.io.containers.arrays import read_arrays

FIXED = {"rx_beam": 1.0, "tx_beam": 1.0}
PILOTS = np.array([1 + 2j, -3 - 0.5j, 0.25j])
MIDNIGHT = datetime(2026, 3, 2)


def test_a_plain_log(save, log_text):
    log = mf.read_log(save("log.csv", log_text))
    assert_array_equal(log.slot, [0, 0, 1, 3])
    assert_array_equal(log.pilot, [0.5 - 1.25j, 0.75 + 0.0025j, np.nan, -1.5 + 0.125j])
    assert_allclose(np.degrees(log.rx_beam), [45, 47.5, 45, 45])


@pytest.mark.parametrize("text", ["1+2j", "1+2i", "(1+2j)", "1 + 2i", "1.0e0+2.0E0J", "1+2*i"])
@pytest.mark.parametrize(
    "layout", ["Slot,Y\n0,{}\n1,3i\n", "{}\n3i\n", "t;PILOT\n0,5;{}\n0,7;3i\n"]
)
def test_complex_text(save, text, layout):
    log = mf.read_log(save("log.csv", layout.format(text)), **FIXED)
    assert (log.pilot.tolist(), log.slot.tolist()) == ([1 + 2j, 3j], [0, 1])


def test_other_names_and_units(save):
    path = save("log.csv", "n,S21 a,S21 b,Rx Beam [°],steer\n4,1,2,90,45\n")
    names = {"slot": "n", "real": "S21 a", "imag": "s21_b", "tx_beam": "steer"}
    with pytest.raises(mf.FormatError, match="unit of column 'steer'"):
        mf.read_log(path, columns=names)
    with pytest.raises(mf.FormatError, match="line 2.*looks like degrees"):
        mf.read_log(path, columns=names, unit="rad")
    log = mf.read_log(path, columns=names, unit="deg")
    assert_allclose(
        [log.slot, log.pilot, log.rx_beam, log.tx_beam], [[4], [1 + 2j], [np.pi / 2], [np.pi / 4]]
    )


def test_empty_rows_among_bare_pilots(save):
    assert_array_equal(
        mf.read_log(save("a", "re,im\n1,2\n,\n3,4\n,\n"), **FIXED).pilot, [1 + 2j, np.nan, 3 + 4j]
    )
    with pytest.raises(mf.FormatError, match="line 3: this is a blank line or a missed pilot"):
        mf.read_log(save("b", "y\n1+2j\n\n3+4j\n"), **FIXED)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("slot,y\n0,1j\n1,oops\n", "line 3: 'oops'"),
        ("slot,y\n0,1j\n1,inf\n", "line 3.*infinite"),
        ("slot,y\n1,1j\n0,1j\n", "line 3.*falls"),
        ("slot,y\n0,1j\n99999999999,1j\n", "limit"),
        ("slot,y\n0,1\n1,2\n", "no imaginary part"),
        ("slot,re,im\n0,1,2\n1,3\n", "line 3: expected 3 values"),
        ("slot,re,im\n0,1,2\n1,3,\n", "line 3: half of the pilot"),
        ("re,im\n0,5,1,5\n0,25,1,75\n", "decimal commas"),
        ("re\tim\n1,234\t5,678\n", "ambiguous"),
        ("re;im\n1.234;5,6\n", "ambiguous"),
        ("y,z\n1j,2j\n", "both 'y' and 'z'"),
        ("a,b,c\n1,2,3\n", "no pilots among the columns 'a', 'b', 'c'"),
        ("slot,y\n", "no rows"),
        ("time,y\n10:00:00,1j\n10:00:01,2j\nTotal,3j\n", "line 4: 'Total'"),
        ("re,im\n1,2\n(1.5),2\n", "line 3.*not a number"),
    ],
)
def test_bad_logs_name_the_cause(save, text, cause):
    with pytest.raises(mf.FormatError, match=cause):
        mf.read_log(save("log.csv", text), **FIXED)


def test_array_files(tmp_path):
    record = np.rec.fromarrays([PILOTS.real, PILOTS.imag], names="I,Q")
    for name, array in (("a", PILOTS), ("b", PILOTS.view(float).reshape(3, 2)), ("c", record)):
        np.save(tmp_path / name, array)
    np.savez_compressed(tmp_path / "d", y=PILOTS, note="text", other=np.ones((7, 7)))
    savemat(
        tmp_path / "e.mat", {"Pilot": PILOTS, "note": "text", "cell": np.array([1, "a"], object)}
    )
    savemat(tmp_path / "f.mat", {"log": {"y": PILOTS, "slot": [0, 1, 2]}}, do_compression=True)
    for path in tmp_path.iterdir():
        assert_array_equal(mf.read_log(path, **FIXED).pilot, PILOTS)


def test_a_matrix_of_pilots_is_slots_by_beams(tmp_path):
    pilots = np.outer([1, 2], PILOTS)
    savemat(
        tmp_path / "a.mat",
        {"y": pilots, "rx_beam_rad": [1, 2, 3], "tx_beam_deg": 90, "aoa_rad": [1, 2]},
    )
    log = mf.read_log(tmp_path / "a.mat")
    assert_array_equal(
        [log.slot, log.rx_beam, log.aoa], [[0, 0, 0, 1, 1, 1], [1, 2, 3] * 2, [1, 1, 1, 2, 2, 2]]
    )
    assert_array_equal(log.pilot, pilots.ravel())


def test_a_cut_v73_file_and_pickles_are_refused(save, tmp_path):
    with pytest.raises(mf.FormatError, match="not a readable .mat file"):
        mf.read_log(save("a.mat", b"MATLAB 7.3 MAT-file".ljust(600)))
    np.save(tmp_path / "a.npy", np.array([{}], object))
    with pytest.raises(mf.FormatError, match="pickled"):
        mf.read_log(tmp_path / "a.npy")


@pytest.mark.parametrize(
    "text",
    [
        "site,mode,op,I,Q\na,b,c,1,2\na,b,c,3,4\n",
        "Date,2024\nslot,I,Q\n0,1,2\n1,3,4\n",
        "fc,60e9\nN,16\nI,Q\n1,2\n3,4\n",
        "timestamp,I,Q\n2026-01-01T10:00:00,1,2\n2026-01-01T10:00:01,3,4\n",
        "x,y,z,I,Q\n0,0,0,1,2\n0,0,0,3,4\n",
        "slot,t,time,I,Q\n0,5,5,1,2\n1,5,5,3,4\n",
        "0,1\n1,2\n3,4\n",
        "0\n(1+2j)\n(3+4j)\n",
        "# the real and imaginary parts\n1 2\n3 4\n",
    ],
)
def test_logs_with_more_than_pilots(save, text):
    log = mf.read_log(save("log.csv", text), **FIXED)
    assert (log.pilot.tolist(), log.slot.tolist()) == ([1 + 2j, 3 + 4j], [0, 1])


def test_a_line_of_words_does_not_hide_the_rows_above_it(save):
    with pytest.raises(mf.FormatError, match="line 2"):
        mf.read_log(save("log.csv", "1,2\nbad,row\n3,4\n5,6\n"), **FIXED)


def test_a_whole_matlab_workspace(tmp_path):
    savemat(tmp_path / "a.mat", {"rx": {"y": PILOTS}, "cal": {"y": 2 * PILOTS}, "K": 16})
    with pytest.raises(mf.FormatError, match="'rx.y' and 'cal.y'"):
        mf.read_log(tmp_path / "a.mat", **FIXED)
    log = mf.read_log(tmp_path / "a.mat", columns={"pilot": "rx.y"}, **FIXED)
    assert_array_equal([log.pilot, log.slot], [PILOTS, [0, 1, 2]])


def slots(save, header, rows, **options):
    lines = [f"{header},i,q", *(",".join(map(str, np.ravel(row))) + ",1,2" for row in rows)]
    found = mf.read_log(save("log.csv", "\n".join(lines)), **FIXED, **options).slot
    return (found - found[0]).tolist()


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("sfn,slot", [(1023, 78), (1023, 79), (0, 0), (0, 3), (2, 1)], [0, 1, 2, 5, 163]),
        ("Frame,Slot", [(5, 0), (5, 10), (6, 0), (6, 10), (8, 0)], [0, 10, 20, 30, 60]),
        ("sfn,slot", [(12, 990), (12, 991), (13, 1040)], [0, 1, 50]),
        ("sfn,slot", [(0, 78), (0, 79), (1, 80)], [0, 1, 2]),
        ("frame_rx,nr_slot_rx", [(1023, 19), (0, 0), (1, 0)], [0, 1, 21]),
        ("frame.slot", ["1023.1", "1023.10", "1023.19", "0.0"], [0, 9, 18, 19]),
        ("sfn,sf", [(3, 9), (4, 0), (4, 2)], [0, 1, 3]),
        ("full_secs,frac_secs", [(7, 0.5), (7, 0.75), (8, 0), (9, 0.25)], [0, 1, 2, 7]),
        ("sec,nanosec", [(7, 5e8), (7, 7.5e8), (8, 0), (9, 2.5e8)], [0, 1, 2, 7]),
        ("sfn", [1022, 1023, 0, 4], [0, 1, 2, 6]),
        ("sfn,subframe", [(3, 9), (4, 0), (4, 2)], [0, 1, 3]),
        ("sfn,subframe,slot", [(3, 9, 6), (3, 9, 7), (4, 0, 0), (4, 1, 1)], [0, 1, 2, 11]),
        ("sfn,subframe,slot", [(3, 8, 70), (3, 9, 77), (4, 0, 2)], [0, 7, 12]),
    ],
)
def test_frames_and_slots_count_on(save, header, rows, expected):
    assert slots(save, header, rows) == expected


def test_a_frame_whose_length_does_not_show_is_asked_for(save):
    bursts = [(0, 3), (0, 4), (2, 5), (2, 6)]
    for wrong in (None, 2):
        with pytest.raises(mf.FormatError, match="--slots-per-frame"):
            slots(save, "sfn,slot", bursts, slots_per_frame=wrong)
    assert slots(save, "sfn,slot", bursts, slots_per_frame=80) == [0, 1, 162, 163]
    with pytest.warns(UserWarning, match="whole frames cannot be seen"):
        assert slots(save, "slot", [18, 19, 0, 1]) == [0, 1, 2, 3]


TICKS = np.r_[0:40, 41:50, 200:260]


@pytest.mark.parametrize(
    "stamp",
    [
        lambda k, late: 0.02 * (k + late),
        lambda k, late: 1_790_000_000_000_000_000 + 125 * int(k),
        lambda k, late: (MIDNIGHT + timedelta(seconds=k + late - 99)).isoformat() + "+02:00",
        lambda k, late: f"{MIDNIGHT + timedelta(seconds=k + late - 99):%H:%M:%S.%f}",
        lambda k, late: f"{MIDNIGHT + timedelta(seconds=k + late - 99):%d/%m/%Y %H:%M:%S.%f}",
        lambda k, late: f"{MIDNIGHT + timedelta(seconds=int(k) - 99):%m/%d/%Y %I:%M:%S %p}",
        lambda k, late: f"{MIDNIGHT + timedelta(seconds=int(k) - 99):%d-%b-%Y %H:%M:%S}",
    ],
)
def test_a_pause_in_regular_stamps_is_missed_slots(save, stamp):
    jitter = np.random.default_rng(0).uniform(-0.15, 0.15, len(TICKS))
    assert slots(save, "time", map(stamp, TICKS, jitter)) == TICKS.tolist()


def test_stamps_that_are_late_shared_or_irregular(save):
    late = [*range(10), 10.7, *range(11, 20)]
    assert slots(save, "t", late) == [*range(20)]
    assert slots(save, "t", [0, 0, 5, 5, 10, 25]) == [0, 0, 1, 1, 2, 5]
    with pytest.warns(UserWarning, match="no regular period"):
        irregular = np.cumsum(np.random.default_rng(0).exponential(size=50))
        assert slots(save, "t", irregular) == [*range(50)]
    bursts = np.add.outer(20 * np.arange(8), [0, 0.25, 0.5]).ravel()
    with pytest.warns(UserWarning, match="bursts"):
        slots(save, "time_ms", bursts)
    assert slots(save, "time_ms", bursts, slot_time=0.02) == [k // 3 for k in range(24)]


def test_a_long_pause_in_irregular_stamps_is_kept(save):
    gaps = np.random.default_rng(0).exponential(size=200)
    gaps[100] = 500 * np.delete(gaps, [0, 100]).mean()
    with pytest.warns(UserWarning, match="no regular period"):
        assert slots(save, "t", np.cumsum(gaps)) == [*range(100), *range(599, 699)]


@pytest.mark.parametrize("header", ["k,time", "frame,uptime", "row,counter"])
def test_a_pause_that_only_an_unused_column_shows(save, header):
    with pytest.warns(UserWarning, match=f"'{header.split(',')[1]}' rises evenly but for pauses"):
        assert slots(save, header, enumerate(TICKS)) == [*range(len(TICKS))]


def test_other_variables_of_a_workspace_are_not_the_pilots(tmp_path):
    def read(**variables):
        savemat(tmp_path / "a.mat", variables)
        return mf.read_log(tmp_path / "a.mat", **FIXED)

    received = np.arange(12) + 1j
    with pytest.raises(mf.FormatError, match="found no pilots"):
        read(i=12, Q=0.1, N=16)
    with pytest.raises(mf.FormatError, match="'pilot' or 'rx' could be"):
        read(pilot=1j ** np.arange(12), rx=received)
    with pytest.warns(UserWarning, match="'y' or 'history' could be"):
        read(y=received[-3:], history=received)
    with pytest.warns(UserWarning, match="2 slots of 6 pilots"):
        read(y=received.reshape(2, 6))


def test_raw_samples(save):
    data = PILOTS.astype("<c8").tobytes()
    assert_array_equal(mf.read_log(save("a.cfile", data), **FIXED).pilot, PILOTS)
    assert_array_equal(mf.read_log(save("a.bin", data), raw=True, **FIXED).pilot, PILOTS)
    noise = np.random.default_rng(0).normal(size=200)
    for name, content, cause in (
        ("a.bin", noise.astype("<f4").tobytes(), "--raw"),
        ("a.cf32", data[:-3], "no whole number"),
        ("a.cf32", noise.tobytes(), "not little-endian complex64"),
        ("a.cf32", (300 * noise).astype("<i2").tobytes(), "not little-endian complex64"),
    ):
        with pytest.raises(mf.FormatError, match=cause):
            mf.read_log(save(name, content), **FIXED)


def test_matlab_records_of_any_length(tmp_path):
    fields = [(name, "O") for name in ("time", "y", "rx_beam_rad")]
    rows = [("10:00:00", [1j, 2], [1, 2]), ("10:00:01", [], []), ("10:00:02", 3j, 3)]
    savemat(tmp_path / "a.mat", {"rec": np.array([*rows, ("10:00:05", 4j, 1)], fields), "y": 4j})
    log = mf.read_log(tmp_path / "a.mat", tx_beam=1)
    assert_array_equal(log.slot, [0, 0, 1, 2, 5])
    assert_array_equal([log.pilot, log.rx_beam], [[1j, 2, np.nan, 3j, 4j], [1, 2, np.nan, 3, 1]])


def test_matlab_cells_and_pilots_by_column(tmp_path):
    sheet = np.array([["slot", "I", "Q"], [4, 1, 2], [6, 3, 4]], object)
    savemat(tmp_path / "a.mat", {"sheet": sheet})
    savemat(tmp_path / "b.mat", {"y": np.array([1 + 2j, 3 + 4j], object), "slot": [4, 6]})
    for name in ("a.mat", "b.mat"):
        log = mf.read_log(tmp_path / name, **FIXED)
        assert_array_equal([log.slot, log.pilot], [[4, 6], [1 + 2j, 3 + 4j]])
    savemat(tmp_path / "c.mat", {"y": np.outer(PILOTS, [1, 2]), "slot": [4, 6], "I": np.eye(4)})
    assert_array_equal(mf.read_log(tmp_path / "c.mat", **FIXED).pilot, [*PILOTS, *2 * PILOTS])


def test_files_that_matlab_itself_wrote():
    folder = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
    if not folder.is_dir():
        pytest.skip("this scipy comes without its test files")
    theta = read_arrays(folder / "testhdf5_7.4_GLNX86.mat")["testdouble"]
    assert_allclose(theta, np.linspace(0, 2 * np.pi, 9))
    for machine in ("6.1_SOL2", "7.4_GLNX86"):
        found = {}
        for kind in ("complex", "structarr", "3dmatrix", "stringarray"):
            found |= read_arrays(folder / f"test{kind}_{machine}.mat")
        assert_allclose(found["testcomplex"], np.exp(1j * theta), atol=1e-12)
        assert_array_equal(found["test3dmatrix"], np.arange(1, 25).reshape(2, 3, 4, order="F"))
        assert found["teststructarr.two"].tolist() == [2, "number 2"]
        assert found["teststringarray"].tolist() == ["one", "two", "three"]


def test_v73_keeps_within_its_file_and_the_limits(tmp_path, save_v73):
    def changed(change):
        with h5py.File(save_v73(tmp_path / "a.mat", {"y": PILOTS}), "r+") as file:
            change(file)
        return mf.read_log(tmp_path / "a.mat", **FIXED)

    assert_array_equal(changed(lambda f: f.update(z=h5py.ExternalLink("b", "/"))).pilot, PILOTS)
    for change, cause in (
        (lambda f: f.create_dataset("big", (10**5, 10**5), "f8", chunks=(9, 9)), "unpacks to"),
        (lambda f: f.create_dataset("far", (2,), "f8", external=[("b", 0, 16)]), "another file"),
        (lambda f: f.update(loop=f["/"]), "referred to twice"),
    ):
        with pytest.raises(mf.FormatError, match=cause):
            changed(change)


@pytest.mark.parametrize(
    ("text", "pilots", "coherent"),
    [
        ("slot,rsrp_dbm\n0,-20\n1,-inf\n2,-40\n", [0.1, np.nan, 0.01], False),
        ("slot,power\n0,4\n1,9\n", [2, 3], False),
        ("magnitude (dB),phase (deg)\n20,90\n0,540\n", [10j, -1], True),
        ("power,y,I,Q\n9,1+2j,1,2\n9,3+4j,3,4\n", [1 + 2j, 3 + 4j], True),
    ],
)
def test_powers_and_polar_pilots(save, tmp_path, text, pilots, coherent):
    log = mf.read_log(save("log.csv", text), **FIXED)
    mf.write_log(log, tmp_path / "again.csv")
    for found in (log, mf.read_log(tmp_path / "again.csv")):
        assert_allclose(found.pilot, pilots, atol=1e-12)
        assert found.coherent == coherent


def test_what_could_be_two_logs_is_refused(save):
    with pytest.raises(mf.FormatError, match=r"parts \('I'\) or complex pilots \('y'\)"):
        mf.read_log(save("log.csv", "y,I,Q\n1j,1,2\n2j,3,4\n"), **FIXED)
    timed = "".join(f"{k / 10},{k % 3 - 70.5}\n" for k in range(9))
    with pytest.raises(mf.FormatError, match="found no pilots"):
        mf.read_log(save("log.csv", timed), **FIXED)
