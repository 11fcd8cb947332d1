"""Error and cost of every filter on the paper's channel. Run ``python benchmarks/filters.py``."""

from functools import partial
from itertools import product

import numpy as np
from common import best_times, machine, paper_model, table

import mmwfilter as mf
from mmwfilter.filters.table import FILTERS, causal_names


def errors(names: list[str], trials: int, **scenario: object) -> dict[str, str]:
    """Return each filter's AoA error in deg², with its interval."""
    rows = mf.summarise(mf.monte_carlo(mf.Scenario(**scenario), names, trials))["filters"]
    return {k: f"{r['aoa_mse_deg2']:.2f} ± {r['aoa_ci_deg2']:.2f}" for k, r in rows.items()}


def cost(name: str) -> str:
    """Return the compiled time per step, on one thread."""
    model, trials = paper_model(), 16 if "particle" in name else 2000
    x0 = np.tile([1, 0, 0.78, 0.78], (trials, 1))
    xs, zs = model.simulate(x0, 100, seed=0)
    run = partial(mf.filter_trials, name, model, zs, x0, model.channel.Q, x_end=xs[:, -1], jobs=1)
    return f"{float(f'{best_times({name: run})[name] / trials / 100 * 1e9:.2g}'):,.0f}"


def nlms_against_none() -> float:
    """Return its worst ratio to not tracking, over sizes, SNRs and both starts."""
    grid = product((8, 16, 32, 64), (10, 20, 30, 40), ("perfect", "imperfect"))
    scenarios = (mf.Scenario(rx=n, tx=n, snr_db=snr, start=start) for n, snr, start in grid)
    means = [mf.monte_carlo(scenario, ["nlms"], 20_000).aoa_mean.values for scenario in scenarios]
    return max(nlms / none for none, nlms in means)


if __name__ == "__main__":
    print(machine())
    costs = {name: cost(name) for name in FILTERS}
    fixed = errors(list(FILTERS), 20_000)
    steered = errors(causal_names(), 2048, steer=True)
    rows: list[list[object]] = [
        [n, e, steered.get(n, ""), costs.get(n, "")] for n, e in fixed.items()
    ]
    table("Name | Fixed beam | Steered pilot | ns per step", rows)
    print(f"\nnlms is at worst {nlms_against_none():.3f} times none.")
