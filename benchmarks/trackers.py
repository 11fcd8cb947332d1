"""The tracker comparisons of the manual, and the tuning of the baselines.

``python benchmarks/trackers.py`` prints the tables of docs/comparing.md.
``python benchmarks/trackers.py --tune [NAME ...]`` prints the best defaults of the baselines.
``python benchmarks/trackers.py --animate`` draws docs/track.gif.
The tables' routes come from cities.py, and the drives to tune on from ``MMWFILTER_DATA``.
"""

import sys
from dataclasses import fields
from functools import cache
from pathlib import Path

import numpy as np
from common import DATA, SIDES, table

import mmwfilter as mf
from mmwfilter.study.link_scores import score_link
from mmwfilter.tracking.baselines import BASELINES
from mmwfilter.tracking.baselines.base import UnsuitableRadio

RADIOS = {
    "Ideal radio": mf.Radio(),
    "Power reports": mf.Radio(feedback="power", bandwidth=400e6, max_probes=16),
}
CHOICES = {
    "span": (1, 2, 4, 8),
    "flat": (False, True),
    "period": (6, 8, 12, 16, 20, 24, 32, 48, 64, 96, 128, 192, 256),
    "gap": (1, 2, 4, 8, 12, 16, 24, 32, 48),
    "drop_db": (1, 2, 3, 4, 6, 8, 10, 14),
    "every": (1, 2, 3, 4, 6),
    "step": (0.1, 0.15, 0.2, 0.25, 0.35, 0.5, 1),
    "gain": (0.3, 0.4, 0.55, 0.7, 0.85, 1),
    "mu": ((0.5, 1e-7), (0.5, 1e-6), (0.5, 1e-5), (0.1, 1e-5), (0.1, 1e-4)),
    "rho": (0, 0.5, 0.9, 0.995),
    "sigma": (3e-4, 1e-3, 3e-3, 1e-2, 3e-2),
    "pilots": (2, 3, 4, 6, 8, 10, 12, 16),
    "motion": (0.1, 0.15, 0.2, 0.25, 0.3, 0.4),
    "jump": (1e-6, 1e-5, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.2),
    "turns": (0.1, 0.5, 1, 2, 3),
    "fade": (0.001, 0.005, 0.02, 0.05, 0.15, 0.4),
    "mismatch": (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45),
}


def both_ways(traces: list[mf.Trace]) -> list[mf.Trace]:
    """Return two links of each trace: with the arrays along x, and along y."""
    yaws = [0, 0, 0], [np.pi / 2, 0, 0]
    return [trace.turned(yaw, yaw) for trace in traces for yaw in yaws]


def tune(names: list[str]) -> None:
    """Walk each parameter along its choices while the mean net rate rises, until none moves."""
    files = (DATA / f"vehicle/ds{n}_{side}.npz" for n in (1, 7) for side in SIDES)
    drives = both_ways([mf.read_trace(file) for file in files])
    traces = [*(mf.random_scene(seed) for seed in range(1000, 1012)), *drives[::4], *drives[3::4]]
    links = [r.connect(trace, n) for r in RADIOS.values() for n, trace in enumerate(traces)]

    @cache
    def rate(name: str, **settings: object) -> float:
        rates = []
        for link in links:
            try:
                tracker = BASELINES[name](link.radio, link.noise_var, **settings)
            except UnsuitableRadio:
                continue
            rates.append(score_link(link, *link.run(tracker))["net_rate"])
        return float(np.mean(rates))

    for name in names or BASELINES:
        best = {f.name: f.default for f in fields(BASELINES[name]) if f.name in CHOICES}
        start, before = rate(name, **best), None
        while best != before:
            before = best
            if "flat" in best:  # the best shape of a wide beam depends on its width
                shapes = [best | {"span": s, "flat": f} for s in (2, 4) for f in (False, True)]
                best = max([best, *shapes], key=lambda settings: rate(name, **settings))
            for key, way in ((key, way) for key in before for way in (1, -1)):
                line = CHOICES[key][::way]
                for value in line[line.index(best[key]) + 1 :]:
                    if (name, key, value) == ("hierarchical", "span", 1):  # that is the sweep
                        break
                    if rate(name, **best | {key: value}) < rate(name, **best) + 0.002:
                        break
                    best = best | {key: value}
        print(f"{name}: {start:.3f} -> {rate(name, **best):.3f} bit/s/Hz with {best}", flush=True)


def report(title: str, traces: list[mf.Trace], radio: mf.Radio) -> None:
    """Print one table. The gap is link by link, so its interval is far tighter than a rate's."""
    result = mf.compare_trackers(None, traces, radio, efforts=[1], jobs=None)
    summary = mf.summarise_trackers(result)
    gap = result.net_rate - result.net_rate.sel(tracker="mmwfilter", drop=True)
    gaps = mf.summarise_trackers(result.assign(net_rate=gap))["trackers"]
    rows: list[list[object]] = [
        [
            f"`{name}`",
            f"{100 * row['within_3db']:.1f} ± {100 * row['within_3db_ci']:.1f}%",
            f"{row['within_1db']:.1%}",
            f"{row['pilots_per_slot']:.1f}",
            f"{row['outage']:.1%}",
            f"{row['mean_recovery_slots']:.1f}",
            f"{row['net_rate']:.2f}",
            f"{gaps[name]['net_rate']:+.2f} ± {gaps[name]['net_rate_ci']:.2f}"
            * (name != "mmwfilter"),
        ]
        for name, row in sorted(summary["trackers"].items(), key=lambda item: -item[1]["net_rate"])
    ]
    print(f"\n### {title}")
    header = "Tracker | Within 3 dB | Within 1 dB | Pilots a slot | Outage | Slots to recover"
    table(f"{header} | Net rate | Against `mmwfilter`", rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["--animate"]:
        run = mf.track(record=True, wide_beams=True)
        mf.animate_track(
            run.sel(slot=slice(260, 400, 2)), Path(__file__).parents[1] / "docs/track.gif"
        )
    elif sys.argv[1:2] == ["--tune"]:
        if not DATA.is_dir():
            raise SystemExit(f"No traces in {DATA}; set MMWFILTER_DATA.")
        tune(sys.argv[2:])
    else:
        held_out = [*both_ways(mf.city_routes()), *(mf.random_scene(seed) for seed in range(20))]
        for title, radio in RADIOS.items():
            report(title, held_out, radio)
