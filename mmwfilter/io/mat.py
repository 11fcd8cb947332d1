"""MATLAB files, versions 5 to 7.

scipy's reader trusts the file's tags, and a damaged one can crash the interpreter. So the tags are
walked first, and scipy is shown only sound numeric arrays and structs of them.
"""

import math
import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.files import MAX_NESTING, MAX_UNPACKED_BYTES

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _NUMERIC_CLASSES = 2, range(6, 16)
_WIDTHS = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}


def read_mat(path: Path, data: bytes) -> dict[str, Array]:
    """Return the file's numeric variables, and the numeric fields of its 1×1 structs."""
    from scipy.io import loadmat

    if data.startswith((b"MATLAB 7.3", b"\x89HDF")) or data[124:128] == b"\x00\x02IM":
        raise FormatError(
            f"{path}: this is a v7.3 (HDF5) file. Save it again in MATLAB with save(name, '-v7')"
        )
    order = {b"IM": "<", b"MI": ">"}.get(data[126:_HEADER])
    if order is None:
        raise FormatError(f"{path}: not a MATLAB file of version 5 to 7; save it with '-v7'")
    arrays: dict[str, Array] = {}
    room = MAX_UNPACKED_BYTES
    for kind, body in _elements(memoryview(data)[_HEADER:], order):
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            declared = 8 + struct.unpack(order + "II", zlib.decompressobj().decompress(body, 8))[1]
            if (room := room - declared) < 0:
                raise FormatError(
                    f"{path}: it unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes"
                )
            unpacked = inflater.decompress(body, declared + 8)
            if not inflater.eof:
                raise ValueError("a compressed variable is cut short")
            kind, body = next(_elements(memoryview(unpacked), order))
        for name, matrix in _numeric(kind, body, order, None, 0):
            tag = struct.pack(order + "II", _MATRIX, len(matrix))
            loaded = loadmat(BytesIO(data[:_HEADER] + tag + matrix))
            key, value = next((k, v) for k, v in loaded.items() if isinstance(v, np.ndarray))
            arrays[name or key] = value
    # A field goes by its own name, unless another has that too.
    leaves = {name: name.split(".")[-1] for name in arrays}
    uses = Counter(leaves.values())
    return {leaf if uses[leaf] == 1 else name: arrays[name] for name, leaf in leaves.items()}


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        if kind >> 16:  # up to four bytes share the tag's eight
            kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        else:
            start = position + 8
            end = start + (size if kind == _COMPRESSED else -(-size // 8) * 8)
        if start + size > min(end, len(data)):
            raise ValueError("a variable is cut short")
        yield kind, data[start : start + size]
        position = end


def _numeric(
    kind: int, body: memoryview, order: str, name: str | None, depth: int
) -> Iterator[tuple[str | None, bytes]]:
    """The sound numeric matrices in an element, each with its dotted name if it has one."""
    if kind != _MATRIX:
        raise ValueError(f"unknown element type {kind}")
    if depth > MAX_NESTING:
        raise ValueError(f"structs nest deeper than the limit of {MAX_NESTING}")
    if not len(body):
        return
    (flag_type, flags), *parts = _elements(body, order)
    word = struct.unpack_from(order + "I", flags)[0]
    if word & 0xFF not in (_STRUCT, *_NUMERIC_CLASSES):
        return
    (shape_type, shape), (_, own_name), *content = parts
    lengths = np.frombuffer(shape, order + "i4").tolist()
    if (flag_type, len(flags), shape_type) != (6, 8, 5) or len(lengths) < 2 or min(lengths) < 0:
        raise ValueError("a variable has a damaged header")
    if word & 0xFF != _STRUCT:
        sizes = [math.prod(lengths) * _WIDTHS.get(kind, -1) for kind, _ in content]
        if len(content) != (2 if word & 0x800 else 1) or sizes != [len(v) for _, v in content]:
            raise ValueError("an array's data do not match its size")
        if (name or len(own_name)) and math.prod(lengths):
            yield name, bytes(body)
    elif math.prod(lengths) == 1:
        (_, width), (_, names), *members = content
        step = struct.unpack_from(order + "i", width)[0]
        for index, member in enumerate(members):
            field = bytes(names[index * step : (index + 1) * step]).split(b"\0")[0]
            full = f"{name or bytes(own_name).decode('latin-1')}.{field.decode('latin-1')}"
            yield from _numeric(*member, order, full, depth + 1)
