"""Recorded samples: bare complex64, and SigMF recordings, whose metadata give their type."""

import hashlib
import json
import re
import tarfile
from io import BytesIO
from pathlib import Path

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.table import MAX_COLUMNS, Column, Table
from mmwfilter.io.containers.text import read_utf8
from mmwfilter.io.files import blame, check_unpacked, read_bytes

RAW = (".cf32", ".fc32", ".cfile", ".c64", ".complex64")
SIGMF = _META, _DATA, _ARCHIVE = (".sigmf-meta", ".sigmf-data", ".sigmf")

_TYPE = re.compile(r"([cr])(f32|f64|[iu]32|[iu]16|[iu]8)(?:_([lb])e)?")


def read_raw(path: Path) -> Table:
    """Return little-endian complex64 samples that have no header."""
    data = read_bytes(path)
    if len(data) % 8:
        raise FormatError(f"{path}: {len(data):,} bytes are no whole number of complex64 samples")
    sizes = np.abs(np.frombuffer(data, "<f4"))
    with np.errstate(invalid="ignore"):  # other types, read as this one, have any exponent at all
        if np.mean((sizes > 1e15) | ((sizes < 1e-25) & (sizes != 0))) > 0.02:
            raise FormatError(f"{path}: these are not little-endian complex64 samples")
    return Table(path, [Column("", np.frombuffer(data, "<c8"))])


def read_sigmf(path: Path) -> Table:
    """Return a column for each channel, and ``slot`` where the captures count lost samples."""
    with blame(path, "SigMF"):
        meta, data = _archived(path) if path.suffix.lower() == _ARCHIVE else _pair(path)
        header, captures = meta["global"], meta.get("captures") or [{}]
        digest = header.get("core:sha512", "").lower()
        if digest and digest != hashlib.sha512(data).hexdigest():
            raise ValueError("the samples do not match their checksum")
        if header.get("core:trailing_bytes") or any(c.get("core:header_bytes") for c in captures):
            raise ValueError("it is a non-conforming dataset, with headers among its samples")
        channels = check.count("channels", header.get("core:num_channels", 1), high=MAX_COLUMNS)
        values = _samples(data, header["core:datatype"]).reshape(-1, channels)
        table = Table(path, [Column(f"channel{i}", each) for i, each in enumerate(values.T)])
        table.notes.append(f"SigMF samples of type {header['core:datatype']}")
        if len(captures) > 1 and all("core:global_index" in each for each in captures[1:]):
            starts = np.array([each["core:sample_start"] for each in captures])
            origin = [each.get("core:global_index", each["core:sample_start"]) for each in captures]
            lengths = np.diff(starts - starts[0], append=len(values))
            lost = np.repeat(origin - starts, lengths)
            table.columns.append(Column("slot", np.arange(len(values)) + lost))
        elif len(captures) > 1:
            table.warnings.append(f"its {len(captures)} captures are joined with no pause between")
    table.columns[0].alias = "pilot" if channels == 1 else ""
    return table


def _pair(path: Path) -> tuple[dict, bytes]:
    meta = json.loads(read_utf8(path.with_suffix(_META)))
    name = meta["global"].get("core:dataset", path.with_suffix(_DATA).name)
    return meta, read_bytes(path.with_name(name))


def _archived(path: Path) -> tuple[dict, bytes]:
    with tarfile.open(fileobj=BytesIO(read_bytes(path)), mode="r:") as archive:
        check_unpacked(path, sum(member.size for member in archive))
        found = [m for end in SIGMF[:2] for m in archive if m.isfile() and m.name.endswith(end)]
        if len(found) != 2:
            raise ValueError("the archive must hold one recording; unpack it, and open that")
        meta, data = (file.read() for file in map(archive.extractfile, found) if file)
    return json.loads(meta), data


def _samples(data: bytes, datatype: str) -> Array:
    """Integers are scaled to ±1 about the middle of their range."""
    if not (found := _TYPE.fullmatch(datatype)) or not (found[3] or datatype.endswith("8")):
        raise ValueError(f"{datatype!r} is no type of SigMF, or lacks its byte order")
    kind, bits = found[2][0], int(found[2][1:])
    values = np.frombuffer(data, f"{'>' if found[3] == 'b' else '<'}{kind}{bits // 8}")
    values = values.astype(float) if kind == "f" else values / 2.0 ** (bits - 1) - (kind == "u")
    return values.view(complex) if found[1] == "c" else values
