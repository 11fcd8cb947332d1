"""The plot of `compare_trackers`."""

import json
from itertools import cycle
from typing import TYPE_CHECKING

from mmwfilter.plots.figure import PALETTE, UserAxes, beside, legend, panels
from mmwfilter.study.comparison import with_all_dimensions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


def plot_trackers(result: "Dataset", *, ax: UserAxes = None) -> "Figure":
    """Plot beam alignment and net rate against pilots per slot, with a curve over each effort.

    Parameters
    ----------
    result : xarray.Dataset
        From `compare_trackers`, whole or as ``.sel`` leaves it.
    ax : matplotlib axes, or a sequence of them, optional
        Two axes to draw into: for the alignment and for the rate.

    Returns
    -------
    matplotlib.figure.Figure
        A large marker is a tracker's default.
    """
    result = with_all_dimensions(result)
    means, links = result.mean("link"), result.sizes["link"]
    figure, ((held, rate),) = panels(ax, 1, 2, (11, 4.4), sharex=True)
    default = result["effort"].values == 1
    styles = zip(cycle(PALETTE), cycle("osD^v<>hp"))
    for label, (colour, marker) in zip(result["tracker"].values.tolist(), styles, strict=False):
        curve, style = means.sel(tracker=label), {"color": colour, "marker": marker}
        for panel, key, scale in ((held, "within_3db", 100), (rate, "net_rate", 1)):
            x, y = curve["pilots_per_slot"].values, scale * curve[key].values
            panel.plot(x, y, ms=3, lw=1.2, label=label, **style)
            panel.plot(x[default], y[default], ms=8, mec="white", zorder=3, **style)
    held.set(ylabel="Usable slots within 3 dB of the ideal pair (%)")
    rate.set(ylabel="Rate net of pilots (bit/s/Hz)")
    spent = means["pilots_per_slot"].values
    for panel in (held, rate):
        panel.set_xlabel("Pilots per slot")
        if spent.min() > 0:
            panel.set_xscale("log", base=2)
            panel.xaxis.set_major_formatter("{x:g}")
    legend(rate, **beside(ax))
    title = f"Means of {links} links; large markers are the defaults"
    if left_out := json.loads(result.left_out):
        title += f". Cannot run on this radio: {', '.join(left_out)}"
    write = figure.suptitle if ax is None else held.set_title  # a user's figure may hold more
    write(title.replace(" 1 links", " 1 link"), fontsize="medium", parse_math=False, wrap=True)
    return figure
