"""Power sweeps and beam patterns: tables of numbers, as text or arrays."""

import re
from pathlib import Path

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.arrays import SUFFIXES, read_arrays
from mmwfilter.io.files import blame
from mmwfilter.io.table import Table, plain_name, read_table

_SEGMENT = re.compile("segment|pass|seq(?:uence)?(?:index|id)?")
_NOT_A_BEAM = re.compile(
    "|index|idx|id|row|sweep|slot|step|sample|frame|t|time(?:stamp)?(?:s|ms|us|ns)?|unnamed0"
)
_DECIBELS = re.compile(r"(?<![a-z])db[mw]?(?![a-z])", re.IGNORECASE)


def _matrix(path: Path, extra: str | None = None) -> Table:
    """The table in a file: its text, or its one matrix with the vectors that go with it."""
    if path.suffix.lower() not in SUFFIXES:
        table = read_table(path)
        width = len(table.names)
        if width > 2 and table.names[0] == "0" and table.lines:  # is row 1 a header of numbers?
            top = [column[0].strip() for column in table.columns]
            start = sum(not cell.isdigit() for cell in top[:-2])
            if top[start:] in ([str(i + base) for i in range(width - start)] for base in (0, 1)):
                table.names, table.lines = top, table.lines[1:]
                table.columns = [column[1:] for column in table.columns]
        return table
    arrays = {name: array.squeeze() for name, array in read_arrays(path).items() if array.size > 1}
    main = [name for name, array in arrays.items() if array.ndim == 2] or list(arrays)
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


def read_sweeps(
    path: str | Path, *, unit: str | None = None, segments: str | Path | None = None
) -> tuple[Array, Array | None]:
    """Read a table of received power, one row per sweep and one column per beam.

    Parameters
    ----------
    path : str or path
        ``.npy``, ``.npz``, ``.mat``, or delimited text under any other name. Columns named as an
        index or a time, or without any number, are left out.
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
        beams = [i for i, n in enumerate(plain) if i not in own and not _NOT_A_BEAM.fullmatch(n)]
        beams = [i for i in beams if not table.lines or table.has_numbers(i)]
        numbers = {i: re.findall("[0-9]{1,9}", table.names[i]) for i in beams}
        if all(len(found) == 1 for found in numbers.values()) and not any(
            "-" in table.names[i] for i in beams
        ):
            beams.sort(key=lambda i: int(numbers[i][0]))  # beam1, beam10, beam2 are 1, 2, 10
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
        passes = _values(labels, list(range(len(labels.names))))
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
            tables.append(_values(table, list(range(len(table.names)))))
    if not source.is_dir():
        return tables[0]
    if len({table.size for table in tables}) != 1:
        raise FormatError(f"{source}: expected one file per beam, all of the same length")
    return np.array([table.ravel() for table in tables])
