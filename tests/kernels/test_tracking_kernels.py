"""Each kernel of the link trackers against its plain NumPy definition."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.optimize import minimize_scalar

from mmwfilter.kernels import design, intensity, lobes, mixture, peak

SIZES = np.array([8.0, 4.0, 6.0])  # a line at one end, and a panel at the other


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def response(direction, sizes, active=None):
    lines = [
        np.exp(-2j * np.pi * u / n * np.arange(n)) * (np.arange(n) < on) / np.sqrt(on)
        for u, n, on in zip(direction, sizes, sizes if active is None else active, strict=True)
    ]
    return reduce(np.kron, lines)


def short_way(offsets, periods):
    return (offsets + periods / 2) % periods - periods / 2


def test_pair_weights(rng):
    centres, active = rng.uniform(-4, 4, (5, 3)), rng.integers(1, 5, (5, 3)).astype(float)
    w, f = lobes.pair_weights(centres, active, SIZES[:1], SIZES[1:])
    for p, (centre, on) in enumerate(zip(centres, active, strict=True)):
        assert_allclose(w[p], response(centre[:1], SIZES[:1], on[:1]), atol=1e-9)
        assert_allclose(f[p], response(centre[1:], SIZES[1:], on[1:]), atol=1e-9)


@pytest.mark.parametrize("sizes", [SIZES[:1], SIZES[1:]])
def test_array_gains(rng, sizes):
    weights = rng.normal(size=(4, 2 * int(sizes.prod()))).view(complex)
    directions = rng.uniform(-9, 9, (len(sizes), 7))
    wanted = abs(weights.conj() @ np.transpose([response(u, sizes) for u in directions.T]))
    assert_allclose(lobes.array_gains(weights, sizes, directions), wanted, atol=1e-5)


def test_main_lobes(rng):
    centres, directions = rng.normal(0, 0.5, (5, 3)) + SIZES, rng.normal(0, 0.5, (3, 9))
    squares = (short_way(centres[:, None] - directions.T, SIZES) ** 2).sum(axis=2)
    found = lobes.main_lobes(centres, SIZES, directions)
    assert_allclose(found, np.exp(-lobes.CURVE * squares), atol=0.002)


def test_mean_gains(rng):
    centres, active = rng.normal(0, 1, (30, 3)), SIZES / rng.choice([1, 2], (30, 3))
    direction, variance, share = (
        np.array([0.2, -0.1, 0.3]),
        np.array([0.01, 0.1, 0.04]),
        active / SIZES,
    )
    offsets = short_way(direction - centres, SIZES)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    moved = offsets[..., None] + np.sqrt(variance)[:, None] * nodes
    main = np.exp(-2 * lobes.CURVE * (share[..., None] * moved) ** 2) @ weights / weights.sum()
    aligned = (1 + 4 * lobes.CURVE * variance * share**2) ** -0.5
    side = np.minimum(0.5 / (active * np.sin(np.pi * offsets / SIZES)) ** 2, lobes.SIDE_LOBE)
    gains, overlaps = lobes.mean_gains(centres, active, SIZES, direction, variance)
    assert_allclose(gains, (share * np.maximum(main, side)).prod(axis=1), rtol=1e-5)
    assert_allclose(overlaps, (main / aligned).prod(axis=1), atol=1e-9)


def components(rng):
    roots = rng.normal(0, 0.3, (3, 5, 8))
    return rng.normal(2, 1, (3, 5)), roots @ roots.transpose(0, 2, 1), rng.normal(0, 0.7, (2, 6))


def test_split(rng):
    means, covariances, points = components(rng)
    L = np.linalg.cholesky(covariances)[..., :2]
    centres, rests = mixture.split(means, covariances, points)
    assert_allclose(centres, np.hstack(means[..., None] + L @ points))
    assert_allclose(rests, covariances - np.mean(points[0] ** 2) * L @ L.transpose(0, 2, 1))


def test_condition(rng):
    cloud, chances = mixture.split(*components(rng)), np.array([0.7, 0.2, 0.1])
    gains, z, noise = rng.random((4, 18), "f4"), rng.uniform(0, 3, 4), rng.uniform(0.3, 1, 4)
    xs, Ps, weights, misfits = [], [], [], []
    for i, (x, g) in enumerate(zip(cloud[0].T, gains.T.astype(float), strict=True)):
        P, H = cloud[1][i // 6], np.outer(g, np.eye(5)[2])
        R = np.diag(noise + 0.4 * (g + mixture.NULL_DEPTH))
        S = H @ P @ H.T + R
        K = P @ H.T @ np.linalg.inv(S)
        xs.append(x + K @ (z - H @ x))
        Ps.append(P - K @ H @ P)
        weights.append(chances[i // 6] * stats.multivariate_t(H @ x, S, mixture.TAILS).pdf(z))
        misfits.append(np.mean(((z - H @ xs[-1]) ** 2 + g**2 * Ps[-1][2, 2]) / R.diagonal()))
    weights = np.array(weights) / sum(weights)
    P = np.average(Ps, 0, weights) + np.cov(np.transpose(xs), aweights=weights, ddof=0)
    found = mixture.condition(cloud, chances, 2, gains, z, noise, 0.4)
    for got, wanted in zip(found, (weights @ xs, P, weights, weights @ misfits), strict=True):
        assert_allclose(got, wanted, rtol=1e-5, atol=1e-7)


def test_reduce_variance(rng):
    states = rng.normal(size=(4, 50))
    readings, targets = rng.normal(size=(5, 4)) @ states + 3, rng.normal(size=(2, 4)) @ states
    noise, costs = rng.uniform(1, 3, 5), np.array([1.0, 0.3])
    joint = np.cov(np.vstack([readings, targets]), ddof=0)

    def cost(chosen):
        S = joint[np.ix_(chosen, chosen)] + np.diag(noise[chosen])
        cross = joint[5:, chosen]
        return costs @ (joint[5:, 5:] - cross @ np.linalg.solve(S, cross.T)).diagonal()

    chosen, left = [], [costs @ joint.diagonal()[5:]]
    for _ in range(8):
        chosen.append(min(range(5), key=lambda q: cost([*chosen, q])))
        left.append(cost(chosen))
    removed = -np.diff(left)
    falling = [  # the antitonic regression
        min(max(removed[i : j + 1].mean() for j in range(k, 8)) for i in range(k + 1))
        for k in range(8)
    ]
    found, values = design.reduce_variance(readings, noise, targets, costs, 0.0, 8)
    assert found.tolist() == chosen
    assert_allclose(values, falling)
    short = design.reduce_variance(readings, noise, targets, costs, removed[0] * 1.01, 8)[0]
    assert short.tolist() == chosen[:1]


def test_cover_rewards(rng):
    shares = [rng.random((n, 6), "f4") * (rng.random((n, 6)) < 0.4) for n in (7, 5)]
    halvings = [np.arange(n) // 4 for n in (7, 5)]
    covers = [
        design.Cover(m.indptr.astype("u4"), m.indices.astype("u4"), m.data, h)
        for m, h in zip(map(sparse.csr_array, shares), halvings, strict=True)
    ]
    rewards, counts = rng.random((2, 3, 6, 6), "f4")
    pairs, found = design.cover_rewards(*covers, rewards, counts, 0.1, 35)
    cover, left = np.einsum("ri,tj->rtij", *shares), np.ones((6, 6))
    kind, free = np.add.outer(*halvings), np.ones((7, 5))

    def values():
        reward, count = ((cover * left * v[kind]).sum(axis=(2, 3)) for v in (rewards, counts))
        return free * reward / (1 + count)

    for r, t, value in zip(*pairs, found, strict=True):
        assert value == pytest.approx(values()[r, t], rel=1e-4) and value >= 0.1
        assert value > 0.7 * values().max()  # the lazy choice is nearly the greedy one
        left, free[r, t] = left * (1 - cover[r, t]), 0
    assert len(found) > 5 and values().max() < 0.1 / 0.7


def test_weigh(rng):
    """A count is multiplied by the likelihood with one more path there, over that without."""
    counts = rng.random((intensity.LEVELS, 5, 4), "f4") / 100
    gains = tuple((10 ** -rng.uniform(0.1, 0.7, (3, n))).astype("f4") for n in (5, 4))
    z, known, order, wanted = (
        np.array([6.0, 1.0, 3.0]),
        np.array([0, 0.5, 2]),
        [1, 2, 0],
        counts.copy(),
    )
    under_top = 2 * np.arange(intensity.LEVELS)[::-1, None, None]
    for p in order:
        rungs = np.add.outer(*(np.rint(np.log(g[p]) / np.log(intensity.RUNG)) for g in gains))
        covered = rungs < rungs.min() + intensity.DEPTH
        powers = (40 * intensity.RUNG ** (rungs + under_top)) ** 2 * covered
        ladder = np.unique(np.append(powers, 0))

        def evidence(extra, p=p, powers=powers, ladder=ladder, wanted=wanted):
            none_above = np.exp([-wanted[powers > power].sum() for power in ladder])
            new = np.maximum(ladder, extra)  # only the strongest path is read
            scale = np.sqrt(0.5 + 0.05 * (new + known[p]) + np.minimum(new, known[p]) / 2)
            law = stats.t(mixture.TAILS, np.sqrt(new + known[p] + 0.7), scale)
            return np.diff(none_above, prepend=0) @ law.pdf(z[p])

        factors = np.array([evidence(power) for power in ladder]) / evidence(0)
        wanted *= factors[ladder.searchsorted(powers)]
    intensity.weigh(counts, 40.0, gains, z, known, np.array(order), 0.5, 0.05)
    assert_allclose(counts, wanted, rtol=1e-3)


BEAMS, PERIODS = np.indices((12, 9), float).reshape(2, -1), np.array([12.0, 1e9])


def test_lobe_gains(rng):
    places, widths = rng.uniform(0, 9, (2, 5)), rng.uniform(1, 4, (2, 5))
    offsets = short_way(BEAMS.T - places.T[:, None], PERIODS) / widths.T[:, None]
    s, found = offsets**2, peak.lobe_gains(BEAMS, PERIODS, places, widths)
    wanted = np.exp(-s * (3.3 + 1.6 * s)) + 0.06 * s / (0.5 + s * s)
    assert_allclose(found, wanted.prod(axis=2), atol=0.002)
    assert_allclose(found, (np.sinc(offsets) ** 2).prod(axis=2), atol=0.06)


def test_neighbours():
    widths = np.array([2.1, 1.3])
    squares = ((short_way(BEAMS.T - BEAMS[:, 3], PERIODS) / widths) ** 2).sum(axis=1)
    near, overlaps = peak.neighbours(BEAMS, PERIODS, 3, widths)
    assert_array_equal(near, np.flatnonzero(squares < 1.5**2))
    assert_allclose(overlaps, np.exp(-lobes.CURVE * squares[near]), rtol=1e-5)


def test_fit_fades(rng):
    powers, variances, nu = (
        np.array([3, 40, 15]) * rng.uniform(0.8, 1.2, (6, 3)),
        np.ones(3),
        peak.TAILS,
    )
    z = 10 * np.log10(1 + 1.5 * np.array([3, 40, 15]))
    for row, fade, doubt, fit in zip(
        powers, *peak.fit_fades(powers, z, variances, 9.0), strict=True
    ):

        def errors(fade, row=row):
            return np.append(z - 10 * np.log10(1 + row * 10 ** (fade / 10)), fade)

        def cost(fade, errors=errors):
            return (nu + 1) / 2 * np.log1p(errors(fade) ** 2 / (nu * np.append(variances, 9))).sum()

        slopes = (errors(fade + 1e-6) - errors(fade)) / 1e-6
        curvature = slopes**2 @ ((nu + 1) / (nu * np.append(variances, 9) + errors(fade) ** 2))
        assert fade == pytest.approx(minimize_scalar(cost, (0, 3)).x, abs=0.02)
        assert_allclose([1 / doubt, fit], [curvature, -cost(fade) - np.log(curvature) / 2], 1e-4)


def test_improvements(rng):
    """The gain over max(lead, 0) integrates the tail 0.8 / (1 + 0.4·x/σ)⁶ from |lead| on."""
    levels, best, variances = rng.normal(size=(3, 4)), rng.normal(size=3), rng.uniform(0.5, 2, 4)
    leads, x = levels - best[:, None], np.linspace(0, 200, 200_001)[:, None, None]
    tail = 0.8 / (1 + 0.4 * (abs(leads) + x) / np.sqrt(variances)) ** 6
    wanted = leads.clip(0) + (tail[1:] + tail[:-1]).sum(axis=0) * 0.001 / 2
    assert_allclose(peak.improvements(levels, best, variances), wanted, rtol=1e-4)
