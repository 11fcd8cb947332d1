"""Powers and gains: their unit, and the marks that radios write for no reading."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.io.roles.layouts import Match
from mmwfilter.io.roles.names import LEVEL, RATIO, says, stated_unit

_HIGHEST = {"dbm": 100.0, "db": 200.0}  # 100 dBm is ten megawatts
_LOWEST = -900.0
_CLEAR = 40.0  # dB between a mark that could be a level and every other value
_FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y", "ok", "pass", "valid", "wahr", "vrai"), True)
_FLAGS |= dict.fromkeys(("0", "false", "f", "no", "n", "fail", "invalid", "falsch", "faux"), False)
_FLAGS["nan"] = False


def where_valid(match: Match, values: Array, otherwise: float = np.nan) -> Array:
    """Return measurements without those that a column such as ``valid`` rules out."""
    if not (column := match.column("valid", counts=True)):
        return values
    cells = np.stack([p.cells for p in column.parts], axis=1) if column.parts else column.cells
    words, index = np.unique(np.ma.getdata(cells).astype(str), return_inverse=True)
    flags = [_FLAGS.get(word.strip().lower().removesuffix(".0")) for word in words]
    if None in flags:
        del match.reading.columns["valid"]
        match.reading.warnings.append(f"{column.name!r} is not just 1 and 0, and is left out")
        return values
    valid = np.array(flags)[index].reshape(cells.shape) ^ ("invalid" in column.name.lower())
    valid = valid if match.shape == match.main.shape else valid.T
    return np.where(match.spread("valid", valid), values, otherwise)


def linear(
    match: Match, role: str, given: str | None, flag: str, per: float = 10, silent: float = np.nan
) -> Array:
    """Return a role's levels as linear ones, with NaN where there is no reading.

    `given` is the unit from the option `flag`. `per` is the decibels in a factor of ten, and
    `silent` is what −∞ dB becomes. Where that is 0, a floor far below all else is a null too.
    """
    column, reading = match[role], match.reading
    values = where_valid(match, match.numbers(role, infinite=True))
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
    marked = marks(values, unit, floors=bool(silent))
    if len(found := np.unique(values[marked & np.isfinite(values)])) > 3:
        cause = f"a {role} is impossible in dB, and too many differ to be marks for no reading"
        match.table.refuse(marked & np.isfinite(values), cause)
    if len(found):
        shown = ", ".join(f"{mark:g}" for mark in found)
        reading.warnings.append(f"{shown} {reading.units[role]} is taken as a mark for no reading")
    return np.where(values == -np.inf, silent, 10 ** (np.where(marked, np.nan, values) / per))


def marks(values: Array, unit: str, floors: bool = True) -> Array:
    """Return where decibels are impossible, or are an extreme value apart from all others.

    With `floors`, the lowest may be an ordinary level, if it lies below a gap like no other, or if
    values pile up on it and the readings stop short of it.
    """
    marked = (values > _HIGHEST[unit]) | (values < _LOWEST)
    levels, counts = np.unique(values[~marked & ~np.isnan(values)], return_counts=True)
    if len(gaps := np.diff(levels)):
        low, high = levels[[0, -1]]
        if (high >= 99 or (high == 0 and unit == "dbm")) and high % 1 == 0 and gaps[-1] >= _CLEAR:
            marked, gaps = marked | (values == high), gaps[:-1]
    if len(gaps) and (low % 1 == 0 or (floors and low <= -99 and counts[0] > 1)):
        far = gaps[0] >= _CLEAR and low <= (-99 if floors else -200)
        least = 10 if counts[0] > 1 else 20 if low <= -99 else np.inf  # once, it may be a fade
        if floors and len(gaps) > 4:
            piled = low <= -99 and counts[0] > 3 * counts[1:5].max()
            far |= gaps[0] > max(least, 3 * gaps[1:].max())
            far |= piled and gaps[0] > max(3, 2 * gaps[1:5].max())
        marked |= (values == low) & far
    return marked


def _looks_like_decibels(values: Array) -> bool:
    """Linear powers have a few peaks over a low floor. Decibels are tens, and far more even."""
    marked = marks(values, "db")
    rest = values[~marked & ~np.isnan(values)]
    if len(rest) < 8 or len(np.unique(values[marked])) > 1:
        return False
    return bool(rest.max() >= 6 and 4 * rest.mean() > rest.max() > rest.min() + 3)
