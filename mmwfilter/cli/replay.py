"""``mmwfilter replay``."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mmwfilter.cli import options as o
from mmwfilter.cli.output import Report, progress_bar
from mmwfilter.io.patterns import read_patterns
from mmwfilter.io.results import save_study
from mmwfilter.io.sweeps import read_sweeps
from mmwfilter.plots.replay import plot_replay
from mmwfilter.recorded import replay as study

_COLUMNS = {  # title and format
    "mean_loss_db": ("Mean loss\n(dB)", ".3f"),
    "p95_loss_db": ("95th pct.\n(dB)", ".2f"),
    "top1": ("Top-1", ".1%"),
    "top3": ("Top-3", ".1%"),
    "within_1db": ("Within\n1 dB", ".1%"),
    "probes_per_slot": ("Probes\nper slot", ".2f"),
    "overhead": ("Overhead", ".1%"),
}


def replay(
    sweeps: Annotated[
        Path, Argument(help="Powers of beams: a table, arrays, or a folder with a file per sweep.")
    ],
    segments: Annotated[str | None, Option(help="A file or column that labels the passes.")] = None,
    unit: Annotated[str | None, Option(help="linear or db; else as the names say.")] = None,
    column: o.Columns = None,
    beams: Annotated[
        str | None, Option(help="A grid of beams, such as 16x16, row after row; else the file's.")
    ] = None,
    wrap: Annotated[bool, Option("--wrap", help="The last beam is next to the first.")] = False,
    unordered: Annotated[
        bool, Option("--unordered", help="Neighbouring indices mean nothing.")
    ] = False,
    probes: Annotated[int, Option(help="Beams measured in an ordinary slot.")] = 4,
    max_probes: Annotated[int | None, Option(help="The most beams measured in any slot.")] = None,
    patterns: Annotated[Path | None, Option(help="Beam patterns: a table, or a folder.")] = None,
    pattern_unit: Annotated[str | None, Option(help="As --unit, for the patterns.")] = None,
    pattern_column: o.Columns = None,
    pattern_rows: Annotated[str | None, Option(help="A table's rows: beams or angles.")] = None,
    name: o.LoopFilter = "ekf",
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Track the best beam through recorded power sweeps, measuring only a few beams of each."""
    report = Report(as_json, out)
    shape = None if beams is None else o.whole_numbers("--beams", beams, "64 or 16x16")
    if patterns is None and (pattern_unit or pattern_column or pattern_rows):
        raise ValueError("--pattern-unit, --pattern-column and --pattern-rows need --patterns")
    columns = o.pairs("--column", column, "power=NAME")
    powers, passes = read_sweeps(sweeps, unit=unit, segments=segments, columns=columns)
    columns = o.pairs("--pattern-column", pattern_column, "gain=NAME")
    table = patterns and read_patterns(
        patterns, unit=pattern_unit, columns=columns, rows=pattern_rows
    )
    with progress_bar("Sweeps") as bar:
        run = study.replay(
            powers,
            passes,
            beams=shape,
            wrap=wrap,
            ordered=not unordered,
            max_probes=max_probes,
            progress=bar,
            probes=probes,
            patterns=table,
            filter=name,
        )

    summary = study.summarise_replay(run)
    report.numbers(summary)
    text = (
        "{sweeps:,} sweeps of {beams} beams; passes: {segments}. Loss is against the best beam.\n"
        "Probes per slot leave out the first slot of each pass. Overhead is the share of all beams "
        "that were measured."
    )
    shown = dict(_COLUMNS)
    if run["power"].isnull().any():
        text += (
            "\nScored on {scored_sweeps:,} sweeps. A beam with no reading counts as the weakest."
        )
        shown["unheard"] = "No reading", ".1%"
    rows = [
        [method, *(format(row[key], spec) for key, (_, spec) in shown.items())]
        for method, row in summary["methods"].items()
    ]
    report.table(text.format(**summary), ["Method", *(title for title, _ in shown.values())], rows)
    report.plot("replay.png", partial(plot_replay, run))
    report.file("replay.csv", partial(save_study, run.drop_dims("beam")))
