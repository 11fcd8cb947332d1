"""Reading within a size limit, and writing all or nothing."""

import importlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from mmwfilter.errors import FormatError

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_NESTING = 16


def read_bytes(path: Path) -> bytes:
    """Return a file's content, refusing one that is empty or over the limit."""
    if path.is_dir():
        held = ", ".join(sorted(os.listdir(path))[:8]) or "nothing"
        raise FormatError(f"{path}: this is a folder, which holds {held}; name a file")
    data, size = b"", path.stat().st_size
    if size <= MAX_FILE_BYTES:
        with path.open("rb") as file:  # a pipe has no size, so count as well
            while len(data) <= MAX_FILE_BYTES and file.peek(1):
                data += file.read(max(size, len(data), 1 << 16))
    if max(size, len(data)) > MAX_FILE_BYTES:
        raise FormatError(f"{path}: the file is over the limit of {MAX_FILE_BYTES:,} bytes")
    if not data:
        raise FormatError(f"{path}: the file is empty")
    return data


def check_unpacked(path: Path, size: int, limit: int | None = None) -> None:
    """Refuse a container that would unpack to `size` bytes, if that is over the limit."""
    if size > (limit := limit or MAX_UNPACKED_BYTES):
        raise FormatError(f"{path}: it unpacks to more than the limit of {limit:,} bytes")


def optional(path: Path, module: str) -> ModuleType:
    """Import a module of the extra ``tables``, which the file at `path` needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise FormatError(
            f"{path}: a {path.suffix} file needs {module.split('.')[0]}; install it with "
            "pip install '.[tables]', or save the table as CSV"
        ) from None


@contextmanager
def blame(path: Path, expected: str | None = None) -> Iterator[None]:
    """Name the file in any ``ValueError``.

    With `expected`, the name of a format, do so for whatever a library's parser raises.
    """
    try:
        yield
    except FormatError:
        raise
    except Exception as error:
        if expected is not None:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise FormatError(f"{path}: not a readable {expected} file ({cause})") from None
        if isinstance(error, ValueError):
            raise FormatError(f"{path}: {error}") from None
        raise


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary name that replaces `path` once the block has succeeded."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: there is no folder {target.parent}")
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}.part{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(temporary), temporary):
            raise
        advice = "; close it if another program has it open" * isinstance(error, PermissionError)
        raise OSError(error.errno, f"{error.strerror}{advice}", str(target)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
