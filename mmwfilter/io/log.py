"""Pilot logs: CSV, ``.mat``, ``.npy`` and ``.npz``."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.arrays import SUFFIXES, read_arrays
from mmwfilter.io.files import blame
from mmwfilter.io.table import Table, plain_name, read_table, write_table
from mmwfilter.models.log import PilotLog

_PILOT = "(?:pilots?|y|z)"
_END = "(?:{0}beam(?:angle)?|beam{0}|{0}angle|{1}bar)"
# What a column's plain name may be, for each role; an angle's name may end in its unit.
_NAMES = {
    "slot": "slot(?:index|id|no|number)?|step|k|frame",
    "time": "t|time(?:stamp)?(?:s|ms|us|ns|sec)?",
    "real": f"{_PILOT}?(?:re|real)|(?:re|real){_PILOT}|{_PILOT}r|i|inphase",
    "imag": f"{_PILOT}?(?:im|imag|imaginary)|(?:im|imag){_PILOT}|{_PILOT}i|q|quadrature",
    "pilot": f"{_PILOT}|iq|received",
    "rx_beam": _END.format("rx", "theta"),
    "tx_beam": _END.format("tx", "phi"),
    "aoa": "(?:true)?aoa|aoatrue",
    "aod": "(?:true)?aod|aodtrue",
    "noise_var": "noisevar(?:iance)?|n0",
}
_OUTRANKED_BY = {"time": {"slot"}, "pilot": {"real", "imag"}}
_ANGLES = ("rx_beam", "tx_beam", "aoa", "aod")
_UNIT = re.compile(r"(?:in)?(deg|rad)(?:rees?|ians?|s)?$")


def read_log(
    path: str | Path,
    *,
    columns: Mapping[str, str] | None = None,
    unit: str | None = None,
    rx_beam: float | None = None,
    tx_beam: float | None = None,
) -> PilotLog:
    """Read a pilot log; the manual's page on formats lists the column names that are known.

    Parameters
    ----------
    path : str or path
        ``.mat``, ``.npy``, ``.npz``, or delimited text under any other name.
    columns : mapping, optional
        Names of other columns, by role: ``slot``, ``time``, ``pilot``, ``real``, ``imag``,
        ``rx_beam``, ``tx_beam``, ``aoa``, ``aod``, ``noise_var``. Without a header, a column's
        name is its number from 0.
    unit : {"deg", "rad"}, optional
        Of the angle columns whose names do not say. It is never guessed.
    rx_beam, tx_beam : float, optional
        A fixed pointing angle in radians, in place of a column.

    Raises
    ------
    FormatError
        If the file is damaged, ambiguous or over a limit.
    """
    file, chosen = Path(path), dict(columns or {})
    for role in chosen:
        check.choice("column role", role, _NAMES)
    if unit is not None:
        check.choice("unit", unit, ("deg", "rad"))
    fixed = {"rx_beam": rx_beam, "tx_beam": tx_beam}
    with blame(file):
        table = _from_arrays(file, chosen) if file.suffix.lower() in SUFFIXES else _from_text(file)
        found = _roles(table.names, chosen)
        pilot = _pilots(table, found)
        rows, size = _rows(table, found, len(pilot))
        fields = {}
        for role in _ANGLES:
            if (angle := fixed.get(role)) is not None:
                fields[role] = np.full(len(pilot), check.angles(role, angle))
            elif role in found:
                fields[role] = _radians(table, found[role], unit)
            elif role in fixed:
                flag = role.replace("_", "-")
                raise ValueError(f"no column gives {role}; pass --{flag}, or --column {role}=NAME")
            if role in fixed:
                table.refuse(np.isnan(fields[role]) & ~np.isnan(pilot), f"the pilot has no {role}")
        slot = _slots(table, found) if found.keys() & {"slot", "time"} else np.arange(size)
        fields["pilot"] = pilot
        for role, values in fields.items():
            fields[role] = np.full(size, np.nan, values.dtype)
            fields[role][rows] = values
        return PilotLog(slot, noise_var=_noise(table, found), **fields)


def write_log(log: PilotLog, path: str | Path) -> None:
    """Write a log as ``.csv`` or ``.mat``, so that `read_log` returns it exactly."""
    imag = np.where(np.isnan(log.pilot), np.nan, log.pilot.imag)
    columns = {"slot": log.slot, "pilot_re": log.pilot.real, "pilot_im": imag}
    columns |= {f"{n}_rad": getattr(log, n) for n in _ANGLES if getattr(log, n) is not None}
    if log.noise_var is not None:
        columns["noise_var"] = np.full(len(log), log.noise_var)
    write_table(path, columns)


def _roles(names: list[str], chosen: dict[str, str]) -> dict[str, int]:
    """The column of each role."""
    plain, found = [plain_name(name) for name in names], {}
    for role, name in chosen.items():
        if plain_name(name) not in plain:
            raise ValueError(f"there is no column {name!r}; the file has {_listed(names)}")
        found[role] = names.index(name) if name in names else plain.index(plain_name(name))
    taken = set(found.values())
    for role in (role for role in _NAMES if role not in chosen):
        if _OUTRANKED_BY.get(role, {role}) <= found.keys():
            continue
        bare = [_UNIT.sub("", name) for name in plain] if role in _ANGLES else plain
        hits = [i for i, n in enumerate(bare) if i not in taken and re.fullmatch(_NAMES[role], n)]
        if len(hits) > 1:
            raise ValueError(
                f"both {names[hits[0]]!r} and {names[hits[1]]!r} could be the {role}; "
                f"choose with --column {role}=NAME"
            )
        if hits:
            found[role] = hits[0]
    if not found and names in (["0"], ["0", "1"]):
        return {"pilot": 0} if len(names) == 1 else {"real": 0, "imag": 1}
    return found


def _listed(names: list[str]) -> str:
    return ", ".join(repr(name[:30]) for name in names[:20])


def _from_text(path: Path) -> Table:
    table = read_table(path)
    first = [column[0].strip() for column in table.columns]
    if first == table.names and len(table.columns[0]) > 1:  # pandas heads bare columns 0, 1, ...
        table.promote_first_row()
    return table


def _from_arrays(path: Path, chosen: dict[str, str]) -> Table:
    """Arrays as columns. A matrix of pilots is (slots, pilots); others broadcast against it."""
    counter = re.compile(f"{_NAMES['slot']}|{_NAMES['time']}")  # as a scalar, it is no column
    arrays = {
        k: a
        for k, a in read_arrays(path).items()
        if a.size > 1 or not counter.fullmatch(plain_name(k))
    }
    found = _roles(list(arrays), chosen) if len(arrays) > 1 else {}
    if len(arrays) == 1:
        (only,) = arrays.values()
        if only.dtype.kind != "c" and only.ndim == 2 and min(only.shape) > 1:
            return Table(path, [str(i) for i in range(only.shape[1])], list(only.T))
        arrays, found = {chosen.get("pilot", "pilot"): only}, {"pilot": 0}
    names, values = list(arrays), [np.atleast_1d(array.squeeze()) for array in arrays.values()]
    main = found.get("pilot", found.get("real"))
    if main is None:
        return Table(path, names, values)
    if "pilot" in found and values[main].dtype.kind != "c" and values[main].shape[1:] == (2,):
        values[main] = values[main] @ np.array([1, 1j])
    shape = values[main].shape
    if len(shape) > 2:
        raise ValueError(f"{names[main]!r} must have one or two axes, but has shape {shape}")
    table = Table(path, [], [])
    for role, index in found.items():
        column = values[index]
        if len(shape) == 2 and column.shape == shape[:1]:
            if shape[0] == shape[1] and role in _ANGLES[:2]:
                raise ValueError(
                    f"{names[index]!r} could be by slot or by pilot; give it both axes"
                )
            column = column[:, None]
        elif column.shape not in (shape, (1,), shape[-1:]):
            raise ValueError(f"{names[index]!r} has shape {column.shape}, but the pilots {shape}")
        table.names.append(names[index])
        table.columns.append(np.broadcast_to(column, shape).ravel())
    if len(shape) == 2 and not found.keys() & {"slot", "time"}:
        table.names.append("slot")
        table.columns.append(np.repeat(np.arange(shape[0]), shape[1]))
    return table


def _pilots(table: Table, found: dict[str, int]) -> Array:
    if "pilot" in found:
        pilot = table.numbers(found["pilot"], complex)
        if np.any(np.nan_to_num(pilot.real)) and not np.any(np.nan_to_num(pilot.imag)):
            raise ValueError(
                f"column {table.names[found['pilot']]!r} has no imaginary part; pilots are complex "
                "(for powers, use mmwfilter replay)"
            )
        return pilot
    if not {"real", "imag"} <= found.keys():
        raise ValueError(
            f"found no pilots among the columns {_listed(table.names)}; name them with "
            "--column pilot=NAME, or --column real=NAME --column imag=NAME"
        )
    real, imag = table.numbers(found["real"]), table.numbers(found["imag"])
    table.refuse((np.isnan(real) != np.isnan(imag)) & (imag != 0), "half of the pilot is missing")
    return real + 1j * imag


def _rows(table: Table, found: dict[str, int], count: int) -> tuple[Array, int]:
    """Where the table's rows go among the log's. If it has only pilots, an empty row is one too."""
    if not table.lines or len(table.names) > (1 if "pilot" in found else 2):
        return np.arange(count), count
    if len(table.names) == 1 and table.blank_lines:
        raise FormatError(
            f"{table.path}, line {table.blank_lines[0]}: this is a blank line or a missed pilot; "
            "delete it, or write nan"
        )
    lines = np.union1d(table.lines, [n for n in table.empty_rows if n < table.lines[-1]])
    return np.searchsorted(lines, table.lines), len(lines)


def _radians(table: Table, index: int, unit: str | None) -> Array:
    name = table.names[index]
    stated = _UNIT.search(plain_name(name))
    if not (stated or unit):
        raise ValueError(
            f"the unit of column {name!r} is unknown; pass --unit deg or --unit rad, "
            "or end its name with _deg or _rad"
        )
    values = table.numbers(index)
    if (stated[1] if stated else unit) == "deg":
        table.refuse(abs(values) > 360, f"column {name!r} is beyond 360 degrees")
        return np.radians(values)
    table.refuse(
        abs(values) > 2 * np.pi, f"column {name!r} should be radians, but looks like degrees"
    )
    return values


def _slots(table: Table, found: dict[str, int]) -> Array:
    """Slot numbers as they are, or else each distinct time as the next slot."""
    index = found["slot" if "slot" in found else "time"]
    if "slot" not in found and not table.has_numbers(index):  # dates and clock times
        stamps = np.array(table.columns[index])
        return np.cumsum(np.append(False, stamps[1:] != stamps[:-1]))
    name, values = table.names[index], table.numbers(index)
    table.refuse(np.isnan(values), f"column {name!r} is empty")
    steps = np.diff(values, prepend=values[:1])
    table.refuse(steps < 0, f"column {name!r} falls; sort the rows by it")
    if "slot" not in found:
        return np.cumsum(steps > 0)
    table.refuse(values % 1 != 0, f"{name!r} is not a whole number; for a time, use --column time=")
    return values


def _noise(table: Table, found: dict[str, int]) -> float | None:
    if "noise_var" not in found:
        return None
    values = table.numbers(found["noise_var"])
    table.refuse(values < 0, "the noise variance is negative")
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else None
