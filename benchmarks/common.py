"""Timing and printing for the benchmarks."""

import os
import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import mmwfilter as mf
from mmwfilter.filters.threads import count_jobs

DATA = Path(os.environ.get("MMWFILTER_DATA", Path(__file__).parents[2] / "shared" / "data"))


def seconds(work: Callable[[], object]) -> float:
    """Time one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_times(works: Mapping[str, Callable[[], object]], rounds: int = 7) -> dict[str, float]:
    """Return the best time of each. They take turns, so that a busy spell hits all alike."""
    times = [{name: seconds(work) for name, work in works.items()} for _ in range(rounds)]
    return {name: min(row[name] for row in times) for name in works}


def table(header: str, rows: list[list[object]]) -> None:
    """Print a Markdown table; `header` has its names joined by bars."""
    print(f"\n| {header} |\n|{'---|' * (header.count('|') + 1)}")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)


def machine() -> str:
    """Describe the hardware."""
    info, name = Path("/proc/cpuinfo"), platform.processor()
    if info.exists() and "model name" in (text := info.read_text()):
        name = text.split("model name")[1].splitlines()[0].strip("\t: ")
    return f"{name}, {count_jobs(None)} cores, Python {platform.python_version()}"


def paper_model(antennas: int = 16, paths: int = 1) -> mf.StateSpaceModel:
    """Return the paper's model, with the noise that it has at 16×16."""
    array, beam = mf.ULA(antennas), 0.785398163397
    pilot = mf.BeamMeasurement(array, array, beam, beam, noise_var=0.256)
    return mf.StateSpaceModel(mf.ChannelProcess(paths), pilot)
