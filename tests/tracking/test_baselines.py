import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mmwfilter as mf
from mmwfilter.tracking.baselines import BASELINES, TUNED, make_baseline
from mmwfilter.tracking.baselines.base import UnsuitableRadio
from mmwfilter.tracking.baselines.lms import FixedBeamLMS
from mmwfilter.tracking.baselines.sectors import Sectors
from mmwfilter.tracking.probing import Link

LINE, ONE = mf.ULA(16), mf.ULA(1)
RADIO, ONE_END = mf.Radio(), mf.Radio(LINE, ONE)
ONCE = {"span": 1, "every": 1, "period": np.inf, "gap": np.inf}  # one sweep, and no other search


def slot(tracker, *cosines):
    """One noise-free slot on a unit path; return the probes and the pilots."""
    H = mf.channel_matrix([1, 0, *np.arccos(cosines)], tracker.radio.rx, tracker.radio.tx)
    tracker.predict()
    beams = tracker.probe_beams()
    y = np.einsum("pm,mn,pn->p", beams.w.conj(), H, beams.f)
    tracker.update(abs(y) ** 2 if tracker.radio.feedback == "power" else y)
    return beams, y


@pytest.mark.parametrize("feedback", ["complex", "power"])
@given(st.floats(-0.9, 0.9), st.floats(-0.9, 0.9))
def test_a_sweep_has_m_n_pilots_and_finds_a_path_off_the_grid(feedback, aoa, aod):
    tracker = make_baseline("sweep", mf.Radio(LINE, mf.ULA(8), feedback=feedback), 1e-3, period=3)
    assert [len(slot(tracker, aoa, aod)[1]) for _ in range(5)] == [128, 0, 0, 128, 0]
    error = (tracker.u - [aoa, aod] + 1) % 2 - 1  # at half-wave spacing, cosines repeat
    assert (abs(error) * [8, 4]).max() < 0.1  # beam widths


@pytest.mark.parametrize("span", [2, 4, 8])
def test_sectors_share_the_gain_among_their_beams(span):
    sectors, grid = Sectors(Link(LINE, ONE)), LINE.response(np.arccos(np.arange(-8, 8) / 8))
    centres = np.c_[sectors.ticks(span)[0], np.zeros(16 // span)]
    narrow = abs(sectors.beams(centres, span).w.conj() * LINE.response(np.arccos(centres[:, 0])))
    assert_allclose(narrow.sum(axis=1) ** 2, 1 / span)
    sectors.flat = True
    powers = abs(sectors.beams(centres, span).w.conj() @ grid.T) ** 2
    assert_allclose(powers, np.kron(np.eye(16 // span), np.ones(span)) / span, atol=1e-12)


@given(st.integers(-7, 7), st.integers(-7, 7), st.floats(-0.2, 0.2))
def test_hierarchical_search_takes_four_pilots_for_each_halving(aoa, aod, off):
    tracker = make_baseline("hierarchical", RADIO, 1e-9, span=8, flat=False)
    path = (aoa + off) / 8, aod / 8
    assert [len(slot(tracker, *path)[1]) for _ in range(6)] == [4, 4, 4, 4, 6, 1]
    assert_allclose(tracker.u, path, atol=1e-6)


def test_neighbour_search_takes_one_step_a_slot_to_the_nearest_beam():
    tracker = make_baseline("neighbour", ONE_END, 1e-9, step=0.2, **ONCE)
    slot(tracker, 0.25, 0)
    steps = [(slot(tracker, 0.25 + 0.65 / 8, 0), tracker.u[0])[1] for _ in range(5)]
    assert_allclose((np.array(steps) - 0.25) * 8, [0.2, 0.4, 0.6, 0.6, 0.6], atol=1e-6)


@given(st.floats(-0.99, 0.99), st.floats(-0.99, 0.99))
def test_the_auxiliary_pair_has_the_published_ratio_and_inverts_it(aoa, aod):
    tracker = make_baseline("auxiliary-pair", RADIO, 1e-14, gain=1, **ONCE)
    slot(tracker, 0, 0)
    delta, x = np.pi / 16, np.array([aoa, aod]) * np.pi / 16
    upper, lower = abs(slot(tracker, *x / np.pi)[1].reshape(2, 2).T) ** 2
    ratio = np.sin(x) * np.sin(delta) / (1 - np.cos(x) * np.cos(delta))
    assert_allclose((upper - lower) / (upper + lower), ratio, atol=1e-6)
    assert_allclose(tracker.u, x / np.pi, atol=1e-6)


def test_lms_takes_the_papers_step_through_a_fixed_beam():
    tracker = FixedBeamLMS(RADIO, 1e-9)
    slot(tracker, 0.5, 0.5)
    first, _ = slot(tracker, 0.5, 0.5)
    _, (y,) = slot(tracker, 0.51, 0.5)
    slope = np.pi / 2 * 15 * np.sin(np.pi / 3)  # of Im h, on a beam's peak
    angles = np.pi / 3 + 2e-4 * y.imag * slope * np.array([1, -1])
    assert_allclose(tracker.u, np.cos(angles), atol=1e-6)
    assert_allclose(slot(tracker, 0.51, 0.5)[0], first)


def test_the_ekf_steers_again_only_once_the_path_has_used_up_its_slack():
    tracker = make_baseline("va-ekf", ONE_END, 1e-4, slack=0.443, motion=0.05, **ONCE)
    path = np.linspace(0, 0.4, 200)
    beam = [(slot(tracker, u, 0), tracker.u[0])[1] for u in path]
    moves = np.diff(beam)[np.diff(beam) != 0]
    powers = (np.sin(8 * np.pi * moves) / np.sin(np.pi * moves / 2) / 16) ** 2
    assert len(moves) >= 6 and (powers > 0.42).all() and (powers < 0.505).all()
    assert abs(beam - path).max() < 0.5 / 8


@pytest.mark.parametrize("random_phase", [False, True])
@pytest.mark.parametrize("name", ["lms", "va-ekf"])
def test_the_filters_follow_a_path_whose_phase_jumps_with_no_search(rays, name, random_phase):
    gain = np.exp(2j * np.pi * np.random.default_rng(0).random((100, 1)))
    turn = np.linspace(0, 0.6, 100)[:, None]  # over four beam widths
    link = mf.Radio(random_phase=random_phase).connect(rays(gain, 1.2 + turn, 2 - turn))
    snr, _ = link.run(make_baseline(name, link.radio, link.noise_var, **ONCE))
    assert np.mean(snr / link.ideal_snr) > 0.85


def test_standby_returns_to_a_blocked_path_without_a_scan(rays):
    gain = np.repeat([[0, 0.4], [1, 0.4], [0, 0.4], [1, 0.4]], [40, 100, 15, 25], axis=0)
    link = mf.Radio(snr_db=30).connect(rays(gain, [1, 2.2], [2, 0.9]))
    settings = {"standby_rate": 0.5, "scan_rate": 2, "detection": 10}
    tracker = make_baseline("standby", link.radio, link.noise_var, **settings)

    def stop_scanning(slot, probes):
        tracker.scan_rate *= slot < 135

    share = link.run(tracker, watch=stop_scanning)[0] / link.ideal_snr
    assert all(share[part].min() > 0.5 for part in np.s_[130:140, 142:155, 158:])


def without_tracking(name, radio, noise_var):
    """The same pilots and searches, but what lies between the searches never moves the beam."""
    if name in ("sweep", "hierarchical"):  # to repeat the search is all that they do
        never = {key: np.inf for key in ("period", "gap") if key in TUNED[name]["complex"]}
        return make_baseline(name, radio, noise_var, **never)
    if name == "standby":
        return make_baseline(name, radio, noise_var, alpha=0, beta=0)
    tracker = make_baseline(name, radio, noise_var)
    one_round = tracker._round

    def held():
        u = tracker.u
        power = yield from one_round()
        tracker.u = u
        return power

    tracker._round = held
    return tracker


@pytest.fixture(scope="module")
def links():
    return [RADIO.connect(mf.random_scene(seed, 150), seed) for seed in range(500, 506)]


@pytest.mark.parametrize("name", BASELINES)
def test_each_beats_itself_with_its_tracking_removed(links, name):
    whole, without = (
        np.mean(
            [mf.score_link(k, *k.run(make(name, RADIO, k.noise_var)))["net_rate"] for k in links]
        )
        for make in (make_baseline, without_tracking)
    )
    assert whole > without + 0.1


def test_posterior_matching_sounds_half_the_mass_and_applies_bayes_rule():
    settings = ONCE | {"span": 8, "flat": True, "pilots": 1, "jump": 1, "mismatch": 0}
    tracker = make_baseline("posterior-matching", ONE_END, 0.002, **settings)
    while not hasattr(tracker, "posterior"):
        slot(tracker, 0.3, 0)
    beams, (y,) = slot(tracker, -0.3, 0)  # a certain jump has made the prior uniform
    on_grid = abs(beams.w.conj() @ LINE.response(np.arccos(np.arange(-8, 8) / 8)).T)
    assert (on_grid > 1e-9).sum() == 8
    cells = np.exp(-1j * np.pi * np.outer(np.arange(16), np.arange(-16.5, 15) / 16)) / 4
    expected = np.outer(10 ** (np.arange(6, 37, 5) / 20), abs(beams.w.conj() @ cells))
    likelihood = np.exp(-((max(abs(y) ** 2 / 0.002 - 1, 0) ** 0.5 - expected) ** 2))
    assert_allclose(tracker.posterior, likelihood / likelihood.sum(), atol=1e-12)


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize(
    "radio",
    [
        mf.Radio(snr_db=30),
        mf.Radio(mf.ULA(12, 0.4), mf.ULA(5, 0.7, phase_bits=3), snr_db=30, max_probes=3),
        mf.Radio(mf.UPA(4, 2, axes="xy"), ONE, snr_db=30, random_phase=True),
    ],
)
def test_each_finds_the_other_path_after_a_blockage(rays, name, radio):
    gain = np.repeat([[1, 0], [0, 1]], 150, axis=0)
    link = radio.connect(rays(gain, [1, 2.2], [2, 0.9]))
    snr, _ = link.run(make_baseline(name, radio, link.noise_var))
    assert np.median(snr[100:150]) > 600 and np.median(snr[250:]) > 600


@pytest.mark.parametrize("name", BASELINES)
def test_effort_spends_pilots(name):
    link = RADIO.connect(mf.street_scene(200))
    spent = [link.run(make_baseline(name, RADIO, link.noise_var, e))[1].sum() for e in (0.2, 1, 5)]
    assert spent[0] < spent[1] < spent[2]


@pytest.mark.parametrize("name", BASELINES)
def test_a_fixed_codebook_is_used_or_refused(rays, name):
    array = mf.ULA(8, codebook=mf.ULA(8).response(np.arccos(np.arange(-8, 8) / 8)))
    link = mf.Radio(array, array, snr_db=30).connect(rays(np.ones((40, 1)), 1, 2))
    if name in ("hierarchical", "posterior-matching"):
        with pytest.raises(UnsuitableRadio, match="wide beams"):
            make_baseline(name, link.radio, 1)
    else:
        assert np.median(link.run(make_baseline(name, link.radio, link.noise_var))[0]) > 500


@pytest.mark.parametrize("name", BASELINES)
def test_missed_pilots_are_silence(name):
    tracker = make_baseline(name, RADIO, 1e-3)
    for _ in range(12):
        tracker.predict()
        tracker.update(None)
    assert_allclose(np.linalg.norm(tracker.data_beam, axis=1), 1)
