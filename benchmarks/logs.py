"""Time and memory of a log's filtering, at two sizes. Run ``python benchmarks/logs.py``."""

import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

from common import best_times, machine, table

import mmwfilter as mf


def work(path: Path) -> None:
    """Do what ``mmwfilter estimate`` does, but for the plot."""
    mf.write_estimates(mf.estimate(mf.read_log(path)), path.with_name("estimates.csv"))


if __name__ == "__main__":
    print(machine())
    warnings.simplefilter("ignore")
    rows: list[list[object]] = []
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("csv", "mat"):
            figures = []
            for size in (100_000, 1_000_000):
                path = Path(folder, f"log.{suffix}")
                mf.write_log(mf.simulate_log(mf.Scenario(steps=size // 3 + 1)), path)
                time = best_times({"": partial(work, path)}, 2)[""]
                tracemalloc.start()
                work(path)
                figures.append((time, tracemalloc.get_traced_memory()[1] / 1e6))
                tracemalloc.stop()
            (t1, m1), (t2, m2) = figures
            cells = f"{t1:.1f} s, {m1:.0f} MB", f"{t2:.1f} s, {m2:.0f} MB"
            rows.append([suffix, *cells, f"{t2 / t1:.1f}×, {m2 / m1:.1f}×"])
    table("Format | 100,000 rows | 1,000,000 rows | Ratio", rows)
