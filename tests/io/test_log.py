import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import mmwfilter as mf

FIXED = {"rx_beam": 1.0, "tx_beam": 1.0}
PILOTS = np.array([1 + 2j, -3 - 0.5j, 0.25j])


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


def test_v73_and_pickles_are_refused(save, tmp_path):
    with pytest.raises(mf.FormatError, match="-v7"):
        mf.read_log(save("a.mat", b"MATLAB 7.3 MAT-file".ljust(600)))
    np.save(tmp_path / "a.npy", np.array([{}], object))
    with pytest.raises(mf.FormatError, match="pickled"):
        mf.read_log(tmp_path / "a.npy")


def test_sweeps(save, sweeps_text, tmp_path):
    powers, passes = mf.read_sweeps(save("a.csv", sweeps_text))
    assert_array_equal(powers, [[0.5, 2.25, 1e-3], [0.25, 1.5, 0.75], [3, 0.5, 0.125]])
    assert passes[0] == passes[1] != passes[2]
    np.save(tmp_path / "b", 10 * np.log10(powers))
    found = mf.read_sweeps(tmp_path / "b.npy", unit="dB", segments=save("s.txt", "5\n6\n6\n"))
    assert_allclose(found[0], powers)
    assert_array_equal(found[1], [5, 6, 6])
    with pytest.raises(mf.FormatError, match="row 1: a power is negative; for dB"):
        mf.read_sweeps(tmp_path / "b.npy")
    with pytest.raises(mf.FormatError, match="one label for each of 3"):
        mf.read_sweeps(tmp_path / "a.csv", segments=save("s.txt", "5\n6\n"))


@pytest.mark.parametrize(
    "text",
    [
        "1,10,100\n10,1,1\n",
        ",0,1,2\n0,1,10,100\n1,10,1,1\n",
        "b1,b10,b2,note\n1,100,10,ok\n10,1,1,\n",
        "a,b,c\ndB,dB,dB\n0,10,20\n10,0,0\n",
        "0,1,2\n1,10,100\n10,1,1\n",
        "pass,0,1,2\n1,1,10,100\n1,10,1,1\n",
        "# by numpy\n 1.0  10 100\n10    1   1\n",
        "time,a (dBm),b (dBm),c (dBm)\n12:00,0,10,20\n12:01,10,0,0\n",
    ],
)
def test_sweep_tables_as_tools_write_them(save, text):
    assert_allclose(mf.read_sweeps(save("a.csv", text))[0], [[1, 10, 100], [10, 1, 1]])


def test_a_folder_of_patterns_is_read_in_numeric_order(save):
    paths = [save(f"beams/beam_{n}.csv", f"{n}\n1\n") for n in (10, 2, 1)]
    assert_array_equal(mf.read_patterns(paths[0].parent), [[1, 1], [2, 1], [10, 1]])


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
    with pytest.raises(mf.FormatError, match="'rx.y', 'cal.y'"):
        mf.read_log(tmp_path / "a.mat", **FIXED)
    log = mf.read_log(tmp_path / "a.mat", columns={"pilot": "rx.y"}, **FIXED)
    assert_array_equal([log.pilot, log.slot], [PILOTS, [0, 1, 2]])


def test_only_beams_are_taken_as_beams(save, tmp_path):
    row = [[3, 1, 4, 1, 5, 9]]
    for header in ("m10,m5,m1,p1,p5,p10", "-45,-27,-9,9,27,45"):
        assert_array_equal(mf.read_sweeps(save("a.csv", f"{header}\n3,1,4,1,5,9\n"))[0], row)
    with pytest.warns(UserWarning, match="not taken as beams: distance_m"):
        found = mf.read_sweeps(save("a.csv", "sweep_id,b0_dB,b1_dB,distance_m\n7,0,10,5\n"))[0]
    assert_allclose(found, [[1, 10]])
    with pytest.raises(mf.FormatError, match="missing"):
        mf.read_sweeps(save("a.csv", "b0,b1,b2\n1,,2\n3,,4\n"))
    np.savez(tmp_path / "a", power=np.ones((2, 3)), position=np.ones((2, 2)), segment=["a", "b"])
    powers, passes = mf.read_sweeps(tmp_path / "a.npz")
    assert powers.shape == (2, 3) and passes.tolist() == ["a", "b"]


def test_patterns_leave_out_their_angles_and_index(save):
    save("p/0.csv", "angle_deg,gain\n0,1\n10,5\n20,2\n")
    folder = save("p/1.csv", "0,3\n1,1\n2,7\n").parent
    for path in (folder, save("all.csv", ",0,1,2\n0,1,5,2\n1,3,1,7\n")):
        assert_array_equal(mf.read_patterns(path), [[1, 5, 2], [3, 1, 7]])
