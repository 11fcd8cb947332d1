"""Parquet tables, with the columns that the same table would have as text."""

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.io.containers.table import Column, Table, stack
from mmwfilter.io.files import blame, check_unpacked, optional, read_bytes


def read_parquet(path: Path) -> Table:
    """Return every column, and a pandas index that has a name or holds times."""
    parquet, data = optional(path, "pyarrow.parquet"), read_bytes(path)
    with blame(path, "Parquet"):
        file = parquet.ParquetFile(BytesIO(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        chunks = (group.column(i) for group in groups for i in range(group.num_columns))
        check_unpacked(path, sum(max(c.total_uncompressed_size, 8 * c.num_values) for c in chunks))
        # As a dictionary, a long text that every row repeats is seen before it is copied.
        text = [column.path for column in file.schema if column.physical_type == "BYTE_ARRAY"]
        file = parquet.ParquetFile(BytesIO(data), read_dictionary=text)
        frame = file.read().flatten().to_pandas()
        if frame.empty:
            raise ValueError("it has no rows")
        if frame.index.dtype.kind in "mM" and not frame.index.name:
            frame.index.name = "time"
        frame = frame.reset_index(drop=not any(frame.index.names))
        words = (s.cat.categories for _, s in frame.items() if s.dtype == "category")
        letters = sum(max(map(len, map(str, each)), default=0) for each in words)
        check_unpacked(path, 4 * len(frame) * letters)
        columns = [Column(str(name), _cells(series)) for name, series in frame.items()]
    return Table(path, columns, range(1, len(frame) + 1), line="row")


def _cells(series: Any) -> Array:
    if series.dtype.kind == "m":
        series = series.dt.total_seconds()
    if series.dtype.kind in "biuf":
        whole = series.dtype.kind in "iu" and not series.hasnans
        return series.to_numpy(np.int64) if whole else series.to_numpy(float, na_value=np.nan)
    cells, missing = series.to_numpy(object), series.isna().to_numpy()
    if any(isinstance(cell, np.ndarray) and cell.dtype != object for cell in cells[~missing][:1]):
        return stack([np.empty(0) if cell is None else cell for cell in cells])
    return np.where(missing, np.nan, np.array([str(cell) for cell in cells], object))
