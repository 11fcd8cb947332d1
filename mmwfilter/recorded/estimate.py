"""Filtering a recorded pilot log."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.errors import DivergenceError
from mmwfilter.filters.run import Run, pack_pilots
from mmwfilter.filters.table import is_smoother, look_up
from mmwfilter.io.writing import write_table
from mmwfilter.models.arrays import ULA
from mmwfilter.models.log import PilotLog
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.process import ChannelProcess, checked_states, split_state
from mmwfilter.recorded.first_estimate import first_estimate, noise_from_repeats
from mmwfilter.recorded.passes import AmplitudePass, ComplexPass
from mmwfilter.tracking.probing import Link

if TYPE_CHECKING:
    from xarray import Dataset

_MISFIT = 2.5  # residual power, over what the model predicts, at which it is said not to fit
_TRIAL = 2000  # pilots on which amplitudes are tried, where complex pilots do not fit


def estimate(
    log: PilotLog,
    filter: str = "ekf",
    *,
    rx: ULA | None = None,
    tx: ULA | None = None,
    noise_var: float | None = None,
    channel: ChannelProcess | Mapping[str, Any] | None = None,
    x0: Any = None,
    P0: ArrayLike | None = None,
    x_end: ArrayLike | None = None,
    amplitudes: bool | None = None,
    **options: Any,
) -> "Dataset":
    """Run a filter or smoother over a log.

    It warns if the log's beams cannot separate AoA from AoD, or if the model does not fit.

    Parameters
    ----------
    log : PilotLog
    filter : str
        A name that `make_filter` takes.
    rx, tx : ULA, optional
        By default ``ULA(16)``.
    noise_var : float, optional
        By default the log's own, or else an estimate from pilots that repeat a beam pair.
    channel : ChannelProcess or mapping, optional
        By default the paper's, with its power set from the pilots. A mapping changes some of
        its arguments, such as ``{"rho": 0.9}``.
    x0 : array_like, shape (dim_x,) or (2,), optional
        The first slot's state, or only ``(aoa, aod)``, in radians. What is not given, or is None
        in that pair, is fitted to the first pilots.
    P0 : array_like, optional
        Its covariance; by default that of the fit.
    x_end : array_like, shape (dim_x,), optional
        For smoothers, an estimate of the last slot.
    amplitudes : bool, optional
        Track one path from the pilots' amplitudes alone. By default that is done for a log of
        powers, and with a warning where the phases jump, so that only the amplitudes fit.
    **options
        As for `make_filter`.

    Returns
    -------
    xarray.Dataset
        By slot and path: ``gain_re``, ``gain_im``, ``aoa`` and ``aod`` (radians); from amplitudes,
        the gain is real. If the log has them, ``true_aoa`` and ``true_aod`` by slot, NaN where
        unknown. Except for the LMS family, ``aoa_std`` and ``aod_std`` (radians) by slot and path.
        The attribute ``misfit`` is the residual power over what the model predicts.
    """
    from xarray import Dataset

    look_up(filter, options)
    known: dict[str, Any] = {"rx": rx, "tx": tx, "noise_var": noise_var, "channel": channel}
    known |= {"x0": x0, "P0": P0}
    link, heard = Link(rx or ULA(16), tx or ULA(16)), ~np.isnan(log.pilot)
    if len(link.width) != 2:
        raise ValueError("a log holds one angle at each end, so rx and tx must be ULAs")
    step, y = log.slot - log.slot[0], log.pilot[heard]
    counts = np.bincount(step[heard], minlength=step[-1] + 1)
    check.count("the number of pilots in one slot", int(counts.max()), high=check.MAX_PILOTS)
    cosines = np.cos(np.column_stack([log.rx_beam[heard], log.tx_beam[heard]]))
    noise = log.noise_var if noise_var is None else noise_var
    source = "estimated" if noise is None else "log" if noise_var is None else "given"
    if amplitudes is False and not log.coherent:
        raise ValueError("this log has no phases, so only its amplitudes can be tracked")
    alone = bool(amplitudes or not log.coherent)
    noise = noise_from_repeats(y, cosines, alone) if noise is None else noise
    arrays = BeamMeasurement(link.rx, link.tx, 0, 0, noise_var=noise)
    pilots = pack_pilots(arrays, y.view(float)[None], counts, cosines)

    whole = np.size(x0) > 2
    given = np.full(2, np.nan) if whole or x0 is None else np.array(x0, float).reshape(2)
    check.angles("x0", given[~np.isnan(given)])
    start, variances = first_estimate(link, pilots, given, alone)
    if not isinstance(channel, ChannelProcess):
        power = max(start[0] ** 2 + start[1] ** 2, np.mean(abs(y) ** 2) - noise, noise)
        channel = ChannelProcess(**{"power": power or 1.0, **(channel or {})})
    n = channel.dim_x
    if (channel.rx_axes, channel.tx_axes) != (1, 1) or (channel.paths > 1 and not whole):
        raise ValueError("the channel must be one of two ULAs, and several paths need a whole x0")
    needs_phases = channel.paths > 1 or filter == "particle-smoother"
    if alone and needs_phases:
        raise ValueError("several paths, and the particle smoother, need the pilots' phases")
    if whole:
        start = checked_states(channel, "x0", check.vector("x0", x0, n))
    check.fits("this log", len(counts) * n + 2 * len(y) * n)
    first = check.covariance("P0", np.repeat(variances, channel.paths) if P0 is None else P0, n)
    end = (
        None
        if x_end is None
        else checked_states(channel, "x_end", check.vector("x_end", x_end, n))[None]
    )
    run = Run(channel, pilots, start[None].copy(), first, end)
    way = AmplitudePass(run) if alone else ComplexPass(run)
    too_much = _MISFIT + 10 / len(y)
    open_question = amplitudes is None and not (alone or needs_phases)
    if open_question and way.misfit > too_much and _phase_jumps(log, known):
        warnings.warn(
            "the pilots' phase does not fit the model, as if it jumped between them, so the "
            "angles are tracked from amplitudes alone; --no-amplitudes forbids this",
            stacklevel=2,
        )
        return estimate(log, filter, x_end=x_end, amplitudes=True, **known, **options)
    xs = way.states(filter, options)
    gains, angles = split_state(xs, 2)
    angles = np.arccos(np.cos(angles)) if np.any((angles < 0) | (angles > np.pi)) else angles

    if not _separable(link, cosines):
        warnings.warn(
            "the beams in this log cannot separate AoA from AoD: a move of one looks like a move "
            "of the other, or like a turn of the gain. Sound three or more beam pairs that are "
            "about half a beam width apart and not in one line",
            stacklevel=2,
        )
    if min(log.rx_beam[heard].min(), log.tx_beam[heard].min()) < 0:
        warnings.warn(
            "a beam angle is negative, and acts as its mirror image: angles run from 0° to 180°, "
            "from the array's axis. If the log's are from broadside, add 90°",
            stacklevel=2,
        )
    if way.misfit > too_much:
        warnings.warn(
            f"the model does not fit: residuals have {way.misfit:.3g} times the predicted power. "
            "Check the noise level, the array sizes and the angle convention"
            + ("" if alone else ". If the phase jumps, use --amplitudes"),
            stacklevel=2,
        )

    by_path, radians = ("slot", "path"), {"units": "rad"}
    data: dict[str, Any] = {"gain_re": (by_path, gains.real), "gain_im": (by_path, gains.imag)}
    for axis, name in enumerate(("aoa", "aod")):
        data[name] = by_path, angles[..., axis], radians
        if (truth := getattr(log, name)) is not None:
            told, by_slot = ~np.isnan(truth), np.full(len(counts), np.nan)
            by_slot[step[told]] = truth[told]
            data[f"true_{name}"] = "slot", by_slot, radians
    if "lms" not in filter:  # that family keeps no covariance
        spreads = split_state(way.deviations(xs, is_smoother(filter)), 2)[1]
        for axis, name in enumerate(("aoa_std", "aod_std")):
            data[name] = by_path, spreads[..., axis], radians
    setting = {
        "filter": filter,
        "rx": link.rx.size,
        "tx": link.tx.size,
        "noise_var": float(noise),
        "noise_source": source,
        "amplitudes": alone,
        "pilots": len(y),
        "missed_pilots": len(log) - len(y),
    }
    attrs = {"misfit": way.misfit, "parameters": json.dumps(setting)}
    return Dataset(data, {"slot": log.slot[0] + np.arange(len(counts))}, attrs)


def _separable(link: Link, cosines: Array) -> bool:
    """Tell whether the beams step, from pilot to pilot, in every direction of the plane."""
    steps = (np.diff(cosines, axis=0) * link.per_width)[:, link.live].clip(-1, 1)
    return len(steps) > 0 and np.linalg.eigvalsh(steps.T @ steps / len(steps))[0] > 0.03**2


def _phase_jumps(log: PilotLog, known: dict[str, Any]) -> bool:
    """Tell whether the first pilots' amplitudes fit far better than their complex values."""
    rows = np.flatnonzero(~np.isnan(log.pilot))[:_TRIAL]
    parts = {
        name: getattr(log, name)[: rows[-1] + 1] for name in ("slot", "pilot", "rx_beam", "tx_beam")
    }
    head = replace(log, aoa=None, aod=None, **parts)
    try:
        with warnings.catch_warnings(action="ignore"):
            alone, whole = (estimate(head, amplitudes=a, **known).misfit for a in (True, False))
    except (DivergenceError, ValueError):
        return False
    return bool(2 * alone < whole)


def _strongest(result: "Dataset", name: str) -> Array:
    """A variable of the path with most power over the whole log."""
    path = (result["gain_re"] ** 2 + result["gain_im"] ** 2).sum("slot").values.argmax()
    return result[name].values[:, path]


def summarise_estimate(result: "Dataset") -> dict[str, Any]:
    """Return an `estimate` as plain data, as ``estimate --json`` does; angles in degrees."""
    summary = json.loads(result.parameters) | {
        "slots": result.sizes["slot"],
        "misfit": result.misfit,
    }
    for name in ("aoa", "aod"):
        found = np.degrees(_strongest(result, name))
        summary |= {f"first_{name}_deg": float(found[0]), f"last_{name}_deg": float(found[-1])}
        if f"true_{name}" in result and result[f"true_{name}"].notnull().any():
            truth = np.degrees(np.arccos(np.cos(result[f"true_{name}"].values)))
            summary[f"{name}_mse_deg2"] = float(np.nanmean((found - truth) ** 2))
    return summary


def write_estimates(result: "Dataset", path: str | Path) -> None:
    """Write an `estimate` as ``.csv`` or ``.mat``: a row per slot and path, angles in degrees."""
    slot, index = np.meshgrid(result["slot"].values, result["path"].values, indexing="ij")
    columns = {"slot": slot.ravel(), "path": index.ravel()}
    for name, variable in result.data_vars.items():
        values = variable.broadcast_like(result["aoa"]).transpose("slot", "path").values.ravel()
        angle = variable.attrs.get("units") == "rad"
        columns[f"{name}_deg" if angle else str(name)] = np.degrees(values) if angle else values
    write_table(path, columns)
