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
        self.tracker = mf.BeamTracker(rx, tx, noise_var=0.01 * scale**2, **options)
        self.rng, self.pilots, self.states = np.random.default_rng(0), [], []

    def slot(self, *paths, hide=lambda y: y):
        """Run one slot, and return the data beam's power."""
        amplitude, *angles = np.array(paths, float).T
        gain = amplitude * np.exp(2j * np.pi * self.rng.random(len(paths)) * (not self.coherent))
        H = mf.channel_matrix(np.concatenate([gain.real, gain.imag, *angles]), self.rx, self.tx)
        self.tracker.predict()
        beams = self.tracker.probe_beams()
        noise = self.rng.normal(0, np.sqrt(0.005), 2 * len(beams.w)).view(complex)
        self.tracker.update(hide(self.scale * ((beams.w.conj() @ H * beams.f).sum(axis=1) + noise)))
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
@pytest.mark.parametrize("probes", [None, 1, 2, 3, 4, 9])
def test_it_follows_a_path_whose_phase_jumps(name, probes):
    loop = Loop(filter=name, probes=probes)
    powers = [loop.slot((1, 1 + 0.004 * k, 2 - 0.003 * k)) for k in range(120)]
    assert np.mean(powers) > 0.85
    assert set(loop.pilots[1:]) == {probes or 7}


def test_the_scale_of_the_gain_does_not_matter():
    loops = Loop(), Loop(scale=1e-6)
    powers = [[loop.slot((1, 1 + 0.01 * k, 2)) for k in range(50)] for loop in loops]
    assert_allclose(*powers, rtol=1e-6)


@pytest.mark.parametrize("spacing", [0.4, 0.5, 0.7])
def test_it_passes_through_endfire(spacing):
    loop = Loop(mf.ULA(16, spacing))
    assert min(loop.slot((1, 0.7 - 0.01 * k, 2)) for k in range(140)) > 0.8
    assert set(loop.states) == {"tracking"}
    assert spacing > 0.5 or abs(loop.tracker.aoa - 0.69) < 0.03  # beyond 0.5 it has a twin


def test_it_keeps_up_with_a_turn_of_more_than_a_beam_width_a_slot():
    loop, angles = Loop(), np.append(np.full(10, 0.4), np.arange(0.4, 2.7, 0.15))
    assert np.sum(np.array([loop.slot((1, angle, 2)) for angle in angles]) < 0.5) <= 2
    assert 256 not in loop.pilots[1:]


def test_after_a_blockage_it_tries_the_known_path_before_a_sweep():
    loop = Loop()
    for _ in range(10):
        loop.slot((3, 1, 2), (1, 2.2, 0.9))
    assert [loop.slot((1, 2.2, 0.9)) > 0.7 for _ in range(5)] == [True] * 5
    assert loop.states[10:12] == ["lost", "tracking"] and 256 not in loop.pilots[1:]
    assert [loop.slot((3, 1, 2), (1, 2.2, 0.9)) for _ in range(8)][-1] > 7


def test_it_backs_off_in_an_outage_and_recovers_anywhere():
    loop = Loop()
    for k in range(400):
        loop.slot((k < 10, 1, 2))
    assert np.mean(np.array(loop.states[10:]) == "lost") > 0.97
    assert np.mean(loop.pilots[10:]) < 9
    assert [loop.slot((1, 2.5, 0.6)) for _ in range(70)][-1] > 0.8


@pytest.mark.parametrize(("amplitude", "switches"), [(1.05, False), (1.8, True)])
def test_spare_pilots_find_a_stronger_path_with_hysteresis(amplitude, switches):
    loop, angles = Loop(), []
    for k in range(300):
        loop.slot((2, 1, 2), (2 * amplitude * (k > 5), 2.2, 0.9))
        angles.append(loop.tracker.aoa)
    assert np.sum(abs(np.diff(angles)) > 0.5) == switches
    assert set(loop.states) == {"tracking"}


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
    assert loop.states[20] == "lost" and powers[-1] > 8


def test_a_start_spares_the_sweep():
    loop = Loop(x0=[1, 0, 1.02, 2], P0=1e-3)
    assert loop.slot((1, 1, 2)) > 0.9 and loop.pilots == [7]


@pytest.mark.parametrize(("name", "most"), [("ekf", 0.42), ("lms", 0.7), ("particle", 0.3)])
def test_one_steered_pilot_on_the_papers_channel(name, most):
    study = mf.monte_carlo(mf.Scenario(steer=True), [name], trials=150 - 90 * (name == "particle"))
    assert study.aoa_mean.sel(filter=name) < most * study.aoa_mean.sel(filter="none")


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
        for bad, cause in ((y[1:], "7 values"), (y * np.nan, "finite"), (y * 1e200, "same units")):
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
    for k in range(6000):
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
