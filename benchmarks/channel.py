"""`ChannelTracker`: its errors on outside traces, and its time and memory against size.

Run ``python benchmarks/channel.py``, or name a part: ``errors`` or ``cost``. The traces come
from ``MMWFILTER_DATA``.
"""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from common import DATA, machine, table

import mmwfilter as mf
from mmwfilter.simulation.ofdm import receive

STUDIED = [  # traces whose failures shaped the tracker
    "qd/l-room/qdOutput.json",
    "qd/operating-room/Tx0Rx1.txt",
    *(f"sionna/{name}.npz" for name in ("drive_los", "etoile", "cars")),
    *(f"vehicle/ds9_{side}.npz" for side in ("front", "back", "left", "right")),
]
RADIOS = {"The default": {}, "Random beams, 4 chains": {"given_beams": True, "chains": 4}}
SIZES = [(16, 32, 2), (16, 256, 2), (16, 2048, 2), (64, 256, 2), (64, 256, 16)]  # M, tones, chains


def errors() -> None:
    """Print the NMSE in dB on the studied traces, every second one turned by 90°."""
    yaws = ([np.pi / 2 * (i % 2), 0, 0] for i in range(len(STUDIED)))
    traces = (mf.read_trace(DATA / name)[:400] for name in STUDIED)
    links = [trace.turned(yaw, yaw) for trace, yaw in zip(traces, yaws, strict=True)]
    names = ["lms", "bilms", "ekf", "rts", "genie"]
    rows: list[list[object]] = []
    for label, radio in RADIOS.items():
        result = mf.track_channel(links, names, jobs=None, **radio)
        scores = mf.summarise_channel(result)["filters"].values()
        rows.append([label, *(f"{row['nmse_db']:.1f}" for row in scores)])
    table(f"Radio | {' | '.join(names)}", rows)


def one_size(antennas: int, count: int, chains: int) -> None:
    """Print the processor time of a slot with six paths, and on Linux the peak memory."""
    rx, tx, rng = mf.ULA(antennas), mf.ULA(16), np.random.default_rng(0)
    tones, spent = (np.arange(count) - count / 2) * 400e6 / count, []
    x = np.r_[rng.normal(0, 0.4, 12), rng.uniform(0.5, 2.6, 12), rng.uniform(0, 8e-8, 6)]
    H = mf.channel_matrix(x, rx, tx, tones)
    tracker = mf.ChannelTracker(rx, tx, 1e-4 * count, tones=tones, chains=chains)
    for _ in range(100):
        start = time.process_time()
        tracker.predict()
        beams, paused = tracker.probe_beams(), time.process_time()
        pilot = mf.HybridMeasurement(rx, tx, *beams, 1e-4 * count, tones=tones, chains=chains)
        y, resumed = receive(H, pilot, rng), time.process_time()
        tracker.update(y)
        spent.append(time.process_time() - resumed + paused - start)
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1000
    print(f"{np.median(spent[50:]) * 1e3:.1f} ms|{peak:.0f} MB")


def cost() -> None:
    """Run `one_size` in a new process for each size."""
    rows: list[list[object]] = []
    for M, count, chains in SIZES:
        line = [sys.executable, __file__, "size", str(M), str(count), str(chains)]
        found = subprocess.check_output(line, text=True).strip().split("|")
        rows.append([M, count, chains, f"{4 * chains * count:,}", *found])
    table("M | Tones | Chains | Pairs × tones | Time per slot | Peak memory", rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["size"]:
        one_size(*map(int, sys.argv[2:]))
    else:
        print(machine())
        for part in sys.argv[1:] or ["errors", "cost"]:
            {"errors": errors, "cost": cost}[part]()
