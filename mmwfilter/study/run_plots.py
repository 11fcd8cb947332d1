"""Plots of single runs: `track`, `estimate` and `replay`."""

from typing import TYPE_CHECKING

import numpy as np

from mmwfilter.study.figure import COLOURS, legend, new_figure
from mmwfilter.study.link import USABLE_DB

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_MOST_POINTS = 20_000
_SWEEPS_PER_ROW, _MOST_ROWS = 700, 5


def plot_track(run: "Dataset") -> "Figure":
    """Plot a `track` run: true and tracked angles, the SNR of each method, and the pilots spent."""
    n, slot = run.sizes["axis"], run["slot"].values
    figure, grid = new_figure(n + 2, 1, (10, 1.9 * (n + 2)), sharex=True)
    axes, ideal = grid[:, 0], run["ideal_snr_db"].values
    state, usable = run["state"].values, ideal >= USABLE_DB
    for a, ax in enumerate(axes[:n]):
        true, found = (np.degrees(run[name].values[:, a]) for name in ("ideal_angle", "angle"))
        ax.plot(slot[usable], true[usable], "o", color="0.75", markersize=4, label="ideal pair")
        held = state == "tracking"
        ax.plot(slot[held], found[held], ".", color=COLOURS[0], markersize=2, label="tracker")
        ax.set_ylabel(f"{run['axis'].values[a]} (deg)")
    axes[n].plot(slot, ideal, color="0.75", linewidth=4, label="ideal pair")
    for m, (name, snr) in enumerate(zip(run["scheme"].values, run["snr_db"].values, strict=True)):
        style = {"linewidth": 0.7, "alpha": 0.8} if m else {"linewidth": 1.3, "zorder": 3}
        axes[n].plot(slot, snr, color=COLOURS[m], label=str(name), **style)
    axes[n].axhline(USABLE_DB, color="black", linestyle=":", linewidth=1, label="usable")
    axes[n].set(ylabel="Data beam SNR (dB)", ylim=(min(0, ideal.max() - 20), ideal.max() + 3))
    pilots = run["pilots"].values[0]
    found = np.flatnonzero((state == "tracking") & np.append(True, state[:-1] != "tracking"))
    axes[-1].plot(slot, pilots, color=COLOURS[0], drawstyle="steps-mid", label="tracker")
    axes[-1].plot(slot[found], pilots[found], "v", color=COLOURS[1], label="(re)acquired")
    axes[-1].set(ylabel="Pilots", xlabel="Slot (shaded: no track)", yscale="log")
    for ax in axes:
        shade = {"color": COLOURS[1], "alpha": 0.12, "linewidth": 0, "step": "mid"}
        ax.fill_between(
            slot, 0, 1, state != "tracking", transform=ax.get_xaxis_transform(), **shade
        )
        legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def plot_estimate(result: "Dataset") -> "Figure":
    """Plot an `estimate`: angles and gain over the slots, thinned to 20,000 points."""
    shown = result.isel(slot=slice(None, None, -(-result.sizes["slot"] // _MOST_POINTS)))
    figure, grid = new_figure(3, 1, (9, 6.5), sharex=True)
    slot, gain = shown["slot"].values, np.hypot(shown["gain_re"].values, shown["gain_im"].values)
    panels = {
        "AoA (deg)": ("true_aoa", np.degrees(shown["aoa"].values)),
        "AoD (deg)": ("true_aod", np.degrees(shown["aod"].values)),
        "Gain |α|": ("", gain),
    }
    for ax, (label, (truth, found)) in zip(grid[:, 0], panels.items(), strict=True):
        if truth in shown:
            ax.plot(slot, np.degrees(shown[truth].values), ".", color="0.7", label="true")
        for path, values in enumerate(found.T):
            name = f"path {path}" if found.shape[1] > 1 else "estimate"
            ax.plot(slot, values, color=COLOURS[path % len(COLOURS)], label=name)
        ax.set_ylabel(label)
    legend(grid[0, 0])
    grid[-1, 0].set_xlabel("Slot")
    return figure


def plot_replay(run: "Dataset") -> "Figure":
    """Plot a `replay`: the sweeps as a heat map, with the tracked beam on it."""
    power, sweeps = run["power"].values, run.sizes["sweep"]
    top = power.max() or 1.0
    rows = min(_MOST_ROWS, -(-sweeps // _SWEEPS_PER_ROW))
    figure, grid = new_figure(rows, 1, (11, 1 + 2.1 * rows))
    chosen, opens = run["chosen"].values[0], run["opens"].values
    floor = 10 * np.log10(max(np.quantile(power, 0.02) / top, 1e-6))
    for ax, part in zip(grid[:, 0], np.array_split(np.arange(sweeps), rows), strict=True):
        k = part[:: -(-len(part) // 4000)]
        decibels = 10 * np.log10((power[k].T / top).clip(1e-6))
        extent = part[0] - 0.5, part[-1] + 0.5, -0.5, power.shape[1] - 0.5
        shape = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        image = ax.imshow(decibels, extent=extent, vmin=min(floor, -1), vmax=0, **shape)
        ax.plot(k, chosen[k], ".", color="red", markersize=2, label="tracked beam")
        ax.vlines(k[opens[k]] - 0.5, *extent[2:], color="white", linewidth=0.6)
        ax.set_ylabel("Beam")
        ax.grid(False)
    legend(grid[0, 0], loc="lower right", bbox_to_anchor=(1, 1), markerscale=4)
    grid[-1, 0].set_xlabel("Sweep (white lines open a pass)")
    figure.colorbar(image, ax=grid, label="Power (dB below the strongest)", aspect=10 + 10 * rows)
    return figure
