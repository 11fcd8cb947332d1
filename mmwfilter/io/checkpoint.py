"""A folder of finished chunks, from which a study resumes."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.arrays import read_arrays
from mmwfilter.io.containers.text import read_text
from mmwfilter.io.files import blame, replacing
from mmwfilter.io.fingerprint import Fingerprint

FORMAT_VERSION = 2

_MANIFEST = "study.json"


class Checkpoint:
    """Open or create the checkpoint of the study that `defining` describes; refuse any other.

    Its values are plain data, in which a `Fingerprint` may stand. ``version`` is only recorded.
    """

    def __init__(self, folder: str | Path, defining: dict[str, Any]) -> None:
        self.folder = Path(folder)
        if stored := read_manifest(self.folder):
            self._compare(stored, defining)
        elif any(self.folder.glob("chunk-*.npz")):
            raise FormatError(f"{self.folder} has chunks but no study.json; use another folder")
        else:
            self.folder.mkdir(parents=True, exist_ok=True)
            described = {"format_version": FORMAT_VERSION, **defining}
            with replacing(self.folder / _MANIFEST) as temporary:
                temporary.write_text(json.dumps(described, default=_stored), encoding="utf-8")

    def _compare(self, stored: dict[str, Any], defining: dict[str, Any]) -> None:
        for key in defining | stored:
            before, now = stored.get(key), defining.get(key)
            with blame(self.folder / _MANIFEST, "checkpoint"):
                if key in ("version", "format_version") or _same(before, now):
                    continue
            if not (isinstance(now, Fingerprint) and now.built_in and now.has_label(before)):
                change = (
                    "which has changed" if _shown(before) == _shown(now) else f"not {_shown(now)}"
                )
                raise ValueError(
                    f"cannot resume from {self.folder}: it was started with {key} = "
                    f"{_shown(before)}, {change}; use another folder"
                )
            warnings.warn(
                f"{now.label} ran differently when {self.folder} was started, with mmwfilter "
                f"{stored.get('version')}. Its finished links keep those results; use another "
                "folder to run them again",
                stacklevel=4,
            )

    def _path(self, index: int) -> Path:
        return self.folder / f"chunk-{index:06d}.npz"

    def load(self, index: int) -> dict[str, Array] | None:
        """Return a stored chunk, or None if it is absent or damaged and must run again."""
        try:
            return read_arrays(self._path(index))
        except (FileNotFoundError, FormatError):
            return None

    def save(self, index: int, sums: dict[str, Any]) -> None:
        """Store a chunk."""
        with replacing(self._path(index)) as temporary:
            np.savez(temporary, **sums)


def read_manifest(folder: str | Path) -> dict[str, Any]:
    """Return what defines the study in a checkpoint folder; nothing, if none was started."""
    manifest = Path(folder) / _MANIFEST
    if not manifest.exists():
        return {}
    with blame(manifest, "checkpoint"):
        stored = dict(json.loads(read_text(manifest)))
        version = int(stored["format_version"])
    if version > FORMAT_VERSION:
        raise FormatError(f"{manifest}: format version {version} needs a newer mmwfilter")
    return stored


def _stored(fingerprint: Fingerprint) -> dict[str, object]:
    return {"label": fingerprint.label, "sketch": fingerprint.sketch}


def _same(stored: object, wanted: object) -> bool:
    if isinstance(wanted, Fingerprint):
        return wanted.matches(stored)
    if isinstance(wanted, list | tuple) and isinstance(stored, list):
        return len(stored) == len(wanted) and all(map(_same, stored, wanted))
    return stored == wanted


def _shown(value: object) -> str:
    """A stored or wanted value for a message, with each fingerprint as its label."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    plain = _stored(value) if isinstance(value, Fingerprint) else value
    return str(plain.get("label") if isinstance(plain, dict) else plain)
