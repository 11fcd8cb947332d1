"""A closed loop on recorded power sweeps, beside the usual alternatives."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.recorded.searches import SEARCHES, Neighbourhood, Search
from mmwfilter.tracking.codebook import CodebookTracker

if TYPE_CHECKING:
    from xarray import Dataset

METHODS = ("tracker", *SEARCHES)
NUMBERS = (), ("number",), ("rx_number", "tx_number")  # by the axes that a file numbers

_MOST_LOSS_DB = 100.0  # what a beam with no power at all is said to lose


def replay(
    powers: ArrayLike,
    segments: ArrayLike | None = None,
    *,
    beams: int | Sequence[int] | None = None,
    wrap: bool = False,
    ordered: bool = True,
    times: ArrayLike | None = None,
    max_probes: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> "Dataset":
    """Run a `CodebookTracker` on recorded sweeps, showing it only the beams that it asks for.

    Two baselines get as many probes in each pass as the tracker spent in it. One sweeps at even
    intervals. The other measures the neighbours of its last best beam, and sweeps after a drop.

    Parameters
    ----------
    powers : array_like, shape (sweeps, beams)
        Linear. NaN or a masked entry is a beam that gave no reading. Those of `read_sweeps` bring
        their file's beam numbers, grid and times.
    segments : array_like, shape (sweeps,), optional
        A label per sweep. A new pass, with a new tracker, begins where it changes.
    beams : sequence of int, optional
        The codebook's shape if it is a grid, such as ``(16, 16)``, row after row.
    wrap : bool
        The last beam lies next to the first, as on a ring.
    ordered : bool
        False if neighbouring indices mean nothing. The neighbour search then keeps the last best
        beam, and tries the others in turn.
    times : array_like, shape (sweeps,), optional
        In any unit. The median step is one slot of the tracker, and so is a step that is not
        forwards.
    max_probes : int, optional
        The most beams that any method measures in one slot.
    progress : callable, optional
        Called with the sweeps done and their number.
    **options
        For `CodebookTracker`: ``probes``, ``patterns``, ``filter``.

    Returns
    -------
    xarray.Dataset
        By scheme and sweep, the index of the ``chosen`` beam and the ``probes`` spent. Also
        ``power`` (sweep, beam) and ``opens`` (sweep), true at the start of a pass. Where they are
        known, each sweep's ``time`` and ``segment``, and the file's own number of each beam:
        ``number`` and ``chosen_number``, or for beam pairs ``rx_number``, ``chosen_rx_number`` and
        so on. `summarise_replay` gives the scores.
    """
    from xarray import Dataset

    table = _checked(powers)
    (sweeps, size), numbers = table.shape, getattr(powers, "numbers", None) or ()
    if beams is None:  # patterns cover one angle, so with them the beams are a line
        beams = [*map(len, numbers)] if numbers and options.get("patterns") is None else size
    shape = tuple(check.count("beams", n) for n in np.ravel(beams))
    if math.prod(shape) != size:
        raise ValueError(f"beams is {'x'.join(map(str, shape))}, but each sweep has {size} powers")
    labels = np.zeros(sweeps) if segments is None else np.ravel(segments)
    if len(labels) != sweeps:
        raise ValueError(f"segments must have {sweeps} labels, one per sweep, got {len(labels)}")
    opens = np.append(True, labels[1:] != labels[:-1])
    if times is None:
        times, stamps = getattr(powers, "times", None), getattr(powers, "stamps", None)
    else:
        times = stamps = check.finite("times", times, (sweeps,))
    gaps = np.ones(sweeps) if times is None else _gaps(np.asarray(times), opens)

    chosen, probes = np.zeros((2, len(METHODS), sweeps), np.int32)
    for k, row in enumerate(table):
        if opens[k]:
            tracker = CodebookTracker(
                shape, wrap=wrap, ordered=ordered, max_probes=max_probes, **options
            )
        tracker.predict(gaps[k])
        asked = tracker.probe_beams()
        tracker.update(row[asked])
        chosen[0, k], probes[0, k] = tracker.data_beam, len(asked)
        if progress:
            progress(k + 1, sweeps)
    near = Neighbourhood(shape, wrap, ordered)
    for first, end in pairwise([*np.flatnonzero(opens), sweeps]):
        for m, method in enumerate(SEARCHES.values(), 1):
            budget = int(probes[0, first:end].sum())
            method(search := Search(table[first:end], budget, max_probes or size, near))
            chosen[m, first:end], probes[m, first:end] = search.chosen, search.probes

    by_method = "scheme", "sweep"
    data = {"chosen": (by_method, chosen), "probes": (by_method, probes), "opens": ("sweep", opens)}
    run = Dataset({**data, "power": (("sweep", "beam"), table)}, {"scheme": list(METHODS)})
    if stamps is not None:
        run.coords["time"] = "sweep", stamps
    if segments is not None:
        run.coords["segment"] = "sweep", labels.astype(str)
    for name, axis in zip(NUMBERS[len(numbers)], np.meshgrid(*numbers, indexing="ij"), strict=True):
        run.coords[name] = "beam", axis.ravel()
        run[f"chosen_{name}"] = by_method, axis.ravel()[chosen]
    return run.assign_attrs(beams="x".join(map(str, shape)))


def _checked(powers: ArrayLike) -> Array:
    """The powers as a plain table, with NaN for no reading."""
    given = np.asarray(np.ma.getdata(powers))
    absent = np.ma.getmaskarray(np.ma.asarray(powers)) | (given != given)
    table = check.finite("powers", np.where(absent, 0, given))
    if table.ndim != 2 or not table.size:
        raise ValueError(f"powers must have shape (sweeps, beams), got {table.shape}")
    if table.min() < 0:
        raise ValueError(f"powers must be linear, not in dB, but hold {table.min():g}")
    if absent.all():
        raise ValueError("powers has no reading at all")
    return np.where(absent, np.nan, table)


def _gaps(times: Array, opens: Array) -> Array:
    """The slots from each sweep back to the last."""
    steps = np.diff(times, prepend=times[0])
    known = (steps > 0) & ~opens
    return (
        np.where(known, steps / np.median(steps[known]), 1) if known.any() else np.ones(len(opens))
    )


def losses(run: "Dataset") -> Array:
    """Return the dB (scheme, sweep) that are lost against the best beam; NaN with no reading."""
    power = run["power"].values
    got = np.nan_to_num(_chosen_power(run), nan=np.nanmin(power))
    best = np.fmax.reduce(power, axis=1)
    share = np.divide(got, best, out=np.ones_like(got), where=best != 0)
    return abs(10 * np.log10(share.clip(10 ** (-_MOST_LOSS_DB / 10))))


def _chosen_power(run: "Dataset") -> Array:
    return run["power"].values[np.arange(run.sizes["sweep"]), run["chosen"].values]


def summarise_replay(run: "Dataset") -> dict[str, Any]:
    """Return the scores of a `replay` as plain data, as ``replay --json`` does.

    Parameters
    ----------
    run : xarray.Dataset

    Returns
    -------
    dict
        ``"methods"`` has, for each, the loss against each sweep's best beam as ``mean_loss_db`` and
        its 95th percentile ``p95_loss_db``. ``top1``, ``top3`` and ``within_1db`` are the shares of
        sweeps whose chosen beam was the best, among the best three, and within 1 dB of the best.
        ``overhead`` is its ``probes`` as a share of all beams of all sweeps. ``probes_per_slot``
        leaves out the first slot of each pass.

        Only sweeps with a reading count. A chosen beam that gave none is never among the best, and
        is scored as the weakest reading of the whole run; ``unheard`` is the share of such sweeps.
    """
    check.made_by("replay", run, "chosen")
    power, later = run["power"].values, ~run["opens"].values
    scored, methods = ~np.isnan(power).all(axis=1), {}
    rows = losses(run)[:, scored], _chosen_power(run)[:, scored], run["probes"].values
    for name, loss, got, probes in zip(run["scheme"].values.tolist(), *rows, strict=True):
        silent = np.isnan(got)
        rank = np.where(silent, np.inf, (power[scored] > got[:, None]).sum(axis=1))
        methods[name] = {
            "mean_loss_db": float(loss.mean()),
            "p95_loss_db": float(np.percentile(loss, 95)),
            "top1": float(np.mean(rank < 1)),
            "top3": float(np.mean(rank < 3)),
            "within_1db": float(np.mean(~silent & (loss <= 1 + 1e-9))),  # reports come in whole dB
            "unheard": float(silent.mean()),
            "probes_per_slot": float(probes[later].sum() / max(1, later.sum())),
            "probes": int(probes.sum()),
            "overhead": float(probes.sum() / power.size),
        }
    sizes = {"sweeps": len(later), "beams": power.shape[1], "segments": int(np.sum(~later))}
    return {"methods": methods, **sizes, "scored_sweeps": int(scored.sum())}
