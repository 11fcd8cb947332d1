import copy
import pickle
import runpy

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mmwfilter as mf
from mmwfilter.symbolic import SymbolicMeasurement, derive


@settings(max_examples=8)
@given(st.integers(1, 9), st.integers(1, 9), st.integers(1, 2), st.booleans(), st.integers(0, 99))
def test_sympy_closed_form_and_differences_agree(differences, m, n, paths, planar, seed):
    rng = np.random.default_rng(seed)
    rx = mf.UPA(2, 3) if planar else mf.ULA(m, rng.uniform(0.2, 1.5))
    beams = rng.uniform(0, np.pi, 2 + planar)
    pilot = mf.BeamMeasurement(rx, mf.ULA(n), beams[:-1], beams[-1], 30)
    symbolic = derive(pilot, paths)
    for spread in (0, 1e-8, 0.1, 1):
        angles = np.repeat(beams, paths) + spread * rng.normal(size=len(beams) * paths)
        x = np.append(rng.normal(size=2 * paths), angles)
        assert_allclose(symbolic.h(x), pilot.h(x), rtol=0, atol=1e-10)
        assert_allclose(symbolic.jacobian(x), pilot.jacobian(x), rtol=0, atol=1e-10)
        assert_allclose(symbolic.jacobian(x), differences(symbolic.h, x), atol=1e-6)


def test_every_filter_takes_the_sympy_model(model, x0, P0, zs):
    symbolic = mf.StateSpaceModel(model.channel, derive(model.measurement))

    for name in ("lms", "bilms", "ekf", "ukf"):
        runs = [mf.filter_trials(name, m, zs[None], x0, P0) for m in (model, symbolic)]
        assert_allclose(*runs, atol=1e-9)


def test_real_and_complex_entries_and_parameters():
    a, b, c = sp.symbols("a b c")
    own = SymbolicMeasurement([a * b * c, sp.exp(sp.I * a), sp.Abs(b)], [a, b], parameters=[c])
    assert_allclose(own.h([0, -2], 3), [0, 1, 0, 2])
    assert_allclose(own.jacobian([0, -2], 3), [[-6, 0], [0, 0], [1, 0], [0, -1]])
    assert own.h([[0], [-2]], 3).shape == (4, 1)


def test_bad_expressions():
    a, b = sp.symbols("a b")
    with pytest.raises(ValueError, match="never evaluated"):
        SymbolicMeasurement("a + 1", [a])
    with pytest.raises(ValueError, match="holds b"):
        SymbolicMeasurement(a * b, [a])
    with pytest.raises(ValueError, match="finite"):
        SymbolicMeasurement(sp.sqrt(a), [a]).h([-1])


def test_the_proofs_hold(root):
    script = runpy.run_path(root / "derivations" / "closed_form.py")
    assert [claim for claim, holds in script["proofs"]().items() if not holds] == []
    assert not script["is_zero"](script["paper"] - script["dirichlet"])


def test_generated_files_are_fresh(root):
    for name, text in runpy.run_path(str(root / "derivations" / "generate.py"))["files"]().items():
        stored = (root / "derivations" / "generated" / name).read_text(encoding="utf-8")
        assert stored == text, "run python derivations/generate.py"


@given(st.integers(1, 70), st.integers(1, 70), st.floats(0.1, 2), st.integers(0, 999))
def test_generated_code_agrees(root, m, n, d, seed):
    code = runpy.run_path(root / "derivations" / "generated" / "beam_jacobian.py")
    x, beams = np.split(np.random.default_rng(seed).uniform(0, 3, 6), [4])
    pilot = mf.BeamMeasurement(mf.ULA(m, d), mf.ULA(n, d), *beams, 30)
    assert_allclose(code["h"](x, m, n, d, *beams), pilot.h(x), rtol=0, atol=1e-10)
    assert_allclose(code["jacobian"](x, m, n, d, *beams), pilot.jacobian(x), rtol=0, atol=1e-9)


def test_a_power_is_real_and_a_sum_is_expanded(differences):
    a, b, n = sp.symbols("a b n")
    field = b * sp.Sum(sp.exp(sp.I * n * a), (n, 0, 3))
    own = SymbolicMeasurement([sp.log(sp.Abs(field)), field * sp.conjugate(field), field], [a, b])
    x = np.array([0.3, 2])
    y = 2 * np.exp(0.3j * np.arange(4)).sum()
    assert_allclose(own.h(x), [np.log(abs(y)), abs(y) ** 2, y.real, y.imag])
    assert_allclose(own.jacobian(x), differences(own.h, x), atol=1e-6)


def test_a_filter_on_a_symbolic_measurement_goes_to_a_worker(x0, P0, zs):
    pilot = mf.BeamMeasurement(mf.ULA(3), mf.ULA(2), 0.8, 0.7, snr_db=20)
    measurements = pilot, mf.symbolic.derive(pilot)
    models = [mf.StateSpaceModel(mf.ChannelProcess(), each) for each in measurements]
    by_hand, derived = (mf.make_filter("bilms", model, x0, P0) for model in models)
    by_hand.batch_filter(zs)
    derived.batch_filter(zs[:5])
    for twin in (pickle.loads(pickle.dumps(derived)), copy.deepcopy(derived)):
        twin.batch_filter(zs[5:])
        np.testing.assert_allclose(twin.smooth(), by_hand.smooth(), atol=1e-9)


@pytest.mark.parametrize(
    ("rx", "tx", "tones"),
    [(mf.ULA(3, 0.7), mf.UPA(2, 2), [-4e7, 1e7]), (mf.UPA(2, 2), mf.ULA(2), None)],
)
def test_sympy_derives_the_hybrid_jacobian(rx, tx, tones):
    rng = np.random.default_rng(0)
    w, f = (rng.normal(size=(2, 2 * array.size)).view(complex) for array in (rx, tx))
    pilot = mf.HybridMeasurement(rx, tx, w, f[0], 0.1, tones=tones, chains=2)
    units = np.repeat([1] * 5 + [1e-8] * (tones is not None), 2)
    x, symbolic = rng.uniform(0, 3, len(units)) * units, derive(pilot, 2)
    assert_allclose(symbolic.h(x), pilot.h(x), rtol=0, atol=1e-10)
    assert_allclose(symbolic.jacobian(x) * units, pilot.jacobian(x) * units, rtol=0, atol=1e-10)


@given(st.integers(1, 70), st.integers(1, 70), st.floats(0.1, 2), st.integers(0, 999))
def test_generated_hybrid_code_agrees(root, m, n, d, seed):
    code = runpy.run_path(root / "derivations" / "generated" / "hybrid_jacobian.py")
    rng, units = np.random.default_rng(seed), np.array([1, 1, 1, 1, 1e-8])
    x, (w, f) = rng.uniform(0, 3, 5) * units, (rng.normal(size=2 * k).view(complex) for k in (m, n))
    pilot = mf.HybridMeasurement(mf.ULA(m, d), mf.ULA(n, d), w, f, 0.1, tones=[7e7])
    assert_allclose(code["h"](x, m, n, d, w, f, 7e7), pilot.h(x), rtol=0, atol=1e-9)
    generated = code["jacobian"](x, m, n, d, w, f, 7e7)
    assert_allclose(generated * units, pilot.jacobian(x) * units, rtol=0, atol=1e-8)
