"""Wireless InSite's propagation paths, ``*.paths.*.p2m``. Each receiver point is a step.

A line's length tells what it is. One number counts the points, and two are a point and its
number of paths. A path has nine, or eight in versions that write no phase. A line such as
``Tx-R-Rx`` follows it. Lines of three, a point's totals and a path's corners, are not needed.
"""

import re
from array import array
from io import BytesIO
from pathlib import Path

import numpy as np

from mmwfilter.errors import FormatError
from mmwfilter.io.containers.text import to_number
from mmwfilter.io.reading import Reading
from mmwfilter.io.roles.rays import Rays, from_decibels

_ROUTE = re.compile(rb'^[ \t"]*Tx-(?:\w+-)*Rx\W*$', re.MULTILINE)


def is_insite(path: Path, text: bytes) -> bool:
    """Tell it by its name, or by the route of one of its first paths."""
    return path.suffix.lower() == ".p2m" or bool(_ROUTE.search(text[:100_000]))


def read_insite(path: Path, text: bytes, reading: Reading) -> Rays:
    """Return the paths to every point, with the received power in dBm as their gain."""
    if not (routes := len(_ROUTE.findall(text))):
        raise ValueError(
            "this Wireless InSite file holds no propagation paths; open the one with '.paths.' "
            "in its name"
        )
    points, width, values = None, 0, array("d")
    announced: list[float] = []
    counts: list[int] = []
    for number, line in enumerate(BytesIO(text), 1):
        cells = re.findall(r'[^\s;"]+', line.decode())
        if len(cells) in (0, 3) or (first := to_number(cells[0], True)) is None:
            continue
        row = [value for cell in cells if (value := to_number(cell, True)) is not None]
        if points is None:
            points = first if len(cells) == 1 else None
        elif len(row) == len(cells) == 2:
            announced.append(row[1])
            counts.append(0)
        elif counts and len(row) == len(cells) and len(row) in ((width,) if width else (8, 9)):
            width, counts[-1] = len(row), counts[-1] + 1
            values.extend(row)
        else:
            raise FormatError(f"{path}, line {number}: this is no line of InSite's path files")
    if (len(counts), counts, sum(counts)) != (points, announced, routes):
        raise ValueError(
            f"its {len(counts)} points and {sum(counts)} paths are not as many as it announces; "
            "this InSite file is truncated or damaged"
        )
    _, _, power, *phase, delay = np.reshape(values, (-1, width)).T[:-4]
    arrival, departure = np.radians(np.reshape(values, (-1, width)).T[-4:]).reshape(2, 2, -1)
    reading.layout = "Wireless InSite paths"
    reading.units = {"delay": "s", "gain": "dBm", "angles": "deg"}
    if phase:
        reading.units["phase"] = "deg"
    else:
        reading.warnings.append("it holds no phases, so each comes from the path's delay alone")
    gain = from_decibels(power, np.radians(phase[0]) if phase else np.zeros_like(power))
    fields = np.vstack([delay, departure, arrival])
    return Rays(np.array(counts), gain, fields, phase="total" if phase else "bare")
