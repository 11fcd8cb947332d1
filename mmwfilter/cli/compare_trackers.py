"""``mmwfilter compare-trackers``."""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mmwfilter.cli import options as o
from mmwfilter.cli.output import Report, progress_bar
from mmwfilter.cli.radio import with_radio
from mmwfilter.io.results import save_study
from mmwfilter.plots.trackers import plot_trackers
from mmwfilter.simulation.radio import Radio
from mmwfilter.study import comparison
from mmwfilter.study.entrants import BUILT_IN
from mmwfilter.study.execute import dask_executor

_COLUMNS = {  # title, scale and decimals
    "within_3db": ("Within\n3 dB (%)", 100, 1),
    "within_1db": ("Within\n1 dB (%)", 100, 1),
    "pilots_per_slot": ("Pilots\nper slot", 1, 1),
    "outage": ("Outage\n(%)", 100, 1),
    "mean_recovery_slots": ("Slots to\nrecover", 1, 1),
    "net_rate": ("Net rate\n(bit/s/Hz)", 1, 2),
    "net_rate_diff": ("Against\n{reference}", 1, 2),
}


@o.with_trace_flags
@with_radio
def compare_trackers(
    radio: Radio,
    traces: Annotated[
        list[Path] | None, Argument(help="Q-D, Sionna or rays; else random scenes.")
    ] = None,
    trackers: Annotated[
        str | None, Option(help=f"From {', '.join(BUILT_IN)}; by default all.")
    ] = None,
    scenes: Annotated[
        int | None, Option(help=f"Random scenes; by default {comparison.SCENES}.")
    ] = None,
    cities: o.Cities = False,
    curves: Annotated[
        bool, Option(help="Turn each tracker's knob for the plot: five runs in place of one.")
    ] = True,
    link: o.Link = None,
    carrier: o.Carrier = None,
    seed: o.Seed = 0,
    jobs: o.Processes = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Keep finished links here, and resume from them.")
    ] = None,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Compare beam trackers, ours and the baselines, on the same links."""
    report = Report(as_json, out)
    if sum((bool(traces), scenes is not None, cities)) > 1:
        raise ValueError("give one of trace files, --scenes and --cities, and no other")
    if traces:
        links = {str(path): o.open_trace(path, link, carrier) for path in traces}
    else:
        o.refuse_without_trace(link=link, carrier=carrier)
        count = comparison.SCENES if scenes is None else scenes
        links = comparison.city_links() if cities else comparison.random_links(count)
    names = None if trackers is None else o.names(trackers)
    with (
        dask_executor(scheduler) if scheduler else nullcontext() as pool,
        progress_bar("Links") as bar,
    ):
        bar(0, len(links))
        result = comparison.compare_trackers(
            names,
            links,
            radio,
            seed,
            efforts=comparison.EFFORTS if curves else [1],
            jobs=jobs,
            executor=pool,
            checkpoint=checkpoint,
            progress=bar,
        )

    summary = comparison.summarise_trackers(result)
    report.numbers(summary)
    caption = "Each tracker at its default, on one link."
    if len(links) > 1:
        caption = f"Each tracker at its default, on {len(links)} links; ± is the 95% interval."
    caption += "\nThe last column is the difference in net rate, link by link."
    caption += "".join(f"\n{name} is left out: {why}." for name, why in summary["left_out"].items())
    ranked = sorted(summary["trackers"].items(), key=lambda item: -item[1]["net_rate"])
    header = ["Tracker", *(title.format(**summary) for title, _, _ in _COLUMNS.values())]
    report.table(caption, header, [[name, *_cells(row)] for name, row in ranked])
    report.plot("trackers.png", partial(plot_trackers, result))
    for name in ("trackers.nc", "trackers.csv"):
        report.file(name, partial(save_study, result))


def _cells(row: dict[str, float]) -> Iterator[str]:
    for key, (_, scale, decimals) in _COLUMNS.items():
        mean, interval = row[key], row[f"{key}_ci"]
        spread = "" if interval is None else f"\n±{scale * interval:.{decimals}f}"
        yield f"{scale * mean:.{decimals}f}{spread}"
