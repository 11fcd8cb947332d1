"""The ``mmwfilter`` command. Each subcommand parses, calls one public function, and prints."""

import gc
from typing import Annotated

import typer

from mmwfilter._version import __version__
from mmwfilter.cli import (
    compare,
    compare_trackers,
    estimate,
    paper,
    replay,
    simulate,
    track,
    track_channel,
)
from mmwfilter.cli.output import fit_code_page, guarded

app = typer.Typer(
    help="Track millimetre-wave beams and channels. Angles are in degrees here.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in (
    compare.compare,
    paper.paper,
    track_channel.track_channel,
    track.track,
    compare_trackers.compare_trackers,
    estimate.estimate,
    replay.replay,
    simulate.simulate,
):
    app.command()(guarded(_command))


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"mmwfilter {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command line."""
    # The imports leave many objects that live to the end. Collecting among them, while
    # more modules load and again at exit, would take a second.
    gc.set_threshold(200_000)
    gc.freeze()
    fit_code_page()  # for the help, which is printed before any command runs
    try:
        app(prog_name="mmwfilter")
    finally:
        gc.freeze()
