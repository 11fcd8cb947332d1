"""Powers and gains: their unit, and the marks that radios write for no reading."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.io.roles.layouts import Match
from mmwfilter.io.roles.names import LEVEL, RATIO, says, stated_unit

_HIGHEST = {"dbm": 100.0, "db": 200.0}  # 100 dBm is ten megawatts
_LOWEST = -900.0
_CLEAR = 40.0  # dB between a mark that could be a level and every other value


def linear(
    match: Match, role: str, given: str | None, flag: str, per: float = 10, silent: float = np.nan
) -> Array:
    """Return a role's levels as linear ones, with NaN where there is no reading.

    `given` is the unit from the option `flag`. `per` is the decibels in a factor of ten, and
    `silent` is what −∞ dB becomes.
    """
    column, reading = match[role], match.reading
    values = match.numbers(role, infinite=True)
    stated = {stated_unit(name, LEVEL) for name in column.names}
    if len(stated) > 1 and not given:
        raise ValueError(
            f"the columns taken as the {role} differ in unit; choose them with "
            f"{match.flag} {role}=NAME,NAME"
        )
    unit = stated.pop() if len(stated) == 1 else None
    unit = given if given and (given, unit) != ("db", "dbm") else unit
    negative = np.any(values < 0)
    if unit is None and (negative or _looks_like_decibels(values)):
        if says(column.name, RATIO) or (negative and says(column.name, "rsrp|rssi")):
            unit = "dbm" if negative and not says(column.name, RATIO) else "db"
            (reading.notes if negative else reading.warnings).append(
                f"{column.name!r} has no unit, and is taken as dB; otherwise pass {flag} linear"
            )
        elif not negative:
            reading.warnings.append(
                f"the values look like dB, but have no unit and are taken as linear; "
                f"pass {flag} db or {flag} linear"
            )
    reading.units[role] = {"db": "dB", "dbm": "dBm"}.get(unit or "", "linear")
    if unit not in _HIGHEST:
        match.table.refuse(values < 0, f"a {role} is negative; for dB, pass {flag} db")
        match.table.refuse(values > 1e150, f"a {role} is infinite or far too large")
        if per == 10 and says(column.name, r"\b(?:amp|amplitudes?|mag|magnitudes?)\b"):
            reading.warnings.append(f"{column.name!r} is taken as power; square it if it is not")
        return np.array(values)
    marked = _marks(values, unit)
    if len(marks := np.unique(values[marked & np.isfinite(values)])) > 3:
        cause = f"a {role} is impossible in dB, and too many differ to be marks for no reading"
        match.table.refuse(marked & np.isfinite(values), cause)
    if len(marks):
        shown = ", ".join(f"{mark:g}" for mark in marks)
        reading.warnings.append(f"{shown} {reading.units[role]} is taken as a mark for no reading")
    return np.where(values == -np.inf, silent, 10 ** (np.where(marked, np.nan, values) / per))


def _marks(values: Array, unit: str) -> Array:
    """Where decibels are impossible, or are an extreme whole number far from all the others."""
    marked = (values > _HIGHEST[unit]) | (values < _LOWEST)
    rest = values[~marked & ~np.isnan(values)]
    if len(rest) and (low := rest.min()) < (high := rest.max()):
        odd = high >= 99 or (high == 0 and unit == "dbm")
        if odd and high % 1 == 0 and high - rest[rest < high].max() >= _CLEAR:
            marked |= values == high
        elif low <= -200 and low % 1 == 0 and rest[rest > low].min() - low >= _CLEAR:
            marked |= values == low
    return marked


def _looks_like_decibels(values: Array) -> bool:
    """Linear powers have a few peaks over a low floor. Decibels are tens, and far more even."""
    marked = _marks(values, "db")
    rest = values[~marked & ~np.isnan(values)]
    if len(rest) < 8 or len(np.unique(values[marked])) > 1:
        return False
    return bool(rest.max() >= 6 and 4 * rest.mean() > rest.max() > rest.min() + 3)
