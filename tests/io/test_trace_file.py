from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import mmwfilter as mf

TRACE = mf.random_scene(0, 12)


def assert_same(found, wanted):
    for name, value in vars(wanted).items():
        np.testing.assert_array_equal(getattr(found, name), value, name)


@pytest.mark.parametrize("trace", [TRACE, replace(TRACE, dt=None), TRACE[3:4]])
def test_a_written_trace_is_read_exactly(trace, tmp_path):
    mf.write_trace(trace, tmp_path / "a.npz")
    assert_same(mf.read_trace(tmp_path / "a.npz"), trace)


def test_format_1_opens_and_a_later_or_damaged_one_is_named(tmp_path):
    file, way = tmp_path / "a.npz", [[[0.0, 1, 0]]]
    rays = {"gain": [[1j]], "delay": [[1e-8]], "arrival": way, "departure": way}
    np.savez(file, mmwfilter_trace_format=1, carrier=28e9, dt=0.5, **rays)
    assert_same(mf.read_trace(file), mf.Trace(**rays, carrier=28e9, dt=0.5))
    for version, cause in ((2, "version 2 needs a newer"), (1, "no array 'carrier'")):
        np.savez(file, mmwfilter_trace_format=version, **rays)
        with pytest.raises(mf.FormatError, match=cause):
            mf.read_trace(file)


def test_bad_arguments_write_nothing(tmp_path):
    with pytest.raises(ValueError, match="written as .npz"):
        mf.write_trace(TRACE, tmp_path / "a.csv")
    with pytest.raises(ValueError, match="a Trace and then a path"):
        mf.write_trace(tmp_path / "a.npz", TRACE)
    assert not list(tmp_path.iterdir())


def test_a_slice_keeps_its_steps_and_their_spacing():
    rays = (getattr(TRACE, n)[[2, 5, 8]] for n in ("gain", "delay", "arrival", "departure"))
    assert_same(TRACE[2:9:3], mf.Trace(*rays, TRACE.carrier, 3 * TRACE.dt))
    assert TRACE[::-1].dt == TRACE.dt
    with pytest.raises(ValueError, match="none of the trace's 12 steps"):
        TRACE[12:]
    with pytest.raises(TypeError, match="slice of steps"):
        TRACE[3]


def test_the_carrier_may_be_an_array_of_one_value_as_in_a_sionna_scene():
    names = "valid", "tau", "theta_t", "phi_t", "theta_r", "phi_r"
    paths = SimpleNamespace(a=np.ones((2,) + (1,) * 5), **dict.fromkeys(names, np.ones((1, 1, 1))))
    assert mf.Trace.from_sionna([paths], carrier=np.array([28e9])).carrier == 28e9
