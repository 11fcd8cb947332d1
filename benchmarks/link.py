"""The closed loop: loss on ray-traced channels, time per slot, and a million slots.

Run ``python benchmarks/link.py``. The traces come from ``MMWFILTER_DATA``.
"""

import gc
import sys
import time

import numpy as np
from common import DATA, machine, table

import mmwfilter as mf
from mmwfilter.study.link import sound

SEEDS = range(5)
TRACES = {
    "l-room": "qd/l-room/qdOutput.json",
    "operating-room": "qd/operating-room/Tx0Rx1.txt",
    "Sionna drive": "sionna/drive_los.npz",
    "turning receiver": "qd/l-room-two-arrays/qdOutput.json",
}


def scores(name: str, array: mf.ULA | mf.UPA, seeds: range = SEEDS, **options: object) -> list[str]:
    """Return a table row's figures, as means over the seeds."""
    trace = mf.read_trace(DATA / TRACES[name]) if name in TRACES else mf.street_scene()
    runs = [mf.summarise_track(mf.track(trace, array, array, seed=s, **options)) for s in seeds]

    def mean(method: str, key: str) -> float:
        return float(np.mean([run["methods"][method][key] for run in runs]))

    shares = (
        mean(m, "within_3db") for m in ("periodic sweep", "sweep every slot", "fixed-beam LMS")
    )
    return [
        f"{mean('tracker', 'within_3db'):.1%}",
        f"{mean('tracker', 'within_1db'):.1%}",
        f"{mean('tracker', 'pilots_per_slot'):.1f}",
        f"{mean('tracker', 'mean_recovery_slots'):.1f}",
        *(f"{share:.0%}" for share in shares),
    ]


def losses() -> None:
    """Print the shares of usable slots."""
    rows: list[list[object]] = [
        [f"{name}, {axis}", *scores(name, mf.ULA(16, axis=axis))]
        for name in (*TRACES, "built-in street")
        for axis in "xy"
    ]
    for name in ("l-room", "operating-room", "Sionna drive"):
        rows.append([f"{name}, 8×8 in yz", *scores(name, mf.UPA(8, 8), range(2))])
    hard = "operating-room"
    rows.append([f"{hard}, x, 2-bit phases", *scores(hard, mf.ULA(16, phase_bits=2))])
    rows += [[f"{hard}, x, probes={n}", *scores(hard, mf.ULA(16), probes=n)] for n in (4, 1)]
    header = "Within 3 dB | Within 1 dB | Pilots a slot | Slots to recover"
    table(f"Case | {header} | Periodic sweep | Sweep every slot | Fixed-beam LMS", rows)


def run_slots(slots: int, name: str) -> tuple[np.ndarray, list[int]]:
    """Walk up and down the built-in street, outage included. Return slot times and live objects."""
    array, rng = mf.ULA(16), np.random.default_rng(0)
    Hs = mf.channel_matrix(mf.street_scene().states(array, array), array, array)
    Hs, noise_var = np.concatenate([Hs, Hs[::-1]]), np.median(abs(Hs) ** 2) * 256 / 100
    tracker = mf.BeamTracker(array, array, noise_var, filter=name)
    times, blocks = np.empty(slots), []
    for k in range(slots):
        start = time.perf_counter()
        tracker.predict()
        beams = tracker.probe_beams()
        asked = time.perf_counter()
        y = sound(Hs[k % len(Hs)], beams, noise_var, rng)
        heard = time.perf_counter()
        tracker.update(y)
        data = tracker.data_beam
        times[k] = time.perf_counter() - heard + asked - start
        if (k + 1) % (slots // 4) == 0:
            if not np.isfinite([*tracker.x, *tracker.uncertainty, *data.w]).all():
                raise SystemExit(f"the state is not finite after {k + 1} slots")
            gc.collect()
            blocks.append(sys.getallocatedblocks())
    return times[100:], blocks


def timing() -> None:
    """Print the time of a slot's four calls, and what a long run leaves in memory."""
    rows: list[list[object]] = []
    for name, slots in (("ekf", 1_000_000), ("lms", 20_000), ("ukf", 20_000), ("particle", 2_000)):
        times, blocks = run_slots(slots, name)
        figures = np.median(times), times.mean(), np.quantile(times, 0.99)
        growth = blocks[-1] - blocks[0]
        rows.append([name, f"{slots:,}", *(f"{t * 1e6:.0f} µs" for t in figures), growth])
    table("Filter | Slots | Median | Mean | 99th percentile | Memory blocks gained", rows)


if __name__ == "__main__":
    print(machine())
    timing()
    if DATA.is_dir():
        losses()
    else:
        print(f"\nNo traces in {DATA}; set MMWFILTER_DATA.")
