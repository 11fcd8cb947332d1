"""The files of outside tools, as their sources define them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mmwfilter as mf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def ns3(*steps):
    """Each ray is delay (ns), gain (dB), phase, and two angles of departure and of arrival."""
    lines = []
    for rays in steps:
        rows = zip(*rays, strict=True) if rays else [[0]] * 7
        lines += [f"{len(rays)},", *("".join(f"{value}," for value in row) for row in rows)]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("down, up", [(-30, 30), (120, 60)])
def test_ns3_has_nanoseconds_and_either_vertical_angle(save, down, up):
    ray = (300.25, -100, 0, down, 90, up, -90)
    trace = mf.read_trace(save("walk.txt", ns3([ray], [], [ray, ray])), carrier=1e9)
    assert_allclose(trace.gain, [[-1e-5j, 0], [0, 0], [-1e-5j, -1e-5j]], atol=1e-15)
    assert_allclose(trace.delay[0, 0], 300.25e-9)
    along = np.array([0, 0.75**0.5, -0.5])
    assert_allclose([trace.departure[0, 0], trace.arrival[0, 0]], [along, -along], atol=1e-12)


def test_ns3_can_be_told_its_vertical_angle_and_has_no_phase(save):
    path = save("walk.txt", ns3([(300, -100, 1, 30, 0, 30, 0)]))
    with pytest.warns(UserWarning, match="phases are left out"):
        trace = mf.read_trace(path, carrier=1e9, vertical="zenith")
    assert_allclose([trace.gain[0, 0], trace.arrival[0, 0, 2]], [1e-5, 0.75**0.5])


@pytest.mark.parametrize(
    ("values", "cause"),
    [("1e-8 -80 0 -5 0 5 0", "may be an elevation"), ("1e-8 400 0 90 0 90 0", "over 300 dB")],
)
def test_rays_that_no_link_has(save, values, cause):
    with pytest.raises(mf.FormatError, match=f"in step 1, .*{cause}"):
        mf.read_trace(save("t.txt", "\n".join(["0", "1", *values.split()])), carrier=1e9)


def test_a_table_with_delays_in_another_unit(save):
    header = "step,gain_db,phase_deg,delay_s,aod_deg,zod_deg,aoa_deg,zoa_deg\n"
    with pytest.raises(mf.FormatError, match="a delay is over 1 s"):
        mf.read_trace(save("a.csv", header + "0,-80,0,300,0,90,0,90\n"), carrier=1e9)


INSITE = """# Receiver Set: route
      3
     1     2
 -79.96   0.10000E-06   0.20000E-08
    1   0   -80.0000 {0}  0.10025E-06    60.0000   180.0000   120.0000     0.0000
Tx-Rx
 0.0E+00   0.0E+00   0.6E+01
 0.3E+02   0.0E+00   0.2E+01
    2   1  -100.0000 {0}  0.20000E-06    90.0000    90.0000    90.0000   -90.0000
Tx-R-Rx
 0.0E+00   0.0E+00   0.6E+01
 0.1E+02   0.9E+01   0.4E+01
 0.3E+02   0.0E+00   0.2E+01
     2     0
     3     0
"""


def test_insite_with_and_without_phases(save):
    trace = mf.read_trace(save("a.paths.t001_01.r002.p2m", INSITE.format(90)), carrier=1e9)
    assert_allclose(trace.gain, [[1e-4j, 1e-5j], [0, 0], [0, 0]], atol=1e-15)
    assert_allclose(trace.delay[0], [1.0025e-7, 2e-7])
    assert_allclose(trace.arrival[0], [[-(0.75**0.5), 0, 0.5], [0, 1, 0]], atol=1e-12)
    assert_allclose(trace.departure[0], [[0.75**0.5, 0, -0.5], [0, -1, 0]], atol=1e-12)
    with pytest.warns(UserWarning, match="no phases"):
        old = mf.read_trace(save("renamed.txt", INSITE.format("")), carrier=1e9)
    assert_allclose(old.gain[0], [-1e-4j, 1e-5], atol=1e-15)
    assert_allclose(old.arrival, trace.arrival)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (INSITE.format(0).removesuffix("     3     0\n"), "truncated"),
        (INSITE.format(0).replace("-100.0000", "weak"), "line 9"),
        ("# Receiver Set: route\n1 0.0 0.0 2.0 30.0 -80.0 12.0\n", r"InSite.*'\.paths\.'"),
    ],
)
def test_insite_files_that_are_damaged_or_of_another_kind(save, text, cause):
    with pytest.raises(mf.FormatError, match=cause):
        mf.read_trace(save("a.p2m", text), carrier=1e9)


@pytest.mark.parametrize(
    ("config", "steps", "dt"),
    [("numberOfTimeDivisions\t4", 4, 0.25), ("totalTimeDuration\t5", 10, 0.5), ("", 3, None)],
)
def test_a_qd_config_has_the_tools_defaults(save, config, steps, dt):
    save("paraCfgCurrent.txt", f"ParameterName\tParameterValue\n{config}\n")
    trace = mf.read_trace(save("Tx0Rx1.txt", "1\n1e-8\n-80\n0\n90\n0\n90\n0\n" * steps))
    assert (trace.carrier, trace.dt) == (60e9, dt)


def test_a_qd_config_with_its_columns_swapped_is_not_taken_as_empty(save):
    save("paraCfgCurrent.txt", "ParameterValue\tParameterName\n28e9\tcarrierFrequency\n")
    assert mf.read_trace(save("Tx0Rx1.txt", "1\n1e-8\n-80\n0\n90\n0\n90\n0\n")).carrier == 28e9


def test_sionnas_delays_that_count_from_another_pair_of_antennas(tmp_path):
    tau = np.broadcast_to([0.0, 3e-9], (6, 1, 2, 1, 2, 2)).copy()
    tau[:, :, 0] += 4e-10
    angles = dict.fromkeys(("theta_t", "phi_t", "theta_r", "phi_r"), np.ones(tau.shape))
    np.savez(tmp_path / "a", tau=tau, a=np.ones((*tau.shape, 1), complex), **angles)
    with pytest.warns(UserWarning, match="normalize_delays=False"):
        trace = mf.read_trace(tmp_path / "a.npz", carrier=np.array([28e9]))  # as scene.frequency
    assert trace.carrier == 28e9


@pytest.fixture
def deepsense(save):
    """A scenario's folder, and the powers in it."""
    powers = np.random.default_rng(0).random((12, 4))
    rows = ["index,unit1_rgb,unit1_pwr_60ghz,unit2_loc,unit1_beam,seq_index,time_stamp[UTC]"]
    for k, sweep in enumerate(powers, 1):
        name = f"./unit1/mmWave_data/mmWave_power_{k}.txt"
        save(f"scenario/{name}", "".join(f"{value:.18e}\n" for value in sweep))
        stamp = f"['02-14-37-{80 * k}']"
        rows += [f"{k},./{k}.jpg,{name},./gps_{k}.txt,{sweep.argmax() + 1},{k // 7},{stamp}"]
    return save("scenario/scenario1.csv", "\n".join(rows)).parent, powers


def test_deepsense_by_its_table_its_folder_or_its_sweeps(deepsense):
    folder, expected = deepsense
    for path in (folder / "scenario1.csv", folder):
        powers, passes = mf.read_sweeps(path)
        assert_allclose(powers, expected, rtol=0)
        assert passes.tolist() == ["0"] * 6 + ["1"] * 6
        assert powers.stamps[0] == "['02-14-37-80']" and powers.times is None
    assert_allclose(mf.read_sweeps(folder / "unit1" / "mmWave_data")[0], expected, rtol=0)


def test_deepsense_inside_the_folder_that_unpacking_leaves(deepsense):
    folder, expected = deepsense
    assert_allclose(mf.read_sweeps(folder.parent)[0], expected, rtol=0)


def test_deepsense_with_several_arrays(save):
    powers = np.random.default_rng(0).random((6, 2, 4))
    rows = ["abs_index,unit1_pwr2,unit1_pwr2_max-pwr,unit1_pwr1,unit1_pwr1_best-beam"]
    for k, sweep in enumerate(powers):
        for array, part in enumerate(sweep, 1):
            save(f"pwr{array}/{k}.txt", "".join(f"{value:.18e}\n" for value in part))
        rows += [f"{k},pwr2/{k}.txt,{sweep[1].max()},pwr1/{k}.txt,{sweep[0].argmax()}"]
    table = save("scenario36.csv", "\n".join(rows))
    assert_allclose(mf.read_sweeps(table)[0], powers.reshape(6, 8), rtol=0)
    assert_allclose(mf.read_sweeps(table, columns={"power": "unit1_pwr2"})[0], powers[:, 1], rtol=0)
    table.write_text(table.read_text().replace("unit1_pwr2,", "radar_power,"))
    with pytest.raises(mf.FormatError, match="'radar_power', 'unit1_pwr1' could be"):
        mf.read_sweeps(table)


@pytest.mark.parametrize(
    ("delay", "gain", "doubt"), [(0.3, -80, "unit of the delays"), (1e-8, 80, "a loss")]
)
def test_rays_that_few_links_have(save, delay, gain, doubt):
    with pytest.warns(UserWarning, match=doubt):
        mf.read_trace(save("a.txt", f"1\n{delay}\n{gain}\n0\n90\n0\n90\n0\n"), carrier=28e9)


def test_deepsense_with_a_file_amiss(deepsense):
    folder, table = deepsense[0] / "unit1" / "mmWave_data", deepsense[0] / "scenario1.csv"
    (folder / "mmWave_power_3.txt").write_text("1\n2\n")
    with pytest.raises(mf.FormatError, match="power_3.txt: it has 2 values"):
        mf.read_sweeps(folder)
    (folder / "mmWave_power_3.txt").rename(folder / "gps_3.txt")
    with pytest.raises(mf.FormatError, match="line 4: there is no file .*power_3.txt"):
        mf.read_sweeps(table)
    with pytest.raises(mf.FormatError, match="several kinds"):
        mf.read_sweeps(folder)
    table.write_text(table.read_text().replace("./unit1", "../unit1"))
    with pytest.raises(mf.FormatError, match="leads out"):
        mf.read_sweeps(table)
