"""Power sweeps."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.io.containers.decode import decode
from mmwfilter.io.containers.folders import follow, names_files, read_folder
from mmwfilter.io.containers.table import Column, Table
from mmwfilter.io.files import blame
from mmwfilter.io.patterns import read_patterns as read_patterns
from mmwfilter.io.reading import Reading, listed
from mmwfilter.io.roles import clock, names
from mmwfilter.io.roles.layouts import Match, called, named
from mmwfilter.io.roles.levels import linear
from mmwfilter.io.roles.matrix import beam_numbers, is_matrix, is_vector
from mmwfilter.io.roles.physical import check_sweeps
from mmwfilter.io.roles.reports import Gathered, from_lists, from_reports, from_rows
from mmwfilter.io.roles.shapes import with_families, with_numeric_header
from mmwfilter.io.roles.sweep_table import BY_BEAM, COUNTS, match_sweeps
from mmwfilter.io.roles.wide import check_beams
from mmwfilter.models.sweeps import Sweeps, labelled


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
        chosen = dict(columns or {})
        if paths := _paths_of_powers(table, chosen.get("power")):
            chosen["power"] = follow(table, paths).name
        inside = any(label in (column.name, column.place[1]) for column in table.columns)
        chosen |= {"segment": label} if label and inside else {}
        match = match_sweeps(table, chosen)
        powers, passes = _sweeps(match, unit)
        if label and not inside and not Path(label).is_file():
            raise ValueError(f"the segments {label!r} are neither a column nor a file")
    sweeps, beams = powers.shape
    match.report().announce(sweeps=sweeps, beams=beams, without_reading=np.isnan(powers).sum())
    return powers, _read_segments(Path(label), sweeps) if label and not inside else passes


def _paths_of_powers(table: Table, wanted: str | None) -> Sequence[Column]:
    """The columns that list files of powers. DeepSense has one for each of a car's arrays."""
    paths = replace(table, columns=[*filter(names_files, table.columns)])
    if wanted:
        return called(paths, wanted)
    paths.columns = [column for column in paths.columns if names.says(column.name, names.POWER)]
    kinds = with_families(paths, set()).columns
    if len(kinds) > 1:
        raise ValueError(
            f"any of {listed([kind.name for kind in kinds])} could be the power; choose with "
            "--column power=NAME"
        )
    return (kinds[0].parts or kinds) if kinds else ()


def _sweeps(match: Match, unit: str | None) -> tuple[Sweeps, Array | None]:
    """The powers and the passes of a table whose layout is settled."""
    plain = len(match.reading.columns) == 1
    if plain and is_matrix(match.main):
        check_beams(match)
        for role in ("segment", "time", "sweep"):
            if len(match.candidates(role, is_vector)) == 1:
                match.orient(role)
    values = linear(match, "power", unit, "--unit")
    if match.reading.layout == BY_BEAM:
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
        changes = labels[1:] != labels[:-1]
        # Labels that always change count the sweeps. Cells that mostly do are taking turns.
        in_runs = not changes.all() if column is segment else 2 * changes.sum() <= len(changes)
        if named_by_user or len(rows) < 3 or in_runs:
            match.reading.columns["segment"] = column.names
            return labels
    if link:
        match.reading.warnings.append(f"{link.name!r} varies, but all rows are taken as one link")
    return None


def _read_segments(path: Path, sweeps: int) -> Array:
    with blame(path):
        table = with_numeric_header(decode(path))
        columns = [column for column in table.columns if column.size > (not table.lines)]
        counts = named(table, COUNTS)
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
