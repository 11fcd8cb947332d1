"""The look that all plots share. matplotlib loads on first use, and pyplot never does."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Union

import numpy as np

from mmwfilter._checks import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

UserAxes: TypeAlias = Union["Axes", Sequence["Axes"], Array, None]
_Shared: TypeAlias = bool | Literal["col", "row"]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# For many curves, Tol's darker colours follow.
PALETTE = (*COLOURS[:-1], "#332288", "#999933", "#882255", "#44AA99", "#661100", "#AA4499")


def new_figure(
    rows: int,
    columns: int,
    size: tuple[float, float],
    sharex: _Shared = False,
    sharey: _Shared = False,
) -> tuple["Figure", Array]:
    """Return a figure of `size` inches, and its axes (rows, columns)."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, dpi=110, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey)
    for ax in axes.flat:
        ax.grid(alpha=0.25)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def panels(
    ax: UserAxes,
    rows: int,
    columns: int,
    size: tuple[float, float],
    sharex: _Shared = False,
    sharey: _Shared = False,
) -> tuple["Figure", Array]:
    """Return the user's axes as (rows, columns) with their figure, or else a `new_figure`."""
    from matplotlib.axes import Axes

    if ax is None:
        return new_figure(rows, columns, size, sharex, sharey)
    given = np.asarray(ax, object).ravel()
    if not all(isinstance(each, Axes) for each in given):
        raise TypeError(f"ax must be matplotlib axes, or a list of them, got {type(ax).__name__}")
    if len(given) != rows * columns:
        raise ValueError(
            f"this plot has {rows * columns} panels, but ax holds {len(given)}; "
            f"pass the axes of plt.subplots({rows}, {columns})"
        )
    return given[0].figure.figure, given.reshape(rows, columns)  # the root, above any subfigure


def beside(user: UserAxes) -> dict[str, Any]:
    """Return where a `legend` goes: beside the panel, unless it is laid out by the user."""
    return {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if user is None else {}


def legend(ax: "Axes", **options: Any) -> None:
    """Add a legend that shows labels as typed: no mathtext, and no hiding of ``_names``."""
    handles = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    box = ax.legend(handles, ["-"] * len(handles), fontsize="small", **options)
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=False)
