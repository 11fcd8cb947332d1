"""Text as people save it: any common encoding and line end, and numbers in either notation."""

import codecs
import re
from pathlib import Path

from mmwfilter.errors import FormatError
from mmwfilter.io.files import read_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else None


def read_utf8(path: Path) -> bytes:
    """Return a file's text as UTF-8, with newlines, and with plain spaces and minus signs."""
    data = read_bytes(path)
    if (encoding := _encoding(data)) or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise FormatError(f"{path}: the {encoding} text is damaged or cut short") from None
            text = data.decode("cp1252", "replace")  # numbers are the same in every code page
        data = text.replace("\ufeff", "").replace("\xa0", " ").replace("\u2212", "-").encode()
    if b"\0" in data or re.search(rb"[\1-\6\16-\31]", data[:4096]):
        raise FormatError(
            f"{path}: this is not a text file; save a spreadsheet as CSV, "
            "and for a log of raw complex64 samples pass --raw"
        )
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")


def read_text(path: Path) -> str:
    """Return `read_utf8` as a string."""
    return read_utf8(path).decode()


def to_number(cell: str, decimal_comma: bool = False) -> float | None:
    """Return the real number that a cell spells, or None."""
    try:
        return None if "_" in cell else float(cell.replace(",", ".") if decimal_comma else cell)
    except ValueError:
        return None
