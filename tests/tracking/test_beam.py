import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mmwfilter as mf
from mmwfilter.filters.table import causal_names

ARRAY = mf.ULA(16)


class Loop:
    """A radio on given paths, each (amplitude, *angles), with a new phase in every slot."""

    def __init__(self, rx=ARRAY, tx=ARRAY, scale=1.0, coherent=False, **options):
        self.rx, self.tx, self.scale, self.coherent = rx, tx, scale, coherent
        self.power = options.get("feedback") == "power"
        self.tracker = mf.BeamTracker(rx, tx, **{"noise_var": 0.01 * scale**2} | options)
        self.rng, self.pilots, self.states = np.random.default_rng(0), [], []

    def slot(self, *paths, hide=lambda y: y):
        """Run one slot, and return the data beam's power."""
        amplitude, *angles = np.array(paths, float).T
        gain = amplitude * np.exp(2j * np.pi * self.rng.random(len(paths)) * (not self.coherent))
        H = mf.channel_matrix(np.concatenate([gain.real, gain.imag, *angles]), self.rx, self.tx)
        self.tracker.predict()
        beams = self.tracker.probe_beams()
        noise = self.rng.normal(0, np.sqrt(0.005), 2 * len(beams.w)).view(complex)
        y = self.scale * ((beams.w.conj() @ H * beams.f).sum(axis=1) + noise)
        self.tracker.update(hide(abs(y) ** 2 if self.power else y))
        self.beams = beams
        self.pilots.append(len(beams.w))
        self.states.append(self.tracker.state)
        return abs(self.tracker.data_beam.w.conj() @ H @ self.tracker.data_beam.f) ** 2


def test_the_first_sweep_refines_off_the_grid():
    loop, between = Loop(), np.arccos([0.0625, -0.3125])
    assert loop.tracker.state == "acquiring" and loop.tracker.uncertainty[0] == np.pi / 2
    assert loop.slot((1, *between)) > 0.9  # the best pair of the grid has 0.16
    assert (loop.pilots, loop.tracker.state, loop.tracker.pilots_spent) == ([256], "tracking", 256)
    assert_allclose([loop.tracker.aoa, loop.tracker.aod], between, atol=0.02)


@pytest.mark.parametrize("name", causal_names())
@pytest.mark.parametrize("probes", [None, 1, 2, 4, 9])
def test_it_follows_a_path_whose_phase_jumps(name, probes):
    loop = Loop(filter=name, probes=probes, **{"particles": 60} if name == "particle" else {})
    powers = [loop.slot((1, 1 + 0.004 * k, 2 - 0.003 * k)) for k in range(120)]
    assert np.mean(powers) > 0.85
    assert set(loop.pilots[1:]) == {probes} if probes else np.mean(loop.pilots[1:]) < 7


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
    loop, angles = Loop(), np.append(np.full(10, 0.4), np.arange(0.4, 2.7, 0.15))
    assert np.sum(np.array([loop.slot((1, angle, 2)) for angle in angles]) < 0.5) <= 2
    assert 256 not in loop.pilots[1:]


def test_it_guards_against_a_receiver_that_keeps_jumping():
    loop, cosines = Loop(), np.random.default_rng(1).normal(0, 0.12, 150).cumsum()
    held = np.array([loop.slot((1.5, np.arccos(np.sin(u)), 2)) for u in cosines]) > 1.5**2 / 2
    assert held.mean() > 0.8 and np.mean(loop.pilots) < 256 / 4


@pytest.mark.parametrize("amplitude", [3, 100, 1e4])
def test_it_takes_another_path_in_a_blockage_and_comes_back(amplitude):
    loop, main, other = Loop(), (amplitude, 1, 2), (amplitude / 3, 2.2, 0.9)
    for _ in range(10):
        loop.slot(main, other)
    assert min([loop.slot(other) for _ in range(20)][5:]) > 0.7 * other[0] ** 2
    assert [loop.slot(main, other) for _ in range(8)][-1] > 0.8 * amplitude**2


def test_it_backs_off_in_an_outage_and_recovers_anywhere():
    loop = Loop()
    for k in range(400):
        loop.slot((k < 10, 1, 2))
    assert np.mean(np.array(loop.states[10:]) == "lost") > 0.97
    assert np.mean(loop.pilots[200:]) < min(np.mean(loop.pilots[10:60]), 256 / 10)
    assert [loop.slot((1, 2.5, 0.6)) for _ in range(25)][-1] > 0.8


def test_wide_beams_do_not_hide_a_path_that_only_narrow_ones_hear():
    held = []
    for angles in np.random.default_rng(0).uniform(0.5, 2.6, (20, 2)):
        loop = Loop(wide_beams=True)
        held += [loop.slot((0.3 * (k >= 30), *angles)) > 0.3**2 / 2 for k in range(90)][30:]
    assert np.mean(held) > 2 / 3  # at 9.5 dB, it is found in under 20 slots on average


def test_it_finds_a_stronger_path_that_appears():
    loop = Loop()
    powers = [loop.slot((2, 1, 2), (3.6 * (k > 5), 2.2, 0.9)) for k in range(300)]
    assert np.mean(powers[-50:]) > 11 and set(loop.states) == {"tracking"}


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
        ({"wide_beam": True}, "no option 'wide_beam'"),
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
    loop, scores = Loop(), []
    for k in range(300):
        loop.slot((1, 1 + 0.001 * k, 2))
        scores.append((loop.tracker.aoa - 1 - 0.001 * k) / loop.tracker.uncertainty[0])
    assert 0.5 < np.std(scores) < 1.5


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
    loop = Loop(coherent=True, channel=mf.ChannelProcess())
    powers = [loop.slot((3, 1, 2) if k < 20 else (3, 2.2, 0.9)) for k in range(30)]
    assert max(loop.pilots[20:]) > 20 and min(powers[-5:]) > 8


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
    for xs in channel.simulate(np.tile([1, 0, 0.785, 0.785], (30, 1)), 100, rng):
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
    loop = Loop(probes=probes)
    powers = [loop.slot((4 * (not 20 <= k < 50), 1, 2), (1.3, 2.2, 0.9)) for k in range(200)]
    assert np.median(powers[30:50]) > 1.2 and min(powers[-20:]) > 8
    assert set(loop.pilots[60:]) == {probes}
