"""`CodebookTracker` on ray-traced and measured sweeps. Run ``python benchmarks/sweeps.py``.

The data come from cities.py and ``MMWFILTER_DATA``.
"""

import numpy as np
from common import DATA, table

import mmwfilter as mf


def cars(scenario: int) -> list[np.ndarray]:
    """Return the passes of a DeepSense scenario."""
    powers, labels = (
        np.load(next(DATA.glob(f"deepsense/scenario{scenario}_{kind}*")))
        for kind in ("unit", "seq")
    )
    return [powers[labels.ravel() == label] for label in np.unique(labels)]


def sectors() -> list[np.ndarray]:
    """Return what a router's measured sectors hear as it turns by 1.5° a sweep, and back."""
    files = sorted(DATA.glob("talon/*.csv"))
    decibels = np.column_stack([np.genfromtxt(file, delimiter=",")[1:, 1] for file in files])
    powers = 10 ** (decibels[np.isfinite(decibels).all(axis=1)] / 10)
    return [powers[::2], powers[::-2]]


def swept(array: mf.ULA | mf.UPA, cosines: np.ndarray, axes: int | slice) -> list[np.ndarray]:
    """Return the mast's sweeps of some beams on every other step of the city routes, at 30 dB.

    Each route comes five times, with other noise.
    """
    rng, words, passes = np.random.default_rng(0), array.response(np.arccos(cosines)), []
    for trace in mf.city_routes() * 5:
        rays = array.response(np.arccos(trace.departure[::2, :, axes].clip(-1, 1)))
        powers = (abs(trace.gain[::2, :, None] * (rays @ words.conj().T)) ** 2).sum(axis=1)
        powers = powers[powers.any(axis=1)]
        passes.append(powers + np.median(powers.max(axis=1)) * rng.gamma(8, 1 / 8000, powers.shape))
    return passes


def thinned(passes: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """Return a random third of each pass, and the times of those sweeps."""
    rng = np.random.default_rng(0)
    kept = [np.sort(rng.choice(len(powers), len(powers) // 3, replace=False)) for powers in passes]
    return [powers[k] for powers, k in zip(passes, kept, strict=True)], np.concatenate(kept) / 3


def row(name: str, passes: list[np.ndarray], **options: object) -> list[object]:
    """Replay some passes, and return a row of the table."""
    labels = np.repeat(np.arange(len(passes)), [len(powers) for powers in passes])
    found = mf.summarise_replay(mf.replay(np.vstack(passes), labels, **options))["methods"]
    ours, losses = found["tracker"], [f"{method['mean_loss_db']:.2f}" for method in found.values()]
    return [name, f"{ours['probes_per_slot']:.1f}", losses[0], f"{ours['top1']:.0%}", *losses[1:]]


if __name__ == "__main__":
    patterns = mf.read_patterns(DATA / "deepsense/codebook")
    line = swept(mf.ULA(16), np.arange(64) / 32 - 1, 1)
    grid = swept(mf.UPA(16, 16), np.indices((16, 16)).reshape(2, -1).T / 8 - 1, slice(1, 3))
    turntable = 10 ** (np.load(DATA / "sweeps/turntable.npy") / 10)
    uneven, times = thinned(cars(1))
    rows = [
        row("City routes, 64 beams of a ULA of 16", line, wrap=True),
        row("City routes, a 16×16 grid", grid, beams=(16, 16), probes=8),
        row("Passing cars, scenario 1", cars(1)),
        row("The same, with `patterns`", cars(1), patterns=patterns),
        row("The same, with `probes=2`", cars(1), probes=2),
        row("A random third of it, with its times", uneven, times=times),
        row("Passing cars, scenario 6", cars(6)),
        row("Fixed link, blocked by vehicles", [np.load(DATA / "sweeps/blocked.npy")]),
        row("Car to car, a ring of 256", [np.load(DATA / "sweeps/ring.npy")], wrap=True),
        row("A receiver on a turntable", [turntable, turntable[::-1]]),
        row("A router's 36 irregular sectors", sectors(), ordered=False),
    ]
    header = "Sweeps | Probes per slot | Loss (dB) | Best beam found"
    table(f"{header} | Periodic sweep (dB) | Neighbour search (dB)", rows)
