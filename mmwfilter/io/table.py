"""Tables: delimited text in the forms that spreadsheets save, or arrays as columns."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.files import replacing
from mmwfilter.io.text import read_text, to_number

MAX_COLUMNS = 65_536

_MISSING = {"", "na", "n/a", "#n/a", "nan", "none", "null"}
_SAMPLE = 200  # lines from which the layout is worked out
_IMAGINARY = re.compile(r"^[^_]*[^_(]j\)?$")  # "(1.5)" is not complex: in accounts it is −1.5
_UNIT = re.compile(r"|-|[\[(].*[\])]|°|deg(rees?)?|rad(ians?)?|db[mw]?|[mun]?[swv]", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


def _parse(cell: str, decimal_comma: bool) -> complex | None:
    """The number in a cell, real or complex; NaN if it is empty, and None if it is text."""
    if (real := to_number(cell, decimal_comma)) is not None:
        return real
    word = cell.strip().lower()
    if word in _MISSING:
        return np.nan
    word = re.sub(r"\s*([-+()])\s*|\s*\*?\s*(?=[ij]\)?$)", r"\1", word[:100]).replace("+-", "-")
    word = re.sub(r"i(?=\)?$)", "j", word.replace(",", ".") if decimal_comma else word)
    try:
        return complex(word) if len(cell) <= 100 and _IMAGINARY.search(word) else None
    except ValueError:
        return None


@dataclass
class Table:
    """Named columns of cells or numbers. Without a header, the names are "0", "1", ..."""

    path: Path
    names: list[str]
    columns: list[Any]
    lines: Sequence[int] | None = None  # the file's line of each row
    decimal_comma: bool = False
    empty_rows: Sequence[int] = ()  # lines that have separators but no value
    blank_lines: Sequence[int] = ()  # lines between rows that have nothing at all

    def where(self, row: int) -> str:
        """Name a row for a message."""
        return f"{self.path}, " + (f"line {self.lines[row]}" if self.lines else f"row {row + 1}")

    def numbers(self, index: int, dtype: type = float) -> Array:
        """Return a column as finite numbers, with NaN for an empty cell."""
        cells, name = self.columns[index], self.names[index]
        numeric = isinstance(cells, np.ndarray) and cells.dtype.kind != "U"
        values = cells if numeric else self._convert(list(cells), name)
        if values.dtype.kind == "c" and dtype is float:
            self.refuse(np.nan_to_num(values.imag) != 0, f"column {name!r} must be real")
            values = values.real
        with np.errstate(all="ignore"):
            self.refuse(np.abs(values) > 1e150, f"column {name!r} is infinite or far too large")
            return np.array(values, dtype)

    def has_numbers(self, index: int) -> bool:
        """Tell a column of values from one of remarks, or an empty one."""
        values = (_parse(str(cell), self.decimal_comma) for cell in self.columns[index])
        return any(value is not None and value == value for value in values)

    def promote_first_row(self) -> None:
        """Take the first row as the header."""
        self.names = [column[0].strip() for column in self.columns]
        self.columns, self.lines = [column[1:] for column in self.columns], (self.lines or [])[1:]

    def refuse(self, bad: Any, cause: str) -> None:
        """Raise an error for the first row that is `bad`, if any."""
        if bad.any():
            raise FormatError(f"{self.where(int(bad.argmax()))}: {cause}")

    def _convert(self, cells: list[str], name: str) -> Array:
        values = [_parse(cell, self.decimal_comma) for cell in cells]
        if None in values:
            row = values.index(None)
            raise FormatError(
                f"{self.where(row)}: {cells[row][:40]!r} in column {name!r} is not a number"
            )
        if self.decimal_comma:  # 1.234 beside 5,6 could be over a thousand
            for row, cell in enumerate(cells):
                if "." in cell and _GROUPED.fullmatch(cell.strip()):
                    raise FormatError(
                        f"{self.where(row)}: {cell!r} is ambiguous among decimal commas; "
                        "save numbers without thousands separators"
                    )
        return np.array(values)


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _cells(line: str, delimiter: str) -> list[str]:
    return next(
        csv.reader(
            [line.strip() if delimiter == " " else line], delimiter=delimiter, skipinitialspace=True
        ),
        [],
    )


def _is_data(cells: list[str], decimal_comma: bool) -> bool:
    """Tell a row of values from a title or a header, by two numbers, or half its cells."""
    filled = [_parse(cell, decimal_comma) for cell in cells if cell.strip()]
    return bool(filled) and 2 * sum(value is not None for value in filled) >= min(4, len(filled))


def _delimiter(sample: list[str]) -> str:
    """The separator of the rows, judged by the last lines of the sample, far from any title."""
    rows = [line for line in sample if line.strip(" \t\n,;") and line.lstrip()[0] not in "#%"]
    rows = rows[len(rows) // 2 :]
    for mark in ";\t,|":
        if 2 * sum(mark in line.strip(" \n") for line in rows) > len(rows):
            return mark
    spaced = any(len(line.split()) > 1 and _parse(line, False) is None for line in rows)
    return " " if spaced else ","


def read_table(path: Path) -> Table:
    """Read delimited text, with or without a title and a header."""
    text = read_text(path)
    try:
        return _read(path, text)
    except csv.Error as error:
        raise FormatError(f"{path}: the table is damaged ({error})") from None


def _read(path: Path, text: str) -> Table:
    sample = list(islice(_lines(text), _SAMPLE))
    mark = _delimiter(sample)
    if mark != " " and max((line.count(mark) for line in sample), default=0) > MAX_COLUMNS:
        raise FormatError(f"{path}: the table is over the limit of {MAX_COLUMNS:,} columns")
    parsed = [[] if line.lstrip()[:1] in "#%" else _cells(line, mark) for line in sample]
    data = [n for n, cells in enumerate(parsed) if _is_data(cells, True)]
    if not data:
        raise FormatError(f"{path}: found no rows of numbers")

    def filled(cells: list[str]) -> int:
        return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)

    # The header is the last line of words above the data that is about as wide as they are.
    usual = Counter(filled(parsed[n]) for n in data).most_common(1)[0][0]
    for n, cells in enumerate(parsed[: data[-1]]):  # skip settings, such as "fc,60e9", above it
        if filled(cells) == usual > 1 and all(_parse(c, True) is None for c in cells[:usual]):
            settings = (parsed[i] for i in data if i < n)
            if all(filled(row) < usual or _parse(row[0], True) is None for row in settings):
                data = [i for i in data if i > n]
            break
    first = next(n for n in data if 2 * filled(parsed[n]) > usual or _all_numbers(parsed[n]))
    above = [_cells(line.lstrip("#% "), mark) for line in sample[:first]]
    top = next((n for n in range(first - 1, -1, -1) if 2 * filled(above[n]) >= usual), None)
    start = first if top is None else top + 1
    if top and all(_UNIT.fullmatch(cell.strip()) for cell in above[top]):  # a row of units
        pairs = zip_longest(above[top - 1], above[top], fillvalue="")
        above[top] = [f"{name} {unit}" for name, unit in pairs]
    header = None if top is None else [cell.strip() for cell in above[top][: filled(above[top])]]
    if header and sample[top or 0].lstrip()[0] in "#%" and len(header) != usual:
        header = None
    if header is not None and len(header) < usual:
        if len(header) > 1:
            raise FormatError(
                f"{path}, line {first + 1}: the rows have {usual} values but the header has "
                f"{len(header)} names; with decimal commas, separate by semicolons or tabs"
            )
        header = None
    width = len(header) if header else max(filled(parsed[n]) for n in data)
    table = Table(path, header or [str(i) for i in range(width)], [[] for _ in range(width)])
    _fill(table, text, mark, first if header is None else start)
    commas = (cell for column in table.columns for cell in column if "," in cell)
    found = [
        cell.strip() for cell in islice((c for c in commas if _parse(c, True) is not None), 99)
    ]
    table.decimal_comma = bool(found)
    if found and mark != ";" and all(_GROUPED.fullmatch(cell) for cell in found):
        raise FormatError(
            f"{path}: {found[0]!r} is ambiguous, as its comma may be decimal or group thousands; "
            "save with decimal points and no thousands separators"
        )
    return table


def _all_numbers(cells: list[str]) -> bool:
    return all(_parse(cell, True) is not None for cell in cells)


def _fill(table: Table, text: str, mark: str, skip: int) -> None:
    """Read the rows, from line `skip` + 1 on."""
    width, lines = len(table.names), []
    empty: list[int] = []
    blank: list[int] = []
    source = (line.strip() if mark == " " else line for line in islice(_lines(text), skip, None))
    reader = csv.reader(source, delimiter=mark, skipinitialspace=True)
    for cells in reader:
        line = skip + reader.line_num
        if not "".join(cells).strip():
            (empty if cells == [""] or len(cells) > 1 else blank).append(line)
        elif cells[0][:1] not in ("#", "%") or cells[0].lower() in _MISSING:
            if len(cells) < width or "".join(cells[width:]).strip():
                raise FormatError(
                    f"{table.path}, line {line}: expected {width} values, got {len(cells)}"
                )
            lines.append(line)
            for column, cell in zip(table.columns, cells, strict=False):
                column.append(cell)
    table.lines, table.empty_rows = lines, empty
    table.blank_lines = [line for line in blank if lines[0] < line < lines[-1]]


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula, and leave NaN empty."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip()[:1] in ("=", "+", "-", "@") else value
    return "" if value != value else value


def write_table(path: str | Path, columns: Mapping[str, Array]) -> None:
    """Write columns as CSV or ``.mat``, to full precision and all or nothing."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".mat"):
        raise ValueError(f"cannot tell the format of {path}; end the name with .csv or .mat")
    with replacing(path) as temporary:
        if suffix == ".mat":
            from scipy.io import savemat

            return savemat(temporary, dict(columns), oned_as="column")
        with temporary.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(_as_text, columns))
            for start in range(0, len(next(iter(columns.values()))), 65_536):
                parts = (column[start : start + 65_536].tolist() for column in columns.values())
                writer.writerows(zip(*(map(_as_text, part) for part in parts), strict=True))


def plain_name(name: str) -> str:
    """Return a column's name with case, spaces and punctuation taken out."""
    return re.sub(r"[\W_]+", "", name.lower().replace("°", "deg"))
