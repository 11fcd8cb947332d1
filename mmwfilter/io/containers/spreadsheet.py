"""Excel workbooks. A sheet is read as the CSV that it would save, so both follow the same rules."""

import csv
import warnings
import zipfile
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any

from mmwfilter import _checks as check
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.cells import is_value
from mmwfilter.io.containers.delimited import SAMPLE, read_delimited
from mmwfilter.io.containers.table import Table
from mmwfilter.io.containers.text import plain_text
from mmwfilter.io.files import MAX_FILE_BYTES, blame, check_unpacked, optional, read_bytes
from mmwfilter.io.reading import listed

WORKBOOKS = (".xlsx", ".xlsm")


def read_sheet(path: Path) -> Table:
    """Return the one sheet that holds numbers, or the one that ``book.xlsx/name`` names.

    pandas is not used, since it turns a cell's error, such as ``#DIV/0!``, into a missing value.
    """
    file, wanted = (path.parent, path.name) if path.parent.is_file() else (path, None)
    openpyxl, data = optional(file, "openpyxl"), BytesIO(read_bytes(file))
    with blame(file, "Excel"), warnings.catch_warnings(action="ignore"):  # of styles it drops
        size = sum(member.file_size for member in zipfile.ZipFile(data).infolist())
        check_unpacked(file, size, MAX_FILE_BYTES)
        book = openpyxl.load_workbook(data, read_only=True, data_only=True)
        found = [s for s in book.worksheets if (s.title == wanted if wanted else _has_numbers(s))]
        if len(found) != 1:
            titles = [sheet.title for sheet in found or book.worksheets]
            raise FormatError(
                f"{path}: name one of the sheets {listed(titles)}, as in '{file / titles[0]}'"
                if found or wanted
                else f"{path}: found no rows of numbers"
            )
        rows = _rows(found[0])
    text, width = StringIO(), max(map(len, rows), default=0)
    csv.writer(text, lineterminator="\n").writerows(r + [""] * (width - len(r)) for r in rows)
    table = read_delimited(path, plain_text(text.getvalue() + "\n"), ",")
    table.notes.append(f"sheet {found[0].title!r}")
    return table


def _has_numbers(sheet: Any) -> bool:
    return any(cell.strip(" -") and is_value(cell) for row in _rows(sheet, SAMPLE) for cell in row)


def _rows(sheet: Any, most: int | None = None) -> list[list[str]]:
    sheet.reset_dimensions()  # some writers state a wrong size
    rows: list[list[str]] = []
    width = letters = 0
    for row in sheet.iter_rows(max_row=most, values_only=True):
        rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
        width, letters = max(width, len(row)), letters + sum(map(len, rows[-1]))
        check.fits("this sheet", 10 * width * len(rows) + letters)
    return rows
