"""The plot of `track_channel`."""

import json
from typing import TYPE_CHECKING

import numpy as np

from mmwfilter import _checks as check
from mmwfilter.filters.table import FILTERS
from mmwfilter.plots.figure import PALETTE, UserAxes, beside, legend, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_SMOOTHING = 5  # slots in the running mean of the error
_RANGE_DB = 25  # of the paths that are shown


def plot_channel(result: "Dataset", *, ax: UserAxes = None) -> "Figure":
    """Plot the first link of a `track_channel`: the error by slot, and the true and tracked paths.

    A marker's area grows with its path's power, over the top 25 dB. A panel's angle is that from
    its first axis. Delays are shown modulo 1/(the tones' spacing), as the pilots measure them.

    Parameters
    ----------
    result : xarray.Dataset
        From `track_channel`.
    ax : matplotlib axes, or a sequence of them, optional
        Four axes to draw into: for the error, the AoA, the AoD and the delay.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check.made_by("track_channel", result, "nmse")
    first = result.isel(link=0) if "link" in result.dims else result
    errors, counted = first["nmse"], first["counted"].values
    errors = errors if "filter" in errors.dims else errors.expand_dims("filter")
    figure, grid = panels(ax, 4, 1, (10, 9.5), sharex=True)
    error, *by_path = grid[:, 0]
    slot, colours = first["slot"].values, dict(zip(FILTERS, PALETTE, strict=False))
    nmse = errors.where(first["counted"] | (first["slot"] < slot[counted.argmax()]))
    smooth = nmse.rolling(slot=min(_SMOOTHING, len(slot)), center=True, min_periods=1).mean()
    for name in errors["filter"].values.tolist():
        style = {"color": colours.get(name, "0.2"), "ls": {"acquire": ":", "genie": "--"}.get(name)}
        values = smooth.where(nmse.notnull()).sel(filter=name).values
        error.plot(slot, 10 * np.log10(values), lw=1.1, label=name, **style)
    error.set_ylabel(f"NMSE over {_SMOOTHING} slots (dB)")
    title = f"{first['link'].item()}; slots over 10 dB below the median power have no error curve"
    error.set_title(title, fontsize="medium", parse_math=False, wrap=True)
    legend(error, **beside(ax))

    radio = json.loads(result.parameters)
    period = radio["subcarriers"] / radio["bandwidth"]
    top = first["true_power"].max().item()
    kinds = {"true": ("0.75", 3.0), "tracked": (colours.get(result.tracked_by, "0.2"), 0.4)}
    labels = {"aoa": "AoA (deg)", "aod": "AoD (deg)", "delay": "Delay (ns)"}
    for panel, (field, label) in zip(by_path, labels.items(), strict=True):
        for kind, (colour, area) in kinds.items():
            level = _RANGE_DB + 10 * np.log10(first[f"{kind}_power"].values / top + 1e-30)
            values, shown = first[f"{kind}_{field}"].values, level > 0
            values = values % period * 1e9 if field == "delay" else np.degrees(values)
            panel.scatter(
                slot[shown.nonzero()[0]], values[shown], area * level[shown], colour, lw=0
            )
        panel.set_ylabel(label)
    for name, (colour, _) in zip(("true", result.tracked_by), kinds.values(), strict=True):
        by_path[0].plot([], [], "o", color=colour, label=name)
    legend(by_path[0], **beside(ax))
    by_path[-1].set_xlabel("Slot")
    return figure
