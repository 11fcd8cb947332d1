import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import mmwfilter as mf

NAN = np.nan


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


@pytest.mark.parametrize(
    "text",
    [
        "time_ms,rsrp_8,rsrp_16 / 500,-1,-2 / 520,-3,-4 / 580,-5,-6",
        "time_ms,ssb,rsrp / 500,16,-2 / 500,8,-1 / 580,8,-5 / 580,16,-6 / 520,8,-3 / 520,16,-4",
    ],
)
def test_beam_numbers_and_times_travel_with_the_powers(save, text):
    powers, _ = mf.read_sweeps(save("a.csv", text.replace(" / ", "\n")))
    later = 2 * powers[1:]
    assert_array_equal([powers.numbers, later.numbers], [[[8, 16]]] * 2)
    assert_allclose([later.times, later.stamps], [[0.02, 0.08], [520, 580]])
    assert type(powers[:, :1]) is np.ndarray and type(powers.max()) is np.float64
    assert powers.T.numbers is None


def test_a_grid_travels_with_the_powers(save):
    rows = "".join(f"0,{k % 3 + 1},{k // 3},{-k}\n" for k in range(6))
    powers, _ = mf.read_sweeps(save("a.csv", f"sweep,tx_beam,rx_beam,rsrp\n{rows}"))
    assert [axis.tolist() for axis in powers.numbers] == [[0, 1], [1, 2, 3]]


def test_a_folder_of_patterns_is_read_in_numeric_order(save):
    paths = [save(f"beams/beam_{n}.csv", f"{n}\n1\n") for n in (10, 2, 1)]
    assert_array_equal(mf.read_patterns(paths[0].parent), [[1, 1], [2, 1], [10, 1]])


def test_only_beams_are_taken_as_beams(save, tmp_path):
    row = [[3, 1, 4, 1, 5, 9]]
    for header in ("m10,m5,m1,p1,p5,p10", "-45,-27,-9,9,27,45"):
        assert_array_equal(mf.read_sweeps(save("a.csv", f"{header}\n3,1,4,1,5,9\n"))[0], row)
    with pytest.warns(UserWarning, match="not taken as beams: distance_m"):
        found = mf.read_sweeps(save("a.csv", "sweep_id,b0_dB,b1_dB,distance_m\n7,0,10,5\n"))[0]
    assert_allclose(found, [[1, 10]])
    found = mf.read_sweeps(save("a.csv", "b0,b1,b2\n1,,2\n3,,4\n"))[0]
    assert_array_equal(found, [[1, np.nan, 2], [3, np.nan, 4]])
    np.savez(tmp_path / "a", power=np.ones((2, 3)), position=np.ones((2, 2)), segment=["a", "b"])
    powers, passes = mf.read_sweeps(tmp_path / "a.npz")
    assert powers.shape == (2, 3) and passes.tolist() == ["a", "b"]


def test_patterns_leave_out_their_angles_and_index(save):
    save("p/0.csv", "angle_deg,gain\n0,1\n10,5\n20,2\n")
    folder = save("p/1.csv", "0,3\n1,1\n2,7\n").parent
    for path in (folder, save("all.csv", ",0,1,2\n0,1,5,2\n1,3,1,7\n")):
        assert_array_equal(mf.read_patterns(path), [[1, 5, 2], [3, 1, 7]])


def decibels(save, text, **options):
    return 10 * np.log10(mf.read_sweeps(save("a.csv", text.replace(" / ", "\n")), **options)[0])


@pytest.mark.parametrize(
    "text",
    [
        "sweep,beam,rsrp_dbm / 1,2,-3 / 0,0,-1 / 1,1,-4 / 0,2,-2",
        "t,ssb,rsrp,sinr / 0.000,1,-1,9 / 0.001,3,-2,9 / 0.020,3,-3,9 / 0.021,2,-4,9",
        "sfn,slot,SSB Index,SS-RSRP (dBm) / 1022,0,0,-1 / 1022,1,2,-2 / 0,0,1,-4 / 0,1,2,-3",
        "time,beam,level_db / 10:00,b0,-1 / 10:00,b2,-2 / 10:01,b1,-4 / 10:01,b2,-3",
        "seq,beam,dbm / 7,0,-1 / 7,2,-2 / 8,2,-3 / 8,1,-4",
        "seq,beam,value_db / 10,2,-3 / 9,0,-1 / 10,1,-4 / 9,2,-2",
        "sfn.slot,ssb,rsrp / 7.1,0,-1 / 7.1,2,-2 / 7.10,1,-4 / 7.10,2,-3",
        "date,time,beam,dbm / 2026-01-01,10:00:05,0,-1 / 2026-01-01,10:00:05,2,-2"
        " / 2026-01-02,10:00:01,2,-3 / 2026-01-02,10:00:01,1,-4",
        ",s0_db,s1_db / Beam 0,-1, / Beam 1,,-4 / Beam 2,-2,-3",
        "t,ue,mode,beam,rsrp / 0,a,on,B1, / 0,a,on,B0,-1 / 0,a,on,B2,-2"
        " / 1,a,on,B1,-4 / 1,a,on,B2,-3",
        "t,beam_angle_deg,rsrp / 0,0,-1 / 0,20,-2 / 1,10,-4 / 1,20,-3",
        "beam_1,rsrp_1,beam_2,rsrp_2 / 0,-1,2,-2 / 2,-3,1,-4",
        'beams,power_db / "[0, 2]","[-1, -2]" / "[2, 1]","[-3, -4]"',
        'k,power_db / 0,"[-1.  nan\n -2.]" / 1,"[np.float64(-inf), np.float64(-4), -3]"',
        "k,power_db / 0,-1;;-2 / 1,nan;-4;-3",
        "beam,sweep0_db,sweep1_db / 0,-1, / 1,,-4 / 2,-2,-3",
        "rsrp0,sinr0,rsrp1,sinr1,rsrp2,sinr2 / -1,5,N/A,5,-2,5 / -inf,5,-4,5,-3,5",
        "b0_dbm,b1_dbm,b2_dbm / -1,-,-2 / #N/A,-4,-3",
    ],
)
@pytest.mark.filterwarnings("ignore:.*not taken as beams")
def test_one_set_of_sweeps_in_every_layout(save, text):
    assert_allclose(decibels(save, text), [[-1, NAN, -2], [NAN, -4, -3]])


def test_reports_that_come_one_by_one_or_in_pairs(save):
    rows = " / ".join(f"{k},{k % 3},{-k}" for k in range(9) if k != 3)
    expected = [[0, -1, -2], [NAN, -4, -5], [-6, -7, -8]]
    assert_allclose(decibels(save, f"time,beam,p_dbm / {rows}"), expected)
    rows = " / ".join(f"0,{k % 3},{k // 3},{-k}" for k in range(6))
    assert_allclose(decibels(save, f"sweep,tx_beam,rx_beam,rsrp / {rows}"), [-np.arange(6)])


@pytest.mark.parametrize("mark", [255, 127, 99, 0, -256, -999, -32768])
def test_a_mark_for_no_reading_is_never_a_power(save, mark):
    with pytest.warns(UserWarning, match=f"{mark} dBm is taken as a mark"):
        found = decibels(save, f"b0_dBm,b1_dBm / -70,{mark} / {mark},-75.5")
    assert_allclose(found, [[-70, NAN], [NAN, -75.5]])


def test_values_that_look_like_decibels(save):
    text = "b0,b1,b2 / 21.5,25,18 / 22,24.5,17 / 23,23,19"
    with pytest.warns(UserWarning, match="look like dB.*--unit db"):
        assert_allclose(decibels(save, text)[0, 1], 10 * np.log10(25))
    assert_allclose(decibels(save, text, unit="db")[0], [21.5, 25, 18])


HEADERLESS = " / ".join(f"{k // 4},{k % 4},{1.5 + k % 3}" for k in range(16))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#DIV/0!,2,3 / 4,5,6", "line 1: '#DIV/0!'.*spreadsheet's error"),
        ("a0,a1 / 1,2 / #WERT!,5", "line 3: '#WERT!'"),
        ("rsrp0,rsrp1,rssi0,rssi1 / -1,-2,-3,-4", r"'rsrp\*', 'rssi\*' could be the power"),
        ("t,beam,rsrp / 0,0,-70 dBm / 0,1,-71 dBm", "line 2: '-70 dBm'.*not a number"),
        ("t,speed,beam,rsrp / 0,7,0,(70) / 0,7,1,(71)", r"line 2: '\(70\)'.*not a number"),
        ("u0,u1,v0,v1 / 1,2,3,4", "could be the power"),
        (HEADERLESS, "looks like an index"),
        ("Zeit,Strahl,Pegel / " + HEADERLESS, "looks like an index"),
        ("time,rsrp,sinr,lat / 0,-70,5,48.1 / 1,-71,6,48.2", "found no powers"),
        ("t,pci,beam,rsrp / 0,1,0,-70 / 0,2,0,-80", "several links.*--segments pci"),
        ("t,beam,rsrp / 0,0,-70 / 0,1,-70 / 0,0,-80", "line 4: this beam already"),
        ("t,beam,rsrp / 0,5,-70 / 1,5,-71 / 2,6,-72 / 3,6,-70 / 4,6,-71", "--column sweep="),
        ('k,power / 0,"[1, 2, 3]" / 1,"[1, 2]"', "line 3: this list of powers is too short"),
        ("k,power / 0,[1 2 3 ... 7 8]", "cut out in printing"),
        ("sweep,b0,b1 / 0,1,2 / 1,1,2 / 2,1,2 / mean,1,2", "line 5: 'mean'"),
        ("sweep,b0,b1 / 0,1,2 / 1,1,2 / 2,1,2 / ,1,2", "line 5.*row of totals"),
        ("site,b0,b1 / a,1,2 / b,1,2 / Average,1,2", "line 4: this is a row of totals"),
        (",RSRP,,SINR, / t,b0,b1,b0,b1 / 0,1,2,3,4", "have one name"),
        (" / ".join(f"{k % 4},{20 + k * k % 7}" for k in range(16)), "looks like an index"),
        ("beam,rsrp0,rsrp1 / " + " / ".join(f"{k % 4},-1,-2" for k in range(8)), "named in 'beam'"),
        ("rsrp,rsrp,rsrp / 0,1,2 / -70,-71,-72", "second header"),
        ("b0_db,b1_db / 500,600 / 700,800", "impossible in dB"),
    ],
)
def test_sweeps_that_are_ambiguous_or_damaged(save, text, cause):
    with pytest.raises(mf.FormatError, match=cause):
        decibels(save, text)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("t,panel,beam,p / 0,0,0,1 / 0,0,1,2 / 1,1,0,3 / 1,1,1,4", "'panel' varies"),
        ("t,b0,b1" + "".join(f" / {-k},1,2" for k in range(6)), "'t' often falls"),
        ("amplitude0,amplitude1 / 1,2", "taken as power"),
        ("p0,p1,p2" + " / 0.3,0.2,0.1" * 6, "ranked list"),
        ("5,17,25,30,35,43 / 9,99,1,1,1,1 / 1,9,99,1,1,1", "like a header"),
        ("rsrp0,rsrp1,rsrp2 / 21,25,18 / 22,24,17 / 23,23,19", "taken as linear"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*look like dB")
def test_sweeps_that_may_mean_something_else(save, text, doubt):
    with pytest.warns(UserWarning, match=doubt):
        decibels(save, text)


@pytest.mark.parametrize("name", ["idx", "best_beam", "ssb_indices"])
def test_the_strongest_few_come_with_their_beams(tmp_path, name):
    powers = np.random.default_rng(0).random((20, 5))
    beams = np.argsort(-powers)[:, :3]
    strongest = np.take_along_axis(powers, beams, 1)
    np.savez(tmp_path / "a", power=strongest, **{name: beams})
    expected = np.where(powers >= strongest[:, -1:], powers, NAN)
    assert_array_equal(mf.read_sweeps(tmp_path / "a.npz")[0], expected)


def test_a_matrix_runs_across_its_beams(tmp_path):
    powers = np.random.default_rng(0).random((20, 7))
    savemat(tmp_path / "a.mat", {"pwr": powers.T, "beamAngles": np.linspace(-45, 45, 7)})
    assert_array_equal(mf.read_sweeps(tmp_path / "a.mat")[0], powers)
    savemat(tmp_path / "a.mat", {"pwr": powers.T, "angles": np.linspace(-45, 45, 7)})
    with pytest.warns(UserWarning, match="'angles' has a value for each"):
        mf.read_sweeps(tmp_path / "a.mat")


def test_options_decide_and_the_report_tells(save, caplog):
    text = "time,rsrp0,rsrp1,rssi0,rssi1 / 0,-1,-2,-3,-4"
    with caplog.at_level(logging.INFO, "mmwfilter.read"):
        assert_allclose(decibels(save, text, columns={"power": "rssi*"}), [[-3, -4]])
    read = caplog.records[0].read
    assert read["columns"]["power"] == ["rssi0", "rssi1"] and read["units"] == {"power": "dBm"}
    assert read["left_out"] == ["rsrp*"] and read["counts"]["beams"] == 2
    numbered = {"sweep": "0", "beam": "1", "power": "2"}
    assert_allclose(
        decibels(save, HEADERLESS, unit="db", columns=numbered)[1], [2.5, 3.5, 1.5, 2.5]
    )
    path = save("b.csv", "t,pci,beam,p\n0,1,0,1\n0,2,0,2\n0,1,1,3\n0,2,1,4\n")
    powers, passes = mf.read_sweeps(path, segments="pci")
    assert (powers.tolist(), passes.tolist()) == ([[1, 3], [2, 4]], ["1", "2"])


def test_a_matrix_runs_along_its_time_and_a_counter_is_no_pass(tmp_path):
    powers = np.random.default_rng(0).random((5, 3))
    savemat(tmp_path / "a.mat", {"pwr": powers.T, "t": np.arange(5) / 9, "seq": np.arange(5)})
    found, passes = mf.read_sweeps(tmp_path / "a.mat")
    assert_array_equal(found, powers)
    assert passes is None


@pytest.mark.parametrize(
    "text",
    [
        "angle_deg,beam0_dBi,beam1_dBi / -10,0,10 / 0,10, / 10,0,10",
        "beam,-10°,0°,10° / 0,1,10,1 / 1,10,nan,10",
        "az,sector,gain / 10,1,10 / -10,0,1 / 0,0,10 / 10,0,1 / -10,1,10",
        "angle_deg,gain_-10,gain_0,gain_10 / -5,1,10,1 / 5,10,10,10",
    ],
)
def test_one_set_of_patterns_in_every_layout(save, text):
    found = mf.read_patterns(save("a.csv", text.replace(" / ", "\n")))
    assert_allclose(found, [[1, 10, 1], [10, 10, 10]])


def test_patterns_under_the_angles_that_they_are_steered_to(save):
    rows = [f"{angle},1,2,{angle / 4}\n" for angle in range(12)]
    header = "angle_deg,steer_-30deg,steer_0deg,steer_30deg\n"
    found = mf.read_patterns(save("a.csv", header + "".join(rows)))
    assert_array_equal(found, [[1] * 12, [2] * 12, np.arange(12) / 4])
    with pytest.raises(mf.FormatError, match="--pattern-rows"):
        mf.read_patterns(save("a.csv", header + "".join(rows[:5])))


def test_patterns_are_put_on_one_even_grid(save):
    save("p/README.txt", "Measured in a chamber")
    save("p/b0.csv", "angle,gain_db\n0,0\n10,-inf\n20,10\n40,0\n")
    folder = save("p/b1.csv", "angle,gain_db\n40,10\n20,10\n10,0\n").parent
    assert_allclose(mf.read_patterns(folder), [[1, 0, 10, 5.5, 1], [1, 1, 10, 10, 10]])


def test_a_tall_matrix_of_patterns_is_asked_about(tmp_path):
    gains = np.random.default_rng(0).random((4, 30))
    np.save(tmp_path / "a", gains.T)
    with pytest.raises(mf.FormatError, match="--pattern-rows"):
        mf.read_patterns(tmp_path / "a.npy")
    np.save(tmp_path / "b", np.vstack([np.linspace(-60, 60, 30), gains]).T)
    savemat(tmp_path / "c.mat", {"pattern": gains.T, "az": np.arange(30)})
    for name, rows in (("a.npy", "angles"), ("b.npy", None), ("c.mat", None)):
        assert_array_equal(mf.read_patterns(tmp_path / name, rows=rows), gains)


@pytest.mark.parametrize(("name", "column"), [(None, 1), ("snr_high", 3)])
def test_the_talon_routers_patterns(data, name, column):
    with pytest.warns(UserWarning, match="taken as dB"):
        found = mf.read_patterns(data / "talon", columns=name and {"gain": name})
    last = np.genfromtxt(max(data.glob("talon/*.csv")), delimiter=",", skip_header=1)[:, column]
    assert found.shape == (36, 427) and np.isfinite(found).all()
    assert_allclose(10 * np.log10(found[-1, ~np.isnan(last)]), last[~np.isnan(last)])
