"""``mmwfilter track``."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mmwfilter.cli import options as o
from mmwfilter.cli.output import Report, progress_bar
from mmwfilter.cli.radio import with_radio
from mmwfilter.io.results import save_study
from mmwfilter.plots.animation import animate_track
from mmwfilter.plots.track import plot_track
from mmwfilter.simulation.radio import Radio
from mmwfilter.study import link as study
from mmwfilter.study.link_scores import USABLE_DB


@o.with_trace_flags
@with_radio
def track(
    radio: Radio,
    trace: Annotated[
        Path | None, Argument(help="Q-D, Sionna or rays; else a built-in street.")
    ] = None,
    pilot_price: Annotated[
        float | None,
        Option(help="A higher price spends fewer pilots; by default it follows --pilot-cost."),
    ] = None,
    probes: Annotated[
        int | None, Option(help="Pilots per slot while tracking; else adaptive.")
    ] = None,
    wide_beams: Annotated[
        bool, Option("--wide-beams", help="Let probes use part of an array.")
    ] = False,
    unknown_noise: Annotated[
        bool, Option("--unknown-noise", help="Have the tracker learn the noise level.")
    ] = False,
    name: o.LoopFilter = "ekf",
    link: o.Link = None,
    carrier: o.Carrier = None,
    seed: o.Seed = 0,
    animate: Annotated[bool, Option("--animate", help="Also write track.gif.")] = False,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Hold a link in closed loop, beside sweeps and the paper's fixed-beam LMS."""
    report = Report(as_json, out)
    if animate and as_json and out is None:
        raise ValueError("with --json, --animate needs --out")
    if trace is None:
        o.refuse_without_trace(link=link, carrier=carrier)
    rays = None if trace is None else o.open_trace(trace, link, carrier)
    with progress_bar("Slots") as bar:
        run = study.track(
            rays,
            radio=radio,
            seed=seed,
            progress=bar,
            known_noise=not unknown_noise,
            record=animate,
            probes=probes,
            filter=name,
            wide_beams=wide_beams,
            pilot_price=pilot_price,
        )

    summary = study.summarise_track(run)
    report.numbers(summary)
    text = (
        f"{summary['usable_slots']} of {summary['slots']} slots are usable: the ideal pair has "
        f"{USABLE_DB:g} dB or more. Loss is against that pair."
    )
    text += "".join(f"\n{name} is left out: {why}." for name, why in summary["left_out"].items())
    header = (
        "Method",
        "Mean loss\n(dB)",
        "Within\n1 dB",
        "Within\n3 dB",
        "Pilots\nper slot",
        "Slots to recover\nmean / longest",
    )
    report.table(text, header, [_row(*item) for item in summary["methods"].items()])
    report.plot("track.png", partial(plot_track, run))
    report.file("track.csv", partial(save_study, run.drop_vars(study.RECORDED, errors="ignore")))
    if animate:
        report.file("track.gif", partial(animate_track, run))


def _row(method: str, row: dict[str, Any]) -> list[str]:
    formats = {
        "mean_loss_db": ".2f",
        "within_1db": ".1%",
        "within_3db": ".1%",
        "pilots_per_slot": ".1f",
    }
    cells = ["-" if row[key] is None else format(row[key], spec) for key, spec in formats.items()]
    return [method, *cells, f"{row['mean_recovery_slots']:.1f} / {row['max_recovery_slots']}"]
