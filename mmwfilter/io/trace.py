"""One door for every trace format."""

from collections.abc import Sequence
from pathlib import Path

from mmwfilter import _checks as check
from mmwfilter.io.files import blame
from mmwfilter.io.qd import read_qd
from mmwfilter.io.sionna import read_sionna
from mmwfilter.models.trace import Trace


def read_trace(
    path: str | Path, *, link: Sequence[int] | None = None, carrier: float | None = None
) -> Trace:
    """Read a NIST Q-D trace (JSON or text), or Sionna paths saved as ``.npz``.

    Paths with NaN in a Q-D file are dropped, with a warning that counts them.

    Parameters
    ----------
    path : str or path
    link : sequence of int, optional
        ``(tx, rx)`` or ``(tx, rx, tx_array, rx_array)`` in a Q-D JSON file; by default its first.
    carrier : float, optional
        Hertz. It overrides the file's, and is needed where neither file nor config gives one.

    Raises
    ------
    FormatError
        If the file is damaged, truncated or over a limit.
    """
    file = Path(path)
    ids = tuple(check.count("each number of link", n, 0) for n in link or ())
    if len(ids) not in (0, 2, 4):
        raise ValueError(f"link must be (tx, rx) or (tx, rx, tx_array, rx_array), got {link!r}")
    if carrier is not None and check.positive("carrier", carrier) < 1e6:
        raise ValueError(f"carrier must be in hertz, such as 60e9, got {carrier:g}")
    with blame(file):
        if file.suffix.lower() != ".npz":
            return read_qd(file, ids, carrier)
        if ids:
            raise ValueError("a Sionna file holds one link, so there is none to choose")
        return read_sionna(file, carrier)
