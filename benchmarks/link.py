"""`BeamTracker` on links that it was not tuned on, and what a slot costs.

Run ``python benchmarks/link.py [scores|cost]``. One trace comes from ``MMWFILTER_DATA``.
"""

import gc
import sys
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from common import DATA, machine, paper_model, seconds, table

import mmwfilter as mf

RUNS = 2  # of each city route, with other noise: one run's mean can be two points off
REPORTS = {"feedback": "power", "bandwidth": 400e6}
CONDITIONS = {
    "clean": {},
    "incoherent": {"random_phase": True},
    "weak": {"snr_db": 10},
    "turning": {},
    "late": REPORTS | {"delay": 4},
    "reports": REPORTS | {"max_probes": 16},
    "panels": REPORTS | {"max_probes": 64},
    "no wide beams": {},
    "2-bit phases": {},
}


def swinging(trace: mf.Trace) -> mf.Trace:
    """Return the trace for a receiver that swings ±60°, at up to 4° a slot."""
    yaw = np.radians(60) * np.sin(np.arange(len(trace)) / 15)
    return trace.turned(rx=np.outer(yaw, [1, 0, 0]))


def score(name: str, trace: mf.Trace, axis: str, seed: int) -> list[float]:
    """Return the shares within 3 dB and 1 dB, the pilots, and the shares within 1σ and 2σ."""
    ends = [mf.ULA(16, axis=axis, phase_bits=2 if "bit" in name else None)] * 2
    if name == "panels":
        ends = [mf.UPA(n, n, axes=axis + "z") for n in (4, 8)]
    radio = mf.Radio(*ends, **CONDITIONS[name])
    link = radio.connect(swinging(trace) if name == "turning" else trace, seed)
    told = {key: getattr(radio, key) for key in ("feedback", "delay", "max_probes")}
    noise_var = link.noise_var if radio.feedback == "complex" else None
    tracker = mf.BeamTracker(*ends, noise_var, wide_beams="wide" not in name, **told)
    sigmas, widths = np.empty_like(link.ideal_u), 2 / np.append(*(end.shape for end in ends))

    def watch(slot: int, _: object) -> None:
        angles = np.append(tracker.aoa, tracker.aod)
        error = angles - np.arccos(link.ideal_u[slot])
        on_best = abs(np.cos(angles) - link.ideal_u[slot]) < widths
        counts = tracker.state == "tracking" and on_best.all()
        sigmas[slot] = abs(error) / np.append(*tracker.uncertainty) if counts else np.nan

    snr, pilots = link.run(tracker, watch=watch)
    usable = link.ideal_snr >= 10 ** (min(10, radio.snr_db - 5) / 10)
    usable[:20] = False
    share, sigmas = snr[usable] / link.ideal_snr[usable], sigmas[usable & ~np.isnan(sigmas[:, 0])]
    held = [np.mean(share >= 10**-0.3), np.mean(share >= 10**-0.1)]
    return [*held, pilots.mean(), np.mean(sigmas <= 1), np.mean(sigmas <= 2)]


def scores() -> None:
    """Print each condition's means over the city routes."""
    links = list(product(mf.city_routes(), "xy")) * RUNS
    table("Condition | Within 3 dB | Worst link | Within 1 dB | Pilots | Within 1σ, 2σ", [])
    for name in CONDITIONS:
        runs = np.array([score(name, *link, seed) for seed, link in enumerate(links)])
        within3, within1, pilots, one, two = runs.mean(axis=0)
        worst = runs[:, 0].reshape(RUNS, -1).mean(axis=0).min()
        shares = f"{within3:.1%} | {worst:.0%} | {within1:.1%}"
        print(f"| {name} | {shares} | {pilots:.1f} | {one:.0%}, {two:.0%} |", flush=True)
    jumpy = mf.read_trace(DATA / "qd/l-room-two-arrays/qdOutput.json")
    held, _, pilots, *_ = np.mean([score("clean", jumpy, *s) for s in product("xy", range(5))], 0)
    print(f"\nl-room-two-arrays: {held:.0%} within 3 dB, for {pilots:.1f} pilots per slot")


def slot_times(
    tracker: mf.BeamTracker, rx: mf.ULA | mf.UPA, tx: mf.ULA | mf.UPA
) -> Iterator[float]:
    """Go to and fro through a street at 20 dB, and yield the time of each slot's four calls."""
    rng, states = np.random.default_rng(0), mf.street_scene(200).states(rx, tx)
    channels = mf.channel_matrix(np.vstack([states, states[::-1]]), rx, tx)
    channels *= 10 / np.median(np.linalg.norm(channels, axis=(1, 2)))
    yield 0.0
    while True:
        for H in channels:
            start = time.perf_counter()
            tracker.predict()
            beams = tracker.probe_beams()
            asked = time.perf_counter()
            y = (beams.w.conj() @ H * beams.f).sum(axis=1)
            y += rng.normal(0, 0.5**0.5, 2 * len(y)).view(complex)
            heard = time.perf_counter()
            tracker.update(y)
            _ = tracker.data_beam
            yield time.perf_counter() - heard + asked - start


def codebook_cost() -> None:
    """Print the median slot of both trackers on 64 beams at each end of two ULAs of 16."""
    words = mf.ULA(16).response(np.arccos(np.arange(-32, 32) / 32))
    array, rng = mf.ULA(16, codebook=words), np.random.default_rng(0)
    channels = mf.channel_matrix(mf.street_scene(200).states(array, array), array, array)
    sweeps = abs(words.conj() @ channels @ words.T).reshape(200, -1) ** 2
    sweeps = 100 * sweeps / np.median(sweeps.max(axis=1)) + rng.exponential(1, sweeps.shape)
    tracker = mf.CodebookTracker((64, 64), probes=8, max_probes=16)
    steered = slot_times(mf.BeamTracker(array, array, 1.0), array, array)

    def slot(sweep: np.ndarray) -> None:
        tracker.predict()
        tracker.update(sweep[tracker.probe_beams()])

    times = [(seconds(partial(slot, row)), next(steered)) for row in [*sweeps, *sweeps[::-1]] * 3]
    own, other = np.median(times, axis=0) * 1e6
    print(f"\n64 × 64 beam pairs: CodebookTracker {own:.0f} µs, BeamTracker {other:.0f} µs")


def cost() -> None:
    """Print a slot's time beside filterpy's EKF, its growth with M·N, and 100,000 slots."""
    import peers  # needs the bench extra, which the scores do not

    model = paper_model()
    x0 = np.tile([1, 0, 0.785, 0.785], (5, 1))
    ekf = peers.filterpy_ekf(model, model.simulate(x0, 100, 0)[1], x0, model.channel.Q)
    line, found, step = mf.ULA(16), [], np.inf  # the EKF's best step of all rounds
    cases = {
        "ULAs of 16": (line, line, {}),
        "ULAs of 16, wide beams": (line, line, {"wide_beams": True}),
        "ULAs of 16, LMS": (line, line, {"filter": "lms"}),
        "ULAs of 32": (mf.ULA(32), mf.ULA(32), {}),
        "UPAs of 4×4 and 8×8": (mf.UPA(4, 4), mf.UPA(8, 8), {}),
        "UPAs of 8×8": (mf.UPA(8, 8), mf.UPA(8, 8), {}),
    }
    for name, (rx, tx, options) in cases.items():
        times = slot_times(mf.BeamTracker(rx, tx, 1.0, **options), rx, tx)
        rounds = [(np.fromiter(times, float, 400), seconds(ekf) / 500) for _ in range(10)]
        median = min(np.median(slots) for slots, _ in rounds)
        slowest = np.quantile([slots for slots, _ in rounds[1:]], 0.99)
        step = min(step, *(took for _, took in rounds))
        tracemalloc.start()
        tracker = mf.BeamTracker(rx, tx, 1.0, max_probes=16, **options)
        held = tracemalloc.get_traced_memory()[0]
        next(times := slot_times(tracker, rx, tx))
        tracemalloc.reset_peak()
        before, _ = tracemalloc.get_traced_memory()[0], np.fromiter(times, float, 400)
        memory = held + tracemalloc.get_traced_memory()[1] - before
        tracemalloc.stop()
        found.append((name, rx.size * tx.size, median, slowest, memory))
    rows: list[list[object]] = [
        [
            name,
            f"{n:,}",
            f"{t * 1e6:.0f} µs",
            f"{t / step:.1f}",
            f"{p * 1e6:,.0f} µs",
            f"{b / 1e3:,.0f} kB",
        ]
        for name, n, t, p, b in found
    ]
    table("Arrays | M·N | Median slot | In EKF steps | 99th percentile | Peak memory", rows)
    codebook_cost()

    tracker, blocks = mf.BeamTracker(line, line, 1.0), []
    times = slot_times(tracker, line, line)
    for _ in range(4):
        np.fromiter(times, float, 25_000)
        if not np.isfinite([*tracker.x, *tracker.uncertainty, tracker.belief.sum()]).all():
            raise SystemExit("the state is not finite")
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    print(f"\n100,000 slots stay finite. Live allocations after each quarter: {blocks}")


if __name__ == "__main__":
    print(machine())
    for part in sys.argv[1:] or ("cost", "scores"):
        {"cost": cost, "scores": scores}[part]()
