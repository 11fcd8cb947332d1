"""The project's own file of a trace: the fields of `Trace`, as the arrays of an ``.npz``."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.io.files import replacing
from mmwfilter.io.reading import Reading
from mmwfilter.models.trace import Trace

FORMAT_VERSION = 1

_MARK = "mmwfilter_trace_format"
_FIELDS = [field.name for field in fields(Trace)]


def write_trace(trace: Trace, path: str | Path) -> None:
    """Write a trace to a file from which `read_trace` restores it exactly.

    Parameters
    ----------
    trace : Trace
    path : str or path
        A name that ends in ``.npz``. The file holds the fields of `Trace` under their names, and
        its format version as ``mmwfilter_trace_format``. It is replaced only once complete.
    """
    if not isinstance(trace, Trace):
        raise ValueError(f"write_trace takes a Trace and then a path, got {trace!r:.60}")
    if Path(path).suffix != ".npz":
        raise ValueError(f"a trace is written as .npz, so end the name with that; got {path}")
    arrays = {name: value for name, value in vars(trace).items() if value is not None}
    arrays[_MARK] = FORMAT_VERSION
    with replacing(path) as temporary:
        np.savez_compressed(temporary, **arrays)


def is_stored(arrays: dict[str, Array]) -> bool:
    """Tell whether `write_trace` wrote these arrays."""
    return _MARK in arrays


def read_stored(arrays: dict[str, Array], reading: Reading) -> Trace:
    """Return the trace that `write_trace` wrote."""
    if (version := check.count(_MARK, arrays[_MARK][()])) > FORMAT_VERSION:
        raise ValueError(f"format version {version} needs a newer mmwfilter")
    if missing := [name for name in _FIELDS if name not in arrays and name != "dt"]:
        raise ValueError(f"this trace is damaged: it has no array {missing[0]!r}")
    held = [name for name in _FIELDS if name in arrays]
    reading.layout = "an mmwfilter trace"
    reading.columns = {name: [name] for name in held} | {"format": [_MARK]}
    values: dict[str, Any] = {name: arrays[name][()] for name in held}
    return Trace(**values)
