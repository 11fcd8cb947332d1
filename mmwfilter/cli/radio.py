"""The flags that describe a radio, for the commands that run a closed loop."""

import inspect
import math
from collections.abc import Callable
from functools import partial, wraps
from typing import Annotated, Any

from typer import Option

from mmwfilter.cli import options as o
from mmwfilter.simulation.radio import Radio

_flag = partial(Option, rich_help_panel="Radio")
Shape = Annotated[str, _flag(help="Antennas: 16 for a ULA, 8x8 for a UPA.")]
Axes = Annotated[str | None, _flag(help="Axis of a line (x by default), or two of a plane (yz).")]
Facing = Annotated[str | None, _flag(help="TR 38.901 elements that look this way, such as -y.")]


def _radio(
    rx: Shape = "16",
    tx: Shape = "16",
    rx_axis: Axes = None,
    tx_axis: Axes = None,
    rx_facing: Facing = None,
    tx_facing: Facing = None,
    spacing: Annotated[float, _flag(help="Element spacing in wavelengths.")] = 0.5,
    phase_bits: Annotated[int | None, _flag(help="Resolution of the phase shifters.")] = None,
    gain_error: Annotated[float, _flag(help="Deviation of each element's gain, in dB.")] = 0.0,
    phase_error: Annotated[
        float, _flag(min=0, max=360, help="Deviation of each element's phase, in degrees.")
    ] = 0.0,
    snr: Annotated[float, _flag(help="Median SNR of the ideal beam pair, in dB.")] = Radio.snr_db,
    feedback: Annotated[str, _flag(help="complex or power.")] = Radio.feedback,
    bandwidth: Annotated[float, _flag(help="Hertz; powers are then means of 8 tones.")] = 0.0,
    report_step: Annotated[float, _flag(help="Of power reports, in dB.")] = Radio.report_step_db,
    random_phase: Annotated[bool, _flag("--random-phase", help="In every pilot.")] = False,
    delay: Annotated[int, _flag(help="Slots until a data beam takes effect.")] = 0,
    max_probes: Annotated[int | None, _flag(help="The most pilots in one slot.")] = None,
    pilot_cost: Annotated[float, _flag(help="Share of a slot per pilot.")] = Radio.pilot_cost,
) -> Radio:
    return Radio(
        o.array("--rx", rx, spacing, rx_axis, phase_bits),
        o.array("--tx", tx, spacing, tx_axis, phase_bits),
        snr_db=snr,
        feedback=feedback,
        bandwidth=bandwidth,
        report_step_db=report_step,
        random_phase=random_phase,
        gain_error_db=gain_error,
        phase_error=math.radians(phase_error),
        rx_facing=rx_facing,
        tx_facing=tx_facing,
        delay=delay,
        max_probes=max_probes,
        pilot_cost=pilot_cost,
    )


def with_radio(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags above in place of its first parameter, a `Radio`."""
    flags = inspect.signature(_radio).parameters
    _, *own = inspect.signature(command).parameters.values()

    @wraps(command)
    def run(**arguments: Any) -> None:
        command(_radio(**{name: arguments.pop(name) for name in flags}), **arguments)

    vars(run)["__signature__"] = inspect.Signature([*own, *flags.values()])
    run.__annotations__ = command.__annotations__ | _radio.__annotations__
    return run
