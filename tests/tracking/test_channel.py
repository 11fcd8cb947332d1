"""`ChannelTracker`, on channels and pilots that are computed here by explicit sums."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import mmwfilter as mf
from mmwfilter.filters.threads import one_blas_thread

RX, TX, TONES, NOISE = mf.ULA(8), mf.ULA(8), np.arange(-8, 8) * 12.5e6, 0.01
SEEDS = range(3)


def paths_at(time, rng):
    """Gains with a new phase in every slot, AoAs, AoDs and delays."""
    gains = np.array([0.9, 0.4]) * np.exp(2j * np.pi * rng.random(2))
    moves = np.array([[0.004, -0.003], [0.002, 0.003], [2e-10, -1e-10]])
    return gains, *(np.array([[1.1, 2.0], [1.9, 0.9], [12e-9, 47e-9]]) + time * moves)


def matrices(gains, aoa, aod, delay, tones=TONES, shapes=(8, 8)):
    rx, tx = (
        np.exp(-1j * np.pi * np.outer(np.arange(n), np.cos(angles))) / n**0.5
        for n, angles in zip(shapes, (aoa, aod), strict=True)
    )
    on_tones = gains * np.exp(-2j * np.pi * np.outer(tones, delay))
    return np.einsum("kl,ml,nl->kmn", on_tones, rx, tx.conj())


def pilots(H, w, f, rng, chains=2):
    noise = rng.normal(0, (NOISE / 2) ** 0.5, (len(w) // chains, len(H), 2 * H.shape[1]))
    at_antennas = np.einsum("kmn,pn->pkm", H, f) + noise.view(complex).repeat(chains, axis=0)
    return np.einsum("pm,pkm->pk", w.conj(), at_antennas)


def step(tracker, H, rng, dt=1, chains=2):
    tracker.predict(dt)
    tracker.update(pilots(H, *tracker.probe_beams(), rng, chains))
    return error(tracker.channel(), H)


def error(estimate, H):
    return np.sum(abs(estimate - H) ** 2) / max(np.sum(abs(H) ** 2), 1e-30)


def decibels(errors):
    return 10 * np.log10(np.mean(errors))


def settled(seed=0, slots=30, **options):
    tracker = mf.ChannelTracker(RX, TX, NOISE, tones=TONES, seed=seed, **options)
    rng, Hs, errors = np.random.default_rng(seed), [], []
    for time in range(-slots, 0):
        Hs.append(matrices(*paths_at(time + 1, rng)))
        errors.append(step(tracker, Hs[-1], rng, chains=options.get("chains", 2)))
    return tracker, rng, np.array(Hs), errors


@pytest.mark.parametrize(
    ("options", "needed"),
    [
        ({"filter": "ekf"}, -19),
        ({"filter": "ukf"}, -19),
        ({"filter": "lms"}, -15),
        ({"filter": "nlms"}, -7),  # its one normalisation starves the weaker path
        ({"chains": 8, "symbols": 2}, -19),
    ],
)
def test_each_filter_finds_and_follows_paths_whose_phase_turns(options, needed):
    assert decibels([settled(seed, 40, **options)[3][20:] for seed in SEEDS]) < needed


def test_the_paths_are_named_and_their_deviations_are_honest():
    distances = []
    for seed in range(6):
        tracker, rng, _, _ = settled(seed)
        found, (gains, *truth) = tracker.paths[:2], paths_at(0, rng)
        assert tracker.state == "tracking" and tracker.pilots_spent == 30 * 8
        assert_allclose([path.power for path in found], abs(gains) ** 2, rtol=0.35)
        for name, values in zip(("aoa", "aod", "delay"), truth, strict=True):
            for path, value in zip(found, values, strict=True):
                distances.append((getattr(path, name) - value) / getattr(path, f"{name}_std"))
        step(tracker, matrices(*paths_at(1, rng)), rng)
        assert [path.id for path in tracker.paths[:2]] == [path.id for path in found]
    assert 0.4 < np.std(distances) < 1.6


def test_it_gives_h_on_other_tones():
    others, errors = np.arange(-40, 40) * 2.3e6, []
    for seed in SEEDS:
        tracker, rng, _, _ = settled(seed)
        step(tracker, matrices(*(paths := paths_at(1, rng))), rng)
        errors.append(error(tracker.channel(others), matrices(*paths, others)))
    assert decibels(errors) < -18


def test_paths_are_dropped_and_found_again_and_noise_gives_none():
    claimed, errors = [], []
    for seed in SEEDS:
        tracker, rng, Hs, _ = settled(seed)
        for time in range(25):
            step(tracker, 0 * Hs[0], rng)
            claimed += [tracker.state != "lost"] * (time >= 5)
        errors += [step(tracker, matrices(*paths_at(time, rng)), rng) for time in range(25)][15:]
    assert np.mean(claimed) < 0.1 and decibels(errors) < -15


def test_a_sudden_turn_costs_few_slots():
    errors = []
    for seed in range(6):
        tracker, rng, _, _ = settled(seed)
        for time in range(1, 9):
            gains, aoa, *rest = paths_at(time, rng)
            errors += [step(tracker, matrices(gains, aoa + 0.5, *rest), rng)] * (time > 4)
    assert np.median(errors) < 0.05


def test_uneven_slots_are_followed_better_with_dt():
    errors = {True: [], False: []}
    for seed in SEEDS:
        for told, found in errors.items():
            tracker, rng, _, _ = settled(seed)
            gaps = rng.choice([0.5, 12], 20)
            for time, dt in zip(np.cumsum(gaps), gaps, strict=True):
                found.append(step(tracker, matrices(*paths_at(time, rng)), rng, dt if told else 1))
    assert decibels(errors[True]) < min(-18, decibels(errors[False]) - 2)


def test_a_timing_error_is_found_in_each_slot():
    errors = {1e-8: [], 0: []}
    for seed in SEEDS:
        for timing_error, found in errors.items():
            tracker, rng, _, _ = settled(seed, timing_error=timing_error)
            for time in range(1, 11):
                *rest, delay = paths_at(time, rng)
                found.append(step(tracker, matrices(*rest, delay + rng.uniform(-1e-8, 1e-8)), rng))
    assert decibels(errors[1e-8]) < min(-17, decibels(errors[0]) - 5)


def test_the_radios_own_beams_in_any_number_with_missed_pilots():
    errors = []
    for seed in SEEDS:
        tracker, rng = mf.ChannelTracker(RX, TX, NOISE, tones=TONES), np.random.default_rng(seed)
        for time in range(40):
            H, symbols = matrices(*paths_at(time, rng)), 6 + time % 3
            w, f = np.exp(2j * np.pi * rng.random((2, 2 * symbols, 8))) / 8**0.5
            y = pilots(H, w, f := f[::2].repeat(2, axis=0), rng)
            tracker.predict()
            if time % 7 == 3:
                tracker.update(None)
            else:
                tracker.update(np.ma.masked_array(y, rng.random(y.shape) < 0.05), beams=(w, f))
                errors += [error(tracker.channel(), H)] * (time > 20)
    assert decibels(errors) < -12


@pytest.mark.parametrize("name", ["bilms", "weighted-bilms", "rts", "ukf-rts"])
def test_a_smoother_beats_its_own_forward_pass(name):
    forward, smoothed = [], []
    for seed in SEEDS:
        tracker, _, Hs, errors = settled(seed, filter=name)
        before = tracker.channel()
        forward += errors[10:]
        smoothed += [error(*pair) for pair in zip(tracker.smooth(), Hs, strict=True)][10:]
        assert_array_equal(tracker.channel(), before)
    assert decibels(smoothed) < decibels(forward) - 0.4
    tracker.forget()
    with pytest.raises(RuntimeError, match="nothing to smooth"):
        tracker.smooth()


@pytest.mark.parametrize(
    ("rx", "tx", "tones"),
    [
        (mf.UPA(2, 4), mf.UPA(3, 3), TONES),
        (mf.ULA(8, phase_bits=2), mf.ULA(8, 0.4, phase_bits=3), None),
        (mf.ULA(1), mf.ULA(8), TONES),
        (mf.UPA(1, 8), mf.ULA(1), [0.0]),
    ],
)
def test_other_arrays_and_tones(rx, tx, tones):
    chains, axes, errors = min(2, rx.size), len(rx.shape) + len(tx.shape), []
    x = np.r_[1, 0, np.linspace(1.2, 1.8, axes), [2e-8] * (tones is not None)]
    H = mf.channel_matrix(x, rx, tx, tones)
    for seed in SEEDS:
        tracker = mf.ChannelTracker(rx, tx, NOISE / 100, tones=tones, seed=seed)
        rng = np.random.default_rng(seed)
        for time in range(30):
            tracker.predict()
            w, f = tracker.probe_beams()
            tracker.update(pilots(10 * H.reshape(-1, rx.size, tx.size), w, f, rng, chains) / 10)
            errors += [error(tracker.channel(), H)] * (time > 20)
    assert decibels(errors) < -25 and tracker.channel().shape == H.shape
    assert_allclose(abs(f), tx.size**-0.5)
    if tx.phase_bits:
        assert_allclose((f * tx.size**0.5) ** 8, 1, atol=1e-9)


def test_bad_input_changes_nothing_and_a_copy_goes_on_alike():
    tracker, rng, Hs, _ = settled(slots=10)
    twins = [copy.copy(tracker), pickle.loads(pickle.dumps(tracker))]
    with pytest.raises(RuntimeError, match="call predict"):
        tracker.update(np.ones((8, 16), complex))
    tracker.predict()
    w, f = tracker.probe_beams()
    y = pilots(Hs[-1], w, f, rng)
    for bad, beams, cause in (
        (y.T, None, r"\(pairs, tones\) = \(8, 16\)"),
        (abs(y), None, "complex"),
        (y * np.nan, None, "finite"),
        (y, (w[:6], f[:6]), "pairs, tones"),
        (y, (w[:, :4], f), "w must have shape"),
        (y, w, "must have w and f"),
    ):
        with pytest.raises(ValueError, match=cause):
            tracker.update(bad, beams)
    tracker.update(y)
    for twin in twins:
        twin.predict()
        twin.probe_beams()
        twin.update(y)
        assert_allclose(twin.channel(), tracker.channel(), atol=1e-12)


def test_a_long_silence_ends_the_paths():
    tracker = settled(slots=10)[0]
    tracker.predict(1e9)
    tracker.update(None)
    assert tracker.state == "lost" and not tracker.paths and not tracker.channel().any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tones": np.arange(16)}, "in Hz"),
        ({"tones": 28e9 + TONES}, "subtract the carrier"),
        ({"timing_error": 10}, "in seconds"),
        ({"filter": "particle"}, "choose from"),
        ({"chains": 9}, "limit of 8"),
        ({"tones": np.arange(16_000) * 1e4, "symbols": 64}, "limit"),
    ],
)
def test_refused_arguments(options, cause):
    with pytest.raises(ValueError, match=cause):
        mf.ChannelTracker(RX, TX, NOISE, **options)


def test_beams_that_cannot_resolve_an_angle_get_a_warning():
    with pytest.warns(UserWarning, match="AoD"):
        mf.ChannelTracker(RX, TX, NOISE, symbols=1)
    tracker = mf.ChannelTracker(RX, TX, NOISE)
    tracker.predict()
    with pytest.warns(UserWarning, match="cannot resolve the AoA"):
        tracker.update(np.ones(4, complex), (np.ones(8), np.eye(8)[[0, 0, 1, 1]]))
    with pytest.raises(ValueError, match="two tones"):
        tracker.channel(TONES)
    with pytest.raises(RuntimeError, match="filter='bilms'"):
        tracker.smooth()


def test_wrong_units_are_named():
    tracker, rng = mf.ChannelTracker(RX, TX, 26.0, tones=TONES), np.random.default_rng(0)
    with pytest.warns(UserWarning, match="noise_var is too large"):
        for time in range(5):
            step(tracker, matrices(*paths_at(time, rng)), rng)
    tracker.predict()
    tracker.probe_beams()
    with pytest.raises(ValueError, match="scale"):
        tracker.update(np.full((8, 16), 1e200j))
    with pytest.warns(UserWarning, match="dBm"):
        tracker.update(np.full((8, 16), -70 + 0j))


def test_the_users_blas_threads_are_given_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        with one_blas_thread:
            settled(slots=2)
            assert 1 in threads()
        assert threads() == before
