"""One door for every trace format."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.io.containers.arrays import SUFFIXES, read_arrays
from mmwfilter.io.containers.decode import container
from mmwfilter.io.containers.delimited import read_delimited
from mmwfilter.io.containers.table import from_arrays
from mmwfilter.io.containers.text import read_utf8
from mmwfilter.io.files import blame
from mmwfilter.io.reading import Reading
from mmwfilter.io.roles.phase import PHASES
from mmwfilter.io.roles.ray_table import UNITS, read_ray_table
from mmwfilter.io.roles.rays import to_trace
from mmwfilter.io.tools.blocks import has_blocks, read_blocks
from mmwfilter.io.tools.insite import is_insite, read_insite
from mmwfilter.io.tools.ns3 import is_ns3, read_ns3
from mmwfilter.io.tools.qd import is_qd_json, read_qd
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
    """Read the rays of one link over time.

    The file may come from NIST Q-D (JSON or text), Sionna, Wireless InSite, ns-3's mmWave module
    or `write_trace`, or be a plain table of rays. Paths with NaN are dropped, with a warning.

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
        What the vertical angles of a table of rays or an ns-3 trace are. By default as their
        names or values show.
    units : mapping, optional
        For a table of rays, the units that its names do not state: ``angles`` and ``phase``
        (deg, rad), ``delay`` (s, ms, us, ns) and ``gain`` (db, power, amplitude).
    columns : mapping, optional
        For a table of rays, names of columns by role: ``step``, ``time``, ``gain``, ``loss``,
        ``phase``, ``delay``, ``aod_azimuth``, ``aod_vertical``, ``aoa_azimuth``,
        ``aoa_vertical``, ``carrier``, ``valid``.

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
    # Sionna's scene.frequency is an array of one value.
    carrier = None if carrier is None else check.positive("carrier", np.squeeze(np.array(carrier)))
    if carrier and carrier < 1e6:
        raise ValueError(f"carrier must be in hertz, such as 60e9, got {carrier:g}")
    phase = phase and check.choice("phase", phase, PHASES)
    vertical = vertical and check.choice("vertical angle", vertical, ("zenith", "elevation"))
    for quantity, unit in (units or {}).items():
        check.choice(f"unit of {quantity}", unit, UNITS[check.choice("quantity", quantity, UNITS)])

    reading = Reading(str(file))
    given = {"link": ids, "arrays": sizes, "vertical": vertical, "unit": units, "column": columns}

    def refuse_all_but(kind: str, *allowed: str, **more: object) -> None:
        for name, value in (given | more).items():
            if value and name not in allowed:
                raise ValueError(f"--{name} does not apply to {kind}")

    with blame(file):
        found = read_arrays(file) if file.suffix.lower() in SUFFIXES else {}
        text = b"" if (decode := container(file)) else read_utf8(file)
        if is_stored(found):
            refuse_all_but("a file of write_trace", carrier=carrier, phase=phase)
            rays = None
        elif is_insite(file, text):
            refuse_all_but("Wireless InSite's paths")
            rays = read_insite(file, text, reading)
        elif is_qd_json(text):
            refuse_all_but("Q-D JSON", "link")
            rays = read_qd(file, text, reading, ids, sizes)
        elif (blocks := has_blocks(text) and read_blocks(file, text)) and is_ns3(blocks):
            refuse_all_but("an ns-3 trace", "vertical")
            rays = read_ns3(blocks, reading, vertical)
        elif blocks:
            refuse_all_but("Q-D text", "link", "arrays")
            rays = read_qd(file, blocks, reading, ids, sizes)
        elif is_sionna(found) and not columns:
            refuse_all_but("Sionna's arrays", "link")
            rays = read_sionna(found, reading, ids, carrier)
        else:
            refuse_all_but("a table of rays", "vertical", "unit", "column")
            decode = decode or partial(read_delimited, data=text)
            table = from_arrays(file, found) if found else decode(file)
            rays, reading = read_ray_table(table, carrier, vertical, units or {}, columns)
        trace = to_trace(rays, reading, carrier, phase) if rays else read_stored(found, reading)
        trace = _oriented(trace, found, turn, reading)
    taken = {name for names in reading.columns.values() for name in names}
    reading.left_out = [name for name in reading.left_out or found if name not in taken]
    reading.notes.append(f"carrier {trace.carrier / 1e9:g} GHz")
    reading.announce(steps=len(trace), rays=int(np.count_nonzero(trace.gain)))
    return trace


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
