"""``mmwfilter compare``."""

import math
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mmwfilter.cli import options as o
from mmwfilter.cli.output import Report, progress_bar
from mmwfilter.filters.table import FILTERS
from mmwfilter.io.results import save_study
from mmwfilter.plots.study import plot_study
from mmwfilter.simulation.scenario import Scenario, Setting
from mmwfilter.simulation.trace_scenario import TraceScenario
from mmwfilter.study.execute import dask_executor
from mmwfilter.study.montecarlo import PAPER_FILTERS, monte_carlo, summarise

Axis = Annotated[str | None, Option(help="With a trace: the array's axis, x (default), y or z.")]


@o.with_trace_flags
def compare(
    trace: Annotated[Path | None, Option(help="A ray trace, in place of a simulation.")] = None,
    filters: Annotated[
        str | None, Option(help=f"From {', '.join(FILTERS)}; by default the first four.")
    ] = None,
    trials: Annotated[int | None, Option(help="By default 2000, or 200 on a trace.")] = None,
    steps: Annotated[int | None, Option(help="Steps per period: 100; 10 on a trace.")] = None,
    snr: o.Snr = 30.0,
    rx: o.Antennas = 16,
    tx: o.Antennas = 16,
    spacing: o.Spacing = 0.5,
    paths: Annotated[int, Option(help="Simulated paths.")] = 1,
    rho: o.Rho = 0.995,
    sigma: o.Sigma = 0.5,
    start: Annotated[str, Option(help="perfect, imperfect or acquired.")] = "imperfect",
    acquisition_pilots: Annotated[
        int, Option(help="With --start acquired: the pilots that each acquisition may spend.")
    ] = Scenario.acquisition_pilots,
    trust_start: Annotated[bool, Option("--trust-start", help="Give the filters P0 = 0.")] = False,
    steer: Annotated[bool, Option("--steer", help="Steer the pilot, in closed loop.")] = False,
    mu_gain: Annotated[float | None, Option(help="LMS step size of the gain.")] = None,
    mu_angle: Annotated[float | None, Option(help="LMS step size of the angles.")] = None,
    link: o.Link = None,
    carrier: o.Carrier = None,
    rx_axis: Axis = None,
    tx_axis: Axis = None,
    keep_phase: Annotated[
        bool, Option("--keep-phase", help="With a trace: keep the propagation phase.")
    ] = False,
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Keep finished chunks here, and resume from them.")
    ] = None,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Compare filters on the same draws: the paper's setting, or a ray-traced channel."""
    report = Report(as_json, out)
    shared: dict[str, Any] = {"rx": rx, "tx": tx, "spacing": spacing, "snr_db": snr, "rho": rho}
    shared |= {"sigma_aoa": math.radians(sigma), "sigma_aod": math.radians(sigma), "start": start}
    shared |= {"trust_start": trust_start, "mu_gain": mu_gain, "mu_angle": mu_angle}
    shared |= {"acquisition_pilots": acquisition_pilots}
    shared |= {} if steps is None else {"steps": steps}
    scenario: Setting
    if trace is None:
        o.refuse_without_trace(
            link=link, carrier=carrier, rx_axis=rx_axis, tx_axis=tx_axis, keep_phase=keep_phase
        )
        scenario = Scenario(paths=paths, steer=steer, **shared)
    elif paths != 1 or steer:
        raise ValueError("--paths and --steer are for simulation; see also mmwfilter track")
    else:
        shared |= {"rx_axis": rx_axis or "x", "tx_axis": tx_axis or "x", "keep_phase": keep_phase}
        scenario = TraceScenario(trace=o.open_trace(trace, link, carrier), **shared)
    usual = [name for name in PAPER_FILTERS if not steer or name != "bilms"]
    names = usual if filters is None else o.names(filters)

    with (
        dask_executor(scheduler) if scheduler else nullcontext() as pool,
        progress_bar("Trials") as bar,
    ):
        count = (200 if trace else 2000) if trials is None else trials
        where: dict[str, Any] = {"jobs": jobs, "executor": pool, "checkpoint": checkpoint}
        bound = not (trace or steer or start == "acquired")
        study = monte_carlo(scenario, names, count, seed, bound=bound, progress=bar, **where)

    summary = summarise(study)
    report.numbers(summary)
    header = "Mean squared error", "AoA (deg²)", "AoD (deg²)", "Gain", "Channel"
    report.table(_caption(summary), header, *_rows(summary))
    report.plot("compare.png", partial(plot_study, study))
    for name in ("compare.nc", "compare.csv"):
        report.file(name, partial(save_study, study))


def _caption(summary: dict[str, Any]) -> str:
    s = summary["scenario"]
    text = (
        f"{s['rx']} receive and {s['tx']} transmit antennas, SNR {s['snr_db']:g} dB, "
        f"{s['start']} start,\n"
        f"{summary['trials']:,} trials of {s['steps']} steps; ± is the 95% interval."
    )
    if spent := summary.get("acquisition_pilots"):
        text += (
            f"\nA period spends {spent:,} pilots on its start and {s['steps']:,} on tracking. "
            f"Smoothers spend {spent:,} more on its end."
        )
    if "trace" not in s:
        return text + (" The pilot is steered." if s["steer"] else "")
    return (
        f"{text}\n{s['periods']} periods cover {s['periods'] * s['steps']} of the trace's "
        f"{s['trace_steps']} steps. Propagation phase {'kept' if s['keep_phase'] else 'removed'}."
    )


def _rows(summary: dict[str, Any]) -> list[list[list[str]]]:
    groups = {"causal": [["Causal filters"]], "smoother": [["Smoothers"]]}
    for label, row in summary["filters"].items():
        keys = ("aoa_{}_deg2", "aod_{}_deg2", "gain_{}", "channel_{}")
        cells = [f"{row[key.format('mse')]:#.4g} ±{row[key.format('ci')]:.2g}" for key in keys]
        groups[row["kind"]].append([f"  {label}", *cells])
    if "bound" in summary:
        groups["causal"].append(
            ["  Cramér-Rao bound", *(f"{v:#.4g}" for v in summary["bound"].values())]
        )
    return [rows for rows in groups.values() if len(rows) > 1]
