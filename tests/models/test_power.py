import numpy as np
import pytest
from numpy.testing import assert_allclose

import mmwfilter as mf
from mmwfilter.symbolic import SymbolicMeasurement, power_expression

BEAMS, GRID = np.linspace(1.2, 1.9, 6), np.linspace(2.4, 0.7, 400)
ARRAY = mf.ULA(8)
TABLE = abs(ARRAY.response(BEAMS).conj() @ ARRAY.response(GRID).T) ** 2


@pytest.mark.parametrize("array", [ARRAY, mf.ULA(5, 0.7, phase_bits=2)])
def test_ideal_powers_agree_with_sympy(array):
    ours = mf.PowerMeasurement(array, BEAMS[:3], noise_var=1)
    theirs = SymbolicMeasurement(*power_expression(array, BEAMS[:3]))
    for x in ([2, 0.3, 1.0], [0.5, 0, BEAMS[1]], [1, 1, 0]):
        assert_allclose(ours.h(x), theirs.h(x), atol=1e-10)
        assert_allclose(ours.jacobian(x), theirs.jacobian(x), atol=1e-10)


def test_a_table_of_ideal_beams_acts_like_them(differences):
    ideal = mf.PowerMeasurement(ARRAY, BEAMS, noise_var=1)
    table, x = mf.PowerMeasurement(patterns=TABLE, angles=GRID, noise_var=1), np.array([2, 1, 1.4])
    table.select([4, 1])
    assert_allclose(table.h(x), ideal.h(x)[[4, 1]], atol=1e-6)
    assert_allclose(table.jacobian(x), differences(table.h, x), atol=1e-6)


@pytest.mark.parametrize("name", ["lms", "ekf", "ukf"])
def test_filters_find_level_floor_and_angle(name):
    powers = mf.PowerMeasurement(patterns=TABLE, angles=GRID, noise_var=1e-4)
    model = mf.StateSpaceModel(mf.LinearProcess(np.eye(3), 1e-6), powers)
    xs, zs = model.simulate([2.0, 0.5, 1.55], 300, seed=0)
    options = {"mu": [0.1, 0.03, 1e-3]} if name == "lms" else {}
    found = mf.filter_trials(name, model, zs[None], [1, 0, 1.5], [1, 1, 0.003], **options)
    assert_allclose(found[0, -1], xs[-1], atol=0.02)


def test_bad_tables():
    with pytest.raises(ValueError, match="not in dB"):
        mf.PowerMeasurement(patterns=TABLE - 1, angles=GRID, noise_var=1)
    with pytest.raises(ValueError, match="radians"):
        mf.PowerMeasurement(patterns=TABLE, angles=np.degrees(GRID), noise_var=1)
