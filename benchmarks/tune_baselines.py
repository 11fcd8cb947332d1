"""Tune the baselines for each radio: ``python benchmarks/tune_baselines.py [NAME ...]``.

It starts from ``mmwfilter/tracking/baselines/tuned.py``, and rewrites that file. Each baseline
first tries every shape of wide beam on half of the tuning links. Then each step draws a link, runs
it with all other parameters nudged one way and then the other, and moves towards the higher net
rate. The links and the search are those of ``tune.py``; the drives come from ``MMWFILTER_DATA``.
"""

import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from common import DATA, RADIOS
from tune import jerked

import mmwfilter as mf
from mmwfilter.tracking.baselines import BASELINES, make_baseline, tuned

STEPS = 600  # of two runs each, for each radio
NUDGE = 0.3  # in the logarithm of a parameter
SHAPES = [{"span": span, "flat": flat} for span in (2, 4) for flat in (False, True)]
HEADER = '''"""Parameters by baseline and feedback, written by ``benchmarks/tune_baselines.py``."""

from typing import Any

TUNED: dict[str, dict[str, dict[str, Any]]] = '''


@cache
def links(feedback: str) -> tuple[list[mf.Connection], list[mf.Connection]]:
    """Return a radio on the random scenes for tuning, and on the drives facing two ways."""
    if not (files := sorted(DATA.glob("vehicle/ds[17]_*.npz"))):
        raise SystemExit(f"No drives in {DATA}; set MMWFILTER_DATA.")
    yaws = [0, 0, 0], [np.pi / 2, 0, 0]
    traces = [mf.random_scene(1000 + n, 300) for n in range(40)]
    traces += [mf.read_trace(file).turned(yaw, yaw) for file in files for yaw in yaws]
    traces = [t if n % 5 else jerked(t, np.random.default_rng(n)) for n, t in enumerate(traces)]
    connections = [RADIOS[feedback].connect(trace, n) for n, trace in enumerate(traces)]
    return connections[:40], connections[40:]


def rate(name: str, link: mf.Connection, settings: dict[str, Any]) -> float:
    """Return a baseline's net rate on one link."""
    tracker = make_baseline(name, link.radio, link.noise_var, **settings)
    return mf.score_link(link, *link.run(tracker))["net_rate"]


def mean_rate(name: str, feedback: str, settings: dict[str, Any]) -> float:
    """Return the net rate on every other tuning link, with scenes and drives weighing alike."""
    means = [
        np.mean([rate(name, link, settings) for link in kind[::2]]) for kind in links(feedback)
    ]
    return float(np.mean(means))


def tune(name: str, feedback: str, start: dict[str, Any]) -> dict[str, Any]:
    """Return better parameters: the mean of the second half of the search."""
    shape = {}
    if "span" in start:
        shape = max(SHAPES, key=lambda shape: mean_rate(name, feedback, start | shape))
    keys = [key for key in start if key not in shape]
    x, rng, path = np.log([start[key] for key in keys]), np.random.default_rng(0), []
    for step in range(STEPS):
        kind = links(feedback)[step % 2]
        link, nudge = kind[rng.integers(len(kind))], NUDGE * rng.choice([-1, 1], len(x))
        up, down = (
            rate(name, link, shape | dict(zip(keys, np.exp(trial), strict=True)))
            for trial in (x + nudge, x - nudge)
        )
        x = x + 0.7 * (1 - step / STEPS / 2) * np.clip(up - down, -0.3, 0.3) * nudge
        path.append(x)
    found = np.exp(np.mean(path[STEPS // 2 :], axis=0))
    return shape | {key: float(f"{value:.3g}") for key, value in zip(keys, found, strict=True)}


if __name__ == "__main__":
    for name in sys.argv[1:] or BASELINES:
        for feedback, start in tuned.TUNED[name].items():
            best = tuned.TUNED[name][feedback] = tune(name, feedback, start)
            before, after = (mean_rate(name, feedback, values) for values in (start, best))
            print(f"{name}, {feedback}: {before:.3f} to {after:.3f} bit/s/Hz", flush=True)
        Path(tuned.__file__).write_text(HEADER + repr(tuned.TUNED), encoding="utf-8")
    subprocess.run([sys.executable, "-m", "ruff", "format", tuned.__file__], check=True)
