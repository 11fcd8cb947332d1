"""When each row was measured: slot and frame numbers, time stamps and dates."""

import re
import warnings
from contextlib import suppress

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.io.containers.table import Column
from mmwfilter.io.roles.layouts import Match, named
from mmwfilter.io.roles.names import SCALES, TIME, says, stated_unit
from mmwfilter.io.roles.shapes import has_clock_times

FRAMES = 1024  # after which 5G's system frame number restarts

_PER_SUBFRAME = [2**numerology for numerology in range(7)]
_PER_FRAME = [10 * slots for slots in _PER_SUBFRAME]
_CLOCK_TIME = r"(?i)^(.*?)(\d{1,2}):(\d\d)(?::(\d\d))?(?:[.,:](\d+))?\s*([ap]m)?(.*)$"
_FRACTION = "(?:tv)?(?:frac|[mun]|milli|micro|nano)sec(?:ond)?s?"
_SFN = "sfn|system"
_DAY, _FRAME = 86_400, 0.01  # seconds


def find(match: Match, by_time: bool) -> str | None:
    """Return the role that says when each row was measured, and put that axis first."""
    roles = ["time"] if by_time or "time" in match.chosen else ["slot", "frame", "time"]
    if "frame" not in match.chosen and any(says(c.name, _SFN) for c in match.candidates("frame")):
        roles.sort(key="frame".__eq__)  # time stamps are finer than frames of 10 ms
    rows = [c for c in match.table.columns if c.shape == match.shape[:1] and c is not match.main]
    if not any(map(match.candidates, roles)) and (stamps := [*filter(has_clock_times, rows)]):
        match.chosen["time"] = stamps[0]
    if role := next((role for role in roles if match.column(role, counts=True)), None):
        match.orient(role)
        return role
    if by_time:
        raise ValueError("--slot-time needs time stamps; name them with --column time=NAME")
    match.reading.notes.append("each row is a slot")
    return None


def warn_of_pauses(match: Match, slot: Array) -> None:
    """Warn of an unused column that rises evenly, but for pauses which the slots do not show."""
    steps = np.diff(slot.reshape(len(slot), -1)[:, 0])
    for column in (c for c in match.unused() if c.shape == slot.shape[:1] and c.size > 7):
        values = _seconds(column.cells) if has_clock_times(column) else np.ma.getdata(column.cells)
        if values is None or values.dtype.kind not in "iuf":
            continue
        with np.errstate(all="ignore"):
            gaps = np.diff(values.astype(float))[steps > 0] / steps[steps > 0]
            moves = gaps[gaps != 0]
            usual = np.median(moves) if len(moves) > 6 else 0
            even = usual > 0 and np.mean(abs(moves / usual - 1) < 0.4) > 0.8
        if even and np.mean(moves < 0) < 0.02 and moves.max() > 2.5 * usual:
            match.reading.warnings.append(
                f"{column.name!r} rises evenly but for pauses, which are not taken as missed "
                "slots; if it is a time, pass --column time=NAME"
            )


def counter(match: Match, role: str) -> Array | None:
    """Return the whole numbers of a role that counts, if the table has it."""
    if not (column := match.column(role, counts=True)):
        return None
    values = match.numbers(role)
    match.table.refuse(np.isnan(values), f"column {column.name!r} is empty")
    cause = f"{column.name!r} is not a whole number; for a time, use --column time="
    cause += ", and if it holds both a frame and a slot, call it frame.slot" * (role == "slot")
    match.table.refuse(values % 1 != 0, cause)
    return values


def _rising(match: Match, role: str, values: Array) -> Array:
    falls = np.diff(values.ravel(), prepend=values.flat[0]).reshape(values.shape) < 0
    match.table.refuse(falls, f"column {match[role].name!r} falls; sort the rows by it")
    return values


def unwrap(values: Array, period: float, elapsed: Array | None = None) -> Array:
    """Count on where numbers restart, which is where they fall by over half their period.

    A clock's `elapsed` time, in their unit, also shows pauses of whole periods.
    """
    steps = np.diff(values.ravel(), prepend=values.flat[0])
    if elapsed is None:
        restarts = steps < -period / 2
    else:
        restarts = np.rint((np.diff(elapsed.ravel(), prepend=0) - steps) / period)
    return values + period * np.cumsum(restarts).reshape(values.shape)


def _elapsed_frames(match: Match) -> Array | None:
    """The time since the first row in frames, if one column gives it in a known unit."""
    options = match.candidates("time", lambda column: column.shape == match.shape[:1])
    if len(options) == 1 and (stated_unit(options[0].name, TIME) or has_clock_times(options[0])):
        seconds = times(match)
        return None if seconds is None else match.spread("time", seconds / _FRAME)
    return None


def slot_numbers(match: Match, per_frame: int | None) -> Array:
    """Return slots that count on through the frames, in the main shape."""
    found = {role: counter(match, role) for role in ("frame", "subframe", "slot")}
    counts = {role: match.spread(role, v) for role, v in found.items() if v is not None}
    if "slot" not in counts and not np.ptp(counts.get("subframe", 0)):
        counts.pop("subframe", None)
    finest, slot = [*counts.items()][-1]
    outer, sizes = counts.get("frame"), _PER_FRAME
    if outer is not None and outer.max() < FRAMES:
        of_5g = len(counts) > 1 or says(match["frame"].name, _SFN)
        outer = unwrap(outer, FRAMES, _elapsed_frames(match) if of_5g else None)
    if outer is not None:
        _rising(match, "frame", outer)
    if (sub := counts.get("subframe")) is not None:
        outer = unwrap(sub, 10) if outer is None else 10 * outer + sub if sub.max() < 10 else sub
        sizes = _PER_SUBFRAME
    if outer is not None and finest != "slot":
        return _rising(match, finest, outer)

    rises = np.diff(slot.ravel()).min(initial=0) >= 0
    if outer is None and rises:
        return slot
    if outer is None and match.column("time", counts=True):  # it sees pauses that slots cannot
        del match.reading.columns["slot"]
        return slots_from_times(match, None)
    if per_frame:
        sizes = [per_frame if sub is None else max(1, per_frame // 10)]
    if outer is not None:
        if not np.ptp(outer) or (rises and slot.max() >= _PER_FRAME[-1]):
            return _rising(match, "slot", slot)
        for size in sizes:  # the slot may count on by itself, through subframes or frames
            if not np.ptp((outer - slot // size) % (FRAMES if sub is None else 10)):
                return _rising(match, "slot", outer * size + slot % size) if not rises else slot
    size = sizes[0] if per_frame else _frame_size(slot.ravel(), outer, sizes)
    if size is None and outer is None:
        return _rising(match, "slot", slot)
    if size is None or np.ptp(slot) >= size:
        raise ValueError(
            f"the slots, {slot.min():g} to {slot.max():g}, restart in every frame, and do not "
            "show its length; pass the right --slots-per-frame"
        )
    match.reading.notes.append(f"{size} slots a {'frame' if sub is None else 'subframe'}")
    if outer is None:
        match.reading.warnings.append(
            "the slots restart, and with no frame number a pause of whole frames cannot be seen"
        )
    return _rising(match, "slot", unwrap(slot, size) if outer is None else outer * size + slot)


def _frame_size(slot: Array, frame: Array | None, sizes: list[int]) -> int | None:
    """The least of the sizes that holds the slots, if the log runs on across a frame's end."""
    size = next((size for size in sizes if size > slot.max()), None)
    if size is None or slot.min() < 0:
        return None
    steps = np.diff(slot)
    turns = steps < 0 if frame is None else np.diff(frame.ravel())
    inside, across = steps[(turns == 0) & (steps > 0)], steps[turns == 1] + size
    seen = np.isin(across, [1, *np.unique(inside)]).any() or slot.max() == size - 1
    return size if len(across) and seen else None


def times(match: Match) -> Array | None:
    """Return the time since the first row, in seconds if the unit is known; None if unreadable."""
    column = match["time"]
    cells = np.ma.getdata(column.cells)
    if cells.dtype.kind in "OU" and not len(column.sample()):
        match.table.refuse(cells != cells, f"column {column.name!r} is empty")
        match.table.refuse_totals(column)
        match.reading.units["time"] = "dates"
        day = _beside_time(match, "date|day")
        if day and not re.search(r"\d[-/]\w+[-/]\d|\d\.\d+\.\d", str(cells.flat[0])):
            cells = np.char.add(np.char.add(match.table.labels(day), " "), cells.astype(str))
            match.reading.columns["time"] = [day.name, column.name]
        seconds = _seconds(cells)
        return None if seconds is None else (seconds - seconds[0]).reshape(cells.shape)
    values = match.numbers("time")
    match.table.refuse(np.isnan(values), f"column {column.name!r} is empty")
    if cells.dtype.kind == "i" and cells.ndim == 1:  # nanoseconds since 1970 overfill a float
        values = (cells.astype(np.int64) - cells[0]).astype(float)
    values = (values - values.flat[0]) * SCALES[match.unit("time", TIME) or "s"]
    if (part := _beside_time(match, _FRACTION)) and not np.any(values % 1):
        unit = stated_unit(part.name, TIME) or "s"
        fraction = match.table.numbers(part) * SCALES[unit]
        if np.all((fraction >= 0) & (fraction < 1)):
            match.reading.columns["time"] = [column.name, part.name]
            return values + (fraction - fraction.flat[0])
    return values


def _beside_time(match: Match, pattern: str) -> Column | None:
    """The column that completes the time stamps: their date, or their fraction of a second."""
    return next((c for c in named(match.table, pattern) if c.shape == match["time"].shape), None)


def known_times(match: Match) -> Array:
    """Return `times`, refusing those that cannot be read."""
    if (values := times(match)) is None:
        raise ValueError(f"{match['time'].name!r} holds neither numbers nor dates that are known")
    return values


def _seconds(cells: Array) -> Array | None:
    """The seconds of dates, times of day, or both, as a vector."""
    import pandas as pd

    with suppress(ValueError, OverflowError):
        dates = pd.to_datetime(cells.ravel(), format="ISO8601", utc=True)
        return np.asarray((dates - dates[0]) / pd.Timedelta(seconds=1))
    stamps, rows = np.unique(cells.astype(str).ravel(), return_inverse=True)
    days, seconds = [], []
    for stamp in stamps:
        found = re.match(_CLOCK_TIME, stamp[:100])
        day, hour, minute, second, part, half, rest = (
            found.groups("") if found else (stamp, *[""] * 6)
        )
        if part and not second:  # a spreadsheet's minutes and seconds
            hour, minute, second = "", hour, minute
        hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
        seconds.append(3600 * hours + 60 * int(minute or 0) + float(f"0{second}.{part}"))
        days.append(day.strip(" T,_[") + (rest if re.fullmatch(r" \d{4}", rest) else ""))
    names, which = np.unique(days, return_inverse=True)
    clock = np.array(seconds)[rows]
    if len(names) == 1:
        hourly = not re.search(r":\d\d:|:\d\d$|m$", stamps[0].lower())
        return unwrap(clock, 3600 if hourly else _DAY) if len(stamps) == 1 or clock.any() else None
    options = []
    for day_first in (False, True):  # of 01/02 to 02/02, a log spans a day rather than a month
        with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
            dates = pd.to_datetime(names, dayfirst=day_first)
            offsets = np.asarray((dates - dates[0]) / pd.Timedelta(seconds=1))
            options += [offsets[which][rows] + clock] if np.isfinite(offsets).all() else []
    return min(options, key=np.ptp, default=None)


def ticks(stamps: Array) -> tuple[Array, float | None]:
    """Number distinct, rising stamps by their regular period, so that a pause leaves a gap.

    Returns the numbers and the period. Stamps that have none are numbered one by one, except
    across a pause that is far longer than their other gaps.
    """
    gaps, count = np.diff(stamps), np.arange(len(stamps))
    for share in (0.5, 0.1) if len(gaps) else ():  # the usual gap, unless most slots are missed
        period = np.quantile(gaps, share, method="lower")
        period = gaps[abs(gaps / period - 1) < 0.5].mean()
        steps = np.rint(gaps / period)
        if np.mean((abs(gaps / period - steps) < 0.35) & (steps > 0)) >= 0.85:
            period = _fitted(gaps, steps == 1) or period
            missed = np.append(0, np.cumsum(np.rint(gaps / period))) - count
            missed = np.minimum.accumulate(missed[::-1])[::-1]  # a late stamp is no pause
            return missed - missed[0] + count, float(period)
    if len(gaps) < 10:
        return count, None
    long = gaps > 5 * np.quantile(gaps, 0.9)
    return np.append(0, np.cumsum(np.where(long, np.rint(gaps / gaps[~long].mean()), 1))), None


def _fitted(gaps: Array, single: Array) -> float:
    """The least-squares period of the unbroken runs of stamps, in which jitter averages out."""
    run = np.cumsum(~single)[single]
    length = np.bincount(run)[run]
    place = np.arange(len(run)) - np.searchsorted(run, run) + 1.0
    return float(np.average(gaps[single], weights=place * (length + 1 - place))) if len(run) else 0


def slots_from_times(match: Match, slot_time: float | None) -> Array:
    """Return the slot of each time stamp, in the main shape."""
    name, reading = match["time"].name, match.reading
    if (values := times(match)) is None:
        reading.warnings.append(f"{name!r} holds no dates that are known, so pauses are closed up")
        labels = match.table.labels(match["time"])
        return match.spread(
            "time", np.cumsum(labels != np.roll(labels, 1)) - (labels[0] != labels[-1])
        )
    values = _rising(match, "time", match.spread("time", values))
    if slot_time:
        return np.floor(values / slot_time + 0.5)
    stamps, rows = np.unique(values.ravel(), return_inverse=True)
    numbers, period = ticks(stamps)
    if period:
        reading.notes.append(f"a slot lasts {period:.4g}{' s' if 'time' in reading.units else ''}")
    elif len(stamps) > 1:
        reading.warnings.append(
            f"{name!r} has no regular period, so each new time is taken as the next slot and "
            "short pauses are closed up; to keep them, pass --slot-time"
        )
    pauses = np.count_nonzero(np.diff(numbers) > 2)
    if pauses > max(3, len(numbers) / 50) and numbers[-1] > 4 * len(numbers):
        reading.warnings.append(
            "the pilots come in bursts, with missed slots between; if a burst is one slot, pass "
            "its period with --slot-time"
        )
    return numbers[rows].reshape(values.shape)
