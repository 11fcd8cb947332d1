"""Pilot logs."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.decode import decode
from mmwfilter.io.containers.table import Column, Table
from mmwfilter.io.files import blame
from mmwfilter.io.roles import clock, names
from mmwfilter.io.roles.layouts import Layout, Match, choose, named
from mmwfilter.io.roles.levels import linear, where_valid
from mmwfilter.io.roles.names import ANGLE, LEVEL, measured
from mmwfilter.io.roles.shapes import as_columns, counting_column, with_numeric_header
from mmwfilter.io.writing import write_table
from mmwfilter.models.log import PilotLog

_PILOT = "(?:pilots?|y|z)"
_END = "(?:{0}beam(?:angle)?|beam{0}|{0}angle|{1}bar)"
_ANGLES = {
    "rx_beam": _END.format("rx", "theta"),
    "tx_beam": _END.format("tx", "phi"),
    "aoa": "(?:true)?aoa|aoatrue",
    "aod": "(?:true)?aod|aodtrue",
}
_ROLES = names.CLOCK | {
    "pilot": f"{_PILOT}|iq|received",
    "real": f"{_PILOT}?(?:re|real)|(?:re|real){_PILOT}|{_PILOT}r|i|inphase",
    "imag": f"{_PILOT}?(?:im|imag|imaginary)|(?:im|imag){_PILOT}|{_PILOT}i|q|quadrature",
    "amplitude": measured(f"{_PILOT}?(?:amp|amplitude|mag|magnitude|abs)", LEVEL),
    "power": measured("(?:pilot|rx|received|ss|csi|l1)?(?:power|pwr|rsrp|rssi?)|prx", LEVEL),
    "phase": measured(f"{_PILOT}?phase", ANGLE),
    **{role: measured(name, ANGLE) for role, name in _ANGLES.items()},
    **{f"{role}2": measured(f"(?:{name})2", ANGLE) for role, name in _ANGLES.items()},  # of a panel
    "noise_var": "noisevar(?:iance)?|n0",
    "valid": names.VALID,
}
_HINT = (
    "name them with --column pilot=NAME, with --column real=NAME --column imag=NAME, "
    "or with --column power=NAME"
)


def _layouts(table: Table, chosen: Mapping[str, str] | None = None) -> list[Layout]:
    """In a workspace, a loop counter or a covariance has a name like that of a pilot's part."""
    lone = all(column.size == 1 for column in table.columns)

    def series(column: Column) -> bool:
        return (column.size > 1 or (lone and column.size == 1)) and not column.is_covariance

    def pilots(column: Column) -> bool:
        whole = column.sample().dtype.kind == "c" or column.shape[1:] == (2,)
        return whole and (column.size > 1 or lone)

    def part(column: Column) -> bool:
        halves = (named(table, _ROLES[role]) for role in ("real", "imag"))
        counter = column.size == len(column.place[1]) == 1 and not (table.lines or chosen)
        return (
            series(column)
            and not counter
            and (
                bool(chosen)
                or table.unnamed
                or all(column.shape in (c.shape for c in half) for half in halves)
            )
        )

    return [
        Layout("real and imaginary parts", {"real": part, "imag": part}),
        Layout("complex pilots", {"pilot": pilots}),
        Layout("amplitudes and phases", {"amplitude": series, "phase": series}, 1),
        Layout("powers and phases", {"power": series, "phase": series}, 2),
        Layout("amplitudes only", {"amplitude": series}, 3),
        Layout("powers only", {"power": series}, 4),
    ]


def read_log(
    path: str | Path,
    *,
    columns: Mapping[str, str] | None = None,
    unit: str | None = None,
    rx_beam: float | None = None,
    tx_beam: float | None = None,
    power_unit: str | None = None,
    slots_per_frame: int | None = None,
    slot_time: float | None = None,
    raw: bool = False,
) -> PilotLog:
    """Read a pilot log; the manual's page on formats lists the layouts and the known names.

    Parameters
    ----------
    path : str or path
        ``.mat``, ``.npy``, ``.npz``, ``.xlsx``, ``.parquet``, a SigMF recording, raw samples such
        as ``.cf32``, or delimited text under any other name.
    columns : mapping, optional
        Names of other columns, by role: ``slot``, ``frame``, ``subframe``, ``time``, ``pilot``,
        ``real``, ``imag``, ``amplitude``, ``power``, ``phase``, ``rx_beam``, ``tx_beam``, ``aoa``,
        ``aod``, ``noise_var``, ``valid``. An angle's role with a 2 added is its angle from a
        panel's second axis. Without a header, a column's name is its number from 0.
    unit : {"deg", "rad"}, optional
        Of the angle columns whose names do not say. It is never guessed.
    rx_beam, tx_beam : float, optional
        A fixed pointing angle in radians, in place of a column.
    power_unit : {"linear", "db"}, optional
        Of a column of powers or amplitudes; by default as its name says.
    slots_per_frame : int, optional
        For slot numbers that restart, where the log does not show it.
    slot_time : float, optional
        The length of a slot, for a log with time stamps: in seconds, or in the column's own unit
        if its name states none. By default the stamps' regular period.
    raw : bool
        Read the file as little-endian complex64 samples, whatever its name.

    Returns
    -------
    PilotLog

    Raises
    ------
    FormatError
        If the file is damaged, ambiguous or over a limit.
    """
    file, fixed = Path(path), {"rx_beam": rx_beam, "tx_beam": tx_beam}
    for name in columns or ():
        check.choice("column role", name, _ROLES)
    unit = unit and check.choice("unit", unit, ANGLE)
    power_unit = power_unit and check.choice("power unit", power_unit.lower(), ("linear", "db"))
    if slots_per_frame is not None:
        check.count("slots_per_frame", slots_per_frame)
    if slot_time is not None:
        check.positive("slot_time", slot_time)
    with blame(file):
        match = _match(with_numeric_header(decode(file, raw), fewest=1), columns)
        role = clock.find(match, bool(slot_time))
        pilot = _pilots(match, power_unit)
        fields = {"pilot": pilot} | _angles(match, pilot, fixed, unit)
        if role == "time":
            slot = clock.slots_from_times(match, slot_time)
        elif role:
            slot = clock.slot_numbers(match, slots_per_frame)
        else:
            slot = match.spread("slot", np.arange(len(pilot)))
        if role != "time" and "time" not in match.reading.columns:
            clock.warn_of_pauses(match, slot)
        if not role and pilot.ndim == 2 and 2 * len(pilot) < pilot.shape[1] and len(pilot) < 9:
            match.reading.warnings.append(
                f"{match.main.name!r} is taken as {len(pilot)} slots of {pilot.shape[1]} pilots; "
                "if its columns are the slots, save it transposed or with a vector 'slot'"
            )
        noise = _noise(match)
        if link := match.other_links():
            match.reading.warnings.append(
                f"{link.name!r} varies, but all rows are taken as one link"
            )
        rows = _flatten(match, fields | {"slot": slot})
        for name in _ANGLES:
            if f"{name}2" in rows:
                rows[name] = np.column_stack([rows[name], rows.pop(f"{name}2")])
        coherent = not match.reading.layout.endswith("only")
        log = PilotLog(noise_var=noise, coherent=coherent, **rows)
    received, slots = ~np.isnan(log.pilot), log.slot[-1] - log.slot[0] + 1
    missed = slots - 1 - np.count_nonzero(np.diff(log.slot[received]))
    match.report().announce(pilots=received.sum(), slots=slots, missed_slots=missed)
    return log


def write_log(log: PilotLog, path: str | Path) -> None:
    """Write a log as ``.csv`` or ``.mat``, so that `read_log` returns it exactly."""
    columns = {"slot": log.slot}
    if log.coherent:
        imag = np.where(np.isnan(log.pilot), np.nan, log.pilot.imag)
        columns |= {"pilot_re": log.pilot.real, "pilot_im": imag}
    else:
        columns["amplitude_linear"] = np.abs(log.pilot)
    for name in _ANGLES:
        if (angles := getattr(log, name)) is not None:
            by_axis = angles.reshape(len(log), -1).T
            columns |= zip((f"{name}_rad", f"{name}2_rad"), by_axis, strict=False)
    if log.noise_var is not None:
        columns["noise_var"] = np.full(len(log), log.noise_var)
    write_table(path, columns)


def _match(table: Table, columns: Mapping[str, str] | None) -> Match:
    """Match by the names. Failing that, a lone array or pair of columns is the pilots."""
    arrays = [column for column in table.columns if column.size > 1] or table.columns
    numbered = all(name.isdigit() for name in (columns or {}).values())
    if numbered and not Match(table, _ROLES, {}).fitting(_layouts(table)):
        table = as_columns(table)
        arrays = table.columns if table.unnamed else arrays
    elif len(arrays) == 1 and not table.lines and not arrays[0].name:
        arrays[0].name = (columns or {}).get("pilot", "")
    match, layouts = Match(table, _ROLES, choose(table, _ROLES, columns)), _layouts(table, columns)
    fit = match.fitting(layouts)
    if not fit and len(arrays) == 1 and (table.unnamed or not table.lines):
        match.chosen.setdefault("pilot", arrays[0])
    elif not fit and len(arrays) == 2 and table.unnamed and not columns:
        both = np.column_stack([table.numbers(a, complex) for a in arrays])
        if not np.nan_to_num(both.imag).any() and counting_column(both.real) is None:
            match.chosen = dict(zip(("real", "imag"), arrays, strict=True))
    elif len(fit) > 1:  # it does not matter which, if the file has the same pilots twice
        parts = [match.candidates(role, test) for each in fit for role, test in each.needs.items()]
        real, imag, whole = (table.numbers(found[0], complex) for found in parts)
        same = real.shape == imag.shape == whole.shape
        layouts = fit[:1] if same and np.allclose(real + 1j * imag, whole, 1e-3, 0, True) else fit
    if not match.fitting(layouts) and (real_only := match.candidates("pilot")):
        table.numbers(real_only[0], complex)
        raise ValueError(
            f"column {real_only[0].name!r} has no imaginary part; if it holds powers or "
            "amplitudes, pass --column power=NAME or --column amplitude=NAME"
        )
    match.settle(layouts, "pilots", _HINT)
    if next(iter(match.reading.columns)) not in match.by_user:
        _check_rivals(match)
    if "pilot" in match.reading.columns and match.main.sample().dtype.kind != "c":
        match.main.cells = table.numbers(match.main) @ np.array([1, 1j])  # two parts side by side
    return match


def _check_rivals(match: Match) -> None:
    """Ask, or warn, where a complex variable that was left out could well be the pilots.

    What was taken is doubtful if it is real, or is all of one size, as the symbols sent are.
    """
    main, values = match.main, match.main.sample()
    sent = len(values) > 7 and np.ptp(abs(values)) < 1e-9 * abs(values).max()
    doubtful = "real" not in match.reading.columns and (values.dtype.kind != "c" or sent)
    for rival in (c for c in match.unused() if c.size > 1 and c.sample().dtype.kind == "c"):
        doubt = f"{main.name!r} or {rival.name!r} could be the pilots"
        if doubtful and rival.shape[0] == main.shape[0]:
            raise ValueError(f"{doubt}; {_HINT}")
        if max(rival.shape) > main.size:
            match.reading.warnings.append(f"{doubt}, and the first is taken; see --column")


def _pilots(match: Match, power_unit: str | None) -> Array:
    roles, main = match.reading.columns, match.main
    if len(main.shape) > 2:
        raise ValueError(f"{main.name!r} must have one or two axes, but has shape {main.shape}")
    if "pilot" in roles:
        return where_valid(match, match.numbers("pilot", complex))
    if "real" in roles:
        real, imag = match.numbers("real"), match.numbers("imag")
        if real.shape != imag.shape:
            raise ValueError(f"the real part has shape {real.shape}, the imaginary {imag.shape}")
        half = (np.isnan(real) != np.isnan(imag)) & (imag != 0)
        match.table.refuse(half, "half of the pilot is missing")
        return where_valid(match, real + 1j * imag)
    if "power" in roles:
        size = np.sqrt(linear(match, "power", power_unit, "--power-unit"))
    else:
        size = linear(match, "amplitude", power_unit, "--power-unit", per=20)
    return size + 0j


def _angles(
    match: Match, pilot: Array, fixed: Mapping[str, float | None], unit: str | None
) -> dict[str, Array]:
    fields = {}
    if "phase" in match.reading.columns:
        fields["pilot"] = pilot * np.exp(
            1j * match.spread("phase", match.radians("phase", unit, turns=True))
        )
    for role in _ANGLES:
        if (angle := fixed.get(role)) is not None:
            fields[role] = np.full(pilot.shape, check.angles(role, angle))
        elif column := match.column(role):
            if role in fixed and pilot.shape == column.shape * 2:
                raise ValueError(f"{column.name!r} could be by slot or by pilot; give it both axes")
            fields[role] = match.spread(role, match.radians(role, unit))
        elif role in fixed:
            raise ValueError(
                f"no column gives {role}; pass --{role.replace('_', '-')}, or --column {role}=NAME "
                "(for beams that only have numbers, use mmwfilter replay)"
            )
        if role in fields and match.column(second := f"{role}2"):
            fields[second] = match.spread(second, match.radians(second, unit))
        if role in fixed:
            unaimed = np.isnan(fields[role]) & ~np.isnan(pilot)
            match.table.refuse(unaimed, f"the pilot has no {role}")
    return fields


def _flatten(match: Match, fields: dict[str, Array]) -> dict[str, Array]:
    """One entry a pilot. In a table that has nothing but pilots, an empty row is a missed one."""
    table, pilot = match.table, fields["pilot"]
    if np.ma.is_masked(match.main.cells) and pilot.ndim == 2 and match.shape == match.main.shape:
        kept = ~np.ma.getmaskarray(match.main.cells)
        kept[:, 0] = True
        return {role: values[kept] for role, values in fields.items()}
    parts = len(
        match.reading.columns.keys() & {"pilot", "real", "imag", "amplitude", "power", "phase"}
    )
    if not table.lines or len(table.columns) > parts or pilot.ndim > 1:
        return {role: values.ravel() for role, values in fields.items()}
    if len(table.columns) == 1 and table.blank_lines:
        raise FormatError(
            f"{table.path}, line {table.blank_lines[0]}: this is a blank line or a missed pilot; "
            "delete it, or write nan"
        )
    lines = np.union1d(table.lines, [n for n in table.empty_rows if n < table.lines[-1]])
    rows = {
        role: np.full(len(lines), np.nan, np.result_type(v, float)) for role, v in fields.items()
    }
    for role, values in fields.items():
        rows[role][np.searchsorted(lines, table.lines)] = values
    return rows | {"slot": np.arange(len(lines))}


def _noise(match: Match) -> float | None:
    if not match.column("noise_var"):
        return None
    values = match.numbers("noise_var")
    match.table.refuse(values < 0, "the noise variance is negative")
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else None
