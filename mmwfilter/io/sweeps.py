"""Power sweeps."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.io.containers.decode import decode
from mmwfilter.io.containers.folders import follow, names_files, read_folder
from mmwfilter.io.containers.table import Column
from mmwfilter.io.files import blame
from mmwfilter.io.patterns import read_patterns as read_patterns
from mmwfilter.io.reading import Reading
from mmwfilter.io.roles import clock, names
from mmwfilter.io.roles.layouts import Layout, Match, named
from mmwfilter.io.roles.levels import linear
from mmwfilter.io.roles.matrix import (
    beam_numbers,
    has_its_best_beside,
    is_matrix,
    is_vector,
    open_levels,
)
from mmwfilter.io.roles.names import numbered
from mmwfilter.io.roles.physical import check_sweeps
from mmwfilter.io.roles.reports import Gathered, from_lists, from_reports, from_rows
from mmwfilter.io.roles.shapes import (
    counting_column,
    is_ramp,
    with_numeric_header,
)
from mmwfilter.models.sweeps import Sweeps, labelled

_ROLES = names.CLOCK | {
    "power": names.NONE,
    "sweep": numbered(
        "sweep|scan|burst|report|snapshot|sample|measurement|iter(?:ation)?|round|cycle"
    ),
    "beam": names.BEAM + "|" + names.measured("beam(?:angles?|az|azimuths?)", names.ANGLE),
    "tx_beam": numbered("tx(?:beam|sector)|beamtx"),
    "rx_beam": numbered("rx(?:beam|sector)|beamrx"),
    "segment": names.SEGMENT,
    "angle": names.DIRECTION,
    "valid": names.VALID,
}
_COUNTS = "|".join([names.INDEX, _ROLES["sweep"], *names.CLOCK.values()])
_OF_SWEEPS = r"sweep|scan|time|slot|sample|^[st]\b|^$"  # in the names of columns that are sweeps
_OF_INDICES = r"beam|ssb|sector|cri|\b(?:i|ids?|idx|ind\w*)\b"
_OF_LEVELS = f"{names.POWER}|{names.RATIO}|rsrq|db"
_TOTALS = "^(?:grand )?(?:total|sum|average|avg|mean|median|std|stdev|min|max)$"
_BY_BEAM = "one row per beam"
_WORDS = (names.POWER, "sweep|pattern|^p$", names.RECEIVED, names.RATIO, "gain", r"\bdb\b")
_HINT = "name them with --column power=NAME, and for one row per report --column beam=NAME"


def _layouts(match: Match) -> list[Layout]:
    power = match.chosen.get("power")
    rows = power.shape if power else ()
    of_sweeps = bool(power and power.parts and names.says(power.name, _OF_SWEEPS) is not None)
    clocked = [c for role in ("sweep", *names.CLOCK) for c in match.candidates(role, is_vector)]

    def alongside(column: Column) -> bool:
        return column.shape == rows

    def indices(column: Column) -> bool:
        return alongside(column) and not np.any(column.sample() % 1) and column is not power

    def each_once(column: Column) -> bool:
        if column.shape != rows[:1] or column.size < 2 or any(c.shape == rows[:1] for c in clocked):
            return False
        numbers = beam_numbers(match.table, column)
        if power and not match.table.lines and not power.parts:  # as MATLAB's beams × sweeps
            return rows[0] < rows[-1] and is_ramp(numbers) and not has_its_best_beside(match, power)
        return of_sweeps and bool(np.all(np.diff(numbers) == 1))

    pair = {"power": is_vector, "rx_beam": alongside, "tx_beam": alongside}
    return [
        Layout("one row per report of a beam pair", pair),
        Layout("one row per report", {"power": is_vector, "beam": alongside}, 1),
        Layout("one row per sweep, naming its beams", {"power": is_matrix, "beam": indices}, 1),
        Layout(_BY_BEAM, {"power": is_matrix, "beam": each_once}, 1),
        Layout("one row per sweep", {"power": lambda c: is_matrix(c) or _alone(match, c)}, 2),
    ]


def _alone(match: Match, column: Column) -> bool:
    """Tell whether a vector is a single beam, as nothing beside it could say otherwise."""
    return len(column.shape) == 1 and sum(c.size > 1 for c in match.table.columns) < 2


def read_sweeps(
    path: str | Path,
    *,
    unit: str | None = None,
    segments: str | Path | None = None,
    columns: Mapping[str, str] | None = None,
) -> tuple[Sweeps, Array | None]:
    """Read received powers: one row per sweep, or one per report of a beam.

    Parameters
    ----------
    path : str or path
        ``.npy``, ``.npz``, ``.mat``, ``.xlsx``, ``.parquet``, or delimited text under any other
        name. Or, as DeepSense comes, a folder with one file per sweep or a table of their paths.
    unit : {"linear", "db"}, optional
        By default dB if the names say so, and else linear; negative values are then refused.
    segments : str or path, optional
        A column, or a file, that labels each sweep's pass. A column named ``segment``, ``pass``
        or ``seq_index`` is found by itself.
    columns : mapping, optional
        Names of columns, by role: ``power``, ``beam``, ``rx_beam``, ``tx_beam``, ``sweep``,
        ``time``, ``frame``, ``slot``, ``valid``. ``"rsrp_*"`` and ``"a,b,c"`` name several.

    Returns
    -------
    powers : ndarray, shape (sweeps, beams)
        Linear. NaN is a beam that gave no reading. The array carries the file's beam ``numbers``
        (one array for each axis of a grid), its ``times`` in seconds from the first row, and its
        own time ``stamps``; `replay` uses them.
    segments : ndarray, shape (sweeps,), or None

    Raises
    ------
    FormatError
        If the file is damaged, ambiguous or over a limit.
    """
    file, label = Path(path), None if segments is None else str(segments)
    unit = unit and check.choice("unit", unit.lower(), ("linear", "db"))
    with blame(file):
        table = with_numeric_header(read_folder(file) if file.is_dir() else decode(file))
        for column in filter(names_files, table.columns):
            wanted = (columns or {}).get("power")
            if column.name == wanted if wanted else names.says(column.name, names.POWER):
                follow(table, column)
        inside = any(label in (column.name, column.place[1]) for column in table.columns)
        chosen = {**(columns or {}), **({"segment": label} if label and inside else {})}
        match = open_levels(table, _ROLES, "power", _WORDS, chosen)
        _find_ranked_beams(match)
        if (power := match.chosen.get("power")) and len(power.shape) > 2:
            raise ValueError(
                f"the powers have shape {power.shape}; save them as sweeps × beams, a grid row "
                "after row, and give the grid with --beams"
            )
        missing = "powers with their beams" if "power" in match.chosen else "powers"
        match.settle(_layouts(match), missing, _HINT)
        powers, passes = _sweeps(match, unit)
        if label and not inside and not Path(label).is_file():
            raise ValueError(f"the segments {label!r} are neither a column nor a file")
    sweeps, beams = powers.shape
    match.report().announce(sweeps=sweeps, beams=beams, without_reading=np.isnan(powers).sum())
    return powers, _read_segments(Path(label), sweeps) if label and not inside else passes


def _is_ranked(values: Array) -> bool:
    """Tell whether every row runs from its strongest value to its weakest."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(values, axis=1)
    return len(values) > 5 and not np.any(steps > 0) and bool(np.any(steps < 0))


def _find_ranked_beams(match: Match) -> None:
    """Beside each sweep's strongest powers, a matrix of indices is their beams, by any name."""
    table, power = match.table, match.chosen.get("power")
    if not power or not is_matrix(power) or match.candidates("beam", is_matrix):
        return
    for column in (c for c in table.columns if c.shape == power.shape and c is not power):
        indices = names.says(column.name, _OF_INDICES) and not names.says(column.name, _OF_LEVELS)
        if indices and _is_ranked(table.numbers(power, infinite=True)):
            match.chosen["beam"] = column


def _sweeps(match: Match, unit: str | None) -> tuple[Sweeps, Array | None]:
    """The powers and the passes of a table whose layout is settled."""
    plain = len(match.reading.columns) == 1
    if plain and is_matrix(match.main):
        _check_beams(match)
        for role in ("segment", "time", "sweep"):
            if len(match.candidates(role, is_vector)) == 1:
                match.orient(role)
    values = linear(match, "power", unit, "--unit")
    if match.reading.layout == _BY_BEAM:
        found = Gathered(np.transpose, (beam_numbers(match.table, match["beam"]),), np.arange(0))
    else:
        gather = from_rows if plain else from_reports if values.ndim == 1 else from_lists
        found = gather(match, values)
    powers = found.arrange(values)
    if np.isnan(powers).all():
        raise ValueError("no beam has a reading")
    check_sweeps(match, powers, found.arrange)
    if not len(found.rows):
        return labelled(powers, found.numbers, None, None), None
    return labelled(powers, found.numbers, *_times(match, found.rows)), _passes(match, found.rows)


def _times(match: Match, rows: Array) -> tuple[Array | None, Array | None]:
    """Each sweep's time and stamp, if one column has them. The powers do not depend on it."""
    found = match.candidates("time", lambda column: column.shape == match.shape[:1])
    if len(found) != 1:
        return None, None
    match.chosen["time"], stamps = found[0], np.ma.getdata(found[0].cells)[rows]
    with suppress(ValueError):
        times = clock.known_times(match)[rows]
        if np.sum(np.diff(times) == 0) <= len(times) / 10:
            return times, stamps
    match.reading.notes.append(f"{found[0].name!r} does not give each sweep a time of its own")
    return None, stamps


def _passes(match: Match, rows: Array) -> Array | None:
    """The label of each sweep's pass: that of a column of passes, or else of the serving cell."""
    segment, named_by_user = match.column("segment", counts=True), "segment" in match.by_user
    if named_by_user and segment and segment.shape != match.shape[:1]:
        raise ValueError(f"{segment.name!r} must have a label for each of {len(rows)} sweeps")
    match.reading.columns.pop("segment", None)
    link = match.other_links()
    for column in (c for c in (segment, link) if c and c.shape == match.shape[:1]):
        labels = match.table.labels(column)[rows]
        # One that changes with every sweep counts them, or shows links that take turns.
        most = 0.99 if column is segment else 0.5
        if named_by_user or len(rows) < 3 or np.mean(labels[1:] != labels[:-1]) <= most:
            match.reading.columns["segment"] = column.names
            return labels
    if link:
        match.reading.warnings.append(f"{link.name!r} varies, but all rows are taken as one link")
    return None


def _check_beams(match: Match) -> None:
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
            f"and not like a beam; {_HINT}. power=* takes all columns"
        )
    if len(main.parts) > 2 and len(set(main.names)) == 1 and is_ramp(values[0]):
        table.refuse(np.array([True]), "this is a second header; give each column one name")
    if 1 < len(set(main.names)) < len(main.names):
        raise ValueError("two columns of powers have one name; keep one quantity, or name each")
    if guessed and not names.says(main.name, "beam|ssb|sector"):
        _check_rows(match, values)
    for column in named(table, f"{_ROLES['time']}|{_ROLES['sweep']}"):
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
    for column in named(table, _COUNTS):
        table.refuse_totals(column)
    for column in (c for c in table.columns if c.cells.dtype == object and is_vector(c)):
        totals = [names.says(str(cell), _TOTALS) is not None for cell in column.cells[-3:]]
        if not names.says(str(column.cells[0]), _TOTALS):
            table.refuse(np.pad(totals, (column.size - len(totals), 0)), "this is a row of totals")
    if empty := [line for line in table.empty_rows if table.lines[0] < line < table.lines[-1]]:
        (match.reading.notes if named(table, _COUNTS) else match.reading.warnings).append(
            f"{len(empty)} empty rows, from line {empty[0]} on, are not taken as sweeps; for a "
            "sweep with no reading, write nan"
        )
    known = {main, *main.parts, *named(table, "|".join([_COUNTS, *_ROLES.values()]))}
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
    if wide > 2 and _is_ranked(values):
        warn("every row falls, like a ranked list; name any beam numbers with --column beam=NAME")
    if wide > 5 and tall > 2 and main.name == "*":
        with np.errstate(invalid="ignore"):
            rising = np.all(np.diff(values, axis=1) > 0, axis=1)
        if rising[0] and not rising[1:].any() and not np.any(values[0] % 0.5):
            warn("the first row alone rises throughout, like a header, but is taken as a sweep")


def _read_segments(path: Path, sweeps: int) -> Array:
    with blame(path):
        table = with_numeric_header(decode(path))
        columns = [column for column in table.columns if column.size > (not table.lines)]
        counts = named(table, _COUNTS)
        found = (
            named(table, names.SEGMENT) or [c for c in columns if c not in counts] or columns[-1:]
        )
        if not found:
            raise ValueError("it holds no labels")
        passes = np.column_stack([table.numbers(column) for column in found])
        table.refuse(np.isnan(passes), "a value is missing")
        if passes.shape == (sweeps + 1, 1) and passes[0, 0] == 0:  # under pandas' header
            passes = passes[1:]
        if passes.size != sweeps or 1 not in passes.shape:
            raise ValueError(f"expected one label for each of {sweeps} sweeps, got {passes.shape}")
    taken = {"segment": [column.name for column in found]}
    rest = [column.name for column in table.columns if column not in found]
    Reading(str(path), "one label per sweep", taken, left_out=rest).announce(labels=sweeps)
    return passes.ravel()
