"""The kernels of the whole channel, each against its definition in NumPy."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mmwfilter.kernels import small, sounding
from mmwfilter.kernels.draws import uniform


def draw(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=(*shape, 2)) @ [1, 1j]


def test_pilots_are_the_product_of_three_factors():
    (M, N, tones), rng = (3, 4, 5), np.random.default_rng(0)
    places, turns, norms = rng.normal(size=(2, 3)), rng.normal(size=(3, 12)), rng.random(12)
    w, f, derivatives = draw(6, M), draw(6, N), draw(4, M + N + tones)
    factors = norms * np.exp(2j * np.pi * places @ turns)
    assert_allclose(sounding.path_factors(places, turns, norms), factors, atol=1e-13)
    a, b, d = np.split(derivatives[:, None] * factors, [M, M + N], axis=-1)
    wanted = np.einsum("pm,rlm,pn,rln,rlk->rlpk", w.conj(), a, f, b, d).reshape(4, 2, -1)
    assert_allclose(sounding.path_pilots(places, turns, norms, derivatives, w, f), wanted, 1e-10)


def test_whitening_is_the_inverse_of_each_symbols_cholesky_factor():
    w, y = draw(2, 3, 5), draw(2, 3, 4)
    lower = np.linalg.cholesky(0.3 * w.conj() @ w.swapaxes(1, 2))
    white, values = sounding.whitened(w.reshape(6, 5), y.reshape(6, 4), 3, 0.3)
    assert_allclose(white.reshape(w.shape), np.linalg.solve(lower.conj(), w))
    assert_allclose(values.reshape(y.shape), np.linalg.solve(lower, y))


def test_a_repeated_chain_is_whitened_to_nothing():
    w, y = draw(1, 5).repeat(2, axis=0), draw(1, 4).repeat(2, axis=0)
    white, values = sounding.whitened(w, y, 2, 0.3)
    assert white[0].all() and not white[1].any() and not values[1].any()


def test_gains_are_the_linear_mmse_estimate():
    A, y, powers = draw(3, 7), draw(7), np.array([2.0, 0.1, 0.01])
    gain = powers[:, None] * A.conj() @ np.linalg.inv(np.eye(7) + A.T * powers @ A.conj())
    gains, covariance, residual = sounding.fit_gains(A, y, powers)
    assert_allclose(gains, gain @ y, 1e-7)
    assert_allclose(covariance, (np.eye(3) - gain @ A.T) * powers, 1e-7)
    assert_allclose(residual, y - A.T @ gain @ y, 1e-7)


@pytest.mark.parametrize("powers", [[2.0, 0.1, 0.01], [np.inf] * 3])
def test_what_no_gain_explains_is_weighed_by_the_pilots_covariance(powers):
    values, y, powers = draw(3, 3, 9), draw(9), np.array(powers)
    A = values[0].T
    fit = np.linalg.inv(A.conj().T @ A + np.diag(1 / powers)) @ A.conj().T
    precision = np.eye(9) - A @ fit  # (I + AΛAᴴ)⁻¹
    own = np.einsum("lp,alp->al", fit, values[1:]) / (fit @ A).diagonal()
    slopes = (values[1:] - own[..., None] * values[0]) * (fit @ y)[:, None]
    before = np.vstack([y, *slopes])
    after = np.vstack(sounding.without_gains(values, y, powers))
    assert_allclose(after.conj() @ after.T, before.conj() @ precision @ before.T, atol=1e-7)


@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_elimination_agrees_with_lapack(part):
    A, B = part(draw(6, 6)).copy(), part(draw(6, 4)).copy()
    A[0, 0] = 0  # which needs a pivot
    assert_allclose(small.solved(A, B), np.linalg.solve(A, B), 1e-10)


def test_small_scans():
    assert small.columns_used(np.array([[1.0, 0, 0, 0], [0, 0, np.nan, 0]])) == 3
    assert small.columns_used(np.zeros((2, 3))) == 1
    assert small.least(np.array([3.0, -2, 5])) == -2
    assert small.least(np.array([3.0, np.nan, 5])) == -np.inf


def test_the_rough_logarithm_is_within_its_bound():
    x = np.geomspace(1e-300, 1e300, 4001)
    assert_allclose([sounding.rough_log(value) for value in x], np.log(x), rtol=0, atol=1e-9)


def test_uniform_numbers_are_those_of_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    state, roll = np.array([1234567], np.uint64), numba.njit(lambda state: uniform(state))
    assert [roll(state) for _ in published] == [(bits >> 11) / 2**53 for bits in published]
