"""Each kernel of the link trackers against its plain NumPy definition."""

from functools import reduce

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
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
    wanted = abs(weights[[3, 0]].conj() @ np.transpose([response(u, sizes) for u in directions.T]))
    assert_allclose(
        lobes.array_gains(weights, np.array([3, 0]), sizes, directions), wanted, atol=1e-5
    )


@pytest.mark.parametrize("active", [16.0, 4.0])
def test_mean_gain(rng, active):
    offsets, variance, share = rng.normal(0, 2, 30), 0.1, active / 16
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    moved = offsets[:, None] + np.sqrt(variance) * nodes
    main = np.exp(-2 * lobes.CURVE * (share * moved) ** 2) @ weights / weights.sum()
    aligned = (1 + 4 * lobes.CURVE * variance * share**2) ** -0.5
    side = np.minimum(0.5 / (active * np.sin(np.pi * offsets / 16)) ** 2, lobes.SIDE_LOBE)
    gains, overlaps = np.transpose(
        [lobes.mean_gain(x + 32, variance, active, 16.0) for x in offsets]
    )
    assert_allclose(gains, share * np.maximum(main, side), rtol=1e-5)
    assert_allclose(overlaps, main / aligned, atol=1e-9)


def called(step, *arguments):
    """Call a step that only compiled code may call."""
    return numba.njit(lambda arguments: step(*arguments))(arguments)


def test_spread_and_posterior(rng):
    """Each pair of points and law of the amplitude has a Kalman update, and Student's evidence."""
    chances = np.array([[0.9, 0.1], [0.8, 0.2], [0.8, 0.2], [0.7, 0.3]])
    laws = np.dstack([chances, rng.normal(2, 0.5, (4, 2)), rng.uniform(0.1, 1, (4, 2))])
    nodes = mixture.Quadrature(1, rng.normal(size=(3, 4)), rng.dirichlet([5] * 4, 2), rng.random(3))
    points = called(mixture.spread, laws, nodes)
    own = laws[:3, :, 1:2] + np.sqrt(laws[:3, :, 2:]) * nodes.points[:, None]
    assert_allclose(points, own.reshape(3, 8))

    (rx, tx), z, noise = rng.random((2, 5, 8), "f4"), rng.uniform(0, 3, 5), rng.uniform(0.3, 1, 5)
    weights, means, variances = np.empty((3, 8, 8, 2))
    for r, t, k in np.ndindex(8, 8, 2):
        g, (chance, mean, variance) = rx[:, r].astype(float) * tx[:, t], laws[3, k]
        S = variance * np.outer(g, g) + np.diag(noise)
        K = variance * np.linalg.solve(S, g)
        means[r, t, k], variances[r, t, k] = mean + K @ (z - g * mean), variance * (1 - K @ g)
        prior = np.kron(chances[0], nodes.weights[0])[r] * np.kron(chances[1], nodes.weights[1])[t]
        weights[r, t, k] = chance * prior * stats.multivariate_t(g * mean, S, mixture.TAILS).pdf(z)
    weights /= weights.sum()
    ends = weights.sum(axis=(1, 2)), weights.sum(axis=(0, 2))

    def law(values, weights, variances):
        mean = np.average(values, weights=weights)
        return weights.sum(), mean, np.average((values - mean) ** 2 + variances, weights=weights)

    after, gains = called(mixture.posterior, laws, nodes, points, rx, tx, z, noise)
    for k in range(2):
        assert_allclose(after[3, k], law(means[..., k], weights[..., k], variances[..., k]), 1e-5)
        for axis, end in enumerate([0, 1, 1]):
            between = nodes.between[axis] * laws[axis, k, 2]
            wanted = law(own[axis, k], ends[end].reshape(2, 4)[k], between)
            assert_allclose(after[axis, k], wanted, 1e-5)
    assert_allclose(gains, (rx**2 @ ends[0]) * (tx**2 @ ends[1]), 1e-5)


def test_reduce_variance(rng):
    slopes, noise = rng.normal(size=(5, 3)), rng.uniform(1, 3, 5)
    variances, costs = rng.uniform(0.5, 2, 3), np.array([1.0, 0.3, 0.0])

    def cost(chosen):
        information = slopes[chosen].T / noise[chosen] @ slopes[chosen]
        return costs @ np.linalg.inv(np.diag(1 / variances) + information).diagonal()

    chosen, left = [], [costs @ variances]
    for _ in range(8):
        chosen.append(min(range(5), key=lambda q: cost([*chosen, q])))
        left.append(cost(chosen))
    removed = -np.diff(left)
    choose = numba.njit(lambda *arguments: design.reduce_variance(*arguments))
    found, values = choose(slopes, noise, variances, costs, 0.0, 8)
    assert found.tolist() == chosen
    assert_allclose(values, removed)
    assert choose(slopes, noise, variances, costs, removed[0] * 1.01, 8)[0].tolist() == chosen[:1]


def test_cover_rewards(rng):
    shares = [rng.random((n, 6), "f4") * (rng.random((n, 6)) < 0.4) for n in (7, 5)]
    halvings = [np.arange(n) // 4 for n in (7, 5)]
    covers = [
        design.Cover(m.indptr.astype("u4"), m.indices.astype("u4"), m.data, h)
        for m, h in zip(map(sparse.csr_array, shares), halvings, strict=True)
    ]
    rewards = rng.random((3, 6, 6), "f4")
    pairs, found = design.cover_rewards(*covers, rewards, 0.1, 35)
    cover, left = np.einsum("ri,tj->rtij", *shares), np.ones((6, 6))
    kind, free = np.add.outer(*halvings), np.ones((7, 5))

    def values():
        return free * (cover * left * rewards[kind]).sum(axis=(2, 3))

    for r, t, value in zip(*pairs, found, strict=True):
        assert value == pytest.approx(values()[r, t], rel=1e-4) and value >= 0.1
        assert value > 0.7 * values().max()  # the lazy choice is nearly the greedy one
        left, free[r, t] = left * (1 - cover[r, t]), 0
    assert len(found) > 5 and values().max() < 0.1 / 0.7


def test_weigh(rng):
    """A count is multiplied by the likelihood with one more path there, over that without."""
    counts = rng.random((intensity.LEVELS, 5, 4), "f4") / 100
    gains = tuple((10 ** -rng.uniform(0.1, 0.7, (3, n))).astype("f4") for n in (5, 4))
    z, known, wanted = np.array([1.0, 3.0, 6.0]), np.array([0.5, 2, 0]), counts.copy()
    under_top = 2 * np.arange(intensity.LEVELS)[::-1, None, None]
    for p in range(3):
        rungs = np.add.outer(*(np.rint(np.log(g[p]) / np.log(intensity.RUNG)) for g in gains))
        covered = rungs < rungs.min() + intensity.DEPTH
        powers = (40 * intensity.RUNG ** (rungs + under_top)) ** 2 * covered
        ladder = np.unique(np.append(powers, 0))

        def evidence(extra, p=p, powers=powers, ladder=ladder, wanted=wanted):
            none_above = np.exp([-wanted[powers > power].sum() for power in ladder])
            new = np.maximum(ladder, extra)  # only the strongest path is read
            scale = np.sqrt(0.5 + 0.05 * (new + known[p]) + np.minimum(new, known[p]) / 2)
            law = stats.t(mixture.TAILS, np.sqrt(new + known[p] + 0.5), scale)
            return np.diff(none_above, prepend=0) @ law.pdf(z[p])

        factors = np.array([evidence(power) for power in ladder]) / evidence(0)
        wanted *= factors[ladder.searchsorted(powers)]
    intensity.weigh(counts, 40.0, gains, z, known, 0.5, 0.05)
    assert_allclose(counts, wanted, rtol=1e-3)


BEAMS, PERIODS = np.indices((12, 9), float).reshape(2, -1), np.array([12.0, 1e9])


def test_lobe_gains(rng):
    places, widths = rng.uniform(0, 9, (2, 5)), rng.uniform(1, 4, (2, 5))
    offsets = short_way(BEAMS.T - places.T[:, None], PERIODS) / widths.T[:, None]
    s, found = offsets**2, peak.lobe_gains(BEAMS, PERIODS, places, widths)
    wanted = np.exp(-s * (3.3 + 1.6 * s)) + 0.06 * s / (0.5 + s * s)
    assert_allclose(found, wanted.prod(axis=2), atol=0.002)
    assert_allclose(found, (np.sinc(offsets) ** 2).prod(axis=2), atol=0.06)


@pytest.mark.parametrize("remote", [None, 0.1])
def test_grid_profile(remote):
    place, width = np.array([10.3, 2.5]), np.array([2.1, 1.3])
    bells = 0.1 + 1 / (1 + (short_way(BEAMS.T - place, PERIODS) / width) ** 2)
    lobe = peak.lobe_gains(BEAMS, PERIODS, place[:, None], width[:, None])[0]
    found = peak.grid_profile(peak.Grid(BEAMS, np.array([12, 9]), PERIODS), place, width, remote)
    assert_allclose(found, bells.prod(axis=1) if remote else lobe, rtol=1e-6)


def test_fit_fades(rng):
    powers, nu = np.array([3, 40, 15]) * rng.uniform(0.8, 1.2, (6, 3)), peak.TAILS
    z = 10 * np.log10(1 + 1.5 * np.array([3, 40, 15]))
    for row, fade, fit in zip(powers, *peak.fit_fades(powers, z, np.ones(3), 9.0), strict=True):

        def cost(fade, row=row):
            errors = np.append(z - 10 * np.log10(1 + row * 10 ** (fade / 10)), fade / 3)
            return (nu + 1) / 2 * np.log1p(errors**2 / nu).sum()

        assert fade == pytest.approx(minimize_scalar(cost, (0, 3)).x, abs=0.02)
        assert fit == pytest.approx(-cost(fade))


def test_improvements(rng):
    """The gain over max(lead, 0) integrates the tail 0.8 / (1 + 0.4·x/σ)⁶ from |lead| on."""
    levels, best, variances = rng.normal(size=(3, 4)), rng.normal(size=3), rng.uniform(0.5, 2, 4)
    leads, x = levels - best[:, None], np.linspace(0, 200, 200_001)[:, None, None]
    tail = 0.8 / (1 + 0.4 * (abs(leads) + x) / np.sqrt(variances)) ** 6
    wanted = leads.clip(0) + (tail[1:] + tail[:-1]).sum(axis=0) * 0.001 / 2
    assert_allclose(peak.improvements(levels, best, variances - 0.3, 0.3), wanted, rtol=1e-4)
