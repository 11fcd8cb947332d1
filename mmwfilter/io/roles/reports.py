"""Which sweep and which beam each power in a table belongs to."""

from collections.abc import Callable
from shlex import quote
from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.io.roles import clock
from mmwfilter.io.roles.layouts import Match
from mmwfilter.io.roles.matrix import beam_numbers, fill_grid
from mmwfilter.io.roles.names import PANEL, says
from mmwfilter.io.roles.shapes import numbers_in_names

_MOST_BEAMS = 4096  # from here on, a beam's number is a label and not a place in the codebook


class Gathered(NamedTuple):
    """Where a table's values belong among sweeps and beams."""

    arrange: Callable[[Array], Array]  # from the shape of the powers' column to (sweeps, beams)
    numbers: tuple[Array, ...]  # of the beams along each axis of the codebook
    rows: Array  # the table's first row of each sweep, if it has rows for them


def from_rows(match: Match, powers: Array) -> Gathered:
    """Return the sweeps of rows that each hold all beams, whose numbers may be in their names."""
    numbers = numbers_in_names(match.main.names) if match.shape == match.main.shape else None
    numbers = np.arange(powers[0].size) if numbers is None else numbers
    return Gathered(lambda v: v.reshape(len(v), -1), (numbers,), np.arange(len(powers)))


def from_lists(match: Match, powers: Array) -> Gathered:
    """Return the sweeps of rows that each list some beams and their `powers`."""
    beams = match.numbers("beam")
    rows, places = np.nonzero(_named(match, beams, powers))
    ids, index = _beam_index(match, "beam", beams[rows, places], len(powers))

    def arrange(values: Array) -> Array:
        return fill_grid(match, (rows, index), values[rows, places], rows, len(values))

    return Gathered(arrange, (ids,), np.arange(len(powers)))


def from_reports(match: Match, powers: Array) -> Gathered:
    """Return the sweeps of rows of one report each, in any order."""
    table, segment = match.table, match.column("segment", counts=True)
    if link := match.other_links():
        raise ValueError(
            f"the reports are of several links, as {link.name!r} varies; keep one, or take each "
            f"as a pass with --segments {quote(link.name)}"
        )
    ends = [role for role in ("beam", "rx_beam", "tx_beam") if role in match.reading.columns]
    numbers = np.array([beam_numbers(table, match[role]) for role in ends])
    for column in (match[role] for role in ends):
        if isinstance(label := column.cells[0], str) and not any(map(str.isdigit, label)):
            match.reading.notes.append(f"{column.name!r} is numbered in the order of appearance")
    rows = np.flatnonzero(np.all([_named(match, beams, powers) for beams in numbers], axis=0))
    beams = np.zeros(len(powers), int)
    for end in numbers:
        beams = np.unique(beams * len(end) + _ranks(end), return_inverse=True)[1]

    passes = _ranks(beam_numbers(table, segment) if segment else np.zeros(len(powers)))
    sweep = _sweep_numbers(match, passes * (passes.max() + 1 < len(powers)), beams)
    if panel := match.other_links(PANEL):
        match.reading.warnings.append(
            f"{panel.name!r} varies, but beams of one number are taken as the same beam; to tell "
            f"them apart, pass --column rx_beam={panel.name} --column tx_beam=NAME"
        )
    count = int(sweep.max()) + 1
    axes = [_beam_index(match, r, end[rows], count) for r, end in zip(ends, numbers, strict=True)]
    ids, index = zip(*axes, strict=True)
    if len(ends) > 1:
        match.reading.notes.append(f"the pairs form a grid of {len(ids[0])}x{len(ids[1])}")

    def arrange(values: Array) -> Array:
        return fill_grid(match, (sweep[rows], *index), values[rows], rows, count).reshape(count, -1)

    return Gathered(arrange, ids, np.unique(sweep, return_index=True)[1])


def _ranks(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1]


def _named(match: Match, beams: Array, powers: Array) -> Array:
    """Mark the reports that are of a beam. One of no reading may have none, or −1."""
    match.table.refuse(np.isnan(beams) & ~np.isnan(powers), "a power has no beam")
    return (beams >= 0) | ~np.isnan(powers)


def _beam_index(match: Match, role: str, numbers: Array, sweeps: int) -> tuple[Array, Array]:
    """The beams' numbers, and each report's place among them.

    Unless every sweep is full, a beam that is never reported keeps its place.
    """
    if not len(numbers):
        raise ValueError("no beam has a reading")
    ids, index = np.unique(numbers, return_inverse=True)
    places = ids[0] >= 0 and ids[-1] < _MOST_BEAMS and not np.any(ids % 1)
    places = places and not says(match[role].name, "angle|az|deg")
    if places and len(numbers) < sweeps * len(ids):
        ids = np.arange(int(ids[0] == 1), ids[-1] + 1)
        index = (numbers - ids[0]).astype(int)
    if ids[0] or ids[-1] != len(ids) - 1:
        match.reading.notes.append(f"{role}s {ids[0]:g} to {ids[-1]:g} are columns from 0")
    return ids, index


def _stamps(match: Match) -> tuple[Array | None, bool]:
    """What puts the reports in order, and whether it is the number of their sweep."""
    stamps: Array | None = None
    wanted = match.by_user & {"sweep", "time", "frame", "subframe", "slot"}
    if (not wanted or "sweep" in wanted) and (column := match.column("sweep", counts=True)):
        numbers = beam_numbers(match.table, column)
        match.table.refuse(np.isnan(numbers), f"column {column.name!r} is empty")
        if wanted or len(np.unique(numbers)) < len(numbers):
            return numbers, True
        stamps = numbers  # they number the reports
    if (not wanted or "time" in wanted) and match.column("time", counts=True):
        return clock.known_times(match), False
    if (frame := clock.counter(match, "frame")) is not None:
        stamps = clock.unwrap(frame, clock.FRAMES)
        if np.diff(stamps).min() < 0:  # the rows are in no order, so look for one restart
            split = np.diff(np.unique(frame)).max() > clock.FRAMES / 2
            stamps = frame + split * clock.FRAMES * (frame < clock.FRAMES / 2)
    for role in ("subframe", "slot"):
        if (inner := clock.counter(match, role)) is not None:
            # The end of a frame is made wider than any gap inside it.
            stamps = inner if stamps is None else stamps * 3 * (np.ptp(inner) + 1) + inner
    return stamps, False


def _sweep_numbers(match: Match, passes: Array, beams: Array) -> Array:
    """Which sweep each report belongs to, counted from 0 through all passes."""
    stamps, exact = _stamps(match)
    stamps = np.arange(len(beams), dtype=float) if stamps is None else stamps
    order = np.lexsort((stamps, passes))
    beams, gaps = beams[order], np.diff(stamps[order])
    gaps[np.diff(passes[order]) != 0] = np.inf
    ends = gaps > 0 if exact else _burst_ends(gaps, beams)
    if not exact and ends.all():
        ends = _cycle_ends(beams) | np.isinf(gaps)
    sweep = np.empty(len(order), int)
    sweep[order] = np.append(0, np.cumsum(ends))
    return sweep


def _burst_ends(gaps: Array, beams: Array) -> Array:
    """Part reports at the gaps in time that stand out, so that no beam comes twice in a burst."""
    sizes = np.unique(gaps[gaps > 0])
    for limit in sizes[:-1][sizes[1:] > 1.9 * sizes[:-1]][::-1]:
        cells = np.append(0, np.cumsum(gaps > limit)) * (beams.max() + 1) + beams
        if np.mean(gaps > limit) <= 0.5 and np.all(np.diff(np.sort(cells))):
            return gaps > limit
    return gaps > 0


def _cycle_ends(beams: Array) -> Array:
    """Part reports that come one by one, where the order of the beams starts again."""
    size, steps = beams.max() + 1, np.diff(beams)
    rounds = beams[: len(beams) // size * size].reshape(-1, size)
    whole = size > 1 and len(rounds) > 1 and np.all(np.sort(rounds) == np.arange(size))
    if np.mean(steps == 1) >= 0.5 and not (whole and np.all(rounds == rounds[0])):
        return steps <= 0
    if whole:
        return np.arange(1, len(beams)) % size == 0
    raise ValueError(
        "nothing shows which reports make one sweep, as they share no time and the beams do not "
        "come in turn; name the column that does with --column sweep=NAME"
    )
