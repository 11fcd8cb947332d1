"""Telling the user why a command is slow to start."""

from contextlib import AbstractContextManager

import typer
from numba.core import event

from mmwfilter.kernels.cache import cache_folder, can_keep
from mmwfilter.kernels.compiler import is_tuned


class _Notice(event.Listener):
    said = False

    def on_start(self, event: event.Event) -> None:
        if self.said:
            return
        self.said = True
        if not is_tuned():
            outlook = "This takes longer than usual with this version of Numba."
        elif can_keep():
            outlook = f"They are kept in {cache_folder().parent} for later runs."
        else:
            outlook = (
                "They cannot be kept for later runs; set NUMBA_CACHE_DIR to a writable folder."
            )
        typer.echo(f"Compiling the kernels that this run is the first to need. {outlook}", err=True)

    def on_end(self, event: event.Event) -> None:
        """Say nothing."""


def compile_notice() -> AbstractContextManager[object]:
    """Return a context that prints one line to standard error if a kernel has to be compiled."""
    return event.install_listener("numba:compile", _Notice())
