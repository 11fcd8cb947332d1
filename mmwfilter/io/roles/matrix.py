"""Finding the levels of many beams in a table: a matrix, lists in cells, or several columns."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.io.containers.table import Column, Table
from mmwfilter.io.reading import listed
from mmwfilter.io.roles import names
from mmwfilter.io.roles.layouts import Match, choose, named
from mmwfilter.io.roles.names import says
from mmwfilter.io.roles.shapes import as_columns, family, with_families

_OF_BEAMS = r"beam|ssb|sector|^(?:b|b db\w*|db\w*|deg)?$"  # as in "beam7", "b7_dBm" or "7"


def is_matrix(column: Column) -> bool:
    """Tell whether a column has several values in each row."""
    return len(column.shape) == 2


def is_vector(column: Column) -> bool:
    """Tell whether a column has one value in each of several rows."""
    return len(column.shape) == 1 and column.size > 1


def open_levels(
    table: Table,
    roles: Mapping[str, str],
    level: str,
    words: tuple[str, ...],
    columns: Mapping[str, str] | None,
    flag: str = "--column",
) -> Match:
    """Join a table's families of columns, and choose what has the role `level`.

    `words` are patterns, the most telling first, of which the name of the levels may hold one.
    """
    if any(re.fullmatch(r"[\d,*]+", name) for name in (columns or {}).values()):
        table = as_columns(table)
    chosen = choose(table, roles, columns)
    labels = {c for c in table.columns[:1] if re.fullmatch(r"\d*", c.name) and _names_beams(c)}
    for column in labels:
        column.alias = "beam"
    table = with_families(table, labels | {p for c in chosen.values() for p in (c, *c.parts)})
    match = Match(table, roles, chosen, flag)
    if level in chosen:
        return match

    others = "|".join([names.INDEX, *(p for r, p in roles.items() if r != level)])
    links = [column for column in table.columns if names.names_link(column.place[1])]
    known = {column for column in named(table, others) + links if not is_matrix(column)}
    free = [c for c in table.columns if c.size > (not table.lines) and c not in chosen.values()]
    lone = len(free) == 1 and not table.lines
    worded = [c for c in free if c not in known and says(c.name, "|".join(words))]
    free = [column for column in free if (lone or column not in known) and len(column.sample())]
    options = free if lone else _most_telling(match, free, words)
    if worded and not any(c in worded or is_matrix(c) for c in options):
        table.numbers(worded[0], infinite=True)  # which names a cell that is no number
    if len(options) > 1:
        raise ValueError(
            f"any of {listed([column.name for column in options])} could be the {level}; "
            f"choose with {flag} {level}=NAME, in which * stands for any text"
        )
    if options:
        match.chosen[level] = options[0]
    return match


def _names_beams(column: Column) -> bool:
    """Tell whether the cells of a column are labels such as "Beam 3"."""
    cells = (names.plain_name(str(cell)) for cell in column.cells[:3])
    return is_vector(column) and all(re.fullmatch(rf"(?:{names.BEAM})\d+", c) for c in cells)


def _most_telling(match: Match, free: list[Column], words: tuple[str, ...]) -> list[Column]:
    """The columns most likely to be the levels, by a ladder of ever weaker signs."""
    table = match.table
    levels = [c for c in free if not (says(c.place[1], names.NOT_POWER) or c.is_covariance)]
    matrices = [column for column in levels if len(column.shape) > 1]
    vectors = [column for column in levels if len(column.shape) == 1]
    width = sum(len(column.names) for column in free)
    by_row = bool(match.candidates("beam", is_vector))

    def saying(columns: list[Column]) -> list[Column]:
        found = ([c for c in columns if says(c.place[1], word)] for word in words)
        return next(filter(None, found), [])

    if by_row and saying(vectors):  # a matrix of another length is then beside the point
        matrices = [column for column in matrices if saying(vectors)[0].size in column.shape]
    of_beams = [c for c in matrices if c.parts and says(c.name, _OF_BEAMS) is not None]
    found = (
        saying(matrices)
        or of_beams
        or [column for column in matrices if has_its_best_beside(match, column)]
        or saying(vectors) * by_row
        or [c for c in matrices if not c.parts or 2 * len(c.parts) >= width]
    )
    if found and says(found[0].name, names.RATIO):  # which is only the next best to a power
        found = found + [c for c in of_beams if c not in found and np.any(c.sample() % 1)]
    if found or len(free) == 1:
        return found or (levels if table.lines else free)
    if not table.lines:
        return saying(vectors) or vectors
    quantities = {says(column.name, "|".join(words)) for column in free}
    if (
        by_row
        or len(quantities) > 1
        or len(levels) < len(free)
        or any(c.cells.ndim > 1 for c in free)
        or not free
    ):
        return saying(vectors)
    # Columns with names of their own, such as "left" and "right", none of another quantity.
    if not (table.unnamed or any(quantities)):
        match.reading.warnings.append(
            f"every column is taken as a beam, though the names do not say so; see {match.flag}"
        )
    return [replace(family([part for c in free for part in c.parts or [c]]), name="")]


def has_its_best_beside(match: Match, matrix: Column) -> bool:
    """Tell whether a column of beams only names the strongest in each row of a matrix."""
    beams = match.candidates("beam", lambda column: column.shape == matrix.shape[:1])
    if not beams or not is_matrix(matrix) or matrix.cells.dtype.kind not in "iuf":
        return False
    best = np.nan_to_num(match.table.numbers(matrix, infinite=True), nan=-np.inf).argmax(axis=1)
    return bool(np.ptp(best - beam_numbers(match.table, beams[0])) == 0)


def beam_numbers(table: Table, column: Column) -> Array:
    """Return the numbers in a column, also from labels such as "SSB 3"; NaN for an empty cell.

    Other labels are numbered in the order in which they first come.
    """
    if column.cells.dtype.kind not in "OU" or len(column.sample()):
        return table.numbers(column)
    numbers, filled = np.full(column.size, np.nan), column.cells == column.cells
    labels, firsts, rows = np.unique(table.labels(column)[filled], True, True)
    found = [re.fullmatch(r"(\D*)([0-9]{1,9})\D*", label) for label in labels]
    if all(found) and len({each[1] for each in found if each}) == 1:
        numbers[filled] = np.array([float(each[2]) for each in found if each])[rows]
    else:
        numbers[filled] = firsts.argsort().argsort()[rows]
    return numbers


def fill_grid(
    match: Match, at: tuple[Array, ...], values: Array, rows: Array, height: int
) -> Array:
    """Return an array of `height` rows with `values` at their indices, and NaN elsewhere.

    `rows` is the table's row of each value.
    """
    shape = (int(height), *(int(index.max()) + 1 for index in at[1:]))
    check.fits("its matrix", math.prod(shape))
    again = np.ones(len(values), bool)
    again[np.unique(np.ravel_multi_index(at, shape), return_index=True)[1]] = False
    match.table.refuse(
        np.bincount(rows, again) > 0,
        "this beam already has a value in its sweep or at its angle; keep one, or name the column "
        f"that tells them apart with {match.flag}",
    )
    grid = np.full(shape, np.nan)
    grid[at] = values
    return grid
