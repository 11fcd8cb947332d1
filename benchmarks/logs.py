"""Time and memory of reading files, at two sizes. Run ``python benchmarks/logs.py``.

Times are processor time. Memory is the peak that Python traces.
"""

import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine, table
from scipy.io import savemat

import mmwfilter as mf

RNG = np.random.default_rng(0)
read_log = partial(mf.read_log, rx_beam=1.0, tx_beam=1.0)


def filter_log(path: Path) -> None:
    """Do what ``mmwfilter estimate`` does, but for the plot."""
    mf.write_estimates(mf.estimate(mf.read_log(path)), path.with_name("estimates.csv"))


def log(path: Path, rows: int) -> None:
    """Write the log of ``mmwfilter simulate``."""
    mf.write_log(mf.simulate_log(mf.Scenario(steps=rows // 3 + 1)), path)


def text(columns: Callable[[np.ndarray], dict[str, object]]) -> Callable[[Path, int], None]:
    """Return a writer of the columns that a function makes from the rows' numbers."""

    def write(path: Path, rows: int) -> None:
        method = {".csv": "to_csv", ".xlsx": "to_excel", ".parquet": "to_parquet"}[path.suffix]
        getattr(pd.DataFrame(columns(np.arange(rows))), method)(path, index=False)

    return write


def noise(k: np.ndarray, *names: str) -> dict[str, object]:
    """Return columns of random numbers."""
    return {name: RNG.uniform(1, 2, len(k)).round(4) for name in names}


def records(path: Path, rows: int) -> None:
    """Write a MATLAB struct array."""
    savemat(path, {"rec": np.array([(k, 1j) for k in range(rows)], [("slot", "O"), ("y", "O")])})


def insite(path: Path, rows: int) -> None:
    """Write Wireless InSite's paths, ten to a point."""
    ray = "1 0 -80.5 40.1 0.101E-06 82.4 180.2 97.6 0.2\nTx-Rx\n0.0 0.0 6.0\n30.0 0.0 2.0\n"
    points = (f"{k + 1} 10\n-70.5 1E-07 2E-09\n{ray * 10}" for k in range(rows // 10))
    path.write_text(f"# Receiver Set: route\n{rows // 10}\n{''.join(points)}")


def ns3(path: Path, rows: int) -> None:
    """Write an ns-3 trace with ten paths in each step."""
    lines = (f"{value}," * 10 for value in (300.25, -104.5, 0, -2.5, 10.5, 2.5, -169.5))
    path.write_text("\n".join(["10,", *lines, ""]) * (rows // 10))


def sigmf(path: Path, rows: int) -> None:
    """Write a SigMF recording of 16-bit samples."""
    RNG.integers(-999, 999, 2 * rows, "<i2").tofile(path)
    path.with_suffix(".sigmf-meta").write_text('{"global": {"core:datatype": "ci16_le"}}')


def sweep_files(path: Path, rows: int) -> None:
    """Write a folder with a file of 64 powers for each sweep, as DeepSense has."""
    path.mkdir(exist_ok=True)
    for k in range(rows):
        np.savetxt(path / f"mmWave_power_{k}.txt", RNG.random(64))


read_trace = partial(mf.read_trace, carrier=28e9)
reports = text(lambda k: {"time": k // 64 / 50, "beam": k % 64} | noise(k, "power"))
RAYS = ("gain_db", "phase_rad", "delay_ns", "aod_rad", "zod_rad", "aoa_rad", "zoa_rad")
START = np.datetime64("2026-01-01T00:00:00.000")
# The larger size, a suffix, the writer and the work.
CASES = {
    "CSV log, filtered and written": (10**6, "csv", log, filter_log),
    "MATLAB log, filtered and written": (10**6, "mat", log, filter_log),
    "Log with frames and slots": (
        10**6,
        "csv",
        text(lambda k: {"sfn": k // 80 % 1024, "slot": k % 80} | noise(k, "i", "q")),
        read_log,
    ),
    "Log with dates": (
        10**6,
        "csv",
        text(lambda k: {"time": START + 20 * k} | noise(k, "i", "q")),
        read_log,
    ),
    "SigMF samples": (10**6, "sigmf-data", sigmf, read_log),
    "MATLAB struct array": (10**5, "mat", records, read_log),
    "Sweeps, one row per report": (10**6, "csv", reports, mf.read_sweeps),
    "The same as Parquet": (10**6, "parquet", reports, mf.read_sweeps),
    "The same as `.xlsx`": (10**5, "xlsx", reports, mf.read_sweeps),
    "Sweeps, one file each": (2 * 10**4, "folder", sweep_files, mf.read_sweeps),
    "Sweeps, a list in each row": (
        10**5,
        "csv",
        text(lambda k: {"power": RNG.random((len(k), 16)).round(4).tolist()}),
        mf.read_sweeps,
    ),
    "Table of rays": (
        10**6,
        "csv",
        text(lambda k: {"step": k // 10} | noise(k, *RAYS)),
        read_trace,
    ),
    "Wireless InSite paths": (10**5, "p2m", insite, read_trace),
    "ns-3 paths": (10**5, "txt", ns3, read_trace),
}


def measure(work: Callable[[], object]) -> tuple[float, float]:
    """Return the better of two times in seconds, and the peak memory in MB."""
    times = []
    for _ in range(2):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), peak / 1e6


if __name__ == "__main__":
    print(machine())
    warnings.simplefilter("ignore")
    lines: list[list[object]] = []
    with tempfile.TemporaryDirectory() as folder:
        for name, (size, suffix, write, read) in CASES.items():
            path, figures = Path(folder, f"data.{suffix}"), []
            for rows in (size // 10, size):
                write(path, rows)
                figures.append(measure(partial(read, path)))
            (t1, m1), (t2, m2) = figures
            growth = f"{t2 / t1:.1f}×, {m2 / m1:.1f}×"
            lines.append([name, f"{size:,}", f"{t2:.1f} s, {m2:.0f} MB", growth])
    table("File | Rows | Time, memory | Over a tenth of the rows", lines)
