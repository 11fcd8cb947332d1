"""Named arrays from ``.npy``, ``.npz`` and ``.mat`` files. Nothing is ever unpickled."""

import math
import zipfile
from io import BytesIO
from pathlib import Path

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.mat import read_mat
from mmwfilter.io.files import blame, check_unpacked, read_bytes

SUFFIXES = (".npy", ".npz", ".mat")


def read_arrays(path: Path) -> dict[str, Array]:
    """Return a file's arrays of numbers or labels. That of a ``.npy`` file has no name."""
    data, suffix = read_bytes(path), path.suffix.lower()
    with blame(path, suffix):
        if suffix == ".mat":
            found = read_mat(path, data)
        elif suffix == ".npy":
            found = {"": _read_npy(path, data)}
        else:
            with zipfile.ZipFile(BytesIO(data)) as archive:
                members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
                check_unpacked(path, sum(member.file_size for member in members))
                found = {}
                for member in members:
                    with archive.open(member) as file:
                        found[member.filename[:-4]] = _read_npy(path, file.read(member.file_size))
    arrays: dict[str, Array] = {}
    for name, array in found.items():
        fields = {f"{name}.{f}".lstrip("."): array[f] for f in array.dtype.names or ()}
        arrays |= fields or {name: array}
    return {name: _plain(array) for name, array in arrays.items()}


def _plain(array: Array) -> Array:
    """Numbers or text. Anything else becomes an empty array, so that its name is still listed."""
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    if array.dtype.kind in "SM":
        return array.astype(str)
    return array if array.dtype.kind in "biufcUO" else np.empty(0)


def _read_npy(path: Path, data: bytes) -> Array:
    file, formats = BytesIO(data), np.lib.format
    old = formats.read_magic(file)[0] == 1
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise FormatError(f"{path}: it holds pickled Python objects; save plain numeric arrays")
    if math.prod(max(1, length) for length in shape) > max(len(data), 1 << 20) or (
        math.prod(shape) * dtype.itemsize > len(data) - file.tell()
    ):
        raise FormatError(f"{path}: the file is truncated; it lacks data for the shape {shape}")
    return np.load(BytesIO(data), allow_pickle=False)
