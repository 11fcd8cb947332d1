"""The plot of `replay`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.plots.figure import COLOURS, UserAxes, legend, panels
from mmwfilter.recorded.replay import NUMBERS, losses

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage
    from xarray import Dataset

_MOST_COLUMNS = 4000  # of a heat map
_TITLES = {"number": "Beam", "rx_number": "Receive beam", "tx_number": "Transmit beam"}


def plot_replay(run: "Dataset", *, ax: UserAxes = None) -> "Figure":
    """Plot a `replay`: the best beam and each method's on a map of the powers, and their losses.

    Parameters
    ----------
    run : xarray.Dataset
        From `replay`, whole or as ``.isel(sweep=slice(...))`` leaves it.
    ax : sequence of matplotlib.axes.Axes, optional
        Two to draw into, or four for a grid of beams. A grid has a map by sweep for each of its
        axes, and a map of the grid itself; each shows the highest power that it hides.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check.made_by("replay", run, "chosen")
    sweeps, layout = run.sizes["sweep"], str(run.attrs.get("beams", run.sizes["beam"]))
    shape = tuple(map(int, layout.split("x")))
    k, power = np.arange(0, sweeps, -(-sweeps // _MOST_COLUMNS)), run["power"].values
    decibels = 10 * np.log10((power[k] / (np.nanmax(power) or 1.0)).clip(1e-6)).reshape(-1, *shape)
    best = np.nan_to_num(power[k], nan=-1).argmax(axis=1)
    tracks = np.array(np.unravel_index(np.vstack([best, run["chosen"].values[:, k]]), shape), float)
    tracks[:, 0, np.isnan(power[k]).all(axis=1)] = np.nan  # (axes, 1 + methods, sweeps)
    names, ticks = run["scheme"].values.tolist(), _ticks(run, shape)

    figure, grid = panels(ax, 2, len(shape), (11, 5 + len(shape)))
    by_axis, loss = grid[: len(shape), 0], grid[-1, -1]
    floor = min(np.nanquantile(decibels, 0.02), -1)
    for axis, panel in enumerate(by_axis):
        others = tuple(1 + other for other in range(len(shape)) if other != axis)
        image = _map(panel, np.fmax.reduce(decibels, others).T, sweeps, floor)
        _draw(panel, names, np.broadcast_to(k, tracks[axis].shape), tracks[axis])
        _number(panel.yaxis, *ticks[axis])
    if len(shape) == 2:
        _map(grid[0, 1], np.fmax.reduce(decibels), shape[1], floor)
        _draw(grid[0, 1], names, tracks[1], tracks[0])
        _number(grid[0, 1].xaxis, *ticks[1])
        _number(grid[0, 1].yaxis, *ticks[0])
    for m, lost in enumerate(losses(run)):
        loss.plot(k, lost[k], color=COLOURS[m], linewidth=0.9, label=names[m], zorder=5 - m)
    loss.set(ylabel="Loss against the best beam (dB)", xlim=(-0.5, sweeps - 0.5))
    starts = np.flatnonzero(run["opens"].values[1:]) + 0.5
    for panel in (*by_axis, loss):
        panel.vlines(starts, 0, 1, "0.5", ":", linewidth=0.6, transform=panel.get_xaxis_transform())
        panel.set_xlabel("Sweep (a dotted line starts a pass)" if len(starts) else "Sweep")
    legend(
        grid[0, 0], loc="lower left", bbox_to_anchor=(0, 1), ncols=4 // len(shape), markerscale=2
    )
    grid[0, -1].figure.colorbar(image, ax=grid[0, -1], label="Power (dB below the strongest)")
    return figure


def _ticks(run: "Dataset", shape: tuple[int, ...]) -> list[tuple[str, Array]]:
    """The title and the beam numbers of each axis: the file's where they fit, or else indices."""
    names = [name for name in NUMBERS[len(shape)] if name in run.coords]
    if not names:
        titles = ["Beam index"] if len(shape) == 1 else ["Row of the grid", "Column of the grid"]
        return list(zip(titles, map(np.arange, shape), strict=True))
    grids = (np.moveaxis(run[name].values.reshape(shape), a, 0) for a, name in enumerate(names))
    return [(_TITLES[n], g.reshape(len(g), -1)[:, 0]) for n, g in zip(names, grids, strict=True)]


def _map(ax: "Axes", decibels: Array, width: int, floor: float) -> "AxesImage":
    """Draw powers in greys, so that the methods keep the colours. No reading is pale yellow."""
    from matplotlib.colors import LinearSegmentedColormap

    greys = LinearSegmentedColormap.from_list("greys", ["white", "0.4"])
    ax.set_facecolor("#fff8dc")
    ax.grid(False)
    extent = -0.5, width - 0.5, -0.5, len(decibels) - 0.5
    style: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    return ax.imshow(decibels, greys, extent=extent, vmin=floor, vmax=0, **style)


def _draw(ax: "Axes", names: list[str], x: Array, y: Array) -> None:
    """Mark the best beam, which is row 0 of `x` and `y`, and each method's."""
    ax.plot(x[0], y[0], "o", color="black", markersize=3.5, label="best beam")
    for m, name in enumerate(names):
        ax.plot(x[m + 1], y[m + 1], ".", color=COLOURS[m], markersize=3, label=name, zorder=5 - m)


def _number(axis: "Axis", title: str, numbers: Array) -> None:
    places = np.arange(0, len(numbers), -(-len(numbers) // 8))
    axis.set_ticks(places, [f"{number:g}" for number in numbers[places]])
    axis.set_label_text(title)
