"""The layouts in which a table may hold power sweeps."""

from collections.abc import Mapping

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.io.containers.table import Column, Table
from mmwfilter.io.roles import names
from mmwfilter.io.roles.layouts import Layout, Match
from mmwfilter.io.roles.matrix import (
    beam_numbers,
    has_its_best_beside,
    is_matrix,
    is_vector,
    open_levels,
)
from mmwfilter.io.roles.names import numbered
from mmwfilter.io.roles.shapes import is_ramp

ROLES = names.CLOCK | {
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
COUNTS = "|".join([names.INDEX, ROLES["sweep"], *names.CLOCK.values()])
_OF_SWEEPS = r"sweep|scan|time|slot|sample|^[st]\b|^$"  # in the names of columns that are sweeps
_OF_INDICES = r"beam|ssb|sector|cri|\b(?:i|ids?|idx|ind\w*)\b"
_OF_LEVELS = f"{names.POWER}|{names.RATIO}|rsrq|db"
BY_BEAM = "one row per beam"
_WORDS = (names.POWER, "sweep|pattern|^p$", names.RECEIVED, names.RATIO, "gain", r"\bdb\b")
HINT = "name them with --column power=NAME, and for one row per report --column beam=NAME"


def match_sweeps(table: Table, chosen: Mapping[str, str]) -> Match:
    """Return the one layout that fits, with the columns that the user has `chosen`."""
    match = open_levels(table, ROLES, "power", _WORDS, chosen)
    _find_ranked_beams(match)
    if (power := match.chosen.get("power")) and len(power.shape) > 2:
        raise ValueError(
            f"the powers have shape {power.shape}; save them as sweeps × beams, a grid row "
            "after row, and give the grid with --beams"
        )
    missing = "powers with their beams" if "power" in match.chosen else "powers"
    match.settle(_layouts(match), missing, HINT)
    return match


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
        Layout(BY_BEAM, {"power": is_matrix, "beam": each_once}, 1),
        Layout("one row per sweep", {"power": lambda c: is_matrix(c) or _alone(match, c)}, 2),
    ]


def _alone(match: Match, column: Column) -> bool:
    """Tell whether a vector is a single beam, as nothing beside it could say otherwise."""
    return len(column.shape) == 1 and sum(c.size > 1 for c in match.table.columns) < 2


def is_ranked(values: Array) -> bool:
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
        if indices and is_ranked(table.numbers(power, infinite=True)):
            match.chosen["beam"] = column
