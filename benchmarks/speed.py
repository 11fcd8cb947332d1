"""Speed beside filterpy, dynamax and Stone Soup; then scaling, memory and the first run.

Run ``python benchmarks/speed.py`` with the ``bench`` extra installed. Name parts to run only those:
``peers``, ``scaling``, ``steering``, ``kernels`` or ``start``.
"""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import best_times, machine, paper_model, seconds, table

import mmwfilter as mf

TRIALS, STEPS = 2000, 100

# Run in a fresh interpreter with an empty cache, as Numba shows only code that it just compiled.
VECTORS = """
import re, mmwfilter as mf
from mmwfilter.kernels.kalman_trials import kalman_trials
from mmwfilter.kernels.lms import lms_trials
mf.monte_carlo(filters=["lms", "ekf"], trials=2)
for kernel in (lms_trials, kalman_trials):
    code = kernel.inspect_llvm(kernel.signatures[-1])
    widths = [int(n) for n in re.findall(r"= f(?:mul|add)[a-z ]* <(\\d+) x double>", code)]
    print(f"{kernel.__name__}: {len(widths)} vector operations, {max(widths, default=1)} wide")
"""
MILLION = """
import time, mmwfilter as mf
start = time.perf_counter()
mf.monte_carlo(trials=1_000_000)
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1000
print(f"A million trials, four filters: {time.perf_counter() - start:.0f} s, peak {peak:.0f} MB")
"""


def draws(model: mf.StateSpaceModel, trials: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return pilots, starts and their covariance."""
    rng, half = np.random.default_rng(0), model.dim_x // 2
    gains = rng.normal(0, 0.7, (trials, half))
    x0 = np.hstack([gains, np.pi / 4 + rng.uniform(-0.087, 0.087, (trials, half))])
    return model.simulate(x0, STEPS, rng)[1], x0, model.channel.Q


def object_loop(
    name: str, model: mf.StateSpaceModel, zs: np.ndarray, x0: np.ndarray, P0: np.ndarray | None
) -> Callable:
    """Return a run of our object, written as the filterpy loop is."""
    f = mf.make_filter(name, model, x0[0], P0)
    jacobian, h = model.measurement.jacobian, model.measurement.h

    def run() -> np.ndarray:
        out = np.empty((*zs.shape[:2], 4))
        for trial, start, found in zip(zs, x0, out, strict=True):
            f.x, f.P = start, P0
            for k, z in enumerate(trial):
                f.update(z, jacobian, h)
                found[k] = f.x
                f.predict()
        return out

    return run


def beside_peers() -> None:
    """Check that all compute the same estimates, then time them in turns."""
    import peers

    model = paper_model()
    zs, x0, P0 = draws(model, 5 * TRIALS)
    ours = {n: partial(mf.filter_trials, n, model, zs, x0, P0) for n in ("lms", "ekf", "ukf")}
    runs = {
        "filterpy EKF": ("ekf", peers.filterpy_ekf(model, zs[:10], x0[:10], P0)),
        "Stone Soup EKF": ("ekf", peers.stonesoup_ekf(model, zs[:3], x0[:3], P0)),
        "dynamax EKF": ("ekf", peers.dynamax_filter("ekf", model, zs, x0, P0)),
        "dynamax UKF": ("ukf", peers.dynamax_filter("ukf", model, zs, x0, P0)),
        "LMS object": ("lms", object_loop("lms", model, zs[:10], x0[:10], None)),
        "LMS object with P": ("lms", object_loop("lms", model, zs[:10], x0[:10], P0)),
        "EKF object": ("ekf", object_loop("ekf", model, zs[:10], x0[:10], P0)),
        **{f"filter_trials {name.upper()}": (name, run) for name, run in ours.items()},
    }
    first, steps, gaps = {}, {}, {}
    for label, (name, run) in runs.items():
        first[label], found = seconds(run), np.asarray(run())
        # dynamax adds 1e-9 to what it inverts, and the odd trial amplifies that.
        gaps[label] = np.quantile(abs(found - ours[name]()[: len(found)]).max(axis=(1, 2)), 0.99)
        if not gaps[label] < (1e-4 if "dynamax" in label else 1e-9):
            raise SystemExit(f"{label} computes other estimates: off by {gaps[label]:.1e}")
        steps[label] = len(found) * STEPS
    works = {label: run for label, (_, run) in runs.items()}
    works["Whole EKF study"] = partial(mf.monte_carlo, filters=["ekf"], trials=10 * TRIALS)
    steps["Whole EKF study"] = 10 * TRIALS * STEPS
    best = best_times(works, rounds=21)
    each = {label: best[label] / steps[label] for label in works}
    rows: list[list[object]] = [
        [k, f"{each[k] * 1e9:,.1f}", f"{gaps[k]:.0e}", f"{max(0, first[k] - best[k]):.1f}"]
        for k in runs
    ]
    table("Code | ns per step | Difference | First call, extra s", rows)
    pairs = [
        ("LMS object", "filterpy EKF"),
        ("LMS object with P", "filterpy EKF"),
        ("EKF object", "filterpy EKF"),
        ("filter_trials LMS", "filterpy EKF"),
        ("filter_trials EKF", "dynamax EKF"),
        ("filter_trials UKF", "dynamax UKF"),
        ("Whole EKF study", "dynamax EKF"),
    ]
    ratios = [(a, b, each[b] / each[a]) for a, b in pairs]
    table(
        "Ours | Compared with | Faster by", [[a, b, f"{r:,.{int(r < 10)}f}×"] for a, b, r in ratios]
    )


def scaling() -> None:
    """Time against threads, antennas and paths."""
    model = paper_model()
    data = draws(model, 10 * TRIALS)
    works = {n.upper(): partial(mf.filter_trials, n, model, *data) for n in ("lms", "ekf", "ukf")}
    works["Whole EKF study"] = partial(mf.monte_carlo, filters=["ekf"], trials=20 * TRIALS)
    rows: list[list[object]] = []
    for name, work in works.items():
        one, two = best_times({str(n): partial(work, jobs=n) for n in (1, 2)}, 25).values()
        rows.append([name, f"{one / two:.2f}×"])
    table("Work | Two threads against one", rows)

    for title, models in (
        ("Antennas", {n: paper_model(antennas=n) for n in (8, 64, 1024)}),
        ("Paths", {n: paper_model(paths=n) for n in (1, 2, 4, 8, 16)}),
    ):
        rows, cases = [], {str(n): (m, *draws(m, TRIALS)) for n, m in models.items()}
        for name in ("lms", "ekf")[: 2 if title == "Antennas" else 1]:
            works = {n: partial(mf.filter_trials, name, *case, jobs=1) for n, case in cases.items()}
            times = best_times(works).values()
            rows.append([name.upper(), *(f"{t / TRIALS / STEPS * 1e9:.0f} ns" for t in times)])
        table(f"{title}, one thread | {' | '.join(cases)}", rows)


def steering() -> None:
    """Time a whole study with a steered pilot against one with the fixed beam."""
    rows: list[list[object]] = []
    for name in ("lms", "nlms", "ekf", "ukf"):
        works = {
            str(steer): partial(mf.monte_carlo, mf.Scenario(steer=steer), [name], 10_240, jobs=1)
            for steer in (False, True)
        }
        fixed, steered = (t / 10_240 * 1e6 for t in best_times(works).values())
        rows.append(
            [name.upper(), f"{fixed:.0f} µs", f"{steered:.0f} µs", f"{steered / fixed:.1f}"]
        )
    table("A trial, one thread | Fixed beam | Steered | Ratio", rows)


def kernels() -> None:
    """Report a large study's memory, and the vector instructions in the kernels."""
    print(flush=True)
    if sys.platform == "linux":
        subprocess.run([sys.executable, "-c", MILLION], check=True)
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        subprocess.run([sys.executable, "-c", VECTORS], env=environment, check=True)


def first_run() -> None:
    """Time a run with nothing cached against the next one, and take the best of two such pairs."""
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    snippet = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
    jobs = {"README snippet": ["-c", snippet], "mmwfilter compare": ["-m", "mmwfilter", "compare"]}
    rows: list[list[object]] = []
    for name, words in jobs.items():
        pairs = []
        for _ in range(2):
            with tempfile.TemporaryDirectory() as empty:
                where = {"cwd": empty, "env": os.environ | {"NUMBA_CACHE_DIR": empty}}
                line = [sys.executable, *words]
                run = partial(subprocess.run, line, check=True, capture_output=True, **where)
                pairs.append((seconds(run), seconds(run)))
        first, second = np.min(pairs, axis=0)
        rows.append([name, f"{first:.1f} s", f"{second:.1f} s", f"{first / second:.1f}"])
    table("Work | First run | Second run | Ratio", rows)


if __name__ == "__main__":
    parts = {"peers": beside_peers, "scaling": scaling, "steering": steering}
    parts |= {"kernels": kernels, "start": first_run}
    if unknown := set(sys.argv[1:]) - set(parts):
        raise SystemExit(f"unknown part {min(unknown)!r}; choose from {', '.join(parts)}")
    print(machine())
    for part in sys.argv[1:] or parts:
        parts[part]()
