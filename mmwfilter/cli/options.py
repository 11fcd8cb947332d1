"""Options that several commands share, and their parsing."""

import math
import re
from pathlib import Path
from typing import Annotated

from typer import Option

from mmwfilter.io.trace import read_trace
from mmwfilter.models.trace import Trace

Json = Annotated[bool, Option("--json", help="Print the numbers as JSON.")]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="Folder for plots and data: 'results', or with --json none."),
]
Seed = Annotated[int, Option(help="Seed of the random draws.")]
Jobs = Annotated[int | None, Option(help="Threads; by default one per core.")]
Antennas = Annotated[int, Option(help="Antennas of the array.")]
Spacing = Annotated[float, Option(help="Element spacing in wavelengths.")]
Snr = Annotated[float, Option(help="The paper's SNR, MN/N0, in dB.")]
Rho = Annotated[float, Option(help="Correlation of the gain from step to step.")]
Sigma = Annotated[float, Option(min=0, max=360, help="Deviation of an angle's step, in degrees.")]
LoopFilter = Annotated[str, Option("--filter", help="ekf, ukf, lms, nlms or particle.")]
Link = Annotated[
    str | None, Option(help="In a Q-D JSON file: TX,RX or TX,RX,TX_ARRAY,RX_ARRAY; else the first.")
]
Carrier = Annotated[float | None, Option(help="Carrier of a trace in hertz, such as 60e9.")]


def whole_numbers(flag: str, text: str, example: str) -> list[int]:
    """Parse numbers that are joined by commas or an x."""
    if not re.fullmatch(r"[0-9]{1,9}(\s*[,x×]\s*[0-9]{1,9})*", text.strip().lower()):
        raise ValueError(f"{flag} must look like {example}, got {text!r}")
    return [int(number) for number in re.findall("[0-9]+", text)]


def open_trace(path: Path, link: str | None, carrier: float | None) -> Trace:
    """Read a trace as the flags describe it."""
    ids = None if link is None else whole_numbers("--link", link, "0,1")
    return read_trace(path, link=ids, carrier=carrier)


def refuse_without_trace(**flags: object) -> None:
    """Refuse flags that would have no effect, since no trace was given."""
    for name, value in flags.items():
        if value not in (None, False):
            raise ValueError(f"--{name.replace('_', '-')} applies only to a trace file")


def radians(flag: str, degrees: float | None) -> float | None:
    """Convert an angle, if it was given."""
    if degrees is not None and not abs(degrees) <= 360:
        raise ValueError(f"{flag} must be within 360 degrees, got {degrees:g}")
    return None if degrees is None else math.radians(degrees)
