import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mmwfilter as mf

CONFIG = "ParameterName\tParameterValue\ncarrierFrequency\t60e9\n"
CONFIG += "totalTimeDuration\t6\nnumberOfTimeDivisions\t3\n"


def test_text_and_json_give_the_same_rays(save, qd_text, qd_json):
    save("paraCfgCurrent.txt", CONFIG)
    terse = qd_json.replace("PAA_TX", "paaTx").replace("AODEL", "aodEl").replace("[-81.5]", "-81.5")
    for name, content in (("Tx0Rx1.txt", qd_text), ("a.json", qd_json), ("b.json", terse)):
        trace = mf.read_trace(save(name, content))
        assert (len(trace), trace.carrier, trace.dt) == (3, 60e9, 2)
        expected = [[10**-4.025, 10**-4.7625 * np.exp(1.5j)], [0, 0], [-(10**-4.075), 0]]
        assert_allclose(trace.gain, expected, atol=1e-15)
        assert_allclose(np.degrees(trace.states(mf.ULA(4), mf.ULA(4))[0, [4, 6]]), [10.5, 10.5])


def test_the_config_is_found_in_the_tools_layout(save, qd_text):
    path = save("room/Output/Ns3/QdFiles/Tx0Rx1.txt", qd_text)
    with pytest.raises(mf.FormatError, match="--carrier"):
        mf.read_trace(path)
    save("room/Input/paraCfgCurrent.txt", CONFIG.replace("60e9", "2,8e10").encode("utf-16"))
    assert mf.read_trace(path).carrier == 28e9
    assert mf.read_trace(path, carrier=5e9).carrier == 5e9
    with pytest.raises(ValueError, match="hertz"):
        mf.read_trace(path, carrier=60)


def test_a_phase_that_holds_the_propagation_keeps_its_doppler(save):
    def read(folder, config, phase):
        save(f"{folder}/paraCfgCurrent.txt", "carrierFrequency\t60e9\n" + config)
        return mf.read_trace(
            save(f"{folder}/t.txt", f"1\n1.001e-8\n0\n{phase}\n90\n0\n90\n0\n")
        ).gain

    assert_allclose(read("a", "enablePhaseOutput\t1", np.pi + 1.2 * np.pi), read("b", "", np.pi))


def test_choosing_a_link(save, qd_json):
    path = save("qdOutput.json", qd_json)
    lengths = [
        len(mf.read_trace(path, link=link, carrier=1e9)) for link in (None, (1, 0), (1, 0, 0, 1))
    ]
    assert lengths == [3, 1, 3]
    with pytest.raises(mf.FormatError, match="no link 2,0.*0,1,0,0 1,0,0,0"):
        mf.read_trace(path, link=(2, 0), carrier=1e9)


def test_nan_paths_are_dropped_and_counted(save, qd_text, qd_json):
    for name, text in (
        ("a.txt", qd_text.replace("99.5", "NaN")),
        ("a.json", qd_json.replace("99.5", "null")),
    ):
        with pytest.warns(UserWarning, match="dropped 1 paths"):
            assert mf.read_trace(save(name, text), carrier=60e9).gain.shape == (3, 1)


def test_damage_is_named_with_its_line(save, qd_text, qd_json):
    for text, cause in (
        (qd_text[: qd_text.rindex("12.5")], "line 14: the trace is truncated"),
        (qd_text[: qd_text.index(",80.5")], "line 5: expected 2 values"),
        (qd_text.replace("-95.25", "weak"), "line 3: 'weak' is not a number"),
        (qd_json[:-30], "line 3: the JSON is truncated"),
        (qd_json.replace("[-81.5]", "[]"), "line 1: gain and delay differ"),
        ('{"TX": ' + "[" * 100_000, "nests deeper"),
        ('{"a": ' * 100_000, "nests deeper"),
        ("", "empty"),
    ):
        with pytest.raises(mf.FormatError, match=cause):
            mf.read_trace(save("trace", text), carrier=60e9)


def test_a_trace_shorter_than_its_config_gets_a_warning(save, qd_text):
    save("paraCfgCurrent.txt", CONFIG.replace("\t3", "\t200"))
    with pytest.warns(UserWarning, match="has 3 steps"):
        mf.read_trace(save("Tx0Rx1.txt", qd_text))


def test_sionna_arrays(tmp_path, sionna_arrays):
    np.savez(tmp_path / "a.npz", **sionna_arrays)
    trace = mf.read_trace(tmp_path / "a.npz")
    assert_allclose(trace.gain, [[1, -2j], [-3j, 0]], atol=1e-12)
    assert (trace.dt, trace.arrival[1, 0, 2]) == (0.01, np.cos(1.1))


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("qd/l-room/qdOutput.json", 200),
        ("qd/l-room-two-arrays/qdOutput.json", 200),
        ("qd/cubicle/qdOutput.json", 1),
        ("qd/point-target/qdOutput.json", 256),
        ("qd/vital-sign/qdOutput.json", 2000),
        ("qd/operating-room/Tx0Rx1.txt", 595),
        ("qd/l-shaped-text/Tx0Rx1.txt", 199),
    ],
)
def test_real_qd_files(data, name, steps):
    assert len(mf.read_trace(data / name, carrier=60e9)) == steps


def test_real_nan_angles_and_sionna_phases(data):
    with pytest.warns(UserWarning, match="dropped 130 paths"):
        mf.read_trace(data / "qd/l-shaped-text/Tx1Rx0.txt", carrier=60e9)
    stored, trace = (
        np.load(data / "sionna/drive_los.npz"),
        mf.read_trace(data / "sionna/drive_los.npz"),
    )
    assert_array_equal(trace.gain[trace.gain != 0], stored["a_cir"][stored["valid"]])
