"""The text that Q-D and ns-3 share: for each step, a path count and seven lines of values."""

import re
from array import array
from collections.abc import Iterator
from io import BytesIO
from itertools import dropwhile, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.delimited import SAMPLE
from mmwfilter.io.containers.text import to_number

FIELDS = ("delay", "gain", "phase", "aodel", "aodaz", "aoael", "aoaaz")

_NUMERIC, _COUNT = re.compile(r"[-+\d.,;eE\s]*\d"), re.compile(r"[0-9]{1,9}([.,]0*)?")


class Blocks(NamedTuple):
    """Each block's path count and first line, and the `FIELDS` (7, paths) of all in a row."""

    counts: Array
    lines: Array
    values: Array


def has_blocks(text: bytes) -> bool:
    """Tell blocks from a table: the first line of numbers is a lone count."""
    head = b"".join(islice(BytesIO(text), SAMPLE))
    return bool(_COUNT.fullmatch(next(_lines(head), (0, ""))[1]))


def _lines(text: bytes) -> Iterator[tuple[int, str]]:
    """The lines that hold something, with their numbers, from below any title."""
    bare = (line.decode().replace('"', "").strip().rstrip(",;\t ") for line in BytesIO(text))
    filled = ((number, line) for number, line in enumerate(bare, 1) if line)
    return dropwhile(lambda item: not _NUMERIC.fullmatch(item[1]), filled)


def _separator(lines: list[str]) -> str:
    """Commas separate, unless something else does or no step has two paths to separate."""
    for mark, pattern in ((";", ";"), ("\t", r"[^,\s] *\t")):  # after a comma, a tab only pads
        if any(mark in line and re.search(pattern, line) for line in lines):
            return mark
    single = lines[0] in ("0", "1") and all(line.count(",") <= 1 for line in lines)
    return ";" if single and not any("." in line for line in lines) else ","


def read_blocks(path: Path, text: bytes) -> Blocks:
    """Return the numbers as they stand. A count of 0 has no lines of values."""
    mark, remaining = _separator([line for _, line in _lines(text)]), _lines(text)
    counts, starts, rows = [], [], [array("d") for _ in FIELDS]
    for number, line in remaining:
        if not _COUNT.fullmatch(line):
            raise FormatError(f"{path}, line {number}: expected a path count, got {line[:40]!r}")
        counts.append(int(re.split("[.,]", line)[0]))
        starts.append(number)
        for row, name in zip(rows, FIELDS if counts[-1] else (), strict=False):
            number, line = next(remaining, (number, ""))
            if not line:
                raise FormatError(
                    f"{path}, line {number}: the trace is truncated; "
                    f"step {len(counts)} has no {name}"
                )
            if len(cells := line.split(mark)) != counts[-1]:
                raise FormatError(
                    f"{path}, line {number}: expected {counts[-1]} values of {name}, "
                    f"got {len(cells)}; the trace is truncated or damaged"
                )
            for cell in cells:
                if (value := to_number(cell, decimal_comma=True)) is None:
                    raise FormatError(f"{path}, line {number}: {cell[:40]!r} is not a number")
                row.append(value)
    return Blocks(np.array(counts), np.array(starts), np.array(rows))
