"""Columns as a CSV or MATLAB file."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.io.files import replacing


def _as_text(value: object) -> object:
    """Keep a spreadsheet from running text as a formula, and leave NaN empty."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip()[:1] in ("=", "+", "-", "@") else value
    return "" if value != value else value


def _as_cells(values: Array) -> list[object]:
    plain = values.dtype.kind in "biuf" and not np.isnan(values).any()
    return values.tolist() if plain else list(map(_as_text, values.tolist()))


def write_table(path: str | Path, columns: Mapping[str, Array]) -> None:
    """Write columns as CSV or ``.mat``, to full precision and all or nothing."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".mat"):
        raise ValueError(f"cannot tell the format of {path}; end the name with .csv or .mat")
    with replacing(path) as temporary:
        if suffix == ".mat":
            from scipy.io import savemat

            return savemat(temporary, dict(columns), oned_as="column")
        with temporary.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(_as_text, columns))
            for start in range(0, len(next(iter(columns.values()))), 65_536):
                parts = (_as_cells(column[start : start + 65_536]) for column in columns.values())
                writer.writerows(zip(*parts, strict=True))
