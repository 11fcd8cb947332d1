"""Options that several commands share, and their parsing."""

import inspect
import math
import re
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import asdict, dataclass, fields
from functools import wraps
from pathlib import Path
from typing import Annotated

from typer import Option

from mmwfilter.io.trace import read_trace
from mmwfilter.models.arrays import ULA, UPA, AntennaArray
from mmwfilter.models.trace import Trace

Json = Annotated[bool, Option("--json", help="Print the numbers as JSON.")]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="Folder for plots and data: 'results', or with --json none."),
]
Seed = Annotated[int, Option(help="Seed of the random draws.")]
Jobs = Annotated[int | None, Option(help="Threads; by default one per core.")]
Processes = Annotated[int | None, Option(help="Processes; by default one per core.")]
Cities = Annotated[
    bool, Option("--cities", help="The twelve built-in city routes, each facing two ways.")
]
Antennas = Annotated[int, Option(help="Number of antennas in the linear array.")]
Shape = Annotated[str, Option(help="Antennas: 16 for a ULA, 8x8 for a UPA.")]
Spacing = Annotated[float, Option(help="Element spacing in wavelengths.")]
Snr = Annotated[float, Option(help="The paper's SNR, MN/N0, in dB.")]
Rho = Annotated[float, Option(help="Correlation of the gain from step to step.")]
Sigma = Annotated[float, Option(min=0, max=360, help="RMS angle change per step, in degrees.")]
LoopFilter = Annotated[str, Option("--filter", help="ekf, ukf, lms, nlms or particle.")]
Link = Annotated[
    str | None,
    Option(help="In a Q-D or Sionna file: TX,RX or TX,RX,TX_ARRAY,RX_ARRAY; else the first."),
]
Columns = Annotated[
    list[str] | None, Option(metavar="ROLE=NAME", help="Name the column of a role.")
]
Carrier = Annotated[float | None, Option(help="Carrier of a trace in hertz, such as 60e9.")]


def whole_numbers(flag: str, text: str, example: str) -> list[int]:
    """Parse numbers that are joined by commas or an x."""
    if not re.fullmatch(r"[0-9]{1,9}(\s*[,x×]\s*[0-9]{1,9})*", text.strip().lower()):
        raise ValueError(f"{flag} must look like {example}, got {text!r}")
    return [int(number) for number in re.findall("[0-9]+", text)]


def array(
    flag: str, shape: str, spacing: float, axes: str | None = None, bits: int | None = None
) -> AntennaArray:
    """Parse an array's shape."""
    match whole_numbers(flag, shape, "16 or 8x8"):
        case [size]:
            return ULA(size, spacing, axis=axes or "x", phase_bits=bits)
        case [size1, size2]:
            return UPA(size1, size2, spacing, axes=axes or "yz", phase_bits=bits)
    raise ValueError(f"{flag} must have one or two sizes, got {shape!r}")


def names(text: str) -> list[str]:
    """Parse names that are joined by commas or spaces."""
    return text.lower().replace(",", " ").split()


def pairs(flag: str, items: list[str] | None, example: str) -> dict[str, str]:
    """Parse the values of a flag that may be repeated, each as KEY=VALUE."""
    if malformed := [item for item in items or () if "=" not in item]:
        raise ValueError(f"{flag} must look like {example}, got {malformed[0]!r}")
    return dict(item.split("=", 1) for item in items or ())


def _of_file(help: str, *names: str, metavar: str | None = None) -> object:
    return Option(*names, help=help, metavar=metavar, rich_help_panel="Reading a trace")


@dataclass
class _TraceFlags:
    phase: Annotated[
        str | None, _of_file("bare: without exp(-j2pi*carrier*delay); total: with; lag: negated.")
    ] = None
    arrays: Annotated[
        str | None, _of_file("In Q-D text: the arrays of each node.", metavar="TX,RX")
    ] = None
    turn: Annotated[
        bool, _of_file("Apply the file's rx_orientation and tx_orientation.", "--turn")
    ] = False
    vertical: Annotated[str | None, _of_file("In a table of rays: zenith or elevation.")] = None
    unit: Annotated[
        list[str] | None,
        _of_file(
            "In a table of rays: as angles=deg, phase=rad, delay=ns, gain=db.", metavar="OF=UNIT"
        ),
    ] = None
    column: Annotated[
        list[str] | None, _of_file("In a table of rays: as step=rx_id.", metavar="ROLE=NAME")
    ] = None


_trace_flags: ContextVar[_TraceFlags] = ContextVar("trace_flags")


def with_trace_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that say how to read a trace. They reach `open_trace` by themselves."""

    @wraps(command)
    def run(**arguments: object) -> None:
        flags = _TraceFlags()
        vars(flags).update({field.name: arguments.pop(field.name) for field in fields(flags)})
        token = _trace_flags.set(flags)
        try:
            command(**arguments)
        finally:
            _trace_flags.reset(token)

    own, added = (inspect.signature(each).parameters.values() for each in (command, _TraceFlags))
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *added)]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def open_trace(path: Path, link: str | None, carrier: float | None) -> Trace:
    """Read a trace as the flags describe it."""
    flags = _trace_flags.get(_TraceFlags())
    return read_trace(
        path,
        link=None if link is None else whole_numbers("--link", link, "0,1"),
        carrier=carrier,
        phase=flags.phase,
        arrays=None if flags.arrays is None else whole_numbers("--arrays", flags.arrays, "2,2"),
        turn=flags.turn,
        vertical=flags.vertical,
        units=pairs("--unit", flags.unit, "angles=deg"),
        columns=pairs("--column", flags.column, "step=NAME"),
    )


def refuse_without_trace(**flags: object) -> None:
    """Refuse flags that would have no effect, since no trace was given."""
    for name, value in (flags | asdict(_trace_flags.get(_TraceFlags()))).items():
        if value not in (None, False, []):
            raise ValueError(f"--{name.replace('_', '-')} applies only to a trace file")


def radians(flag: str, degrees: float | None) -> float | None:
    """Convert an angle, if it was given."""
    if degrees is not None and not abs(degrees) <= 360:
        raise ValueError(f"{flag} must be within 360 degrees, got {degrees:g}")
    return None if degrees is None else math.radians(degrees)
