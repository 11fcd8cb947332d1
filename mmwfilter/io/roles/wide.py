"""Signs that a matrix of powers does not have one sweep per row and one beam per column."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.io.roles import names
from mmwfilter.io.roles.layouts import Match, named
from mmwfilter.io.roles.matrix import beam_numbers, has_its_best_beside, is_vector
from mmwfilter.io.roles.shapes import counting_column, is_ramp
from mmwfilter.io.roles.sweep_table import COUNTS, HINT, ROLES, is_ranked

_TOTALS = "^(?:grand )?(?:total|sum|average|avg|mean|median|std|stdev|min|max)$"


def check_beams(match: Match) -> None:
    """Refuse a matrix whose columns cannot all be beams, or whose rows cannot all be sweeps."""
    table, main = match.table, match.main
    if not main.parts:
        padding = np.ma.getmaskarray(main.cells)
        table.refuse(padding & ~padding[:, :1], "this list of powers is too short")
    values, guessed = table.numbers(main, infinite=True), "power" not in match.by_user
    told = main.parts and names.says(main.name, "[a-z]")
    if guessed and not told and (odd := counting_column(values)) is not None:
        raise ValueError(
            f"column {main.names[odd] if main.parts else odd!r} looks like an index or a time, "
            f"and not like a beam; {HINT}. power=* takes all columns"
        )
    if len(main.parts) > 2 and len(set(main.names)) == 1 and is_ramp(values[0]):
        table.refuse(np.array([True]), "this is a second header; give each column one name")
    if 1 < len(set(main.names)) < len(main.names):
        raise ValueError("two columns of powers have one name; keep one quantity, or name each")
    if guessed and not names.says(main.name, "beam|ssb|sector"):
        _check_rows(match, values)
    for column in named(table, f"{ROLES['time']}|{ROLES['sweep']}"):
        stamps = column.sample().real if column.shape == main.shape[:1] else np.empty(0)
        if len(stamps) > 5 and np.mean(stamps[1:] < stamps[:-1]) > 0.35:
            match.reading.warnings.append(
                f"{column.name!r} often falls, but the sweeps are taken in the file's order"
            )
    if table.lines:
        _check_text(match)


def _check_text(match: Match) -> None:
    """Refuse a row of totals, and warn of the rows and columns of a table that are left out."""
    table, main = match.table, match.main
    for column in named(table, COUNTS):
        table.refuse_totals(column)
    for column in (c for c in table.columns if c.cells.dtype == object and is_vector(c)):
        totals = [names.says(str(cell), _TOTALS) is not None for cell in column.cells[-3:]]
        if not names.says(str(column.cells[0]), _TOTALS):
            table.refuse(np.pad(totals, (column.size - len(totals), 0)), "this is a row of totals")
    if empty := [line for line in table.empty_rows if table.lines[0] < line < table.lines[-1]]:
        (match.reading.notes if named(table, COUNTS) else match.reading.warnings).append(
            f"{len(empty)} empty rows, from line {empty[0]} on, are not taken as sweeps; for a "
            "sweep with no reading, write nan"
        )
    known = {main, *main.parts, *named(table, "|".join([COUNTS, *ROLES.values()]))}
    known |= {column for column in table.columns if names.names_link(column.name)}
    others = [c for c in table.columns if not known & {c, *c.parts} and len(c.sample())]
    if others and main.parts and "power" not in match.by_user:
        left = ", ".join(column.name for column in others)
        match.reading.warnings.append(f"not taken as beams: {left:.200}")


def _check_rows(match: Match, values: Array) -> None:
    """Where no name says that the columns are beams, look for signs that they are not."""
    main, (tall, wide), warn = match.main, values.shape, match.reading.warnings.append
    for column in match.candidates("beam", lambda column: column.shape == (tall,)):
        beams = beam_numbers(match.table, column)
        repeats = len(np.unique(beams)) < tall
        many = len(np.unique(beams[beams >= 0])) > wide + 1 or np.mean(np.diff(beams) == 1) > 0.6
        if repeats and many and not has_its_best_beside(match, main):
            raise ValueError(
                f"the beams could be the columns {main.name!r} or those named in {column.name!r}; "
                "choose one column or all with --column power=NAME, in which * stands for any text"
            )
    angles = match.candidates("angle", lambda c: c.shape == (tall,) and is_ramp(c.sample()))
    if angles and tall < wide and not match.candidates("time", is_vector):
        warn(f"the rows are taken as sweeps, though {angles[0].name!r} has a value for each")
    if wide > 2 and is_ranked(values):
        warn("every row falls, like a ranked list; name any beam numbers with --column beam=NAME")
    if wide > 5 and tall > 2 and main.name == "*":
        with np.errstate(invalid="ignore"):
            rising = np.all(np.diff(values, axis=1) > 0, axis=1)
        if rising[0] and not rising[1:].any() and not np.any(values[0] % 0.5):
            warn("the first row alone rises throughout, like a header, but is taken as a sweep")
