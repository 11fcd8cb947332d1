import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mmwfilter as mf

RX, TX = mf.ULA(4), mf.ULA(8)


class Scripted:
    """Sounds the same pairs in every slot, keeps what it hears, and sends data through `data`."""

    def __init__(self, w, f, data=None):
        self.probes, self.heard = SimpleNamespace(w=w, f=f), []
        self.data = data or (lambda slot: (w[0], f[0]))

    def predict(self):
        pass

    def probe_beams(self):
        return self.probes

    def update(self, y):
        self.heard.append(y)

    @property
    def data_beam(self):
        return SimpleNamespace(**dict(zip("wf", self.data(len(self.heard) - 1), strict=True)))


@pytest.fixture
def trace(rays):
    rng = np.random.default_rng(0)
    angles, delay = rng.uniform(0, 3, (2, 6, 3)), rng.uniform(1e-8, 5e-8, (6, 3))
    return rays(rng.normal(size=(6, 6)).view(complex), *angles, delay)


@pytest.fixture
def tracker():
    rng = np.random.default_rng(1)
    ends = [rng.normal(size=(5, 2 * array.size)).view(complex) for array in (RX, TX)]
    return Scripted(*(end / np.linalg.norm(end, axis=1, keepdims=True) for end in ends))


def summed(trace, w, f, offset=0.0):
    """The pilots (slots, pilots) at `offset` hertz from the carrier, element by element."""
    m, n = np.arange(RX.size), np.arange(TX.size)
    at_rx = np.exp(1j * np.pi * trace.arrival[..., :1] * m) / np.sqrt(RX.size)
    at_tx = np.exp(1j * np.pi * trace.departure[..., :1] * n) / np.sqrt(TX.size)
    gain = trace.gain * np.exp(-2j * np.pi * offset * trace.delay)
    return np.einsum("pm,klm,kl,kln,pn->kp", w.conj(), at_rx, gain, at_tx, f)


def test_complex_pilots_are_the_sum_over_paths_and_elements(trace, tracker):
    link = mf.Radio(RX, TX, snr_db=200).connect(trace)
    snr, pilots = link.run(tracker)
    wanted = summed(trace, tracker.probes.w, tracker.probes.f)
    assert_allclose(tracker.heard, wanted, atol=1e-8)
    assert_allclose(snr * link.noise_var, abs(wanted[:, 0]) ** 2)
    assert pilots.tolist() == [5] * 6


@pytest.mark.parametrize("step", [0, 1, 2])
def test_a_report_is_the_mean_of_eight_tones_in_steps(trace, tracker, step):
    radio = mf.Radio(RX, TX, snr_db=200, feedback="power", bandwidth=8e8, report_step_db=step)
    link, beams = radio.connect(trace), tracker.probes
    snr, _ = link.run(tracker)
    tones = [summed(trace, beams.w, beams.f, mhz * 1e6) for mhz in range(-350, 351, 100)]
    power = np.mean(np.abs(tones) ** 2, axis=0)
    level = 10 * np.log10(power)
    wanted = step * np.round(level / step) if step else level
    assert_allclose(10 * np.log10(tracker.heard), wanted, atol=1e-6)
    assert_allclose(snr * link.noise_var, power[:, 0])


def test_the_noise_lies_snr_db_below_the_median_of_the_steps_with_a_path(rays):
    link = mf.Radio(RX, TX, snr_db=10).connect(rays([[1], [0], [0], [2], [7]], 1, 2))
    assert_allclose([link.noise_var, *link.ideal_snr], [0.4, 2.5, 0, 0, 10, 122.5])
    first, second = (Scripted(RX.response([1] * 9000), TX.response([1] * 9000)) for _ in range(2))
    link.run(first), link.run(second)
    assert_allclose([first.heard[1].real.var(), first.heard[1].imag.var()], 0.2, rtol=0.05)
    assert_array_equal(first.heard, second.heard)


def test_random_phase_keeps_the_amplitudes(trace, tracker):
    mf.Radio(RX, TX, snr_db=200, random_phase=True).connect(trace).run(tracker)
    turns = tracker.heard / summed(trace, tracker.probes.w, tracker.probes.f)
    assert_allclose(abs(turns), 1, atol=1e-6)
    assert np.ptp(np.angle(turns), axis=1).min() > 1


def test_a_data_beam_meets_the_channel_of_its_delay(trace, tracker):
    w, f = tracker.probes.w, tracker.probes.f
    link = mf.Radio(RX, TX, delay=2).connect(trace)
    snr, _ = link.run(Scripted(w, f, lambda slot: (w[slot % 5], f[slot % 5])))
    late = abs(summed(trace, w, f).diagonal(-2)) ** 2
    assert_allclose(snr * link.noise_var, [0, 0, *late])


def test_each_element_has_its_own_lasting_error(rays):
    array = mf.ULA(1024)
    radio = mf.Radio(array, mf.ULA(1), snr_db=200, gain_error_db=2, phase_error=0.2)
    tracker = Scripted(np.eye(1024), np.ones((1024, 1)))
    radio.connect(rays([[1], [1]], np.pi / 2, 0, delay=0)).run(tracker)
    errors = 32 * tracker.heard[0]
    assert_allclose([np.std(20 * np.log10(abs(errors))), np.angle(errors).std()], [2, 0.2], 0.08)
    assert_allclose(tracker.heard[0], tracker.heard[1], atol=1e-8)


@pytest.mark.parametrize(
    ("azimuth", "elevation", "dbi"),
    [(0, 0, 8), (32.5, 0, 5), (0, -32.5, 5), (-65, 65, -16), (180, 0, -22)],
)
def test_the_element_of_tr_38_901(azimuth, elevation, dbi):
    a, e = np.radians([90 + azimuth, elevation])
    ray = [[[np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)]]]
    trace = mf.Trace([[1]], [[0]], ray, [[[0, 0, -1]]], 28e9)
    link = mf.Radio(snr_db=0, rx_facing="y", tx_facing=[0, 0, -3]).connect(trace)
    assert 10 * np.log10(link.noise_var) == pytest.approx(dbi + 8)


def test_weights_are_rounded_to_the_hardware(trace):
    w, f = RX.response([1.0]), TX.response([2.0])
    tracker, coarse = Scripted(w, f), mf.ULA(8, phase_bits=1)
    mf.Radio(RX, coarse, snr_db=200).connect(trace).run(tracker)
    assert_allclose(tracker.heard, summed(trace, w, np.sign(f.real) / 8**0.5), atol=1e-8)


def test_a_slot_may_have_no_probes(trace):
    tracker = Scripted([], [], lambda slot: (RX.response(1), TX.response(1)))
    _, pilots = mf.Radio(RX, TX, feedback="power").connect(trace).run(tracker)
    assert not pilots.any() and tracker.heard[0].shape == (0,)


def test_a_tracker_that_cheats_is_named(trace, tracker):
    w, f = tracker.probes.w, tracker.probes.f
    link = mf.Radio(RX, TX, max_probes=4).connect(trace)
    for cheat, cause in (
        (tracker, "'mine' asked for 5 probes in slot 0, but the radio has max_probes = 4"),
        (Scripted(w[:2] * [[1], [2]], f[:2]), "probes of 'mine' in slot 0.*w has a norm of 2"),
        (Scripted(w[:1], f[:1] * np.nan), "probes of 'mine'.*f has a norm of nan"),
        (Scripted(w[:1], f[:1], lambda k: (w[0], f[0] * (k + 1))), "beam of 'mine' in slot 1"),
        (Scripted(w[:2], f[:3]), r"'mine'.*\(pilots, 8\); got \(2, 4\) and \(3, 8\)"),
        (Scripted("w", "f"), "'mine' in slot 0 must have the arrays w and f"),
    ):
        with pytest.raises(ValueError, match=cause):
            link.run(cheat, "mine")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rx", 16),
        ("snr_db", np.nan),
        ("feedback", "rssi"),
        ("bandwidth", -1),
        ("phase_error", 10),
        ("tx_facing", "north"),
        ("delay", 0.5),
        ("max_probes", 0),
        ("pilot_cost", 2),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        mf.Radio(**{name: value})


@pytest.mark.parametrize("delay", [0, 2])
def test_stepping_from_outside_is_the_run(trace, tracker, delay):
    link = mf.Radio(RX, TX, feedback="power", bandwidth=1e8, delay=delay).connect(trace)
    snr, pilots = link.run(tracker)
    episode = link.start()
    for slot, powers in enumerate(tracker.heard):
        assert (episode.slot, episode.done) == (slot, False)
        assert_array_equal(episode.probe(tracker.probes), powers)
        episode = pickle.loads(pickle.dumps(episode))
        assert episode.transmit(tracker.data_beam) == snr[slot]
    assert episode.done and episode.pilots.tolist() == pilots.tolist()
    assert (link.start(seed=1).probe(tracker.probes) != tracker.heard[0]).any()
    with pytest.raises(RuntimeError, match="all 6 slots"):
        episode.transmit(tracker.data_beam)


def test_a_refused_step_changes_nothing(trace, tracker):
    link = mf.Radio(RX, TX, max_probes=4).connect(trace)
    few, episode = SimpleNamespace(w=tracker.probes.w[:2], f=tracker.probes.f[:2]), link.start()
    with pytest.raises(ValueError, match="asked for 5 probes"):
        episode.probe(tracker.probes)
    with pytest.raises(ValueError, match="data beam .* must have w of shape"):
        episode.transmit(few)
    assert_array_equal(episode.probe(few), link.start().probe(few))
    with pytest.raises(RuntimeError, match="slot 0 has had its pilots"):
        episode.probe(few)
    episode.transmit(tracker.data_beam)
    episode.transmit(tracker.data_beam)
    assert episode.pilots[:2].tolist() == [2, 0]


def test_a_phase_error_that_looks_like_degrees_is_named():
    with pytest.warns(UserWarning, match="286 degrees.*np.radians"):
        mf.Radio(phase_error=5)
