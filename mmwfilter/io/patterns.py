"""Beam patterns."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.decode import decode
from mmwfilter.io.containers.folders import numbered_files
from mmwfilter.io.containers.table import Column, Table
from mmwfilter.io.files import blame
from mmwfilter.io.reading import Reading
from mmwfilter.io.roles import names
from mmwfilter.io.roles.layouts import Layout, Match
from mmwfilter.io.roles.levels import linear
from mmwfilter.io.roles.matrix import beam_numbers, fill_grid, is_matrix, is_vector, open_levels
from mmwfilter.io.roles.shapes import as_columns, is_ramp, with_numeric_header

_ROLES = {"gain": names.NONE, "angle": names.DIRECTION, "beam": names.BEAM, "valid": names.VALID}
_WORDS = ("gain|pattern|directivity", names.POWER, names.RATIO, r"\bdb")
_FLAG = "--pattern-column"
_HINT = f"name them with {_FLAG} gain=NAME"
_FEWEST_ANGLES = 32  # below which a table that is far taller than wide is more likely by angle


def read_patterns(
    path: str | Path,
    *,
    unit: str | None = None,
    columns: Mapping[str, str] | None = None,
    rows: str | None = None,
) -> Array:
    """Read beam patterns. Gaps are filled along the angle, and an uneven grid is made even.

    Parameters
    ----------
    path : str or path
        A table with one row per beam, per angle, or per beam and angle. Or a folder with one file
        per beam, which are taken in the order of the numbers in their names.
    unit : {"linear", "db"}, optional
        By default dB if the names say dB or dBi, and else linear.
    columns : mapping, optional
        Names of columns, by role: ``gain``, ``angle``, ``beam``, ``valid``. ``"gain_*"`` and
        ``"a,b,c"`` name several.
    rows : {"beams", "angles"}, optional
        What a table's rows are, where its names do not show it.

    Returns
    -------
    ndarray, shape (beams, samples)
        Linear power gains.

    Raises
    ------
    FormatError
        If a file is damaged, ambiguous or over a limit.
    """
    source = Path(path)
    unit = unit and check.choice("unit", unit.lower(), ("linear", "db"))
    rows = rows and check.choice("kind of rows", rows, ("beams", "angles"))
    files, others = numbered_files(source) if source.is_dir() else ([source], [])
    curves: list[tuple[Array | None, Array]] = []
    readings = []
    for file in files:
        with blame(file):
            table = _with_angles(with_numeric_header(decode(file)), source.is_dir(), rows)
            match = open_levels(table, _ROLES, "gain", _WORDS, columns, _FLAG)
            angles, gains = _one_beam(match, unit) if source.is_dir() else _beams(match, unit, rows)
        curves += [(angles, beam) for beam in gains]
        readings.append(match.report())
    reading = readings[0]
    if len({each.units["gain"] for each in readings}) > 1:
        raise FormatError(f"{source}: its files seem to differ in unit; pass --pattern-unit")
    reading.file, reading.left_out = str(source), reading.left_out + others
    reading.warnings = [*dict.fromkeys(w for each in readings for w in each.warnings)]
    with blame(source):
        patterns = _on_one_grid(curves, reading)
    gaps = sum(np.isnan(gains).sum() for _, gains in curves)
    reading.announce(beams=len(patterns), angles=patterns.shape[1], gaps_filled=gaps)
    return patterns


def _with_angles(table: Table, one_beam: bool, rows: str | None) -> Table:
    """Name a first column of evenly stepped numbers, where it has no name."""
    bare = as_columns(table)
    nameless = bare.unnamed or (bare.lines and not bare.columns[0].name)
    if not nameless or len(bare.columns) < 2 or not is_vector(first := bare.columns[0]):
        return table
    values, beside = first.sample().real, bare.columns[1].sample().real
    if not is_ramp(values) or (is_ramp(beside) and not one_beam):
        return table
    counts = values[0] in (0, 1) and values[1] - values[0] == 1
    if one_beam or (counts and not bare.unnamed):  # as pandas numbers its rows
        first.name = "index" if counts else "angle"
    else:
        by_beam = rows == "beams" if rows else counts and first.size < len(bare.columns)
        first.name = "beam" if by_beam else "angle"
    return bare


def _one_beam(match: Match, unit: str | None) -> tuple[Array | None, Array]:
    def flat(column: Column) -> bool:
        return column.size in column.shape

    match.settle([Layout("one file per beam", {"gain": flat})], "single beam's gains", _HINT)
    angle = match.column("angle", counts=True)
    gains = linear(match, "gain", unit, "--pattern-unit", silent=0.0).reshape(1, -1)
    return _angles(match) if angle else None, gains


def _beams(match: Match, unit: str | None, rows: str | None) -> tuple[Array | None, Array]:
    needs = {"gain": is_vector, "beam": is_vector, "angle": is_vector}
    layouts = [Layout("one row per beam and angle", needs), Layout("", {"gain": is_matrix}, 1)]
    listing = match.settle(layouts, "gains", _HINT).rank == 0
    gains, main = linear(match, "gain", unit, "--pattern-unit", silent=0.0), match.main
    if listing:
        numbers = beam_numbers(match.table, match["beam"])
        match.table.refuse(np.isnan(numbers), "a gain has no beam")
        ids, beams = np.unique(numbers, return_inverse=True)
        angles, places = np.unique(_angles(match), return_inverse=True)
        return angles, fill_grid(match, (beams, places), gains, np.arange(len(gains)), len(ids))
    padding = np.ma.getmaskarray(main.cells)
    match.table.refuse(padding, "this list of gains is too short")
    rows = rows or _kind_of_rows(match)
    match.reading.layout = f"one row per {rows[:-1]}"
    gains = gains.T if rows == "angles" else gains
    angle = match.candidates("angle", lambda column: column.shape == gains.shape[1:])
    if angle and (rows == "angles" or not match.table.lines):
        return _angles(match), gains
    if rows == "beams" and len(labels := _labels(main)) == len(set(labels)) == gains.shape[1]:
        in_order = np.all(np.diff(labels) > 0) or np.all(np.diff(labels) < 0)
        return labels if in_order else None, gains
    return None, gains


def _labels(column: Column) -> Array:
    """The numbers in the names of a family's columns."""
    found = (re.findall(r"-?\d+(?:\.\d+)?", part.name) for part in column.parts)
    return np.array([float(numbers[0]) for numbers in found if len(numbers) == 1])


def _kind_of_rows(match: Match) -> str:
    """Whether a matrix's rows are beams or angles, by the names of its columns and neighbours."""
    main, labels = match.main, _labels(match.main)
    tall, wide = main.shape

    def beside(role: str, length: int) -> bool:
        return bool(match.candidates(role, lambda column: column.shape == (length,)))

    advice = "pass --pattern-rows beams or --pattern-rows angles"
    doubt = f"{tall} rows of {wide} values may be beams or angles"
    if main.parts:
        if beside("beam", tall):
            return "beams"
        in_degrees = names.says(main.name, r"\b(?:deg|rad|az|angle|theta|phi)")
        if names.says(main.name, r"beam|sector|ssb|^b\b") and not in_degrees:
            return "angles"
        spaced = is_ramp(labels) and labels[1] != labels[0] + 1
        if in_degrees or spaced or np.any(labels < 0):
            if tall <= wide or not beside("angle", tall):
                return "beams"
            if tall < 4 * wide:  # both axes are angles, and those of the beams are the fewer
                raise ValueError(f"{doubt}; {advice}")
    if beside("angle", tall) and (tall > wide or main.parts) and wide < 2 * tall:
        if tall <= wide:  # the angles may be those at which the beams point
            raise ValueError(f"{doubt}; {advice}")
        return "angles"
    if tall > wide and not (beside("beam", tall) or beside("angle", wide)):
        if wide < _FEWEST_ANGLES and tall >= 4 * wide:
            raise ValueError(f"{doubt}; {advice}")
        match.reading.warnings.append(f"{doubt}, and are taken as beams; {advice}")
    return "beams"


def _angles(match: Match) -> Array:
    """Only their spacing matters, so they need no unit."""
    angles = match.numbers("angle")
    match.table.refuse(np.isnan(angles), "the angle is missing")
    return np.degrees(angles) if match.unit("angle", names.ANGLE) == "rad" else angles


def _on_one_grid(curves: list[tuple[Array | None, Array]], reading: Reading) -> Array:
    """Join each beam's samples by straight lines, and hold the ends."""
    known = [angles for angles, _ in curves if angles is not None]
    if len(known) < len(curves):
        if len({len(gains) for _, gains in curves}) > 1:
            raise ValueError("expected one file per beam, all of the same length")
        known = [np.arange(len(curves[0][1]), dtype=float)] * len(curves)
    grid = max(known, key=len)
    even = np.linspace(grid[0], grid[-1], len(grid))
    slack = 0.25 * np.ptp(grid) / max(1, len(grid) - 1)
    if all(len(angles) == len(grid) and abs(angles - even).max() <= slack for angles in known):
        known = [np.arange(len(grid), dtype=float)] * len(curves)
        grid = known[0]
    else:
        if any(len(np.unique(angles)) < len(angles) for angles in known):
            raise ValueError("an angle comes twice in one beam; keep one cut of the pattern")
        low, high = min(map(np.min, known)), max(map(np.max, known))
        count = round((high - low) / np.median(np.diff(np.sort(grid)))) + 1
        check.fits("an even grid of these angles", 10 * count * len(curves))
        grid = np.linspace(low, high, count)
        reading.notes.append("the angles are put on one even, rising grid")
    patterns = []
    for beam, (angles, (_, gains)) in enumerate(zip(known, curves, strict=True)):
        order = np.argsort(angles)
        if not len(order := order[~np.isnan(gains[order])]):
            raise ValueError(f"beam {beam} has no value")
        patterns.append(np.interp(grid, angles[order], gains[order]))
    return np.array(patterns)
