"""The plot of `track`."""

from typing import TYPE_CHECKING

import numpy as np

from mmwfilter import _checks as check
from mmwfilter.plots.figure import COLOURS, UserAxes, beside, legend, panels
from mmwfilter.study.link_scores import USABLE_DB

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


def plot_track(run: "Dataset", *, ax: UserAxes = None) -> "Figure":
    """Plot true and tracked angles, the SNR of each method, and the tracker's pilots.

    Parameters
    ----------
    run : xarray.Dataset
        From `track`.
    ax : matplotlib axes, or a sequence of them, optional
        Axes to draw into: one for each angle (two between ULAs), one for the SNR and one for the
        pilots.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check.made_by("track", run, "ideal_snr_db")
    n, slot = run.sizes["axis"], run["slot"].values
    figure, grid = panels(ax, n + 2, 1, (10, 1.9 * (n + 2)), sharex=True)
    axes, ideal = grid[:, 0], run["ideal_snr_db"].values
    state, usable = run["state"].values, ideal >= USABLE_DB
    for a, panel in enumerate(axes[:n]):
        true, found = (np.degrees(run[name].values[:, a]) for name in ("ideal_angle", "angle"))
        panel.plot(slot[usable], true[usable], "o", color="0.75", markersize=4, label="ideal pair")
        held = state == "tracking"
        panel.plot(slot[held], found[held], ".", color=COLOURS[0], markersize=2, label="tracker")
        panel.set_ylabel(f"{run['axis'].values[a]} (deg)")
    axes[n].plot(slot, ideal, color="0.75", linewidth=4, label="ideal pair")
    for m, (name, snr) in enumerate(zip(run["scheme"].values, run["snr_db"].values, strict=True)):
        style = {"linewidth": 0.7, "alpha": 0.8} if m else {"linewidth": 1.3, "zorder": 3}
        axes[n].plot(slot, snr, color=COLOURS[m], label=str(name), **style)
    axes[n].axhline(USABLE_DB, color="black", linestyle=":", linewidth=1, label="outage threshold")
    axes[n].set(ylabel="Data beam SNR (dB)", ylim=(min(0, ideal.max() - 20), ideal.max() + 3))
    pilots = run["pilots"].values[0]
    found = np.flatnonzero((state == "tracking") & np.append(True, state[:-1] != "tracking"))
    axes[-1].plot(slot, pilots, color=COLOURS[0], drawstyle="steps-mid", label="tracker")
    axes[-1].plot(slot[found], pilots[found], "v", color=COLOURS[1], label="(re)acquired")
    axes[-1].set(ylabel="Pilots per slot", xlabel="Slot (shaded: no track)", yscale="log")
    for panel in axes:
        shade = {"color": COLOURS[1], "alpha": 0.12, "linewidth": 0, "step": "mid"}
        panel.fill_between(
            slot, 0, 1, state != "tracking", transform=panel.get_xaxis_transform(), **shade
        )
        legend(panel, **beside(ax))
    return figure
