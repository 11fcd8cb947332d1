"""Where compiled kernels are kept: outside the package, in a folder named after their source.

Numba's own cache would sit inside the package and outlive it, and it notices a change only in a
kernel's own file, not in the kernels that it calls.
"""

import hashlib
import os
import tempfile
from functools import cache
from importlib import resources
from pathlib import Path

import numba
from numba.misc.appdirs import user_cache_dir


@cache
def source_digest(package: str = "mmwfilter.kernels") -> str:
    """Return a hash of the source in a `package` and those around it, and of Numba's version."""
    outer = package.rpartition(".")[0]
    digest = hashlib.sha256((source_digest(outer) if "." in outer else numba.__version__).encode())
    for file in sorted(resources.files(package).iterdir(), key=lambda file: file.name):
        if file.name.endswith((".py", ".pyc")):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


@cache
def cache_folder() -> Path:
    """Return the folder, under ``NUMBA_CACHE_DIR`` or the user's cache. It may not exist yet."""
    if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        return Path(chosen, "mmwfilter", source_digest()).absolute()
    root = Path(user_cache_dir("mmwfilter", False))  # relative, if the user has no home
    return (root if root.is_absolute() else Path(os.devnull)) / source_digest()


def can_keep() -> bool:
    """Tell whether the folder can be written, making it if need be."""
    try:
        os.makedirs(cache_folder(), exist_ok=True)
        tempfile.TemporaryFile(dir=cache_folder()).close()
    except OSError:
        return False
    return True
