"""The ways in which a table's columns may have to be regrouped before they have roles."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.io.containers.cells import parse
from mmwfilter.io.containers.table import MAX_COLUMNS, Column, Table
from mmwfilter.io.roles.names import BEAM, CLOCK, INDEX, SEGMENT, plain_name

_CORNER = "|".join([*CLOCK.values(), SEGMENT, BEAM, INDEX, "(?:sweep|angle|az|theta|phi).*"])
_NUMERAL = r"[-+]?\d+(?:\.\d+)?"
# Words by which the names of one family's columns differ: a sign, or a side of the device.
_SIDE = re.compile(
    r"(?<![a-z])(?:[mnp]|minus|plus|neg|pos)(?=_?\*)|front|back|rear|left|right|top|bottom"
    r"|(?:(?<=panel)|(?<=array))[ _]?[a-z](?![a-z])"
)


def is_ramp(values: Array) -> bool:
    """Tell numbers that count beams or angles from measured ones, by their even steps."""
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        even = len(steps) > 1 and np.all(abs(steps - steps[0]) < 0.02 * abs(steps[0]))
    return bool(even and (len(steps) > 4 or (steps[0] == 1 and values[0] in (0, 1))))


def has_clock_times(column: Column) -> bool:
    """Tell whether a column holds times of day, with or without dates."""
    text = column.cells.dtype.kind in "OU" and column.cells.ndim == 1 and column.size > 1
    return text and all(
        re.search(r"(?<![\d:])\d\d?:\d\d:\d\d(?![:\w]\w:)", str(c)) for c in column.cells[:2]
    )


def counting_column(values: Array) -> int | None:
    """Find a column of a matrix that is an index or a time, and no measurement like the others.

    Either it is the first, and alone rises by even steps or far beyond the others. Or it holds
    counts among columns that do not, or counts up by one again and again.
    """
    if len(values) < 6 or values.shape[1] < 2:
        return None
    with np.errstate(all="ignore"):
        steps = np.diff(values[:, :2], axis=0).T
        rises = steps[0][steps[0] != 0]
        even = len(rises) > 2 and np.mean(abs(rises / np.median(rises) - 1) < 0.2) > 0.9
        apart = values[-1, 0] > 100 * np.nan_to_num(abs(values[:, 1:])).max()
        if (
            len(rises) > 2
            and rises.min() > 0
            and (apart or (even and steps[1].min() < 0 < steps[1].max()))
        ):
            return 0
        counts = ((values >= 0) & (values % 1 == 0)).all(axis=0)
        others = ((values < 0) | (values % 1 > 0)).mean(axis=0) > 0.5
        counts &= (values != values[0]).any(axis=0)
        cycles = counts & ((np.diff(values, axis=0) == 1).mean(axis=0) > 0.6)
    if cycles.any() and not cycles.all() and len(values) > 11:
        return int(cycles.argmax())
    return int(counts.argmax()) if counts.any() and others.any() else None


def as_columns(table: Table) -> Table:
    """Return a file whose only array is a matrix, not all complex, as a table without a header."""
    arrays = [column for column in table.columns if column.size > 1]
    if table.lines or len(arrays) != 1 or arrays[0].cells.ndim != 2:
        return table
    cells = arrays[0].cells
    only_complex = cells.dtype.kind == "c" and not np.all(cells.imag == 0, axis=0).any()
    if only_complex or cells.shape[1] > MAX_COLUMNS:
        return table
    return replace(table, columns=[Column(str(i), c) for i, c in enumerate(cells.T)])


def with_numeric_header(table: Table, fewest: int = 3) -> Table:
    """Take a first row such as ``time,0,1,2`` or ``-30,-20,...`` as the header.

    A row that counts from 0, as pandas writes one, is a header from `fewest` columns on.
    """
    if not table.unnamed or len(table.lines) < 2 or any(c.cells.ndim > 1 for c in table.columns):
        return table
    top = [column.cells[0] for column in table.columns]
    names = [c.strip() if isinstance(c, str) else f"{c:g}" if c == c else "" for c in top]
    values = [parse(name) if name else None for name in names]
    numbers = np.array([value.real for value in values if value is not None])
    words = [name for name, value in zip(names, values, strict=True) if value is None and name]
    counted = len(names) >= fewest and names == [column.name for column in table.columns]
    known = any(re.fullmatch(_CORNER, plain_name(word)) for word in words if word[0].isalpha())
    if not (counted or known or is_ramp(numbers)):
        return table
    columns = [Column(n, c.cells[1:]) for n, c in zip(names, table.columns, strict=True)]
    return replace(table, columns=columns, lines=table.lines[1:])


def with_families(table: Table, apart: set[Column]) -> Table:
    """Join columns whose names differ only in a number, other than those to keep `apart`."""
    groups: dict[object, list[Column]] = defaultdict(list)
    apart = apart | {column for column in table.columns if has_clock_times(column)}
    for column in table.columns:
        stem = re.sub(_NUMERAL, "*", column.name.lower())
        single = column in apart or column.cells.ndim > 1 or not (table.lines or column.size > 1)
        groups[column if single else (_SIDE.sub("", stem), column.shape)].append(column)
    return replace(table, columns=[g[0] if len(g) == 1 else family(g) for g in groups.values()])


def numbers_in_names(names: list[str]) -> Array | None:
    """Return the one number in which names differ, if it tells them all apart."""
    found = [re.findall(_NUMERAL, name) for name in names]
    if len(set(map(len, found))) > 1:
        return None
    varying = [(i, keys) for i, keys in enumerate(np.array(found, float).T) if np.ptp(keys)]
    if len(varying) != 1:
        return None
    (place, keys), *_ = varying
    hyphens = keys.max() >= -1 and all(each[place][0] == "-" for each in found)  # as in "beam-0"
    return (abs(keys) if hyphens else keys) if len(set(keys)) == len(keys) else None


def family(parts: list[Column]) -> Column:
    """Join columns: in the order of their numbers where that is all they differ in."""
    if len({part.shape for part in parts}) > 1 or len(parts[0].shape) > 1:
        raise ValueError(f"{parts[0].name!r} and {parts[-1].name!r} are not columns of one table")
    stems = [re.sub(_NUMERAL, "*", part.name) for part in parts]
    keys = numbers_in_names([part.name for part in parts])
    alike = len(set(map(str.lower, stems))) == 1
    if alike and keys is not None and keys.min() >= 0 and not np.any(keys % 1):
        parts = [parts[i] for i in np.argsort(keys)]
    return Column(stems[0], parts[0].cells, tuple(parts))
