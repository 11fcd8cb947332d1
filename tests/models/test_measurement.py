import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mmwfilter as mf

BEAM = np.pi / 4


def response(array, angles):
    vector = np.ones(1)
    for size, d, angle in zip(array.shape, array.spacings, np.atleast_1d(angles), strict=True):
        axis = np.exp(-2j * np.pi * d * np.arange(size) * np.cos(angle)) / np.sqrt(size)
        vector = np.kron(vector, axis)
    return vector


def explicit_matrix(x, rx, tx):
    split = len(rx.shape)
    return sum(
        (re + 1j * im) * np.outer(response(rx, a[:split]), response(tx, a[split:]).conj())
        for re, im, *a in x.reshape(2 + split + len(tx.shape), -1).T
    )


def test_exact_values_off_the_beam():
    pilot = mf.BeamMeasurement(mf.ULA(16), mf.ULA(8), BEAM, BEAM, snr_db=30)
    x = [0.6, -0.8, np.radians(47), np.radians(43)]
    J = [
        [0.6021428666, -0.6968986480, -2.5410773261, 0.3155127271],
        [0.6968986480, 0.6021428666, 16.0845767885, -6.9449016430],
    ]
    assert_allclose(pilot.h(x), [0.9188046384, -0.0635751045], rtol=0, atol=1e-10)
    assert_allclose(pilot.jacobian(x), J, rtol=0, atol=1e-10)


def test_exact_values_on_the_beam():
    pilot = mf.BeamMeasurement(mf.ULA(16), mf.ULA(16), BEAM, BEAM, snr_db=30)
    x, J = [1, 0, BEAM, BEAM], [[1, 0, 0, 0], [0, 1, 16.6608110181, -16.6608110181]]
    assert_allclose(pilot.h(x), [1, 0], rtol=0, atol=1e-10)
    assert_allclose(pilot.jacobian(x), J, rtol=0, atol=1e-10)
    assert_allclose(pilot.R, 0.128 * np.eye(2))


@st.composite
def arrays(draw):
    spacing, bits = draw(st.sampled_from([0.3, 0.5, 1.0, 2.5])), draw(st.sampled_from([None, 1, 3]))
    if draw(st.booleans()):
        return mf.ULA(draw(st.integers(1, 40)), spacing, phase_bits=bits)
    return mf.UPA(draw(st.integers(1, 6)), draw(st.integers(1, 6)), (spacing, 0.5), phase_bits=bits)


@given(arrays(), arrays(), st.integers(1, 3), st.integers(1, 3), st.integers(0, 999))
def test_h_is_the_matrix_product_and_J_its_slope(differences, rx, tx, paths, pilots, seed):
    rng = np.random.default_rng(seed)
    beams = [rng.uniform(0, np.pi, (pilots, *[2] * (len(a.shape) - 1))) for a in (rx, tx)]
    angles = rng.uniform(0, np.pi, paths * (len(rx.shape) + len(tx.shape)))
    x, pilot = np.append(rng.normal(size=2 * paths), angles), mf.BeamMeasurement(rx, tx, *beams, 30)
    H = explicit_matrix(x, rx, tx)
    y = np.einsum("pm,mn,pn->p", rx.weights(beams[0]).conj(), H, tx.weights(beams[1]))
    assert_allclose(mf.channel_matrix(x, rx, tx), H, atol=1e-12)
    assert_allclose(pilot.h(x), y.view(float), atol=1e-11)
    assert_allclose(pilot.jacobian(x), differences(pilot.h, x), atol=1e-5)


@pytest.mark.parametrize(("beam", "angle"), [(0, 0), (0, np.pi), (np.pi, np.pi), (1, 1)])
@pytest.mark.parametrize("offset", [0, 1e-12, 1e-8, 1e-4])
def test_jacobian_at_endfire_and_on_the_grating_lobe(beam, angle, offset):
    array, theta = mf.ULA(64), angle + offset
    terms = response(array, beam).conj() * response(array, theta)
    slope = (terms * 1j * np.pi * np.arange(64) * np.sin(theta)).sum()
    J = mf.BeamMeasurement(array, mf.ULA(1), beam, 0, 30).jacobian([1, 0, theta, 1])
    assert_allclose(J[0] + 1j * J[1], [terms.sum(), 1j * terms.sum(), slope, 0], atol=1e-10)


def test_h_follows_the_shape_of_x(model, x0):
    assert model.measurement.h(x0).shape == (2,)
    assert model.measurement.h(x0[:, None]).shape == (2, 1)
    assert model.measurement.jacobian(x0[:, None]).shape == (2, 4)
    assert model.channel.fx(x0[:, None]).shape == (4, 1)


def test_steering_equals_a_new_measurement(model, x0):
    pilot = model.measurement
    pilot.rx_beam = [0.7, 0.9]
    fresh = mf.BeamMeasurement(pilot.rx, pilot.tx, [0.7, 0.9], [BEAM, BEAM], snr_db=35)
    with pytest.raises(ValueError, match="radians"):
        pilot.steer(0.5, 45)
    assert model.dim_z == 4
    assert_allclose(pilot.h(x0), fresh.h(x0))


def test_hardware_weights():
    weights = mf.ULA(8, phase_bits=2).weights(1.0)
    assert_allclose((weights * np.sqrt(8)) ** 4, 1, atol=1e-12)
    assert abs(np.angle(weights / mf.ULA(8).response(1.0))).max() <= np.pi / 4
    words = mf.ULA(8).response([0.5, 1.0, 2.0])
    assert_allclose(mf.ULA(8, codebook=3 * words).weights([1.05, 1.9]), words[1:])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda a: mf.BeamMeasurement(a, a, 45, 45, 30), "radians"),
        (lambda a: mf.BeamMeasurement(a, a, 1, 1, noise_var=-1), "noise_var must not be negative"),
        (lambda a: mf.BeamMeasurement(a, a, 1, 1), "snr_db or noise_var"),
        (lambda a: mf.BeamMeasurement(a, a, [1, 2], [1, 2, 3], 30), "one per pilot"),
        (lambda a: mf.BeamMeasurement(16, a, 1, 1, 30), "ULA"),
        (lambda a: mf.BeamMeasurement(a, a, 1, 1, 30).h([1, 2, 3]), "4 entries per path"),
        (lambda a: mf.BeamMeasurement(a, a, 1, 1, 30).h([1, 2, 3, np.nan]), "finite"),
        (lambda a: mf.ULA(0), "antennas"),
        (lambda a: mf.ULA(10**9), "limit"),
        (lambda a: mf.ULA(4, -0.5), "spacing"),
        (lambda a: mf.UPA(4, 4, axes="xx"), "perpendicular"),
        (lambda a: mf.ULA(4, codebook=np.ones((3, 5))), "codebook"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(mf.ULA(16))
