"""A folder of finished chunks, from which a study resumes."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.errors import FormatError
from mmwfilter.io.containers.arrays import read_arrays
from mmwfilter.io.containers.text import read_text
from mmwfilter.io.files import blame, replacing

FORMAT_VERSION = 1


class Checkpoint:
    """Open or create the checkpoint of the study that `defining` describes; refuse any other."""

    def __init__(self, folder: str | Path, defining: dict[str, Any]) -> None:
        self.folder = Path(folder)
        manifest = self.folder / "study.json"
        wanted = json.loads(json.dumps({"format_version": FORMAT_VERSION, **defining}))
        if manifest.exists():
            with blame(manifest, "checkpoint"):
                stored = dict(json.loads(read_text(manifest)))
            for key in (*wanted, *stored):
                if key != "version" and stored.get(key) != wanted.get(key):
                    raise ValueError(
                        f"cannot resume from {self.folder}: it was started with {key} = "
                        f"{stored.get(key)}, not {wanted.get(key)}; use another folder"
                    )
        elif any(self.folder.glob("chunk-*.npz")):
            raise FormatError(f"{self.folder} has chunks but no study.json; use another folder")
        else:
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(manifest) as temporary:
                temporary.write_text(json.dumps(wanted, indent=1), encoding="utf-8")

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
