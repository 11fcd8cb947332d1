"""``mmwfilter estimate``."""

import math
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mmwfilter import _checks as check
from mmwfilter.cli import options as o
from mmwfilter.cli.output import Report
from mmwfilter.filters.table import FILTERS
from mmwfilter.io.log import read_log
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.plots.estimate import plot_estimate
from mmwfilter.recorded import estimate as study

Beam = Annotated[float | None, Option(help="A fixed pointing angle in degrees, for all rows.")]
Start = Annotated[float | None, Option(help="First angle in degrees; else from the first pilots.")]

_ROWS = {
    "slots": "Slots",
    "paths": "Paths; the angles below are the strongest's",
    "pilots": "Pilots received",
    "missed_pilots": "Pilots missed",
    "noise_var": "Noise variance",
    "misfit": "Residual power over the model's",
    "first_aoa_deg": "First AoA (deg)",
    "last_aoa_deg": "Last AoA (deg)",
    "first_aod_deg": "First AoD (deg)",
    "last_aod_deg": "Last AoD (deg)",
    "aoa_mse_deg2": "AoA mean squared error (deg²)",
    "aod_mse_deg2": "AoD mean squared error (deg²)",
}


def estimate(
    log: Annotated[Path, Argument(help="A pilot log: a table, arrays, SigMF or raw samples.")],
    name: Annotated[str, Option("--filter", help=f"One of {', '.join(FILTERS)}.")] = "ekf",
    rx: o.Shape = "16",
    tx: o.Shape = "16",
    paths: Annotated[str, Option(help="Paths to follow, or auto for all that are found.")] = "1",
    spacing: o.Spacing = 0.5,
    rx_beam: Beam = None,
    tx_beam: Beam = None,
    column: o.Columns = None,
    unit: Annotated[
        str | None, Option(help="Unit of angle columns whose names give none: deg or rad.")
    ] = None,
    power_unit: Annotated[
        str | None, Option(help="Unit of powers whose name gives none: linear or db.")
    ] = None,
    slots_per_frame: Annotated[int | None, Option(help="Slots in a 5G frame.")] = None,
    slot_time: Annotated[
        float | None, Option(help="Slot length in seconds; by default the time stamps' period.")
    ] = None,
    raw: Annotated[bool, Option("--raw", help="The file is bare complex64 samples.")] = False,
    amplitudes: Annotated[
        bool | None, Option(help="Ignore the pilots' phases; by default only where they jump.")
    ] = None,
    noise_var: Annotated[float | None, Option(help="N0, linear; by default from the log.")] = None,
    snr: Annotated[
        float | None, Option(help="The paper's SNR, MN/N0 in dB, in place of N0.")
    ] = None,
    aoa: Start = None,
    aod: Start = None,
    rho: o.Rho = 0.995,
    sigma: o.Sigma = 0.5,
    power: Annotated[float | None, Option(help="Mean |gain|²; else from the pilots.")] = None,
    kind: Annotated[str, Option("--format", help="Output format: csv or mat.")] = "csv",
    seed: o.Seed = 0,
    as_json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Filter or smooth a recorded pilot log."""
    report = Report(as_json, out)
    check.choice("format", kind, ("csv", "mat"))
    arrays = o.array("--rx", rx, spacing), o.array("--tx", tx, spacing)
    if snr is not None:
        w, f = ([0] * len(array.shape) for array in arrays)
        noise_var = BeamMeasurement(*arrays, w, f, snr, noise_var=noise_var).noise_var
    pilots = read_log(
        log,
        columns=o.pairs("--column", column, "pilot=NAME"),
        unit=unit,
        rx_beam=o.radians("--rx-beam", rx_beam),
        tx_beam=o.radians("--tx-beam", tx_beam),
        power_unit=power_unit,
        slots_per_frame=slots_per_frame,
        slot_time=slot_time,
        raw=raw,
    )
    result = study.estimate(
        pilots,
        name,
        rx=arrays[0],
        tx=arrays[1],
        paths=int(paths) if paths.isdecimal() else paths,
        noise_var=noise_var,
        channel={"rho": rho, "sigma_aoa": math.radians(sigma), "sigma_aod": math.radians(sigma)}
        | ({} if power is None else {"power": power}),
        x0=(o.radians("--aoa", aoa), o.radians("--aod", aod)),
        amplitudes=amplitudes,
        seed=seed,
    )

    summary = study.summarise_estimate(result)
    report.numbers(summary)
    sources = {"estimated": "estimated from the pilots", "log": "from the log", "given": "as given"}
    text = f"{name}, {rx} receive and {tx} transmit antennas, "
    text += f"noise {sources[summary['noise_source']]}."
    text += " Tracked from amplitudes." * summary["amplitudes"]
    values = {label: summary[key] for key, label in _ROWS.items() if key in summary}
    rows = [[label, format(v, "," if isinstance(v, int) else ".4g")] for label, v in values.items()]
    report.table(text, ["Quantity", "Value"], rows)
    report.plot("estimates.png", partial(plot_estimate, result))
    report.file(f"estimates.{kind}", partial(study.write_estimates, result))
