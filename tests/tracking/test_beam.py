import copy
import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mmwfilter as mf
from mmwfilter.filters.table import causal_names

ARRAY = mf.ULA(16)


class Loop:
    """A radio on given paths, each (amplitude, *angles), with a new phase in every slot."""

    def __init__(self, rx=ARRAY, tx=ARRAY, scale=1.0, coherent=False, seed=0, **options):
        self.rx, self.tx, self.scale, self.coherent = rx, tx, scale, coherent
        self.power = options.get("feedback") == "power"
        self.tracker = mf.BeamTracker(rx, tx, **{"noise_var": 0.01 * scale**2} | options)
        self.rng, self.pilots, self.states = np.random.default_rng(seed), [], []

    def slot(self, *paths, hide=lambda y: y, dt=1):
        """Run one slot, and return the data beam's power."""
        amplitude, *angles = np.array(paths, float).T
        gain = amplitude * np.exp(2j * np.pi * self.rng.random(len(paths)) * (not self.coherent))
        H = mf.channel_matrix(np.concatenate([gain.real, gain.imag, *angles]), self.rx, self.tx)
        self.tracker.predict(dt)
        beams = self.tracker.probe_beams()
        noise = self.rng.normal(0, np.sqrt(0.005), 2 * len(beams.w)).view(complex)
        y = self.scale * ((beams.w.conj() @ H * beams.f).sum(axis=1) + noise)
        self.tracker.update(hide(abs(y) ** 2 if self.power else y))
        self.beams = beams
        self.pilots.append(len(beams.w))
        self.states.append(self.tracker.state)
        return abs(self.tracker.data_beam.w.conj() @ H @ self.tracker.data_beam.f) ** 2


def over_seeds(run, seeds=5, **options):
    """The mean of what `run` returns for loops with different noise."""
    return np.mean([run(Loop(seed=seed, **options)) for seed in range(seeds)], axis=0)


def test_the_first_sweep_refines_off_the_grid():
    def run(loop):
        assert loop.tracker.state == "acquiring" and loop.tracker.uncertainty[0] == np.pi / 2
        power = loop.slot((1, *between))
        assert loop.tracker.state == "tracking" and loop.pilots == [loop.tracker.pilots_spent]
        return power, loop.pilots[0], abs([loop.tracker.aoa, loop.tracker.aod] - between).max()

    between = np.arccos([0.0625, -0.3125])
    power, pilots, error = over_seeds(run, 20)
    assert power > 0.85 and pilots == 256 and error < 0.025  # the best pair of the grid has 0.16


@pytest.mark.parametrize("name", causal_names())
@pytest.mark.parametrize("probes", [None, 1, 2, 4, 9])
def test_it_follows_a_path_whose_phase_jumps(name, probes):
    def run(loop):
        powers = [loop.slot((1, 1 + 0.004 * k, 2 - 0.003 * k)) for k in range(60)]
        assert not probes or set(loop.pilots[1:]) == {probes}
        return np.mean(powers), np.mean(loop.pilots[1:])

    options = {"particles": 60} if name == "particle" else {}
    power, pilots = over_seeds(run, 3, filter=name, probes=probes, **options)
    assert power > 0.9 and pilots <= (probes or 7)


@pytest.mark.parametrize(
    "told", [{}, {"noise_var": None}, {"noise_var": None, "feedback": "power"}]
)
def test_neither_the_scale_nor_the_phases_matter(told):
    def turned(y):
        return y if np.isrealobj(y) else y * 1j ** np.arange(len(y))

    loops = Loop(**told), Loop(scale=2.0**-40, **told)
    plain = [loops[0].slot((1, 1 + 0.01 * k, 2)) for k in range(50)]
    assert_allclose(
        [loops[1].slot((1, 1 + 0.01 * k, 2), hide=turned) for k in range(50)], plain, 1e-6
    )
    assert np.mean(plain) > 0.9
    assert abs(complex(*loops[1].tracker.x[:2])) * 2.0**40 == pytest.approx(1, abs=0.2)


def test_the_filter_that_is_plugged_in_moves_the_beam():
    loops = Loop(), Loop(filter="lms"), Loop(filter="lms", mu=0.0)
    own, lms, still = (
        np.mean([loop.slot((3, 1 + 0.02 * k, 2)) for k in range(60)]) for loop in loops
    )
    assert own != lms and still < min(own, lms)


@pytest.mark.parametrize("spacing", [0.4, 0.5, 0.7])
def test_it_passes_through_endfire(spacing):
    loop = Loop(mf.ULA(16, spacing))
    assert min([loop.slot((1, 0.7 - 0.01 * k, 2)) for k in range(140)][1:]) > 0.8
    assert set(loop.states) == {"tracking"}
    assert spacing > 0.5 or abs(loop.tracker.aoa - 0.69) < 0.03  # beyond 0.5 it has a twin


def test_it_keeps_up_with_a_turn_of_more_than_a_beam_width_a_slot():
    def run(loop):
        lost = sum(loop.slot((1, angle, 2)) < 0.5 for angle in angles)
        assert 256 not in loop.pilots[1:]
        return lost

    angles = np.append(np.full(10, 0.4), np.arange(0.4, 2.7, 0.15))
    assert over_seeds(run, 10) < 4  # of the turn's 16 slots


def test_it_guards_against_a_receiver_that_keeps_jumping():
    def run(loop):
        cosines = np.sin(loop.rng.normal(0, 0.12, 150).cumsum())
        held = [loop.slot((1.5, np.arccos(u), 2)) > 1.5**2 / 2 for u in cosines]
        return np.mean(held), np.mean(loop.pilots)

    held, pilots = over_seeds(run)
    assert held > 0.8 and pilots < 256 / 8


@pytest.mark.parametrize(("amplitude", "back"), [(3, 0.8), (100, 0.7), (1e4, 0.5)])
def test_it_takes_another_path_in_a_blockage_and_comes_back(amplitude, back):
    def run(loop):
        for _ in range(10):
            loop.slot(main, other)
        blocked = (
            np.mean([loop.slot(other) for _ in range(loop.rng.integers(14, 27))][5:])
            / other[0] ** 2
        )
        return blocked, [loop.slot(main, other) for _ in range(8)][-1] / amplitude**2

    main, other = (amplitude, 1, 2), (amplitude / 3, 2.2, 0.9)
    assert np.all(over_seeds(run, 40) > [0.85, back])


def test_it_backs_off_in_an_outage_and_recovers_anywhere():
    loop = Loop()
    for k in range(400):
        loop.slot((k < 10, 1, 2))
    assert np.mean(np.array(loop.states[10:]) == "lost") > 0.97
    assert np.mean(loop.pilots[200:]) < min(np.mean(loop.pilots[10:60]), 256 / 10)
    assert [loop.slot((1, 2.5, 0.6)) for _ in range(25)][-1] > 0.8


def test_after_a_very_strong_link_it_still_finds_a_weak_one():
    def run(loop):
        for k in range(200):
            loop.slot((100 * (k < 30), 1, 2))
        return np.mean([loop.slot((0.5, 2.5, 0.6)) for _ in range(80)][-20:]) / 0.5**2

    assert over_seeds(run, wide_beams=True) > 0.7  # at 14 dB, after 60 dB


def test_wide_beams_do_not_hide_a_path_that_only_narrow_ones_hear():
    held = []
    for angles in np.random.default_rng(0).uniform(0.5, 2.6, (20, 2)):
        loop = Loop(wide_beams=True)
        held += [loop.slot((0.3 * (k >= 30), *angles)) > 0.3**2 / 2 for k in range(90)][30:]
    assert np.mean(held) > 2 / 3  # at 9.5 dB, it is found in under 20 slots on average


def test_it_finds_a_stronger_path_that_appears():
    def run(loop):
        powers = [loop.slot((2, 1, 2), (3.6 * (k > 5), 2.2, 0.9)) for k in range(300)]
        assert set(loop.states) == {"tracking"}
        return np.mean(powers[-50:])

    assert over_seeds(run) > 10  # of 13; the old path has 4


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("first", ["heard", "missed", "silent", "zeros"])
@pytest.mark.parametrize(("array", "cap"), [(ARRAY, 8), (mf.UPA(8, 8), 64)])
def test_it_acquires_under_a_cap_whatever_the_first_slots_bring(array, cap, first, wide):
    loop = Loop(array, array, noise_var=None, feedback="power", max_probes=cap, wide_beams=wide)
    angles = [1.0, 1.9, 1.2, 1.4][: 2 * len(array.shape)]
    hide = {"missed": lambda y: None, "zeros": np.zeros_like}.get(first, lambda y: y)
    for _ in range(3):
        loop.slot((2 * (first != "silent"), *angles), hide=hide)
    assert any(loop.slot((2, *angles)) > 3 for _ in range(150))
    assert max(loop.pilots) <= cap


@pytest.mark.parametrize("array", [ARRAY, mf.UPA(4, 8), mf.ULA(16, 0.3), mf.ULA(8, phase_bits=2)])
def test_probes_are_steered_pairs_unless_they_may_be_wide(array):
    narrow, wide = Loop(array), Loop(array, wide_beams=True)
    for loop in (narrow, wide):
        loop.slot((0, *[1] * (len(array.shape) + 1)))
        assert_allclose(np.linalg.norm(loop.beams.w, axis=1), 1)
    assert_allclose(narrow.beams.w, array.weights(narrow.beams.aoa), atol=1e-7)
    assert_allclose(narrow.beams.f, ARRAY.weights(narrow.beams.aod), atol=1e-7)
    assert (wide.beams.f == 0).any()


def test_the_data_beam_leads_by_the_delay():
    loop = Loop(delay=6)
    for k in range(40):
        loop.slot((3, np.arccos(0.6 - 0.02 * k), 2))
    assert np.cos(loop.tracker.aoa) == pytest.approx(0.6 - 0.02 * 39, abs=0.015)
    assert np.cos(loop.tracker.data_beam.aoa) == pytest.approx(0.6 - 0.02 * 45, abs=0.025)


def test_a_higher_price_buys_fewer_pilots_and_less_gain():
    link = mf.Radio().connect(mf.random_scene(1))
    runs = [
        link.run(mf.BeamTracker(ARRAY, ARRAY, link.noise_var, pilot_price=p))
        for p in (0.002, 0.01, 0.2)
    ]
    assert np.all(np.diff([pilots.sum() for _, pilots in runs]) < 0)
    assert np.mean(runs[0][0] / link.ideal_snr) > np.mean(runs[2][0] / link.ideal_snr)


@pytest.mark.parametrize(
    "radio",
    [mf.Radio(random_phase=True), mf.Radio(feedback="power", bandwidth=400e6, max_probes=16)],
)
def test_it_holds_random_links(radio):
    result = mf.compare_trackers(
        {"ours": "mmwfilter"}, [mf.random_scene(s) for s in range(6)], radio
    )
    found = mf.summarise_trackers(result)["trackers"]["ours"]
    assert found["within_3db"] > 0.93 and found["pilots_per_slot"] < 12


def test_the_belief_is_largest_at_the_path():
    loop = Loop(mf.ULA(8), mf.UPA(4, 1))
    for _ in range(5):
        loop.slot((1, 1, 2, 1))
    belief = loop.tracker.belief
    cell = np.array(np.unravel_index(belief.argmax(), belief.shape))
    assert_allclose(((cell + 0.5) / belief.shape * 2 - 1)[:2], np.cos([1, 2]), atol=0.13)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"feedback": "db"}, "unknown feedback"),
        ({"max_probes": 0}, "max_probes"),
        ({"max_probes": 4, "probes": 5}, "over max_probes"),
        ({"delay": -1}, "delay"),
        ({"pilot_price": 0}, "pilot_price"),
        ({"noise_var": None, "channel": mf.ChannelProcess()}, "noise_var"),
        ({"feedback": "power", "channel": mf.ChannelProcess()}, "complex pilots"),
        ({"wide_beam": True}, "no option 'wide_beam'; did you mean 'wide_beams'"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        Loop(**options)


def test_missed_pilots():
    loop = Loop()
    for k in range(80):
        hide = (
            lambda y: [None, *y[1:]],
            lambda y: None,
            lambda y: np.ma.array(y, mask=np.arange(len(y)) == 2),
            lambda y: [None] * len(y),
        )[k % 4]
        power = loop.slot((1, 1 + 0.003 * k, 2), hide=hide)
    assert power > 0.8 and set(loop.states) == {"tracking"}
    assert loop.tracker.pilots_spent == sum(loop.pilots)


def test_uncertainty_matches_the_error():
    def run(loop):
        for k in range(300):
            loop.slot((1, 1 + 0.001 * k, 2))
            yield (loop.tracker.aoa - 1 - 0.001 * k) / loop.tracker.uncertainty[0]

    assert 0.5 < over_seeds(lambda loop: np.std(list(run(loop)))) < 1.2


@pytest.mark.parametrize(
    ("rx", "tx", "least"),
    [
        (mf.UPA(4, 8), mf.UPA(4, 4), 0.85),
        (mf.ULA(1), ARRAY, 0.9),
        (mf.UPA(8, 4), mf.ULA(1), 0.9),
        (mf.ULA(16, phase_bits=2), mf.ULA(8, phase_bits=2), 0.55),
        (mf.ULA(16, codebook=ARRAY.response(np.arccos(np.arange(-16, 16) / 16))), ARRAY, 0.8),
    ],
)
@pytest.mark.parametrize("known", [False, True])
def test_real_hardware(rx, tx, least, known):
    axes = {"rx_axes": len(rx.shape), "tx_axes": len(tx.shape)}
    loop = Loop(rx, tx, coherent=known, channel=mf.ChannelProcess(**axes) if known else None)
    start = np.array([1.0, 1.9, 1.2, 1.4])[: sum(axes.values())]
    assert np.mean([loop.slot((1, *(start + 0.003 * k))) for k in range(100)]) > least
    beam = loop.tracker.data_beam
    assert_allclose(beam.w, rx.weights(beam.aoa), atol=1e-9)
    assert_allclose(np.linalg.norm(beam.f), 1)


def test_with_a_known_channel_it_notices_a_loss_too():
    def run(loop):
        powers = [loop.slot((3, 1, 2) if k < 20 else (3, 2.2, 0.9)) for k in range(35)]
        assert max(loop.pilots[20:]) > 20
        return np.mean(powers[-5:])

    assert over_seeds(run, coherent=True, channel=mf.ChannelProcess()) > 7  # of 9


def test_with_a_known_channel_a_cap_still_lets_the_probes_go_round():
    loop = Loop(coherent=True, channel=mf.ChannelProcess(), x0=[3, 0, 1, 2], P0=1e-5, max_probes=2)
    offsets = []
    for _ in range(12):
        loop.slot((3, 1, 2))
        offsets += [*(np.cos([loop.beams.aoa, loop.beams.aod]).T - np.cos([1, 2]))]
    assert np.linalg.norm(np.mean(offsets, axis=0)) < 0.1 * np.linalg.norm(offsets[0])


@pytest.mark.parametrize("twin", [copy.copy, lambda t: pickle.loads(pickle.dumps(t))])
def test_a_copy_is_independent(twin):
    loop, other = Loop(filter="ukf"), Loop()
    for _ in range(5):
        loop.slot((1, 1, 2))
    other.tracker, other.rng = twin(loop.tracker), copy.deepcopy(loop.rng)
    assert [other.slot((1, 1.02, 2)) for _ in range(9)] == [
        loop.slot((1, 1.02, 2)) for _ in range(9)
    ]


@pytest.mark.parametrize("feedback", ["complex", "power"])
def test_noise_of_an_unknown_power_is_no_path(feedback):
    loop = Loop(noise_var=None, feedback=feedback)
    for _ in range(600):
        loop.slot((0, 1, 2))
    assert np.mean(np.array(loop.states) == "tracking") < 0.1


def test_a_start_spares_the_sweep():
    loop = Loop(x0=[1, 0, 1.02, 2], P0=1e-3)
    assert loop.slot((1, 1, 2)) > 0.9 and loop.pilots[0] <= 7


@pytest.mark.parametrize(("name", "most"), [("ekf", 0.42), ("lms", 0.7)])
def test_one_steered_pilot_on_the_papers_channel(name, most):
    channel, rng, errors = mf.ChannelProcess(), np.random.default_rng(0), []
    for xs in channel.simulate(np.tile([1, 0, 0.785, 0.785], (100, 1)), 100, rng):
        tracker = mf.BeamTracker(
            ARRAY, ARRAY, 0.256, probes=1, filter=name, channel=channel, x0=xs[0], P0=0
        )
        for x, H in zip(xs, mf.channel_matrix(xs, ARRAY, ARRAY), strict=True):
            tracker.predict()
            beams = tracker.probe_beams()
            noise = rng.normal(0, np.sqrt(0.128), 2 * len(beams.w)).view(complex)
            tracker.update((beams.w.conj() @ H * beams.f).sum(axis=1) + noise)
            errors.append([tracker.x[2] - x[2], xs[0, 2] - x[2]])
    tracked, held = np.mean(np.square(errors), axis=0)
    assert tracked < most * held


def test_bad_calls_change_nothing():
    loop, twin = Loop(), Loop()
    for each in (loop, twin):
        each.slot((1, 1, 2))
    tracker = loop.tracker
    for call in (
        tracker.probe_beams,
        lambda: tracker.update([1] * 7),
        lambda: tracker.update(None),
    ):
        with pytest.raises(RuntimeError, match="call predict"):
            call()

    def misuse(y):
        with pytest.raises(RuntimeError, match="twice"):
            tracker.predict()
        for bad, cause in (
            (y[1:], f"{len(y)} values"),
            (y * np.nan, "finite"),
            (y * 1e200, "same units"),
        ):
            with pytest.raises(ValueError, match=cause):
                tracker.update(bad)
        assert tracker.probe_beams() is tracker.probe_beams()
        return y

    for _ in range(3):
        assert loop.slot((1, 1, 2), hide=misuse) == twin.slot((1, 1, 2))
    assert_array_equal(tracker.x, twin.tracker.x)
    with pytest.raises(ValueError, match="closed-loop filter 'bilms'"):
        Loop(filter="bilms")


def test_a_long_run_with_outages_stays_finite_and_small():
    loop, sizes = Loop(), []
    for k in range(3000):
        loop.slot((k % 300 < 200, 0.01 * k, 2))
        if k % 600 == 150:
            sizes.append(len(pickle.dumps(loop.tracker)))
            assert np.isfinite([*loop.tracker.x, *loop.tracker.uncertainty]).all()
    assert max(sizes) < 1.3 * min(sizes)


@pytest.mark.parametrize("probes", [1, 2, 4])
def test_with_no_spare_pilot_it_still_returns_to_a_path_that_was_blocked(probes):
    def run(loop):
        powers = [loop.slot((4 * (not 20 <= k < 50), 1, 2), (1.3, 2.2, 0.9)) for k in range(150)]
        steady = [
            n for n, state in zip(loop.pilots[1:], loop.states, strict=False) if state == "tracking"
        ]
        assert set(steady) == {probes}
        return np.mean(powers[30:50]) / 1.3**2, np.mean(powers[-20:]) / 4**2

    assert np.all(over_seeds(run, 8, probes=probes) > [0.7, 0.8])


def test_it_uses_the_time_between_slots():
    def run(loop, told):
        gaps = loop.rng.choice([0.25, 0.25, 2.5], 80)
        cosines = 0.8 * np.sin(gaps.cumsum() / 20)
        slots = zip(np.arccos(cosines), gaps if told else gaps**0, strict=True)
        return np.mean([loop.slot((1, angle, 2), dt=dt) for angle, dt in slots])

    told, untold = (over_seeds(partial(run, told=told), probes=3) for told in (True, False))
    assert 1 - told < (1 - untold) / 1.5


@pytest.mark.parametrize("name", ["ekf", "lms"])
@pytest.mark.parametrize("dt", [0, 1e-9, 1e3, 1e12])
def test_any_gap_is_survived(dt, name):
    loop = Loop(filter=name)
    powers = [loop.slot((1, 1, 2), dt=dt if k in (0, 5, 6) else 1) for k in range(20)]
    assert np.mean(powers[-5:]) > 0.8 and np.isfinite(loop.tracker.belief).all()


def test_lost_reports_are_no_evidence_but_silence_is():
    lost, zeros, nans = (Loop(feedback="power") for _ in range(3))
    for loop, mark in ((lost, None), (zeros, 0.0), (nans, np.nan)):
        for k in range(60):
            loop.slot((1, 1, 2), hide=lambda y, k=k, mark=mark: [mark] * len(y) if k >= 10 else y)
    assert (lost.states[15], zeros.states[15], lost.states[-1]) == ("tracking", "lost", "lost")
    assert (zeros.states, zeros.pilots) == (nans.states, nans.pilots)


def test_beams_of_a_codebook_give_their_indices():
    words = ARRAY.response(np.arccos(np.arange(-16, 16) / 16))
    loop = Loop(mf.ULA(16, codebook=words))
    loop.slot((1, np.arccos(0.25), 2))
    assert_allclose(loop.beams.w, words[loop.beams.rx_index])
    assert (loop.tracker.data_beam.rx_index, loop.beams.tx_index) == (20, None)


@pytest.mark.parametrize("digits", [0, 3])
@pytest.mark.parametrize("offset", [-70, 0, 20, 90])
def test_levels_in_db_are_not_taken_for_pilots_in_silence(offset, digits):
    with pytest.warns(UserWarning, match='feedback="power"'):
        Loop().slot((1, 1, 2), hide=lambda y: (20 * np.log10(abs(y)) + offset).round(digits))


@pytest.mark.filterwarnings("error")
def test_amplitudes_may_stand_for_pilots():
    loops = Loop(), Loop()
    for _ in range(10):
        assert loops[0].slot((1, 1, 2), hide=abs) == loops[1].slot((1, 1, 2))


def test_steering_by_cosine_and_wide_beams():
    assert_allclose(mf.steer(ARRAY, np.cos([1, 2])), ARRAY.weights([1, 2]), atol=1e-12)
    wide, panel = mf.steer(ARRAY, 0.3, antennas=4), mf.steer(mf.UPA(4, 8), [0.1, -0.4], (2, 4))
    assert_allclose(wide, np.pad(np.exp(-0.3j * np.pi * np.arange(4)) / 2, (0, 12)), atol=1e-12)
    assert_allclose(panel, np.kron(mf.steer(mf.ULA(4), 0.1, 2), mf.steer(mf.ULA(8), -0.4, 4)))
    for bad in (0, 17, 2.5):
        with pytest.raises(ValueError, match="whole numbers"):
            mf.steer(ARRAY, 0.3, bad)
    with pytest.raises(ValueError, match="shape"):
        mf.steer(mf.UPA(4, 4), 0.3)
