"""Any file as a `Table`."""

from pathlib import Path

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.arrays import SUFFIXES, read_arrays
from mmwfilter.io.containers.delimited import read_delimited
from mmwfilter.io.containers.table import Column, Table
from mmwfilter.io.files import read_bytes

RAW_SUFFIXES = (".cf32", ".fc32", ".cfile", ".c64", ".complex64")


def decode(path: Path, raw: bool = False) -> Table:
    """Return all that a file holds. Its suffix tells the format; `raw` is for bare complex64."""
    if raw or path.suffix.lower() in RAW_SUFFIXES:
        return Table(path, [Column("", _read_raw(path))])
    if path.suffix.lower() not in SUFFIXES:
        return read_delimited(path)
    return from_arrays(path, read_arrays(path))


def from_arrays(path: Path, arrays: dict[str, Array]) -> Table:
    """Return arrays as columns, without their axes of length 1."""
    return Table(path, [Column(name, np.atleast_1d(a.squeeze())) for name, a in arrays.items()])


def _read_raw(path: Path) -> Array:
    data = read_bytes(path)
    if len(data) % 8:
        raise FormatError(f"{path}: {len(data):,} bytes are no whole number of complex64 samples")
    sizes = np.abs(np.frombuffer(data, "<f4"))
    with np.errstate(invalid="ignore"):  # other types, read as this one, have any exponent at all
        if np.mean((sizes > 1e15) | ((sizes < 1e-25) & (sizes != 0))) > 0.02:
            raise FormatError(f"{path}: these are not little-endian complex64 samples")
    return np.frombuffer(data, "<c8")
