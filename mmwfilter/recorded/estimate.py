"""Filtering a recorded pilot log."""

import json
import warnings
from collections.abc import Iterator, Mapping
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
from mmwfilter.models.arrays import ULA, AntennaArray
from mmwfilter.models.log import PilotLog
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.process import ChannelProcess, checked_states, split_state
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.recorded.first_estimate import first_state, noise_from_repeats
from mmwfilter.recorded.passes import AmplitudePass, ComplexPass
from mmwfilter.tracking.channel.acquisition import matched
from mmwfilter.tracking.probing import Link

if TYPE_CHECKING:
    from xarray import Dataset

_MISFIT = 2.5  # residual power, over what the model predicts, at which it is said not to fit
_TOO_QUIET = 0.1  # residual power, over the noise's, that no honest noise level gives
_BY_PATH, _RADIANS = ("slot", "path"), {"units": "rad"}
_TRIAL = 2000  # pilots on which amplitudes are tried, where complex pilots do not fit


def estimate(
    log: PilotLog,
    filter: str = "ekf",
    *,
    rx: AntennaArray | None = None,
    tx: AntennaArray | None = None,
    paths: int | str | None = None,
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
    rx, tx : ULA or UPA, optional
        By default ``ULA(16)``.
    paths : int or "auto", optional
        How many paths to follow: by default those of `channel` or `x0`, or else one. With
        ``"auto"``, all that `acquire` finds in the first pilots.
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
        For smoothers, an estimate of the last slot. Unless `x0` is a whole state, the default is
        fitted to the last pilots.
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
        A panel adds ``aoa2`` or ``aod2``, the angle from its second axis.
        The attribute ``misfit`` is the residual power over what the model predicts.
    """
    from xarray import Dataset

    look_up(filter, options, estimate)
    known: dict[str, Any] = {"rx": rx, "tx": tx, "noise_var": noise_var, "channel": channel}
    known |= {"x0": x0, "P0": P0}
    link, received = Link(rx or ULA(16), tx or ULA(16)), ~np.isnan(log.pilot)
    step, y = log.slot - log.slot[0], log.pilot[received]
    counts = np.bincount(step[received], minlength=step[-1] + 1)
    check.count("the number of pilots in one slot", int(counts.max()), high=check.MAX_PILOTS)
    beams = np.hstack([_by_axis(log, "rx_beam", link.rx), _by_axis(log, "tx_beam", link.tx)])
    cosines, axes = np.cos(beams[received]), beams.shape[1]
    noise = log.noise_var if noise_var is None else noise_var
    source = "estimated" if noise is None else "log" if noise_var is None else "given"
    if amplitudes is False and not log.coherent:
        raise ValueError("this log has no phases, so only its amplitudes can be tracked")
    alone = bool(amplitudes or not log.coherent)
    if not alone and not y.imag.any() and y.real.max() < 0:
        raise ValueError(
            "all pilots are real and negative, like powers in dBm; give their linear amplitudes, "
            "10**(dBm / 20), in a PilotLog with coherent=False"
        )
    noise = noise_from_repeats(y, cosines, alone) if noise is None else noise
    arrays = BeamMeasurement(link.rx, link.tx, *link.angles(cosines[0]), noise_var=noise)
    pilots = pack_pilots(arrays, y.view(float)[None], counts, cosines)

    whole = np.size(x0) > 2
    count = _count_paths(paths, channel, np.size(x0) // (2 + axes) if whole else 1)
    needs_phases = count != 1 or axes > 2 or filter == "particle-smoother"
    if alone and needs_phases:
        raise ValueError("several paths, panels and the particle smoother need the pilots' phases")
    given = np.full(2, np.nan) if whole or x0 is None else np.array(x0, float).reshape(2)
    check.angles("x0", given[~np.isnan(given)])
    start, variances = first_state(link, pilots, count, given, alone)
    if not isinstance(channel, ChannelProcess):
        powers = abs(split_state(start, axes)[0]) ** 2
        power = max(powers.max(), np.mean(abs(y) ** 2) - noise, noise) or 1.0
        usual = {"power": power, "rx_axes": link.split, "tx_axes": axes - link.split}
        channel = ChannelProcess(**usual | dict(channel or {}) | {"paths": len(powers)})
    n = StateSpaceModel(channel, arrays).dim_x
    if whole:
        start = checked_states(channel, "x0", check.vector("x0", x0, n))
    check.fits("this log", len(counts) * n + 2 * len(y) * n)
    first = check.covariance("P0", variances if P0 is None else P0, n)
    run = Run(channel, pilots, start[None].copy(), first)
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
    if x_end is not None:
        end = checked_states(channel, "x_end", check.vector("x_end", x_end, n))
        way.run = replace(way.run, x_end=end[None])
    elif is_smoother(filter) and not whole:
        backward = pack_pilots(
            arrays, y[::-1].copy().view(float)[None], counts[::-1], cosines[::-1]
        )
        end, variances = first_state(link, backward, channel.paths, np.full(2, np.nan), alone)
        order = matched(end, way.states("ekf", {})[-1], channel.paths)
        way.run = replace(way.run, x_end=end[order][None], P_end=np.diag(variances[order]))
    xs = way.states(filter, options)
    for doubt in _doubts(link, beams[received], way, too_much):
        warnings.warn(doubt, stacklevel=2)

    data = _variables(log, link, xs)
    if "lms" not in filter:  # that family keeps no covariance
        spreads = split_state(way.deviations(xs, is_smoother(filter)), axes)[1]
        for axis, name in enumerate(_names(link)):
            data[f"{name}_std"] = _BY_PATH, spreads[..., axis], _RADIANS
    setting = {
        "filter": filter,
        "rx": link.rx.size,
        "tx": link.tx.size,
        "noise_var": float(noise),
        "noise_source": source,
        "amplitudes": alone,
        "paths": channel.paths,
        "pilots": len(y),
        "missed_pilots": len(log) - len(y),
    }
    attrs = {"misfit": way.misfit, "parameters": json.dumps(setting)}
    return Dataset(data, {"slot": log.slot[0] + np.arange(len(counts))}, attrs)


def _by_axis(log: PilotLog, name: str, array: AntennaArray) -> Array:
    """The log's beams at one end, shape (rows, axes)."""
    angles = getattr(log, name).reshape(len(log), -1)
    if angles.shape[1] != len(array.shape):
        raise ValueError(
            f"the log's {name} has {angles.shape[1]} angles per row, but {name[:2]} has "
            f"{len(array.shape)} axes. A ULA takes one, and a UPA also the column {name}2"
        )
    return angles


def _count_paths(
    paths: int | str | None, channel: ChannelProcess | Mapping[str, Any] | None, usual: int
) -> int | None:
    """The number of paths that the arguments ask for; None if the pilots are to decide."""
    own = channel.paths if isinstance(channel, ChannelProcess) else (channel or {}).get("paths")
    if None not in (own, paths) and own != paths:
        raise ValueError(f"paths is {paths!r}, but the channel has {own}")
    if paths == "auto":
        return None
    return check.count("paths, unless 'auto',", (own or usual or 1) if paths is None else paths)


def _names(link: Link) -> list[str]:
    """The angles of a path."""
    return ["aoa", "aoa2"][: link.split] + ["aod", "aod2"][: len(link.tx.shape)]


def _variables(log: PilotLog, link: Link, xs: Array) -> dict[str, Any]:
    """The gains and angles of the states, and any true angles."""
    gains, angles = split_state(xs, len(link.axes))
    angles = np.arccos(np.cos(angles)) if np.any((angles < 0) | (angles > np.pi)) else angles
    data: dict[str, Any] = {"gain_re": (_BY_PATH, gains.real), "gain_im": (_BY_PATH, gains.imag)}
    for axis, name in enumerate(_names(link)):
        data[name] = _BY_PATH, angles[..., axis], _RADIANS
        if getattr(log, name[:3]) is not None:
            truth = getattr(log, name[:3]).reshape(len(log), -1)[:, -name.count("2")]
            told, by_slot = ~np.isnan(truth), np.full(len(xs), np.nan)
            by_slot[log.slot[told] - log.slot[0]] = truth[told]
            data[f"true_{name}"] = "slot", by_slot, _RADIANS
    return data


def _doubts(link: Link, beams: Array, way: ComplexPass, too_much: float) -> Iterator[str]:
    """The reasons not to trust an estimate."""
    if not _separable(link, np.cos(beams)):
        yield (
            "the beams in this log cannot separate AoA from AoD: a move of one looks like a move "
            "of the other, or like a turn of the gain. Sound three or more beam pairs that are "
            "about half a beam width apart and not in one line, and one more for each panel"
        )
    if beams.min() < 0:
        yield (
            "a beam angle is negative, and acts as its mirror image: angles run from 0° to 180°, "
            "from the array's axis. If the log's are from broadside, add 90°"
        )
    if way.misfit > too_much:
        yield (
            f"the model does not fit: residuals have {way.misfit:.3g} times the predicted power. "
            "Check the noise level, the array sizes and the angle convention"
            + ("" if isinstance(way, AmplitudePass) else ". If the phase jumps, use --amplitudes")
        )
    elif len(beams) >= 10 and (share := way.noise_share) < _TOO_QUIET:
        yield (
            f"the residuals have only {share:.2g} of the noise's power, so noise_var is too large. "
            "It is a linear variance, and not in dB"
        )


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
    for name in (name for name in ("aoa", "aoa2", "aod", "aod2") if name in result):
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
