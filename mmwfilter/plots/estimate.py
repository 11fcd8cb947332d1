"""The plot of `estimate`."""

from typing import TYPE_CHECKING

import numpy as np

from mmwfilter import _checks as check
from mmwfilter.plots.figure import COLOURS, UserAxes, legend, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_MOST_POINTS = 20_000


def plot_estimate(result: "Dataset", *, ax: UserAxes = None) -> "Figure":
    """Plot an `estimate`: angles and gain over the slots, thinned to 20,000 points.

    A band shows two standard deviations of each angle, where the filter has them.

    Parameters
    ----------
    result : xarray.Dataset
        From `estimate`.
    ax : matplotlib axes, or a sequence of them, optional
        Three axes to draw into: for the AoA, the AoD and the gain.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check.made_by("estimate", result, "gain_re")
    shown = result.isel(slot=slice(None, None, -(-result.sizes["slot"] // _MOST_POINTS)))
    figure, grid = panels(ax, 3, 1, (9, 6.5), sharex=True)
    slot, gain = shown["slot"].values, np.hypot(shown["gain_re"].values, shown["gain_im"].values)
    curves = {
        "AoA (deg)": ("aoa", np.degrees(shown["aoa"].values)),
        "AoD (deg)": ("aod", np.degrees(shown["aod"].values)),
        "Gain |α| (linear)": ("", gain),
    }
    for panel, (label, (angle, found)) in zip(grid[:, 0], curves.items(), strict=True):
        if (truth := f"true_{angle}") in shown:
            panel.plot(slot, np.degrees(shown[truth].values), ".", color="0.7", label="true")
        for path, values in enumerate(found.T):
            name = f"path {path}" if found.shape[1] > 1 else "estimate"
            colour = COLOURS[path % len(COLOURS)]
            if f"{angle}_std" in shown:
                reach, name = 2 * np.degrees(shown[f"{angle}_std"].values[:, path]), f"{name} ± 2σ"
                panel.fill_between(
                    slot, values - reach, values + reach, color=colour, alpha=0.2, lw=0
                )
            panel.plot(slot, values, color=colour, label=name)
            if f"{angle}2" in shown:
                second = np.degrees(shown[f"{angle}2"].values[:, path])
                panel.plot(slot, second, "--", color=colour, label=f"{name}, second axis")
        panel.set_ylabel(label)
    legend(grid[0, 0])
    grid[-1, 0].set_xlabel("Slot")
    return figure
