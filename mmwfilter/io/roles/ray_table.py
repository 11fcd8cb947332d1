"""A plain table of rays: one row each, or matrices of [step, path]."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.io.containers.table import Column, Table
from mmwfilter.io.reading import Reading
from mmwfilter.io.roles import clock, names
from mmwfilter.io.roles.layouts import Layout, Match, choose
from mmwfilter.io.roles.levels import where_valid
from mmwfilter.io.roles.names import ANGLE, LEVEL, SCALES, TIME, measured, numbered, plain_name
from mmwfilter.io.roles.rays import Rays, from_decibels
from mmwfilter.io.roles.shapes import as_columns
from mmwfilter.models.trace import MAX_RAYS

UNITS = {"angles": ANGLE, "phase": ANGLE, "delay": TIME, "gain": ("db", "power", "amplitude")}

_HERTZ = ("ghz", "mhz", "hz")
_ZENITH = "zen|zenith|theta"
_ENDS = {"aod": "aod|dod|departure|dep|tx|t", "aoa": "aoa|doa|arrival|arr|rx|r"}
_SIDES = {"azimuth": "az|azi|azim|azimuth|phi", "vertical": f"{_ZENITH}|el|elev|elevation"}
_SHORT = {"aod_azimuth": "aod", "aod_vertical": "zod", "aoa_azimuth": "aoa", "aoa_vertical": "zoa"}
_ANGLES = {
    (role := f"{end}_{side}"): measured(
        f"(?:{e})(?:{s})|(?:{s})(?:of)?(?:{e})|{_SHORT[role]}", ANGLE
    )
    for end, e, side, s in (
        (*end, *side) for end in _ENDS.items() for side in reversed(_SIDES.items())
    )
}
_ROLES = _ANGLES | {
    "gain": measured(
        "(?:path|ray|rx|received)?(?:gain|power|pwr|amplitude|magnitude)|alpha", LEVEL
    ),
    "loss": measured("(?:path)?loss|pl", LEVEL),
    "phase": measured("(?:path|ray)?phase|phaseshift", ANGLE),
    "delay": measured("(?:path|ray|propagation)?delay|tau|toa|timeofarrival", TIME),
    "step": numbered("(?:time)?step|slot|snapshot|frame|sample|position|point") + "|k",
    "time": names.CLOCK["time"],
    "valid": names.VALID,
    "carrier": measured("fc|carrier|(?:carrier)?freq(?:uency)?", _HERTZ),
}
# The properties of MATLAB's comm.Ray, whose documentation fixes their units.
_MATLAB = {
    "angleofdeparture1": "aod_azimuth_deg",
    "angleofdeparture2": "aod_elevation_deg",
    "angleofarrival1": "aoa_azimuth_deg",
    "angleofarrival2": "aoa_elevation_deg",
    "phaseshift": "phase_rad",
    "propagationdelay": "delay_s",
}
_HINT = "a table of rays needs a gain or loss, a phase, a delay and four angles"


def _is_complex(column: Column) -> bool:
    return column.sample().dtype.kind == "c"


def _layouts() -> list[Layout]:
    rest = dict.fromkeys(("delay", *_ANGLES), bool)
    return [
        Layout("a table of rays", {"gain": _is_complex, **rest}),
        Layout("a table of rays", {"gain": bool, "phase": bool, **rest}, 1),
        Layout("a table of rays", {"loss": bool, "phase": bool, **rest}, 2),
    ]


def read_ray_table(
    table: Table,
    carrier: float | None,
    vertical: str | None,
    units: Mapping[str, str],
    columns: Mapping[str, str] | None,
) -> tuple[Rays, Reading]:
    """Return the rays in a table; `read_trace` describes the arguments."""
    table = as_columns(table)
    matlab = any(plain_name(c.place[1]).startswith("angleofdeparture") for c in table.columns)
    table = _with_matlab_names(table) if matlab else table
    match = Match(table, _ROLES, choose(table, _ROLES, columns))
    match.settle(_layouts(), "rays", _HINT)
    if len(match.shape) > 2:
        raise ValueError(f"{match.main.name!r} must be [ray] or [step, path], not {match.shape}")
    step, dt = _steps(match)
    if link := match.other_links(numbered("tx|rx|transmitter|receiver")) or match.other_links():
        raise ValueError(
            f"the rays are of several links, as {link.name!r} varies; keep one, or if it is a "
            f"position along a route pass --column step={link.name}"
        )
    gain, fields = _gains(match, units), [_delays(match, units.get("delay"))]
    fields += [_angles(match, role, vertical, units.get("angles")) for role in _ANGLES]
    rays = np.array(
        [match.spread(r, v).ravel() for r, v in zip(("delay", *_ANGLES), fields, strict=True)]
    )
    gain, step = where_valid(match, gain, 0).ravel(), step.ravel().astype(int)
    if not np.nan_to_num(gain).any():
        raise ValueError("it holds no ray")
    order, carrier = np.argsort(step, kind="stable"), carrier or _carrier(match)
    phase = "lag" if matlab else None
    found = Rays(np.bincount(step), gain[order], rays[:, order], carrier, dt, phase, "total")
    return found, match.report()


def _with_matlab_names(table: Table) -> Table:
    """Part each [azimuth; elevation], and add to the names what they stand for."""
    columns = []
    for column in table.columns:
        pair = re.fullmatch("angleof(departure|arrival)", plain_name(column.place[1]))
        if pair and column.shape[-1] == 2:
            columns += [Column(f"{column.name}_{i + 1}", column.cells[..., i]) for i in (0, 1)]
        else:
            columns.append(column)
    aliased = [replace(c, alias=_MATLAB.get(plain_name(c.place[1]), "")) for c in columns]
    return replace(table, columns=aliased)


def _steps(match: Match) -> tuple[Array, float | None]:
    """Each ray's step, from 0, and the seconds between steps. A step that is skipped has no ray."""
    roles = ("time", "step") if "time" in match.chosen else ("step", "time")
    role = next((role for role in roles if match.column(role, counts=True)), None)
    if role is None:
        if len(match.shape) < 2:
            raise ValueError("no column gives each ray's step; name one with --column step=NAME")
        return match.spread("step", np.arange(match.shape[0])), None
    match.orient(role)
    values = clock.counter(match, "step") if role == "step" else None
    values = clock.known_times(match) if values is None else values
    stamps, rows = np.unique(values.ravel(), return_inverse=True)
    numbers, dt = (stamps - stamps[0], None) if role == "step" else clock.ticks(stamps)
    stride = math.gcd(*map(int, numbers)) if len(numbers) > 5 else 1
    if stride > 1:
        match.reading.notes.append(f"the steps are numbered {stride} apart")
        numbers = numbers // stride
    check.count("the span of the steps", int(numbers[-1]) + 1, high=MAX_RAYS)
    if role == "step" and match.column("time", counts=True) and numbers[-1]:
        times = clock.times(match)
        dt = None if times is None else float(np.ptp(times) / numbers[-1])
    step = match.spread(role, numbers[rows].reshape(values.shape))
    return step, dt if dt and "time" in match.reading.units else None


def _gains(match: Match, units: Mapping[str, str]) -> Array:
    role = next(iter(match.reading.columns))
    name = match[role].place[1]
    if "phase" not in match.reading.columns:
        return match.numbers(role, complex)
    values, stated = match.numbers(role, infinite=True), names.stated_unit(name, LEVEL)
    unit = "db" if stated in ("db", "dbm") else units.get("gain")
    if not unit and names.says(name, "amplitude|magnitude"):
        unit = "amplitude"
    elif not unit and stated and names.says(name, "power|pwr"):
        unit = "power"
    elif not unit and not stated and (role == "loss" or not np.any(values >= -1)):
        unit = "db"  # no linear gain is all below -1
    if not unit:
        choices = ", ".join(f"gain={unit}" for unit in UNITS["gain"])
        raise ValueError(
            f"the unit of column {name!r} is unknown; pass --unit with one of {choices}"
        )
    match.reading.units[role] = "dB" if unit == "db" else f"linear {unit}"
    if unit != "db":
        match.table.refuse(values < 0, f"column {name!r} is negative; for dB, pass --unit gain=db")
        with np.errstate(divide="ignore"):
            values = np.log10(values) * (10 if unit == "power" else 20)
    if role == "loss":
        match.table.refuse(values < 0, f"a loss is negative; for gains, pass --column gain={name}")
        values = -values
    turn = match.spread("phase", match.radians("phase", units.get("phase"), "--unit phase=", True))
    return from_decibels(values, turn)


def _delays(match: Match, given: str | None) -> Array:
    values = match.numbers("delay")
    seconds = None if np.any(values > 1e-4) else "s"  # 30 km; in any other unit, under 30 m
    if not (unit := match.unit("delay", TIME, given or seconds)):
        raise ValueError(
            f"the unit of column {match['delay'].name!r} is unknown; pass --unit delay=ns, "
            "or us, ms or s"
        )
    return values * SCALES[unit]


def _angles(match: Match, role: str, vertical: str | None, unit: str | None) -> Array:
    """An azimuth, or a zenith angle."""
    values, name = match.radians(role, unit, "--unit angles="), match[role].name
    if role.endswith("azimuth"):
        return values
    plain = plain_name(match[role].place[1])
    if not vertical and not re.search(f"{_ZENITH}|zo[ad]|elev", plain):
        raise ValueError(
            f"{name!r} may be a zenith angle, as NIST Q-D and DeepMIMO mean by 'el', or an "
            "elevation; pass --vertical zenith or --vertical elevation"
        )
    kind = vertical or ("elevation" if "elev" in plain else "zenith")
    match.reading.units[role] += f" of {kind}"
    zenith = values if kind == "zenith" else np.pi / 2 - values
    cause = f"column {name!r} is out of range for {kind} angles; see --vertical"
    match.table.refuse(abs(zenith - np.pi / 2) > np.pi / 2 + 1e-3, cause)
    return zenith


def _carrier(match: Match) -> float | None:
    if match.column("carrier"):
        values = match.numbers("carrier") * SCALES[match.unit("carrier", _HERTZ, "hz") or "hz"]
        if len(known := np.unique(values[~np.isnan(values)])) == 1 and known[0] >= 1e6:
            return float(known[0])
    return None
