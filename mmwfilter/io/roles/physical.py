"""Whether what was read can be what a radio measures, whichever format it came in."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.io.containers.table import Column
from mmwfilter.io.reading import Reading, listed
from mmwfilter.io.roles import names
from mmwfilter.io.roles.layouts import Match
from mmwfilter.io.roles.levels import marks

_FLAT_DB = 1.0  # a contrast between beams that is too small to track
_FEWEST = 12  # pairs of readings from which a contrast can be judged


def check_rays(reading: Reading, step: Array, gain: Array, fields: Array, carrier: float) -> None:
    """Refuse rays that no link has, and warn of those that few have.

    The arguments are as in `Rays`, with each ray's `step`.
    """
    if carrier < 1e6:
        raise ValueError(f"its carrier, {carrier:g}, is not in hertz; pass --carrier")
    outside = (abs(fields[1::2] - np.pi / 2) > np.pi / 2 + 1e-3).any(axis=0)
    faults = {
        "a gain is over 300 dB": abs(gain) > 1e15,
        "a delay is over 1 s, so the delays are not in the unit that was taken": abs(fields[0]) > 1,
        # A few diffuse rays may be drawn beyond a pole.
        "a zenith angle is not within 0° to 180°; it may be an elevation, or in another unit": (
            outside & (outside.sum() > len(gain) / 10)
        ),
    }
    for fault, bad in faults.items():
        if bad.any():
            raise ValueError(f"in step {step[bad.argmax()]}, {fault}")
    doubts = {
        "most paths are over 300 km long; check the unit of the delays": abs(fields[0]) > 1e-3,
        "most gains are over 40 dB; a loss must be given as a negative gain": abs(gain) > 100,
    }
    reading.warnings += [doubt for doubt, odd in doubts.items() if 2 * odd.sum() > len(gain)]


def check_sweeps(match: Match, powers: Array, arrange: Callable[[Array], Array]) -> None:
    """Object to powers (sweeps, beams) that ignore the beam, as a level after gain control does.

    `arrange` lays out any column of the powers' shape as they are laid out.
    """
    with np.errstate(divide="ignore"):
        own, spread = _contrast(10 * np.log10(powers))
    flat, rivals = own <= spread / 2 < _FLAT_DB, []
    for column in match.unused() if "power" not in match.by_user else ():
        if column.shape == match.main.shape and (flat or _is_level(column)):
            with suppress(ValueError):  # words among its numbers
                values = match.table.numbers(column, infinite=True)
                values = np.where(marks(values, "dbm"), np.nan, values)
                values = arrange(values if match.shape == column.shape else values.T)
                contrast, wider = _contrast(np.where(powers > 0, values, np.nan))
                # Two measures of the received power differ by a constant, however few they are.
                received = _is_level(column, names.RECEIVED) and wider > 1.3 * max(spread, _FLAT_DB)
                rivals += [column.name] * (received or contrast > 2 * max(own, _FLAT_DB))
    if rivals:
        raise ValueError(
            f"{match.main.name!r} changes far less with the beam than {listed(rivals)}, as a level "
            f"after gain control does; choose the power with {match.flag} power=NAME"
        )
    if flat:
        match.reading.warnings.append(
            "the powers hardly depend on the beam; a level after gain control cannot be tracked"
        )


def _is_level(column: Column, words: str = f"{names.POWER}|{names.RECEIVED}|{names.RATIO}") -> bool:
    """Tell a column that its name makes a received level, and not a linear one."""
    name = column.place[1]
    other = names.says(name, names.NOT_POWER) or names.stated_unit(name, names.LEVEL) == "linear"
    return bool(names.says(name, words) and not other)


def _contrast(decibels: Array) -> tuple[float, float]:
    """The deviation between beams in dB: the part that is no noise, and all of it.

    Noise does not recur in the next sweep or in the next beam. With too few readings to see
    that, the first is NaN.
    """
    levels = np.ma.masked_invalid(decibels[:2000])
    levels = levels[levels.count(axis=1) > 1]
    levels = levels - levels.mean(axis=1, keepdims=True)
    products = levels[1:] * levels[:-1], levels[:, 1:] * levels[:, :-1]
    shared = [max(0.0, float(each.mean())) for each in products if each.count() >= _FEWEST]
    return max(shared, default=np.nan) ** 0.5, float(levels.std()) if levels.size else np.nan
