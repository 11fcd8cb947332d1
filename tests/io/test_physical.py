"""Values that are no reading of the link, and what a reader says when it cannot decide."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mmwfilter as mf

STRICT = pytest.mark.filterwarnings("error::UserWarning")
SWEEP, BEAM = np.indices((12, 10)).reshape(2, -1)
DBM = -60.0 - 3 * abs(BEAM - SWEEP / 2) + np.random.default_rng(0).normal(0, 0.5, 120)
FLAT = np.random.default_rng(1).integers(-14, -9, 120)


@pytest.fixture(params=["by report", "by sweep"])
def read(request, tmp_path):
    """Read columns that have a value for each report, or for each sweep, from either layout."""

    def run(table, **options):
        if request.param == "by report":
            flat = {name: v if len(v) == 120 else np.array(v)[SWEEP] for name, v in table.items()}
            flat |= {"sweep": SWEEP, "beam": BEAM}
        else:
            flat = {name: v for name, v in table.items() if len(v) == 12}
            for name in table.keys() - flat.keys():
                flat |= {f"{name}_{b}": table[name][b::10] for b in range(10)}
        pd.DataFrame(flat).to_csv(tmp_path / "a.csv", index=False)
        powers, passes = mf.read_sweeps(tmp_path / "a.csv", unit="db", **options)
        return 10 * np.log10(powers).ravel(), passes

    return run


@pytest.mark.parametrize("name", ["pRx", "rx_dBm", "snr", "Pegel"])
def test_a_level_after_gain_control_is_not_taken_for_the_power(read, name):
    with pytest.raises(mf.FormatError, match=f"'rssi.*far less with the beam than '{name}"):
        read({"rssi": FLAT, name: DBM})
    assert_allclose(read({"rssi": FLAT, name: DBM}, columns={"power": f"{name}*"})[0], DBM)


def test_a_level_that_gain_control_only_compresses(read, save):
    with pytest.raises(mf.FormatError, match="than 'pRx"):
        read({"rssi": 0.6 * DBM, "pRx": DBM})
    with pytest.raises(mf.FormatError, match="than 'pRx"):  # too few readings to judge their noise
        mf.read_sweeps(save("b.csv", "beam,rssi,pRx\n0,-12,-70\n1,-13,-60\n2,-11,-75\n"))
    assert_allclose(read({"rssi": DBM + 40, "pRx": DBM})[0], DBM + 40)


def test_powers_that_ignore_the_beam(read):
    with pytest.warns(UserWarning, match="hardly depend on the beam"):
        read({"rssi": FLAT})


@pytest.mark.parametrize(
    ("fill", "offset"), [(-100, 70), (-128, -30), (-50, 70), (-100, -20), (-327.68, 0)]
)
def test_a_fill_below_all_readings(read, fill, offset):
    with pytest.warns(UserWarning, match=f"{fill} dB is taken as a mark"):
        found, _ = read({"level": np.where(DBM < -75, fill, DBM + offset)})
    assert_allclose(found, np.where(DBM < -75, np.nan, DBM + offset))


@STRICT
def test_a_floor_that_the_readings_reach_is_a_reading(read, save):
    floored = np.maximum(DBM - 25, -100)
    assert_allclose(read({"level": floored})[0], floored)
    pattern = save("a.csv", "angle,b0_db,b1_db\n0,-100,3\n5,10,-100\n10,2,1\n")
    assert_allclose(mf.read_patterns(pattern)[0, 0], 1e-10)


@STRICT
@pytest.mark.parametrize("flags", [(0, 1), (False, True), ("no", "yes"), ("F", "T")])
def test_a_column_of_valid_flags(read, flags):
    valid = (SWEEP + BEAM) % 3 > 0
    found, _ = read({"rsrp": np.where(valid, DBM, -50), "valid": np.take(flags, valid * 1)})
    assert_allclose(found, np.where(valid, DBM, np.nan))


def test_valid_flags_of_pilots_and_of_something_else(save):
    path = save("a.csv", "i,q,is_valid,gps_valid\n1,2,1,0\n3,4,0,1\n5,6,1,1\n")
    assert_array_equal(mf.read_log(path, rx_beam=1, tx_beam=1).pilot, [1 + 2j, np.nan, 5 + 6j])


@STRICT
@pytest.mark.parametrize(
    "name", ["Serving PCI", "nrPci", "NR_CellID", "PCI (serving)", "src_mac", "gNodeB"]
)
def test_a_handover_is_never_one_pass(read, name):
    table = {"rsrp": DBM, name: [207] * 5 + [388] * 7}
    try:
        _, passes = read(table)
    except mf.FormatError as error:
        assert name in str(error) and "--segments" in str(error)
        _, passes = read(table, segments=name)
    assert passes.tolist() == ["207"] * 5 + ["388"] * 7


@pytest.mark.filterwarnings("ignore:.*not taken as beams", "error:.*varies")
@pytest.mark.parametrize("name", ["Neighbor PCI", "ue_speed", "num_cell", "gap"])
def test_other_columns_that_vary_are_no_handover(read, name):
    assert read({"rsrp": DBM, name: [1] * 5 + [2] * 7})[1] is None


def test_a_question_tells_long_names_apart_and_a_hint_has_every_role(save):
    stem = "Primary Carrier Detected Beam Set " * 5
    path = save(
        "a.csv", f"t,ssb,{stem}Filtered RSRP,{stem}Instant RSRP\n0,0,-70,-71\n0,1,-72,-73\n"
    )
    with pytest.raises(mf.FormatError, match="Filtered RSRP', '.*Instant RSRP' could be"):
        mf.read_sweeps(path)
    path = save("b.csv", "u,v\nx,1\ny,2\n")
    for reader, roles in (
        (mf.read_sweeps, "sweep beam rx_beam tx_beam time"),
        (mf.read_log, "amplitude phase slot rx_beam noise_var"),
        (mf.read_trace, "step time carrier aoa_vertical"),
    ):
        with pytest.raises(mf.FormatError) as raised:
            reader(path)
        assert {*roles.split()} <= {*str(raised.value).split("the roles ")[1].split(", ")}
