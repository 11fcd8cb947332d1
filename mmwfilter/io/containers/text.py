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
# What other kinds of file begin with.
_FOREIGN = {
    rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis": "an OpenDocument file; save it as CSV",
    rb"PK\x03\x04": "a ZIP archive; unpack it, or if it is an .xlsx or .npz file, name it so",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "a gzip, bzip2, xz or zstd file; unpack it",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "a 7z, RAR or tar archive; unpack it",
    rb"\xd0\xcf\x11\xe0": "an old Excel .xls or Office file; save it as .xlsx or CSV",
    rb"MATLAB \d\.\d MAT|\x93NUMPY|PAR1\x15": "a .mat, .npy or .parquet file; name it so",
    rb"\x89HDF|CDF[\1\2\5]": "an HDF5 or NetCDF file; save its arrays as .npz or .mat",
    rb"ARROW1|FEA1": "an Arrow or Feather file; save it as .parquet",
    rb"\x80[\2-\5][\x95c}\](]": "a Python pickle, which is never opened; save arrays as .npz",
    rb"SQLite format": "an SQLite database; export its table as CSV",
    rb"\xd4\xc3\xb2\xa1|\n\r\r\n.\0": "a pcap packet capture; export its fields as CSV",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|GIF8[79]a": "a PDF or an image",
    rb"RIFF....WAVE|TDSm": "a WAV or TDMS recording; save its samples as SigMF or .npy",
    rb"<\?xml|<!DOCTYPE|<html": "an XML file or a web page; save its table as CSV",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with git lfs pull",
}


def _encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else None


def read_utf8(path: Path) -> bytes:
    """Return a file's text as `plain_text` does, with newlines."""
    data = read_bytes(path)
    if kind := next((k for start, k in _FOREIGN.items() if re.match(start, data, re.DOTALL)), None):
        raise FormatError(f"{path}: this is {kind}")
    if (encoding := _encoding(data)) or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise FormatError(f"{path}: the {encoding} text is damaged or cut short") from None
            text = data.decode("cp1252", "replace")  # numbers are the same in every code page
        data = plain_text(text)
    if b"\0" in data or re.search(rb"[\1-\6\16-\31]", data[:4096]):
        raise FormatError(
            f"{path}: this is not a text file; for a log of raw complex64 samples pass --raw"
        )
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")


def plain_text(text: str) -> bytes:
    """Return text as UTF-8, with plain spaces and minus signs."""
    return text.replace("\ufeff", "").replace("\xa0", " ").replace("\u2212", "-").encode()


def read_text(path: Path) -> str:
    """Return `read_utf8` as a string."""
    return read_utf8(path).decode()


def to_number(cell: str, decimal_comma: bool = False) -> float | None:
    """Return the real number that a cell spells, or None."""
    try:
        return None if "_" in cell else float(cell.replace(",", ".") if decimal_comma else cell)
    except ValueError:
        return None
