"""One door for every trace format."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.io.containers.arrays import SUFFIXES, read_arrays
from mmwfilter.io.containers.decode import from_arrays
from mmwfilter.io.containers.delimited import read_delimited
from mmwfilter.io.containers.text import read_utf8
from mmwfilter.io.files import blame
from mmwfilter.io.reading import Reading
from mmwfilter.io.roles.phase import PHASES
from mmwfilter.io.roles.rays import UNITS, read_rays
from mmwfilter.io.tools.qd import is_qd, read_qd
from mmwfilter.io.tools.sionna import is_sionna, read_sionna
from mmwfilter.io.trace_file import is_stored, read_stored
from mmwfilter.models.trace import Trace

_ORIENTATIONS = ("rx_orientation", "tx_orientation")


def read_trace(
    path: str | Path,
    *,
    link: Sequence[int] | None = None,
    carrier: float | None = None,
    phase: str | None = None,
    arrays: Sequence[int] | None = None,
    turn: bool = False,
    vertical: str | None = None,
    units: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
) -> Trace:
    """Read a NIST Q-D trace (JSON or text), saved Sionna paths, or a plain table of rays.

    Paths with NaN are dropped, with a warning that counts them.

    Parameters
    ----------
    path : str or path
    link : sequence of int, optional
        ``(tx, rx)`` or ``(tx, rx, tx_array, rx_array)``; by default the file's first. In Sionna's
        arrays the last two are antennas.
    carrier : float, optional
        Hertz. It overrides the file's, and is needed where neither file nor config gives one.
    phase : {"bare", "total", "lag"}, optional
        The file's phase φ: without the propagation term exp(−j2π·carrier·delay), with it, or
        with it and meant as exp(−jφ). Where this has to be assumed, a warning says so.
    arrays : sequence of int, optional
        For Q-D text, how many arrays the transmitter and the receiver have.
    turn : bool
        Turn the rays into each device's frame, by the file's ``rx_orientation`` and
        ``tx_orientation``; see `Trace.turned`.
    vertical : {"zenith", "elevation"}, optional
        For a table of rays, what its vertical angles are. By default as their names say.
    units : mapping, optional
        For a table of rays, the units that its names do not state: ``angles`` and ``phase``
        (deg, rad), ``delay`` (s, ms, us, ns) and ``gain`` (db, power, amplitude).
    columns : mapping, optional
        For a table of rays, names of columns by role: ``step``, ``time``, ``gain``, ``loss``,
        ``phase``, ``delay``, ``aod_azimuth``, ``aod_vertical``, ``aoa_azimuth``,
        ``aoa_vertical``, ``carrier``.

    Returns
    -------
    Trace

    Raises
    ------
    FormatError
        If the file is damaged, ambiguous, truncated or over a limit.
    """
    file = Path(path)
    ids = tuple(check.count("each number of link", n, 0) for n in link or ())
    if len(ids) not in (0, 2, 4):
        raise ValueError(f"link must be (tx, rx) or (tx, rx, tx_array, rx_array), got {link!r}")
    sizes = tuple(check.count("each number of arrays", n) for n in arrays or ())
    if len(sizes) not in (0, 2):
        raise ValueError(f"arrays must be (at the transmitter, at the receiver), got {arrays!r}")
    if carrier is not None and check.positive("carrier", carrier) < 1e6:
        raise ValueError(f"carrier must be in hertz, such as 60e9, got {carrier:g}")
    phase = phase and check.choice("phase", phase, PHASES)
    vertical = vertical and check.choice("vertical angle", vertical, ("zenith", "elevation"))
    for quantity, unit in (units or {}).items():
        check.choice(f"unit of {quantity}", unit, UNITS[check.choice("quantity", quantity, UNITS)])

    reading, binary = Reading(str(file)), file.suffix.lower() in SUFFIXES
    of_tables = {"vertical": vertical, "unit": units, "column": columns}
    with blame(file):
        found, text = (read_arrays(file), b"") if binary else ({}, read_utf8(file))
        if is_stored(found):
            given = {"link": ids, "carrier": carrier, "phase": phase, "arrays": sizes}
            _refuse("a file of write_trace", **given, **of_tables)
            trace = read_stored(found, reading)
        elif is_qd(text):
            _refuse("a Q-D trace", **of_tables)
            trace = read_qd(file, text.decode(), reading, ids, carrier, phase, sizes)
        elif is_sionna(found) and not columns:
            _refuse("Sionna's arrays", arrays=sizes, **of_tables)
            trace = read_sionna(found, reading, ids, carrier, phase)
        else:
            _refuse("a table of rays", link=ids, arrays=sizes)
            table = from_arrays(file, found) if binary else read_delimited(file, text)
            trace, reading = read_rays(table, carrier, phase, vertical, units or {}, columns)
        trace = _oriented(trace, found, turn, reading)
    taken = {name for names in reading.columns.values() for name in names}
    reading.left_out = [name for name in reading.left_out or found if name not in taken]
    reading.notes.append(f"carrier {trace.carrier / 1e9:g} GHz")
    reading.announce(steps=len(trace), rays=int(np.count_nonzero(trace.gain)))
    return trace


def _refuse(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value:
            raise ValueError(f"--{name} does not apply to {kind}")


def _oriented(trace: Trace, arrays: dict[str, Array], turn: bool, reading: Reading) -> Trace:
    held = {name: arrays[name].squeeze() for name in _ORIENTATIONS if name in arrays}
    if not turn:
        if any(angles.any() for angles in held.values()):
            reading.warnings.append(
                "its devices are turned, but the directions stay in the scene's frame; pass --turn"
            )
        return trace
    if not held:
        raise ValueError(f"--turn needs an array {' or '.join(map(repr, _ORIENTATIONS))}")
    reading.columns["orientation"], reading.units["orientation"] = [*held], "rad"
    return trace.turned(*map(held.get, _ORIENTATIONS))
