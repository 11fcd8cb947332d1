"""Plots of Monte Carlo studies."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from mmwfilter import _checks as check
from mmwfilter.filters.table import FILTERS
from mmwfilter.plots.figure import PALETTE, UserAxes, legend, panels
from mmwfilter.study.chunk import BASELINES
from mmwfilter.study.errors import UNITS
from mmwfilter.study.montecarlo import SHOWN, reported

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

_LABELS = {
    "aoa": "AoA mean squared error (deg²)",
    "aod": "AoD mean squared error (deg²)",
    "gain": "Gain mean squared error (linear)",
    "channel": "Channel error, mean ‖H − Ĥ‖² (linear)",
    "delay": "Delay mean squared error (ns²)",
    "state": "State error, mean ‖x − x̂‖²",
}
_KINDS = {"causal": "Causal filters", "smoother": "Smoothers (use the end estimate)"}
_CAPTIONS = {"start": "{} start", "snr_db": "SNR {:g} dB", "rx_tx": "{0} antennas at each end"}
_AXES = {
    "step": "Step",
    "snr_db": "SNR, MN/N0 (dB)",
    "rx_tx": "Antennas at each end",
    "rx": "Receive antennas",
    "tx": "Transmit antennas",
    "spacing": "Element spacing (wavelengths)",
    "steps": "Steps per period",
    "rho": "Gain correlation per step, ρ",
    "gain_error": "Deviation of the initial gain error (linear)",
}
_ANGLES = {  # swept in radians, and shown in degrees
    "sigma_aoa": "AoA deviation per step",
    "sigma_aod": "AoD deviation per step",
    "sigma_aoa_sigma_aod": "Angle deviation per step",
    "angle_error": "Deviation of the initial angle error",
}


def swept_dimension(study: "Dataset") -> str | None:
    """Return the dimension that a sweep added, if any."""
    return next((str(dim) for dim in study.dims if dim not in ("filter", "step")), None)


def caption(dim: str, value: Any) -> str:
    """Return a few words for one value of a sweep."""
    if dim in _ANGLES:
        return f"{dim} = {np.degrees(value):.3g}°"
    return _CAPTIONS.get(dim, dim + " = {}").format(value)


def plot_study(
    study: "Dataset",
    metric: str | None = None,
    *,
    by_step: bool = False,
    log: bool = True,
    ax: UserAxes = None,
) -> "Figure":
    """Plot errors with their 95% intervals, causal filters apart from smoothers.

    Parameters
    ----------
    study : xarray.Dataset
        From `monte_carlo`, plotted against the step, or from `sweep`, against the parameter.
    metric : {"aoa", "aod", "gain", "channel", "delay", "state"}, optional
        By default the first of these that the study has.
    by_step : bool
        Plot a sweep against the step, with one column of panels per value.
    log : bool
        Show the errors on a logarithmic scale. All panels share one scale.
    ax : matplotlib axes, or a sequence of them, optional
        Draw there: one for each panel, row after row. A single one gets all filters.

    Returns
    -------
    matplotlib.figure.Figure
    """
    names = reported(study, "monte_carlo or sweep")
    metric = names[0] if metric is None else check.choice("metric", metric, names)
    dim = swept_dimension(study)
    values = study[dim].values.tolist() if dim and by_step else []
    parts = [study.isel({dim: index}) for index in range(len(values))] or [study]
    groups = [[kind] for kind in _KINDS if kind in study["kind"].values]
    if ax is not None and np.size(np.asarray(ax, object)) == len(parts):
        groups = [list(_KINDS)]
    rows, columns = (len(groups), len(parts)) if values else (1, len(groups))
    figure, grid = panels(ax, rows, columns, (1 + 4.4 * columns, 0.6 + 3.5 * rows), sharey=True)
    for row, kinds in zip(grid.reshape(len(groups), -1), groups, strict=True):
        for index, (panel, part) in enumerate(zip(row, parts, strict=True)):
            _draw(panel, part, kinds, metric, dim if dim and not values else "step")
            title = [_KINDS[kinds[0]]] * (len(kinds) == 1)
            title += [caption(str(dim), values[index])] if values else []
            panel.set_title("\n".join(title), parse_math=False)
        legend(row[0])
    for panel in grid[:, 0]:
        panel.set_ylabel(_LABELS[metric])
    _share_scale(grid.ravel().tolist(), log)
    return figure


def _draw(ax: "Axes", study: "Dataset", kinds: list[str], metric: str, along: str) -> None:
    scale = SHOWN[UNITS[metric]][1]
    name = f"{metric}_mse" if along == "step" else f"{metric}_mean"
    x = study[along].values
    x = x.astype(str) if x.dtype.kind in "bO" else np.degrees(x) if along in _ANGLES else x
    marker = "o" if len(x) <= 12 else None
    labels = [str(label) for label in study["filter"].values]
    for index, (label, colour) in enumerate(zip(labels, _colours(labels), strict=True)):
        row, plain = study.isel(filter=index), label in BASELINES
        if row["kind"].item() in kinds:
            dashes = ("--" if row["kind"] == "causal" else "-.") if plain else "-"
            y, ci = row[name].values * scale, row[f"{name}_ci"].values * scale
            ax.plot(x, y, color=colour, linestyle=dashes, label=label, marker=marker, markersize=4)
            ax.fill_between(x, y - ci, y + ci, color=colour, alpha=0.15, linewidth=0)
    if "causal" in kinds and f"{metric}_bound" in study:
        bound = study[f"{metric}_bound"] * scale
        y = (bound if along == "step" else bound.mean("step")).values
        ax.plot(x, y, color="black", linestyle=":", label="Cramér-Rao bound")
    ax.set_xlabel(f"{_ANGLES[along]} (deg)" if along in _ANGLES else _AXES.get(along, along))


def _colours(labels: list[str]) -> list[str]:
    """A built-in filter has one colour in every plot. Other labels take those that are left."""
    own = dict(zip(FILTERS, PALETTE, strict=False)) | dict.fromkeys(BASELINES, "0.45")
    taken = {own.get(label) for label in labels}
    spare = cycle([colour for colour in PALETTE if colour not in taken] or PALETTE)
    return [own.get(label) or next(spare) for label in labels]


def _share_scale(axes: list["Axes"], log: bool) -> None:
    """Fit one scale to the curves. An error of zero, as at a perfect start, falls off a log one."""
    from matplotlib.ticker import LogLocator, NullFormatter

    y = np.concatenate([np.ravel(line.get_ydata()) for ax in axes for line in ax.lines])
    y = y[np.isfinite(y)]
    if len(y := y[y > 1e-12 * y.max(initial=0)]):
        low = np.quantile(y, 0.01, method="lower")  # of many steps, the first may be far lower
        limits = (low / 1.5, y.max() * 1.3) if log else (0, y.max() * 1.1)
        for ax in axes:
            ax.set(ylim=limits, yscale="log" if log else "linear")
            if log and limits[1] < 1e3 * limits[0]:  # powers of ten alone would be too few to read
                steps = range(1, 10) if limits[1] < 6 * limits[0] else (1, 2, 5)
                ax.yaxis.set_major_locator(LogLocator(subs=steps))
                ax.yaxis.set_major_formatter("{x:g}")
                ax.yaxis.set_minor_formatter(NullFormatter())
