"""What one cell of text holds: a number, a list of numbers, a date, or words."""

import re

import numpy as np

from mmwfilter.io.containers.text import to_number

MISSING = ("", "-", "--", "NA", "N/A", "#N/A", "<NA>", "NaN", "None", "null")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")  # may hold thousands separators
ERROR = re.compile(r"#[¡¿]?[A-ZÀ-Ý][A-ZÀ-Ý/0_.]*[!?]|#N/?[ADV]|Err:\d+")  # of a spreadsheet

_MISSING = {word.lower() for word in MISSING}
_IMAGINARY = re.compile(r"^[^_]*[^_(]j\)?$")  # "(1.5)" is not complex: in accounts it is −1.5
_STAMP = re.compile(r"\d+:\d\d|\d+([-/.])\d+\1\d")
_WRAPPING = re.compile(r"np\.\w+|array|tensor|,\s*dtype=[\w.]+|[][(){}]")


def parse(cell: str, decimal_comma: bool = True) -> complex | None:
    """Return the number in a cell, real or complex; NaN if it is empty, and None if it is text."""
    if (real := to_number(cell, decimal_comma)) is not None:
        return real
    word = cell.strip().lower().replace("∞", "inf")
    if word in _MISSING or word == "-inf":
        return -np.inf if word == "-inf" else np.nan
    word = re.sub(r"\s*([-+()])\s*|\s*\*?\s*(?=[ij]\)?$)", r"\1", word[:100]).replace("+-", "-")
    word = re.sub(r"i(?=\)?$)", "j", word.replace(",", ".") if decimal_comma else word)
    try:
        return complex(word) if len(cell) <= 100 and _IMAGINARY.search(word) else None
    except ValueError:
        return None


def split_list(cell: str) -> list[str] | None:
    """Return the items of a list, such as ``[1, 2]``, ``[1. 2.]`` or ``1;2;3``, or else None."""
    bare = _WRAPPING.sub("", cell).strip()
    if mark := next((mark for mark in (";", "|", ", ") if mark in bare), None):
        items = bare.split(mark)
    else:
        items = bare.split() if " " in bare or not bare else bare.split(",")
    if re.search(r"[\[{]|\(.*,", cell):
        return items
    thousands = GROUPED.fullmatch(bare.replace(" ", ","))
    return items if len(items) > 2 and not thousands else None


def is_list(cell: str) -> bool:
    """Tell a list of numbers from words."""
    items = split_list(cell)
    return bool(items) and all(parse(item) is not None for item in (items or ())[:3])


def is_value(cell: str) -> bool:
    """Tell what can stand in a row of data from what can only be a name or a remark."""
    word = cell.strip()
    return parse(word) is not None or is_list(word) or bool(ERROR.match(word) or _STAMP.match(word))
