"""``mmwfilter track-channel``."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mmwfilter.cli import options as o
from mmwfilter.cli.output import Report, progress_bar
from mmwfilter.io.results import save_study
from mmwfilter.plots.channel import plot_channel
from mmwfilter.study import channel as study
from mmwfilter.study.comparison import city_links

Axes = Annotated[str | None, Option(help="Axis of a line (x by default), or two of a plane (yz).")]

_ROWS = {
    "acquire": "acquire, on each slot alone",
    "bilms": "bilms (smoother)",
    "rts": "rts (smoother)",
    "genie": "genie, which knows the geometry",
}


@o.with_trace_flags
def track_channel(
    traces: Annotated[
        list[Path] | None, Argument(help="Ray traces; by default a built-in street.")
    ] = None,
    cities: o.Cities = False,
    filters: Annotated[
        str | None, Option(help=f"From {', '.join(study.ALL_COMPARED)}; by default the first six.")
    ] = None,
    rx: o.Shape = "16",
    tx: o.Shape = "16",
    rx_axis: Axes = None,
    tx_axis: Axes = None,
    spacing: o.Spacing = 0.5,
    snr: Annotated[float, Option(help="Median channel power per tone over noise, in dB.")] = 20.0,
    bandwidth: Annotated[float, Option(help="In hertz.")] = 400e6,
    subcarriers: Annotated[int, Option(help="Pilot tones, spread over the bandwidth.")] = 32,
    symbols: Annotated[int, Option(help="Pilot symbols per slot.")] = 4,
    chains: Annotated[
        int | None, Option(help="Receive RF chains: 2 by default; one per antenna is digital.")
    ] = None,
    given_beams: Annotated[
        bool, Option("--given-beams", help="The radio draws random beams; no tracker chooses.")
    ] = False,
    timing_error: Annotated[
        float, Option(help="The largest error of a slot's timing, in seconds, such as 10e-9.")
    ] = 0.0,
    link: o.Link = None,
    carrier: o.Carrier = None,
    seed: o.Seed = 0,
    jobs: o.Processes = None,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Track the whole MIMO-OFDM channel from nothing, with LMS, BiLMS, the EKF and the UKF."""
    report = Report(as_json, out)
    if traces and cities:
        raise ValueError("give trace files or --cities, not both")
    if not traces:
        o.refuse_without_trace(link=link, carrier=carrier)
    links = {str(path): o.open_trace(path, link, carrier) for path in traces or ()}
    with progress_bar("Runs") as bar:
        result = study.track_channel(
            city_links() if cities else links or None,
            study.COMPARED if filters is None else o.names(filters),
            rx=o.array("--rx", rx, spacing, rx_axis),
            tx=o.array("--tx", tx, spacing, tx_axis),
            snr_db=snr,
            bandwidth=bandwidth,
            subcarriers=subcarriers,
            symbols=symbols,
            chains=chains,
            given_beams=given_beams,
            timing_error=timing_error,
            seed=seed,
            jobs=jobs,
            progress=bar,
        )

    summary = study.summarise_channel(result)
    report.numbers(summary)
    caption = (
        f"{rx} receive and {tx} transmit antennas, {subcarriers} tones, SNR {snr:g} dB; "
        f"{symbols} symbols per slot on {summary['radio']['chains']} chains.\n"
        f"{summary['counted_slots']:,} slots count"
    )
    caption += f", on {n} links; ± is the 95% interval." if (n := summary["links"]) > 1 else "."
    rows = [
        [_ROWS.get(name, name), _cell(row, "nmse_db", 1), _cell(row, "rate_share", 100)]
        for name, row in summary["filters"].items()
    ]
    report.table(caption, ["Method", "NMSE (dB)", "Share of rate (%)"], rows)
    report.plot("channel.png", partial(plot_channel, result))
    report.file("channel.nc", partial(save_study, result))
    report.file("channel.csv", partial(save_study, result.drop_dims("path")))


def _cell(row: dict[str, Any], key: str, scale: float) -> str:
    interval = row[f"{key}_ci"]
    return f"{scale * row[key]:.1f}" + ("" if interval is None else f" ±{scale * interval:.1f}")
