"""Power sweeps and beam patterns: tables of numbers, as text or arrays."""

import re
import warnings
from collections import Counter
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.arrays import SUFFIXES, read_arrays
from mmwfilter.io.files import blame
from mmwfilter.io.table import Table, plain_name, read_table
from mmwfilter.io.text import to_number

_SEGMENT = re.compile("(?:segment|pass|seq|sequence)(?:index|id)?")
_POWERS = re.compile(".*(?:power|pwr|sweep|rss|pattern).*|p")
_NOT_A_BEAM = re.compile(
    "|unnamed0|(?:row|sweep|slot|step|sample|frame)?(?:index|idx|id|no)?"
    "|(?:t|time|timestamp)(?:[mun]?s|sec|seconds)?|(?:angle|azimuth|theta)(?:deg|rad)?"
)
_DECIBELS = re.compile(r"(?<![a-z])db[mw]?(?![a-z])", re.IGNORECASE)


def _is_ramp(values: Any) -> bool:
    """Tell numbers that count beams or angles from measured ones, by their even steps."""
    steps = np.diff(np.array(values, float))
    even = len(steps) > 1 and steps[0] and np.all(abs(steps - steps[0]) < 0.02 * abs(steps[0]))
    return bool(even and (len(steps) > 4 or (steps[0] == 1 and values[0] in (0, 1))))


def _matrix(path: Path, extra: str | None = None) -> Table:
    """The table in a file: its text, or its one matrix with the vectors that go with it."""
    if path.suffix.lower() not in SUFFIXES:
        table = read_table(path)
        if table.names[0] == "0" and len(table.columns[0]) > 1:  # is row 1 a header of numbers?
            top = [to_number(column[0], table.decimal_comma) for column in table.columns]
            if _is_ramp([*dropwhile(lambda value: value is None, top)]):
                table.promote_first_row()
        return table
    arrays = {name: array.squeeze() for name, array in read_arrays(path).items() if array.size > 1}
    main = [name for name, array in arrays.items() if array.ndim == 2] or list(arrays)
    main = [name for name in main if _POWERS.fullmatch(plain_name(name))] or main
    if len(main) != 1 or arrays[main[0]].ndim > 2:
        held = ", ".join(f"{name} {array.shape}" for name, array in arrays.items()) or "none"
        raise FormatError(f"{path}: expected one matrix, but its arrays are: {held}")
    values = arrays.pop(main[0])
    values = values.reshape(len(values), -1)
    table = Table(path, [f"{main[0]} {i}".strip() for i in range(values.shape[1])], list(values.T))
    for name, array in arrays.items():
        if array.shape == (len(values),) and (
            name == extra or _SEGMENT.fullmatch(plain_name(name))
        ):
            table.names.append(name)
            table.columns.append(array)
    return table


def _values(table: Table, columns: list[int]) -> Array:
    if not columns or not len(table.columns[0]):
        raise FormatError(f"{table.path}: the table has no values")
    values = np.column_stack([table.numbers(index) for index in columns])
    table.refuse(np.isnan(values).any(axis=1), "a value is missing")
    return values


def _data_columns(table: Table) -> list[int]:
    """The columns that are not named as an index, a time, an angle or a pass."""
    plain = enumerate(map(plain_name, table.names))
    return [i for i, name in plain if not (_NOT_A_BEAM.fullmatch(name) or _SEGMENT.fullmatch(name))]


def _beam_columns(table: Table, columns: list[int]) -> list[int]:
    """Where most names differ only in a number, those columns; else all that have numbers."""
    stems = {i: re.sub(r"[-+\d.]+", "#", table.names[i].lower()) for i in columns}
    uses = Counter(stems.values())
    family = [i for i in columns if uses[stems[i]] > 1]
    if 2 * len(family) < len(columns):
        return [i for i in columns if table.has_numbers(i)]
    if others := [table.names[i] for i in columns if uses[stems[i]] == 1 and table.has_numbers(i)]:
        warnings.warn(f"{table.path}: not taken as beams: {', '.join(others)[:200]}", stacklevel=3)
    numbers = {i: re.fullmatch(r"[^-\d]*([0-9]{1,9})\D*", table.names[i]) for i in family}
    if len({stems[i] for i in family}) == 1 and all(numbers.values()):  # beam1, beam10, beam2
        family = [i for _, i in sorted((int(found[1]), i) for i, found in numbers.items() if found)]
    return family


def read_sweeps(
    path: str | Path, *, unit: str | None = None, segments: str | Path | None = None
) -> tuple[Array, Array | None]:
    """Read a table of received power, one row per sweep and one column per beam.

    Parameters
    ----------
    path : str or path
        ``.npy``, ``.npz``, ``.mat``, or delimited text under any other name. Columns named as an
        index or a time, or unlike the beams' own, are left out.
    unit : {"linear", "db"}, optional
        By default dB if the names say so, and else linear; negative values are then refused.
    segments : str or path, optional
        A column, or a file, that labels each sweep's pass. A column named ``segment``, ``pass``
        or ``seq_index`` is found by itself.

    Returns
    -------
    powers : ndarray, shape (sweeps, beams)
        Linear.
    segments : ndarray, shape (sweeps,), or None
    """
    file, label = Path(path), None if segments is None else str(segments)
    if unit is not None:
        unit = check.choice("unit", unit.lower(), ("linear", "db"))
    with blame(file):
        table = _matrix(file, label)
        plain = [plain_name(name) for name in table.names]
        own = [i for i, name in enumerate(table.names) if name == label]
        own += [i for i, name in enumerate(plain) if _SEGMENT.fullmatch(name)]
        beams = _beam_columns(table, [i for i in _data_columns(table) if i not in own])
        powers = _values(table, beams)
        if unit == "db" or (not unit and all(_DECIBELS.search(table.names[i]) for i in beams)):
            table.refuse((powers > 300).any(axis=1), "a power is over 300 dB")
            powers = 10 ** (powers / 10)
        table.refuse((powers < 0).any(axis=1), "a power is negative; for dB, pass --unit db")
        if label is None or label in table.names:
            return powers, np.array(table.columns[own[0]]) if own else None
        if not Path(label).is_file():
            raise ValueError(f"the segments {label!r} are neither a column nor a file")
    with blame(Path(label)):
        labels = _matrix(Path(label))
        passes = _values(labels, _data_columns(labels) or [len(labels.names) - 1])
        if passes.shape == (len(powers) + 1, 1) and passes[0, 0] == 0:  # under pandas' header
            passes = passes[1:]
        if passes.size != len(powers) or 1 not in passes.shape:
            raise ValueError(
                f"expected one label for each of {len(powers)} sweeps, got {passes.shape}"
            )
    return powers, passes.ravel()


def read_patterns(path: str | Path) -> Array:
    """Read beam patterns, as linear power gains of shape (beams, samples).

    Parameters
    ----------
    path : str or path
        A table with one row per beam, or a folder with one file per beam, which are taken in the
        order of the numbers in their names.
    """
    source = Path(path)
    files = [source]
    if source.is_dir():
        files = [f for f in source.iterdir() if f.suffix.lower() in (*SUFFIXES, ".csv", ".txt")]
        files.sort(key=lambda f: [int(n) for n in re.findall(r"[0-9]+", f.stem)])
    tables = []
    for file in files:
        with blame(file):
            table = _matrix(file)
            values = _values(table, _data_columns(table))
            if source.is_dir() and values.shape[1] == 2 and _is_ramp(values[:, 0]):
                values = values[:, 1]  # beside its angles
            if source.is_dir() and values.size not in values.shape:
                raise ValueError(f"expected one beam's gains, got a table of {values.shape}")
            tables.append(values)
    if not source.is_dir():
        return tables[0]
    if len({table.size for table in tables}) != 1:
        raise FormatError(f"{source}: expected one file per beam, all of the same length")
    return np.array([table.ravel() for table in tables])
