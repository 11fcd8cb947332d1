"""What commands print and write. Results go to standard output, the rest to standard error."""

import codecs
import io
import json
import sys
import time
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from mmwfilter.cli.notice import compile_notice
from mmwfilter.cli.readings import collected, collecting
from mmwfilter.errors import DivergenceError
from mmwfilter.io.files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_FOLDER = Path("results")
_SPELT = {"×": "x", "−": "-", "°": " deg", "±": "+-"}


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = (_SPELT.get(c, c) for c in error.object[error.start : error.end])
    plain = unicodedata.normalize("NFKD", "".join(letters))
    return plain.encode("ascii", "replace").decode(), error.end


def fit_code_page() -> None:
    """Print what the output's code page lacks in plain letters, as deg2 for deg²."""
    codecs.register_error("mmwfilter.spelt", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="mmwfilter.spelt")


def note(message: str) -> None:
    """Print one line to standard error."""
    typer.echo(message, err=True)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command one-line warnings, and for bad input one message and status 2."""

    @wraps(command)
    def run(**arguments: object) -> None:
        fit_code_page()
        with warnings.catch_warnings(), compile_notice(), collecting():
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            try:
                command(**arguments)
            except (ValueError, DivergenceError, OSError, MemoryError) as error:
                named = isinstance(error, OSError) and error.filename
                cause = f"{error.filename}: {error.strerror}" if named else error  # type: ignore[union-attr]
                note(f"Error: {cause}")
                raise typer.Exit(2) from None

    return run


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a progress callback: a bar on a terminal, and elsewhere a line every ten seconds."""
    console, due = Console(stderr=True), time.monotonic() + 10

    def line(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + 10
            note(f"{title}: {done / total:.0%}")

    if not console.is_terminal:
        yield line
        return
    with Progress(console=console, transient=True) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


class Report:
    """A command's output: tables or JSON, and files in a folder.

    Without ``--out``, files go to ``results``, except with ``--json``, which then writes none.
    """

    def __init__(self, as_json: bool, out: Path | None) -> None:
        self._as_json = as_json
        self._folder = out if out or as_json else DEFAULT_FOLDER
        if self._folder and self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"{self._folder} is a file; --out needs a folder")

    def numbers(self, summary: Mapping[str, object]) -> None:
        """Print the JSON, if that was asked for. Either way, say how any files were read."""
        readings = collected()
        if self._as_json:
            read = {"read": [data for _, data in readings]} if readings else {}
            typer.echo(json.dumps({**summary, **read}, indent=2, allow_nan=False))
        else:
            for text, _ in readings:
                typer.echo(text)

    def table(self, caption: str, header: Sequence[str], *groups: Sequence[Sequence[str]]) -> None:
        """Print a table with a rule between the groups of rows, unless JSON was asked for."""
        if self._as_json:
            return
        table = Table(box=box.HORIZONTALS, pad_edge=False, collapse_padding=True)
        for index, name in enumerate(header):
            table.add_column(name, justify="right" if index else "left", overflow="fold")
        for rows in groups:
            for row in rows:
                table.add_row(*row)
            table.add_section()
        console = Console(markup=False, highlight=False, emoji=False)
        if not console.is_terminal:
            console.width = 120
        console.print(caption)
        console.print(table)

    def file(self, name: str, write: Callable[[Path], None]) -> None:
        """Have `write` make a file, if there is a folder for files."""
        if self._folder:
            self._folder.mkdir(parents=True, exist_ok=True)
            write(self._folder / name)
            note(f"Wrote {self._folder / name}")

    def plot(self, name: str, draw: Callable[[], "Figure"]) -> None:
        """Save the figure that `draw` returns, if there is a folder for files."""

        def write(path: Path) -> None:
            with replacing(path) as temporary:
                draw().savefig(temporary)

        self.file(name, write)
