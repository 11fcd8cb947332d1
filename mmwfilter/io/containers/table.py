"""Named columns, as every file is decoded to them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.cells import ERROR, GROUPED, is_value, parse

MAX_COLUMNS = 65_536


@dataclass(eq=False)
class Column:
    """A column of text, or a variable of any shape. The padding of uneven rows is masked.

    A family, such as ``beam0`` to ``beam7``, is one column with `parts`.
    """

    name: str
    cells: Array
    parts: tuple["Column", ...] = ()
    alias: str = ""  # a name that says more, to match by in place of its own

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows first."""
        return (len(self.cells), len(self.parts)) if self.parts else self.cells.shape

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def names(self) -> list[str]:
        """What the file calls it."""
        return [part.name for part in self.parts] or [self.name]

    @property
    def place(self) -> tuple[str, str]:
        """The struct that holds it, if any, and its own name."""
        nested = re.fullmatch(r"((?:[A-Za-z]\w*\.)+)([A-Za-z].*)", self.name)
        return (nested[1] if nested else ""), self.alias or (nested[2] if nested else self.name)

    @property
    def is_covariance(self) -> bool:
        """Whether it is a symmetric matrix with a letter for a name, such as ``P`` or ``Q``."""
        lettered = len(self.place[1].rstrip("0")) == 1
        return lettered and self.cells.ndim == 2 and np.array_equal(self.cells, self.cells.T)

    def sample(self) -> Array:
        """Return its first numbers, leaving out words and empty cells."""
        if self.parts:
            return np.concatenate([part.sample() for part in self.parts])
        cells = np.ma.compressed(self.cells)
        cells = cells[cells == cells][:1000]
        if cells.dtype.kind in "OU":
            parsed = (parse(str(cell)) for cell in cells)
            cells = np.array([value for value in parsed if value is not None and value == value])
        return cells


@dataclass
class Table:
    """A decoded file. Without a header, its columns are named "0", "1", ..."""

    path: Path
    columns: list[Column]
    lines: Sequence[int] = ()  # in text, the line of each row
    decimal_comma: bool = False
    empty_rows: Sequence[int] = ()  # lines that have separators but no value
    blank_lines: Sequence[int] = ()  # lines between rows that have nothing at all
    line: str = "line"  # what a message calls one of the `lines`
    notes: list[str] = field(default_factory=list)  # for the report, as in `Reading`
    warnings: list[str] = field(default_factory=list)

    @property
    def unnamed(self) -> bool:
        """Whether the columns only have their numbers."""
        return all(column.name == str(i) for i, column in enumerate(self.columns))

    def refuse(self, bad: Array, cause: str) -> None:
        """Raise an error for the first row in which anything is `bad`."""
        if bad.any():
            row = int(np.unravel_index(bad.argmax(), bad.shape)[0])
            where = f"{self.line} {self.lines[row]}" if self.lines else f"row {row + 1}"
            raise FormatError(f"{self.path}, {where}: {cause}")

    def numbers(self, column: Column, dtype: type = float, infinite: bool = False) -> Array:
        """Return a column as numbers, with NaN for an empty cell."""
        if column.parts:
            return np.stack([self.numbers(part, dtype, infinite) for part in column.parts], axis=1)
        values = np.ma.getdata(column.cells)
        if values.dtype.kind in "OU":
            values = self._convert(values, column.name)
        if values.dtype.kind == "c" and dtype is float:
            self.refuse(np.nan_to_num(values.imag) != 0, f"column {column.name!r} must be real")
            values = values.real
        with np.errstate(all="ignore"):
            values = np.asarray(values, dtype)
            if not infinite:
                cause = f"column {column.name!r} is infinite or far too large"
                self.refuse(np.abs(values) > 1e150, cause)
        return values

    def refuse_totals(self, column: Column) -> None:
        """Refuse a word or a gap at the foot of a column of counts or dates, as totals leave."""
        gaps = column.cells != column.cells
        if self.lines and len(gaps) > 3 and not gaps[:-1].any():
            self.refuse(gaps, f"column {column.name!r} is empty, as in a row of totals")
        if self.lines and column.cells.dtype == object and is_value(str(column.cells[0])):
            words = np.zeros(len(column.cells), bool)
            words[-5:] = [not is_value(str(cell)) for cell in column.cells[-5:]]
            cell = str(column.cells[words.argmax()])
            self.refuse(words, f"{cell[:40]!r} in column {column.name!r} is no number or date")

    def labels(self, column: Column) -> Array:
        """Return a column whose cells only tell rows apart. Those of text are strings."""
        cells = np.ma.getdata(column.cells)
        return cells.astype(str) if self.lines or cells.dtype.kind == "O" else cells

    def _convert(self, cells: Array, name: str) -> Array:
        flat = cells.ravel().tolist()
        values = [parse(c, self.decimal_comma) if isinstance(c, str) else c for c in flat]
        if None in values:
            cell = flat[values.index(None)].strip()
            fault = "a spreadsheet's error" if ERROR.match(cell) else "not a number"
            fault = "where values were cut out in printing" if cell == "..." else fault
            bad = np.array([value is None for value in values]).reshape(cells.shape)
            self.refuse(bad, f"{cell[:40]!r} in column {name!r} is {fault}")
        if self.decimal_comma:  # 1.234 beside 5,6 could be over a thousand
            for cell in flat:
                if isinstance(cell, str) and "." in cell and GROUPED.fullmatch(cell.strip()):
                    self.refuse(
                        cells == cell,
                        f"{cell!r} is ambiguous among decimal commas; "
                        "save numbers without thousands separators",
                    )
        return np.array(values).reshape(cells.shape)


def from_arrays(path: Path, arrays: dict[str, Array]) -> Table:
    """Return arrays as columns, without their axes of length 1."""
    return Table(path, [Column(name, np.atleast_1d(a.squeeze())) for name, a in arrays.items()])


def stack(items: Sequence[Array]) -> Array:
    """Stack arrays along a new first axis. Smaller ones are padded with masked NaN."""
    text = any(item.dtype.kind in "OU" for item in items)
    kind = object if text else np.result_type(*{item.dtype for item in items})
    if len({item.shape for item in items}) == 1 and items[0].size:
        masked = any(isinstance(item, np.ma.MaskedArray) for item in items)
        return (
            np.ma.stack(items)
            if masked
            else np.array([i.tolist() for i in items] if text else items, kind)
        )
    axes = max(item.ndim if item.size else 0 for item in items)
    shapes = [(1,) * (axes - i.ndim) + i.shape if i.size else (0,) * axes for i in items]
    shape = (len(items), *np.max(shapes, axis=0).astype(int).tolist())
    check.fits("padding its rows to one length", 10 * math.prod(shape))
    values, padding = np.full(shape, np.nan, np.result_type(kind, float)), np.ones(shape, bool)
    for row, (item, own) in enumerate(zip(items, shapes, strict=True)):
        if item.size:
            at: tuple[int | slice, ...] = (row, *(slice(length) for length in own))
            values[at], padding[at] = np.ma.getdata(item), np.ma.getmask(item)
    return np.ma.MaskedArray(values, padding) if padding.any() else values
