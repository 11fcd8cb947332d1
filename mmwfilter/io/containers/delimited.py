"""Delimited text, in the forms that programs and spreadsheets save.

The first lines show the separator and the header. One pass then checks each row's length, which
pandas does not, and leaves it a plain grid to parse.
"""

import csv
import re
import warnings
from array import array
from collections import Counter
from collections.abc import Iterator
from io import BytesIO
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.cells import (
    ERROR,
    GROUPED,
    MISSING,
    is_list,
    is_value,
    parse,
    split_list,
)
from mmwfilter.io.containers.table import MAX_COLUMNS, Column, Table, stack
from mmwfilter.io.containers.text import read_utf8

SAMPLE = 200  # lines from which the separator and the header are worked out
JSON_OPENING = re.compile(r'^[ \t]*(\[\s*)?\{\s*"', re.MULTILINE)

_BLOCK = 1 << 16  # bytes that are checked at once
_APART = "\x1f"  # between the cells of the plain grid
_UNIT = re.compile(r"|-|[\[(].*[\])]|°|deg(rees?)?|rad(ians?)?|db[mwi]?|[mun]?[swv]", re.IGNORECASE)
_ERROR_FIRST = re.compile(ERROR.pattern + r"|#{3,}[,;\t] ?-?\d")  # a row, and not a comment
_FRAME_SLOT = re.compile(r"(sfn|frame)\W+slot", re.IGNORECASE)  # as 5G stacks print "1023.19"
_WITH_COMMA = re.compile(rb"(?<![^\x1f\n])[^\x1f\n,]{0,50},[^\x1f\n]{0,50}(?![^\x1f\n])")


def read_delimited(path: Path, data: bytes | None = None, mark: str | None = None) -> Table:
    """Read a table with or without a title and a header.

    `data` is its `read_utf8`, and `mark` its separator, if they are at hand.
    """
    data = data or read_utf8(path)
    opening = data[:200].decode(errors="ignore").lstrip()
    if JSON_OPENING.match(opening) or (opening.startswith("[[") and b"\n" not in data.strip()):
        raise FormatError(f"{path}: this is JSON, which is read only as a Q-D trace; save a table")
    sample = [line.decode() for line in islice(BytesIO(data), SAMPLE)]
    mark = mark or _separator(sample)
    if max((len(line.split(mark.strip(" ") or None)) for line in sample), default=0) > MAX_COLUMNS:
        raise FormatError(f"{path}: the table is over the limit of {MAX_COLUMNS:,} columns")
    if mark != "\t":  # tabs only pad the cells
        data, sample = data.replace(b"\t", b" "), [line.replace("\t", " ") for line in sample]
    table = Table(path, [])
    try:
        names, skip, room = _header(path, sample, mark)
        data = _grid(table, data, mark, skip, len(names), room)
    except csv.Error as error:
        raise FormatError(f"{path}: the table is damaged ({error})") from None
    table.decimal_comma = _has_decimal_commas(path, data, mark)
    paired = [i for i, name in enumerate(names) if _FRAME_SLOT.fullmatch(name)]
    columns = _parse_grid(data, room, table.decimal_comma, paired)
    while len(columns) > len(names) and np.all(columns[-1] != columns[-1]):
        columns.pop()
    names += map(str, range(len(names), len(columns)))
    table.columns = [Column(n, _unpack_lists(c)) for n, c in zip(names, columns, strict=True)]
    for i in reversed(paired):
        table.columns[i : i + 1] = _frames_and_slots(table, names[i], columns[i])
    return table


def _frames_and_slots(table: Table, name: str, cells: Array) -> list[Column]:
    """Two counts in one cell. It is kept as text, since slot 1.10 is not slot 1.1."""
    pairs = [re.findall(r"[0-9]+", str(cell)) for cell in cells]
    table.refuse(np.array([len(p) != 2 for p in pairs]), f"column {name!r} needs two numbers")
    halves = zip(np.array(pairs, float).T, re.split(r"\W+", name), strict=True)
    return [Column(f"{part} of {name}", values, alias=part) for values, part in halves]


def _is_comment(line: str) -> bool:
    return line.lstrip()[:1] in ("#", "%") and not _ERROR_FIRST.match(line.lstrip())


def _record(lines: Iterator[str], mark: str) -> tuple[list[str], int]:
    """The cells of the next row, and the number of lines that its quotes make it span."""
    source = (line.strip() + "\n" for line in lines) if mark == " " else lines
    reader = csv.reader(source, delimiter=mark, skipinitialspace=True)
    return next(reader, []), reader.line_num


def _separator(sample: list[str]) -> str:
    """The separator of the rows, judged by the last lines of the sample, far from any title."""
    text = "".join(line for line in sample if line.strip(" \t\n,;") and not _is_comment(line))
    lines = re.sub(r'"[^"]*("|\Z)|\[[^][\n]*\]', "0", text).splitlines()
    lines = [re.sub(r"(?<=[,;])[ \t]+|\t *(?=[,;](?!\d))", " ", line) for line in lines]  # padding
    rows = lines[len(lines) // 2 :]
    marks = [m for m in ";\t,|" if 2 * sum(m in row.strip(" ") for row in rows) > len(rows)]
    if len(marks) > 1 and marks[0] not in lines[0] and not re.search(r"\d", lines[0]):
        for mark in marks:  # the header's, where another one parts the items of a list
            if len({line.count(mark) for line in lines}) == 1:
                return mark
    spaced = any(len(row.split()) > 1 and parse(row, False) is None for row in rows)
    return marks[0] if marks else " " if spaced else ","


def _filled(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


def _data_rows(rows: list[list[str]]) -> list[int]:
    """Tell rows of values from titles and headers, by two values, or half their cells.

    Under a row of words that is as wide as any, one value will do.
    """
    data, width, headed = [], max(map(_filled, rows), default=0), False
    for n, cells in enumerate(rows):
        filled = [is_value(cell) for cell in cells if cell.strip() not in ("", "-")]
        if any(filled) and (2 * sum(filled) >= min(4, len(filled)) or headed):
            data.append(n)
        headed |= len(filled) == width and not any(filled)
    return data


def _header(path: Path, sample: list[str], mark: str) -> tuple[list[str], int, int]:
    """The names, the number of lines above the rows, and the most cells that a row may fill."""
    rows: list[list[str]] = []
    while (n := len(rows)) < len(sample):
        cells, span = ([], 1) if _is_comment(sample[n]) else _record(iter(sample[n:]), mark)
        rows += [cells, *[[]] * (span - 1)]
    if not (data := _data_rows(rows)):
        raise FormatError(f"{path}: found no rows of numbers")
    usual = Counter(_filled(rows[n]) for n in data[len(data) // 2 :]).most_common(1)[0][0]

    for n, cells in enumerate(rows[: data[-1]]):  # skip settings, such as "fc,60e9", above names
        if _filled(cells) >= usual > 1 and not any(is_value(c) for c in cells if c.strip()):
            above = (rows[i] for i in data if i < n)
            if all(_filled(row) < usual or parse(row[0]) is None for row in above):
                data = [i for i in data if i > n]
            break
    first = next(n for n in data if 2 * _filled(rows[n]) > usual or all(map(is_value, rows[n])))

    # The header is the last line of words above the data that is about as wide as they are.
    words = {
        n: _record(iter([sample[n].lstrip("#% ")]), mark)[0] if _is_comment(sample[n]) else rows[n]
        for n in range(first)
        if n not in data
    }
    top = max((n for n, cells in words.items() if 2 * _filled(cells) >= usual), default=-1)
    cells = words.get(top, [])
    if top - 1 in words and all(_UNIT.fullmatch(cell.strip()) for cell in cells):
        cells = [_with_unit(*pair) for pair in zip_longest(words[top - 1], cells, fillvalue="")]
    names = [" ".join(cell.split()) for cell in cells[: _filled(cells)]]
    width = max(_filled(rows[n]) for n in data if n >= first)
    if names and _is_comment(sample[top]) and len(names) not in (usual, len(rows[first])):
        names = []
    if len(names) >= usual:
        return names, top + 1, len(names)
    if len(names) > 1 and not sample[top + 1].strip(f" \n{mark}"):
        names = []  # a title, set off by a blank line
    if len(names) > 1:
        raise FormatError(
            f"{path}, line {first + 1}: the rows have {usual} values but the header has "
            f"{len(names)} names; with decimal commas, separate by semicolons or tabs"
        )
    return [str(i) for i in range(width)], first, max(width, len(rows[first]))


def _with_unit(name: str, unit: str) -> str:
    stated = re.findall(r"[^\W_]+", name.lower())[-1:] == [unit.strip(" []()").lower()]
    return name if stated else f"{name} {unit}"


def _grid(table: Table, data: bytes, mark: str, skip: int, width: int, room: int) -> bytes:
    """The rows alone, without quotes. Their lines, and those of the empty ones, go in `table`."""
    source, grid, lines = BytesIO(data), BytesIO(), array("q")
    empty: list[int] = []
    blank: list[int] = []
    if _APART.encode() in data:
        raise FormatError(f"{table.path}: the text is damaged; it holds control characters")
    number = sum(1 for _ in islice(source, skip))
    while block := source.read(_BLOCK) + source.readline():
        if count := _plain_rows(block, mark, room):
            grid.write(block.replace(mark.encode(), _APART.encode()))
            lines.extend(range(number + 1, number + 1 + count))
            number += count
            continue
        end = source.tell()
        source.seek(end - len(block))
        while source.tell() < end:
            line, number = source.readline().decode(), number + 1
            if _is_comment(line):
                continue
            cells, span = _record(chain([line], map(bytes.decode, source)), mark)
            if not "".join(cells).strip():
                (empty if len(cells) > 1 or '"' in line else blank).append(number)
            elif len(cells) < width or "".join(cells[room:]).strip():
                raise FormatError(
                    f"{table.path}, line {number}: expected {width} values, got {len(cells)}"
                )
            else:
                row = _APART.join(cells[:room] + [""] * (room - len(cells)))
                grid.write(row.replace("\n", " ").encode() + b"\n")
                lines.append(number)
            number += span - 1
    if not lines:
        raise FormatError(f"{table.path}: found no rows of numbers")
    table.lines, table.empty_rows = lines, empty
    table.blank_lines = [line for line in blank if lines[0] < line < lines[-1]]
    return grid.getvalue()


def _plain_rows(block: bytes, mark: str, width: int) -> int:
    """The number of lines, if each is a row of `width` cells with nothing to mend; else 0."""
    kept = f'{mark}"\n'.encode()
    frame = block.translate(None, bytes(set(range(256)) - set(kept)))
    count = len(frame) // width
    if mark == " " or frame != f"{mark * (width - 1)}\n".encode() * count:
        return 0
    return count if block[-1:] == b"\n" and not re.search(rb"\n[^-\w]", b"\n" + block) else 0


def _has_decimal_commas(path: Path, grid: bytes, mark: str) -> bool:
    cells = (
        cell[0].decode().strip() for cell in _WITH_COMMA.finditer(grid if b"," in grid else b"")
    )
    found = list(islice((cell for cell in cells if parse(cell) is not None), 99))
    if found and mark != ";" and all(map(GROUPED.fullmatch, found)):
        raise FormatError(
            f"{path}: {found[0]!r} is ambiguous, as its comma may be decimal or group thousands; "
            "save with decimal points and no thousands separators"
        )
    return bool(found)


def _parse_grid(grid: bytes, width: int, decimal_comma: bool, text: list[int]) -> list[Array]:
    """Columns of plain numbers as such, and the others, with those in `text`, as objects."""
    import pandas as pd

    # From 3.1 on, pandas reads every digit without being told to.
    old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exact = {"float_precision": "round_trip"} if old else {}
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        frame = pd.read_csv(
            BytesIO(grid),
            sep=_APART,
            names=range(width),
            dtype=dict.fromkeys(text, object),
            quoting=csv.QUOTE_NONE,
            decimal="," if decimal_comma else ".",
            keep_default_na=False,
            na_values=MISSING,
            skipinitialspace=True,
            skip_blank_lines=False,
            **exact,
        )
    columns = (column.to_numpy() for _, column in frame.items())
    return [cells.astype(str) if cells.dtype == bool else cells for cells in columns]


def _unpack_lists(cells: Array) -> Array:
    """A column of lists as a matrix, and any other as it is."""
    if cells.dtype != object or not any(isinstance(c, str) and is_list(c) for c in cells[:SAMPLE]):
        return cells
    rows = []
    for cell in cells:
        items = split_list(str(cell)) if cell == cell else []
        items = [str(cell)] if items is None else items
        try:
            rows.append(np.array(items, float))
        except ValueError:
            rows.append(np.array(items, object))
    return stack(rows)
