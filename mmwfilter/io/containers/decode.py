"""Any file as a `Table`. Its suffix tells the container, and text may have any other."""

from collections.abc import Callable
from pathlib import Path

from mmwfilter.errors import FormatError
from mmwfilter.io.containers import arrays, samples
from mmwfilter.io.containers.delimited import read_delimited
from mmwfilter.io.containers.parquet import read_parquet
from mmwfilter.io.containers.spreadsheet import WORKBOOKS, read_sheet
from mmwfilter.io.containers.table import Table, from_arrays

CONTAINERS: dict[str, Callable[[Path], Table]] = {
    **dict.fromkeys(arrays.SUFFIXES, lambda path: from_arrays(path, arrays.read_arrays(path))),
    **dict.fromkeys(samples.RAW, samples.read_raw),
    **dict.fromkeys(samples.SIGMF, samples.read_sigmf),
    **dict.fromkeys(WORKBOOKS, read_sheet),
    **dict.fromkeys((".parquet", ".pq"), read_parquet),
}


def container(path: Path) -> Callable[[Path], Table] | None:
    """Return the reader of a file that is not text. ``book.xlsx/name`` is one sheet."""
    inside = path.parent.suffix.lower() in WORKBOOKS and path.parent.is_file()
    return read_sheet if inside else CONTAINERS.get(path.suffix.lower())


def decode(path: Path, raw: bool = False) -> Table:
    """Return all that a file holds. With `raw` it is bare complex64, unless SigMF says more."""
    if path.suffix.lower() == ".p2m":
        raise FormatError(f"{path}: this is a Wireless InSite file, which is read only as a trace")
    described = path.suffix in samples.SIGMF and path.with_suffix(".sigmf-meta").is_file()
    return (samples.read_raw if raw and not described else container(path) or read_delimited)(path)
