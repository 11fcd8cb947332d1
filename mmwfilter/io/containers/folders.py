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
from mmwfilter.io.containers.table import Column, Table, stack
from mmwfilter.io.containers.text import read_utf8
from mmwfilter.io.files import MAX_FILE_BYTES, check_unpacked
from mmwfilter.io.reading import listed

_TABLES = (*CONTAINERS, ".csv", ".tsv", ".txt", ".dat")
_NUMBER = r"(?:(?<![A-Za-z0-9])-)?[0-9]+(?:\.[0-9]+)?"


def numbered_files(folder: Path) -> tuple[list[Path], list[str]]:
    """Return a folder's tables in the order of their numbers, and the names of all else in it."""
    everything = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    files = [file for file in everything if file.suffix.lower() in _TABLES]
    files = [file for file in files if re.search("[0-9]", file.stem)] or files
    others = sorted(file.name for file in {*everything} - {*files})
    if not files:
        held = f"holds no table, but {listed(others)}" if others else "is empty"
        raise FormatError(f"{folder}: this folder {held}")
    files.sort(key=lambda file: [float(number) for number in re.findall(_NUMBER, file.stem)])
    return files, others


def read_folder(folder: Path) -> Table:
    """Return the files' columns with a row for each file.

    A lone table stands for its folder, and so does a lone folder, as unpacking an archive leaves.
    """
    if folder.suffix.lower() in CONTAINERS:
        raise FormatError(f"{folder}: this folder is a data set in parts; save it as one file")
    inside = [each for each in folder.iterdir() if not each.name.startswith((".", "__MACOSX"))]
    if len(inside) == 1 and inside[0].is_dir() and not inside[0].is_symlink():
        return read_folder(inside[0])
    files, others = numbered_files(folder)
    if len(files) == 1:
        return decode(files[0])
    if len(kinds := sorted({re.sub(_NUMBER, "*", file.name) for file in files})) > 1:
        raise FormatError(
            f"{folder}: this folder holds files of several kinds, {listed(kinds)}; open one file, "
            "or a folder with one numbered file per sweep"
        )
    table = Table(folder, _stacked(folder, files))
    if len(table.columns) == 1 and table.columns[0].name in ("", "0"):
        table.columns[0].name = Path(kinds[0]).stem
        if not np.any(table.columns[0].cells[..., :1] != 0):
            table.warnings.append("each file begins with 0, which is taken as a beam, not a header")
    if re.search(r"(?i)(beam|sector)[\W_]*\*\.", kinds[0]):
        table.warnings.append("each file is taken as a sweep, though their names number beams")
    table.notes.append(f"one file per sweep, from {files[0].name} to {files[-1].name}")
    table.notes += [f"did not open {listed(others)}"] if others else []
    return table


def names_files(column: Column) -> bool:
    """Tell whether a column of text holds the paths of tables."""
    text = column.cells.dtype.kind in "OU" and len(column.shape) == 1 and column.size
    return bool(text) and str(column.cells[0]).strip().lower().endswith(_TABLES)


def follow(table: Table, columns: Sequence[Column]) -> Column:
    """Put the files' numbers in place of `columns` of paths, side by side, and return them."""
    joined = Column(
        ",".join(column.name for column in columns),
        np.ma.column_stack([_listed_files(table, column) for column in columns]),
    )
    table.columns = [joined, *(column for column in table.columns if column not in columns)]
    return joined


def _listed_files(table: Table, column: Column) -> Array:
    """The numbers in each row's file, whose path leads from the table's folder."""
    paths = [os.path.normpath(str(cell).strip().replace("\\", "/")) for cell in column.cells]
    outside = [bool(Path(path).anchor) or path.startswith("..") for path in paths]
    table.refuse(np.array(outside), f"{column.name!r} leads out of the table's folder")
    files = [table.path.parent / path for path in paths]
    absent = np.array([not file.is_file() for file in files])
    table.refuse(absent, f"there is no file {files[absent.argmax()]}")
    found = _stacked(table.path, files)
    if len(found) > 1:
        raise FormatError(f"{files[0]}: expected one row or one column of powers")
    return found[0].cells


def _stacked(source: Path, files: Sequence[Path]) -> list[Column]:
    check_unpacked(source, sum(file.stat().st_size for file in files), MAX_FILE_BYTES)
    contents = [_content(file) for file in files]
    for file, content in zip(files, contents, strict=True):
        if content.keys() != contents[0].keys():
            raise FormatError(f"{file}: its columns are not those of {files[0].name}")
        sizes = [next(iter(each.values())).size for each in (content, contents[0])]
        if len(content) == 1 and sizes[0] != sizes[1]:
            raise FormatError(f"{file}: it has {sizes[0]} values, {files[0].name} {sizes[1]}")
    stacks = {name: stack([content[name] for content in contents]) for name in contents[0]}
    return [Column(n, v[:, 0] if v.shape[1:] == (1,) else v) for n, v in stacks.items()]


def _content(file: Path) -> dict[str, Array]:
    """A file's columns by name. A lone row without names is one column."""
    if not container(file) and b"_" not in (text := read_utf8(file)):
        with suppress(ValueError):  # one number in each line, which is far quicker without pandas
            return {"0": np.array(text.strip().split(b"\n"), float)}
    table = decode(file)
    if table.unnamed and len(table.lines) == 1:
        return {"0": np.hstack([table.numbers(c, infinite=True).ravel() for c in table.columns])}
    return {column.name: column.cells for column in table.columns} or {"": np.empty(0)}
