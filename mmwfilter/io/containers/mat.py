"""MATLAB files, as flat names and arrays.

A variable is first read as a tree: a dict for a struct, a list for a struct array or a cell array,
and arrays as leaves. scipy's reader trusts the tags of versions 5 to 7, and a damaged one can
crash the interpreter, so they are walked here. Version 7.3 is HDF5.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.table import stack
from mmwfilter.io.files import MAX_NESTING, check_unpacked

Tree: TypeAlias = Array | dict[str, "Tree"] | list["Tree"]

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC, _OBJECT = 1, 2, 4, range(6, 16), 17
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_TYPES |= {12: "i8", 13: "u8", 17: "u2", 18: "u4"}
_UTF8 = 16
_NOTHING = np.empty(0)  # also stands for what cannot be read, such as an object


def read_mat(path: Path, data: bytes) -> dict[str, Array]:
    """Return the variables. A struct's field is named ``struct.field``.

    The elements of a struct array or a cell array are stacked along a first axis. Axes of length 1
    are dropped, except from a variable that has more than two.
    """
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")) or data[124:128] == b"\x00\x02IM":
        import h5py

        with h5py.File(BytesIO(data), "r") as file:
            return _variables(_Version73(path).read(file, 0))
    order = {b"IM": "<", b"MI": ">"}.get(data[126:_HEADER])
    if order is None:
        raise FormatError(f"{path}: not a MATLAB file of version 5 to 7.3; save it with '-v7'")
    variables: dict[str, Tree] = {}
    total = 0
    for kind, body in _elements(memoryview(data)[_HEADER:], order):
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            declared = 8 + struct.unpack(order + "II", zlib.decompressobj().decompress(body, 8))[1]
            check_unpacked(path, total := total + declared)
            unpacked = inflater.decompress(body, declared + 8)
            if not inflater.eof:
                raise ValueError("a compressed variable is cut short")
            kind, body = next(_elements(memoryview(unpacked), order))
        name, tree = _variable(kind, body, order, 0)
        if name:
            variables[name] = tree
    return _variables(variables)


def _variables(tree: Tree) -> dict[str, Array]:
    plain = tree.items() if isinstance(tree, dict) else ()
    return _flatten(tree, "") | {k: v for k, v in plain if isinstance(v, np.ndarray) and v.ndim > 2}


def _check_depth(depth: int) -> None:
    if depth > MAX_NESTING:
        raise ValueError(f"structs nest deeper than the limit of {MAX_NESTING}")


def _flatten(tree: Tree, name: str) -> dict[str, Array]:
    if isinstance(tree, np.ndarray):
        return {name: tree.squeeze()}
    if isinstance(tree, dict):
        inner = (_flatten(item, f"{name}.{key}".lstrip(".")) for key, item in tree.items())
        return {key: leaf for leaves in inner for key, leaf in leaves.items()}
    items = [_flatten(item, name) for item in tree]
    keys = dict.fromkeys(key for item in items for key in item)
    try:
        return {key: stack([item.get(key, _NOTHING) for item in items]) for key in keys}
    except ValueError:  # too uneven to pad
        return {name: _NOTHING}


def _arrange(items: list[Tree], shape: list[int]) -> Tree:
    """Elements in MATLAB's order, as rows. A sheet of cells under a row of names is a struct."""
    if len(items) < 2 or max(shape) == len(items):
        return items[0] if len(items) == 1 else items or _NOTHING
    rows = shape[0]
    top = [
        str(i.item())
        for i in items[::rows]
        if isinstance(i, np.ndarray) and i.dtype.kind == "U" and i.size == 1
    ]
    if len(set(top)) * rows == len(items):
        return {name: items[c * rows + 1 : (c + 1) * rows] for c, name in enumerate(top)}
    return [items[row::rows] for row in range(rows)]


def _text(codes: Array) -> Array:
    """A matrix of character codes, as one string for each row."""
    rows = codes.reshape(len(codes), -1).tolist() if codes.size else []
    return np.array(["".join(map(chr, row)).strip() for row in rows])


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


def _variable(kind: int, body: memoryview, order: str, depth: int) -> tuple[str, Tree]:
    """The name and content of an element of versions 5 to 7."""
    if kind != _MATRIX:
        raise ValueError(f"unknown element type {kind}")
    _check_depth(depth)
    if not len(body):
        return "", _NOTHING
    (flag_type, flags), *parts = _elements(body, order)
    word = struct.unpack_from(order + "I", flags)[0]
    sort = word & 0xFF
    name = bytes(parts[sort != _OBJECT][1]).decode("latin-1")
    if sort not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
        return name, _NOTHING
    (shape_type, lengths), _, *content = parts
    shape = np.frombuffer(lengths, order + "i4").tolist()
    tagged = (flag_type, len(flags)) == (6, 8) and _TYPES.get(shape_type) in ("i4", "u4")
    if not tagged or len(shape) < 2 or min(shape) < 0:
        raise ValueError("a variable has a damaged header")
    size = math.prod(shape)
    if not size:
        return name, _NOTHING

    if sort in (_CELL, _STRUCT):
        fields = []
        if sort == _STRUCT:
            (_, width), (_, names), *content = content
            step = struct.unpack_from(order + "i", width)[0]
            padded = (bytes(names[at : at + step]) for at in range(0, len(names), step))
            fields = [field.split(b"\0")[0].decode("latin-1") for field in padded]
        if len(content) != size * (len(fields) if sort == _STRUCT else 1):
            raise ValueError("an array's elements do not match its size")
        items = [_variable(*member, order, depth + 1)[1] for member in content]
        if fields:
            starts = range(0, len(items), len(fields))
            items = [dict(zip(fields, items[i : i + len(fields)], strict=True)) for i in starts]
        return name, _arrange(items, shape)

    halves = [_numbers(kind, values, order) for kind, values in content]
    if [len(half) for half in halves] != [size] * (2 if word & 0x800 else 1):
        if sort == _CHAR:
            return name, _NOTHING
        raise ValueError("an array's data do not match its size")
    values = (halves[0] if len(halves) == 1 else _complex(*halves)).reshape(shape, order="F")
    return name, _text(values) if sort == _CHAR else values


def _numbers(kind: int, data: memoryview, order: str) -> Array:
    if kind == _UTF8:
        return np.array(list(map(ord, bytes(data).decode(errors="replace"))))
    if kind not in _TYPES:
        raise ValueError(f"unknown number type {kind}")
    return np.frombuffer(data, order + _TYPES[kind]).astype(_TYPES[kind])


def _complex(real: Array, imag: Array) -> Array:
    values = real.astype(complex)
    values.imag = imag
    return values


class _Version73:
    """Reads the HDF5 objects of one file, within the limits, and nothing outside it."""

    def __init__(self, path: Path) -> None:
        self._path, self._total = path, 0
        self._seen: set[object] = set()

    def read(self, node: Any, depth: int) -> Tree:
        """Return the content of an h5py group or dataset."""
        import h5py

        _check_depth(depth - 1)
        marks = set(node.attrs)
        if marks & {"MATLAB_empty", "MATLAB_object_decode", "MATLAB_sparse"}:
            return _NOTHING
        if isinstance(node, h5py.Group) or node.dtype == h5py.ref_dtype:
            if node.id in self._seen:
                raise ValueError("a struct or cell is referred to twice")
            self._seen.add(node.id)
        if isinstance(node, h5py.Group):
            own = (k for k in node if isinstance(node.get(k, getlink=True), h5py.HardLink))
            return {key: self.read(node[key], depth + 1) for key in own if key[0] != "#"}
        if node.is_virtual or node.external:
            raise ValueError("a variable's data lie in another file")
        self._total += node.nbytes
        check_unpacked(self._path, self._total)
        values, file = np.asarray(node[()]), node.file
        if node.dtype == h5py.ref_dtype:  # cells, or one field of a struct array
            items = [self.read(file[reference], depth + 1) for reference in values.flat]
            return _arrange(items, list(values.shape[::-1]))
        if values.dtype.names:
            values = _complex(values["real"], values["imag"])
        if "MATLAB_class" in marks and node.attrs["MATLAB_class"] in (b"char", "char"):
            return _text(values.T)
        return values.T if values.dtype.kind in "biufc" else _NOTHING
