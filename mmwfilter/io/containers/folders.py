"""Data that lie in many small files: a folder of them, or a table that lists their paths."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.decode import CONTAINERS, container, decode
from mmwfilter.io.containers.table import Column, Table
from mmwfilter.io.containers.text import read_utf8
from mmwfilter.io.files import MAX_FILE_BYTES, check_unpacked
from mmwfilter.io.reading import listed

_TABLES = (*CONTAINERS, ".csv", ".tsv", ".txt")
_NUMBER = r"(?:(?<![A-Za-z0-9])-)?[0-9]+(?:\.[0-9]+)?"


def numbered_files(folder: Path) -> tuple[list[Path], list[str]]:
    """Return a folder's tables in the order of their numbers, and the names of all else in it."""
    everything = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    files = [file for file in everything if file.suffix.lower() in _TABLES]
    files = [file for file in files if re.search("[0-9]", file.stem)] or files
    others = sorted(file.name for file in {*everything} - {*files})
    if not files:
        raise FormatError(
            f"{folder}: this folder holds no table, but {listed(others) or 'nothing'}"
        )
    files.sort(key=lambda file: [float(number) for number in re.findall(_NUMBER, file.stem)])
    return files, others


def read_folder(folder: Path) -> Table:
    """Return a matrix with a row for each file. A folder with one table stands for that table."""
    files, others = numbered_files(folder)
    if len(files) == 1:
        return decode(files[0])
    if len(kinds := sorted({re.sub(_NUMBER, "*", file.name) for file in files})) > 1:
        raise FormatError(
            f"{folder}: this folder holds files of several kinds, {listed(kinds)}; open one file, "
            "or a folder with one numbered file per sweep"
        )
    table = Table(folder, [Column(Path(kinds[0]).stem, _matrix(folder, files))])
    table.notes.append(f"one file per sweep, from {files[0].name} to {files[-1].name}")
    table.notes += [f"did not open {listed(others)}"] if others else []
    return table


def names_files(column: Column) -> bool:
    """Tell whether a column of text holds the paths of tables."""
    text = column.cells.dtype.kind in "OU" and len(column.shape) == 1 and column.size
    return bool(text) and str(column.cells[0]).strip().lower().endswith(_TABLES)


def follow(table: Table, column: Column) -> None:
    """Put in place of each path, which leads from the table's folder, its file's numbers."""
    paths = [os.path.normpath(str(cell).strip().replace("\\", "/")) for cell in column.cells]
    outside = [bool(Path(path).anchor) or path.startswith("..") for path in paths]
    table.refuse(np.array(outside), f"{column.name!r} leads out of the table's folder")
    files = [table.path.parent / path for path in paths]
    absent = np.array([not file.is_file() for file in files])
    table.refuse(absent, f"there is no file {files[absent.argmax()]}")
    column.cells = _matrix(table.path, files)


def _matrix(source: Path, files: Sequence[Path]) -> Array:
    check_unpacked(source, sum(file.stat().st_size for file in files), MAX_FILE_BYTES)
    rows = [_vector(file) for file in files]
    for file, row in zip(files, rows, strict=True):
        if len(row) != len(rows[0]):
            raise FormatError(f"{file}: it has {len(row)} values, {files[0].name} {len(rows[0])}")
    return np.array(rows)


def _vector(file: Path) -> Array:
    """The one row or column of numbers in a file."""
    if not container(file) and b"_" not in (text := read_utf8(file)):
        with suppress(ValueError):  # one number in each line, which is far quicker without pandas
            return np.array(text.strip().split(b"\n"), float)
    table = decode(file)
    values = [table.numbers(column, infinite=True) for column in table.columns]
    if len(values) == values[0].ndim == 1 or all(each.shape == (1,) for each in values):
        return np.concatenate(values)
    raise FormatError(f"{file}: each file of a folder of sweeps must be one row or one column")
