"""Improve the trackers' parameters: ``python benchmarks/tune.py [STEPS]``.

It starts from those in ``mmwfilter/tracking/parameters.py``, and prints better ones. Each step
draws a link or a pass of sweeps, runs it with all parameters nudged one way and then the other, and
moves towards the better run. It uses only random scenes and the drives ds1 and ds7, on which
nothing is reported.
"""

import sys
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import synthetic_sweeps as synthetic
from common import DATA

import mmwfilter as mf
from mmwfilter.simulation.radio import Connection, Radio
from mmwfilter.tracking import parameters

REPORTS = {"feedback": "power", "bandwidth": 400e6}
# Each radio with the share of slots that one more pilot a slot must win on it.
RADIOS = [
    ({}, 0.008),
    ({}, 0.008),
    ({"snr_db": 10}, 0.003),
    ({"snr_db": 10}, 0.003),
    (REPORTS | {"max_probes": 16}, 0.003),
    (REPORTS | {"delay": 4}, 0.003),
    (REPORTS | {"max_probes": 64, "panels": True}, 0.002),
]
DRIVES = sorted(DATA.glob("vehicle/ds[17]_*.npz"))
SCENES = 40
NUDGES = {"threshold": 0.15, "wide_discount": 0.08}  # in the logarithm; the others get 0.3


def jerked(trace: mf.Trace, rng: np.random.Generator) -> mf.Trace:
    """Return the trace for a receiver that now and then turns by up to 10° a slot."""
    spells = len(trace) // 8 + 1
    rates = np.radians(rng.uniform(-10, 10, spells)) * (rng.random(spells) < 0.2)
    return trace.turned(rx=np.outer(rates.repeat(8)[: len(trace)].cumsum(), [1, 0, 0]))


@cache
def connection(radio: int, link: int) -> Connection:
    """Return a radio on a random scene or, from `SCENES` on, on a drive."""
    drive, options, axis = link - SCENES, dict(RADIOS[radio][0]), "xy"[link % 2]
    trace = mf.random_scene(1000 + link, 300) if drive < 0 else mf.read_trace(DRIVES[drive // 2])
    if link % 5 == 0:
        trace = jerked(trace, np.random.default_rng(link))
    ends = [mf.ULA(16, axis=axis)] * 2
    if options.pop("panels", False):
        ends = [mf.UPA(n, n, axes=axis + "z") for n in (4, 8)]
    return Radio(*ends, **options).connect(trace, seed=link)


def link_case(rng: np.random.Generator) -> Callable[[], float]:
    """Draw a link, half of them drives if there are any, and return what scores the tracker."""
    drive = DRIVES and rng.random() < 0.5
    kind = int(rng.integers(len(RADIOS)))
    link = connection(
        kind, int(SCENES + rng.integers(2 * len(DRIVES)) if drive else rng.integers(SCENES))
    )
    radio = link.radio
    usable = (link.ideal_snr > 10 ** (min(10, radio.snr_db - 5) / 10)) & (
        np.arange(len(link.ideal_snr)) >= 20
    )
    told = {name: getattr(radio, name) for name in ("feedback", "delay", "max_probes")}
    noise_var, wide = link.noise_var if radio.feedback == "complex" else None, rng.random() < 0.85

    def score() -> float:
        snr, pilots = link.run(
            mf.BeamTracker(radio.rx, radio.tx, noise_var, wide_beams=wide, **told)
        )
        share = snr[usable] / link.ideal_snr[usable]
        held = 1 - 1 / (1 + (2 * share) ** 10)  # within 3 dB, with a soft edge
        return float(np.mean(held + share.clip(0, 1) / 10) - RADIOS[kind][1] * pilots.mean())

    return score


def sweep_case(rng: np.random.Generator) -> Callable[[], float]:
    """Draw a pass, and return what scores `CodebookTracker` on it."""
    kinds = synthetic.line, synthetic.newcomer, synthetic.ring, synthetic.grid, synthetic.sectors
    powers, options = kinds[rng.choice(5, p=[0.45, 0.2, 0.15, 0.1, 0.1])](rng)

    def score() -> float:
        tracker, losses = mf.CodebookTracker(**options), []
        for sweep in powers:
            tracker.predict()
            tracker.update(sweep[tracker.probe_beams()])
            losses.append(10 * np.log10(sweep.max() / sweep[tracker.data_beam]))
        return -float(np.log(np.mean(losses) + 0.1)) / 5

    return score


def tune(steps: int) -> None:
    """Search in the logarithms of the parameters, and print the mean of the second half."""
    start, rng, path = parameters.MODEL, np.random.default_rng(steps), []
    names, x = list(asdict(start)), np.log(list(asdict(start).values()))
    size = np.array([NUDGES.get(name, 0.3) for name in names])
    for step in range(steps):
        case = sweep_case if step % 2 else link_case
        score, nudge, scores = case(rng), size * rng.choice([-1, 1], len(x)), []
        for trial in (x + nudge, x - nudge):
            parameters.MODEL = replace(start, **dict(zip(names, np.exp(trial), strict=True)))
            scores.append(score())
        x = x + 0.7 * (1 - step / steps / 2) * np.clip(scores[0] - scores[1], -0.12, 0.12) * nudge
        path.append(x)
    for key, value in zip(names, np.exp(np.mean(path[steps // 2 :], axis=0)), strict=True):
        print(f"{key} = {value:.3g}")


if __name__ == "__main__":
    tune(int(sys.argv[1]) if sys.argv[1:] else 4000)
