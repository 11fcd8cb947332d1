"""A closed loop on a trace, beside the usual alternatives."""

import json
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array, Seed
from mmwfilter.models.arrays import ULA, AntennaArray
from mmwfilter.models.trace import Trace
from mmwfilter.simulation.radio import Radio, described
from mmwfilter.simulation.scene import street_scene
from mmwfilter.study.film import Film
from mmwfilter.study.link_scores import USABLE_DB, run_lengths
from mmwfilter.tracking.baselines.base import UnsuitableRadio
from mmwfilter.tracking.baselines.lms import FixedBeamLMS
from mmwfilter.tracking.baselines.sweep import PeriodicSweep
from mmwfilter.tracking.beam import BeamTracker
from mmwfilter.tracking.parameters import PILOT_PRICE
from mmwfilter.tracking.probing import Link
from mmwfilter.tracking.protocol import BeamPairs, Tracker, relative_cost

if TYPE_CHECKING:
    from xarray import Dataset

RECORDED = ("belief_db", "probed", "data_angle", "path_angle", "path_snr_db")

_FLOOR_DB = -100.0  # SNRs stop here, so that a slot with no path has a number too
_OURS = {"scheme": "tracker"}  # marks a variable that a table leaves blank for the other schemes


def pilot_price(radio: Radio) -> float:
    """Return the price that suits the radio's ``pilot_cost``: the tuned one, in proportion."""
    return PILOT_PRICE * relative_cost(radio)


def beam_tracker(radio: Radio, noise_var: float | None, **options: Any) -> BeamTracker:
    """Return a `BeamTracker` that is told the radio's feedback, delay and cap."""
    options |= {"feedback": radio.feedback, "delay": radio.delay, "max_probes": radio.max_probes}
    return BeamTracker(radio.rx, radio.tx, noise_var, **options)


def track(
    trace: Trace | None = None,
    rx: AntennaArray | None = None,
    tx: AntennaArray | None = None,
    *,
    snr_db: float = 20.0,
    radio: Radio | None = None,
    seed: Seed = 0,
    progress: Callable[[int, int], None] | None = None,
    known_noise: bool = True,
    record: bool = False,
    **options: Any,
) -> "Dataset":
    """Run a `BeamTracker` on a trace, one slot a step, beside three other ways to point.

    They are a full sweep as often as the tracker's pilots would pay for, a full sweep in every
    slot, and the paper's LMS through the beam of one first sweep. All sweeps are refined off the
    grid. One that the radio does not allow is left out.

    Parameters
    ----------
    trace : Trace, optional
        By default `street_scene`.
    rx, tx : ULA or UPA, optional
        By default ``ULA(16)``.
    snr_db : float
        The SNR of the ideal beam pair, as its median over the steps that have a path.
    radio : Radio, optional
        In place of `rx`, `tx`, `snr_db` and the radio's options.
    seed : int or numpy.random.Generator
    progress : callable, optional
        Called with the work done and its total.
    known_noise : bool
        Tell the tracker the noise variance.
    record : bool
        Keep what `animate_track` needs, which takes 20 kB per slot.
    **options
        For the `Radio`, such as ``feedback``, ``delay`` and ``max_probes``, and for `BeamTracker`,
        such as ``filter`` and ``pilot_price``, which by default follows the radio's ``pilot_cost``.

    Returns
    -------
    xarray.Dataset
        By scheme and slot, ``snr_db`` and ``pilots``. By slot, ``ideal_snr_db`` and the tracker's
        ``state``. By slot and axis, the tracker's ``angle`` and the ``ideal_angle``, in radians.
        `summarise_track` gives the scores. With `record`, also the paths, and maps of the belief
        and the probes whose cells evenly cover the cosines −1 to 1.
    """
    from xarray import Dataset

    hardware = {f.name: options.pop(f.name) for f in fields(Radio) if f.name in options}
    if radio is None:
        radio = Radio(rx or ULA(16), tx or ULA(16), snr_db=snr_db, **hardware)
    elif not isinstance(radio, Radio):
        raise ValueError(f"radio must be a Radio, got {radio!r:.60}")
    elif rx or tx or hardware or snr_db not in (Radio.snr_db, radio.snr_db):
        raise ValueError("give a radio, or its arrays and settings, and not both")
    connection = radio.connect(street_scene() if trace is None else trace, seed)
    noise_var, slots = connection.noise_var, len(connection.ideal_snr)
    if options.get("pilot_price") is None:
        options["pilot_price"] = pilot_price(radio)
    tracker = beam_tracker(radio, noise_var if known_noise else None, **options)
    angle, status = np.empty_like(connection.ideal_u), []
    film = Film(connection) if record else None

    def watch(slot: int, probes: BeamPairs) -> None:
        angle[slot] = np.append(tracker.aoa, tracker.aod)
        status.append(tracker.state)
        if film:
            film.take(slot, tracker, probes)
        if progress:
            progress(slot + 1, 4 * slots)

    runs, left_out = {"tracker": connection.run(tracker, watch=watch)}, {}
    rivals = _rivals(radio, runs["tracker"][1])
    for done, (name, make) in enumerate(rivals.items(), 2):
        try:
            runs[name] = connection.run(make(radio, noise_var), name)
        except UnsuitableRadio as reason:
            left_out[name] = str(reason)
        if progress:
            progress(done * slots, 4 * slots)

    snr, pilots = map(np.array, zip(*runs.values(), strict=True))
    ends = (("AoA", radio.rx), ("AoD", radio.tx))
    axes = [
        f"{end} {n + 1}" if a.shape[1:] else end for end, a in ends for n in range(len(a.shape))
    ]
    setting = described(radio) | {"noise_var": noise_var, "known_noise": known_noise} | options
    run = Dataset(
        {
            "snr_db": (("scheme", "slot"), _decibels(snr)),
            "pilots": (("scheme", "slot"), pilots),
            "ideal_snr_db": ("slot", _decibels(connection.ideal_snr)),
            "state": ("slot", status, _OURS),
            "angle": (("slot", "axis"), angle, {"units": "rad"} | _OURS),
            "ideal_angle": (("slot", "axis"), np.arccos(connection.ideal_u), {"units": "rad"}),
        },
        {"scheme": list(runs), "slot": np.arange(slots), "axis": axes},
        {"parameters": json.dumps(setting, default=repr), "left_out": json.dumps(left_out)},
    )
    if film:
        cells, rays = ("slot", "cos_aoa", "cos_aod"), ("slot", "path")
        run["belief_db"], run["probed"] = (cells, _decibels(film.belief)), (cells, film.probed)
        run["data_angle"] = ("slot", "axis"), film.angle, {"units": "rad"}
        run["path_angle"] = (*rays, "axis"), np.arccos(connection.path_u), {"units": "rad"}
        run["path_snr_db"] = rays, _decibels(connection.path_snr)
    return run


def _rivals(radio: Radio, pilots: Array) -> dict[str, Callable[[Radio, float], Tracker]]:
    """The methods beside a tracker that sent `pilots` (slots,)."""
    size = len(Link(radio.rx, radio.tx).grid)

    def every_slot(radio: Radio, noise_var: float) -> Tracker:
        if size > (radio.max_probes or size):
            raise UnsuitableRadio(f"its {size} pilots do not fit in one slot")
        return PeriodicSweep(radio, noise_var, period=1)

    sweeps = max(1, round(pilots.sum() / size))
    return {
        "periodic sweep": partial(PeriodicSweep, period=len(pilots) / sweeps),
        "sweep every slot": every_slot,
        "fixed-beam LMS": FixedBeamLMS,
    }


def _decibels(snr: Array) -> Array:
    return 10 * np.log10(np.maximum(snr, 10 ** (_FLOOR_DB / 10)))


def summarise_track(run: "Dataset") -> dict[str, Any]:
    """Return the scores of a `track` run as plain data, as ``track --json`` does.

    Losses count in usable slots, where the ideal pair has an SNR of 10 dB or more and the first
    data beam has taken effect; with none, they are None. A recovery is an unbroken run of usable
    slots with more than 3 dB of loss.
    """
    check.made_by("track", run, "ideal_snr_db")
    usable, setting = run["ideal_snr_db"].values >= USABLE_DB, json.loads(run.parameters)
    usable[: setting.get("delay", 0)] = False
    methods = {}
    for name in run["scheme"].values.tolist():
        row = run.sel(scheme=name)
        loss = (row["ideal_snr_db"] - row["snr_db"]).values
        outages = run_lengths(usable & (loss > 3))
        shares = {"mean_loss_db": loss, "within_1db": loss <= 1, "within_3db": loss <= 3}
        methods[name] = {
            **{key: float(v[usable].mean()) if usable.any() else None for key, v in shares.items()},
            "pilots_per_slot": float(row["pilots"].mean()),
            "recoveries": len(outages),
            "mean_recovery_slots": float(outages.mean()) if len(outages) else 0.0,
            "max_recovery_slots": int(outages.max(initial=0)),
        }
    counts = {"slots": len(usable), "usable_slots": int(usable.sum())}
    left_out = json.loads(run.attrs.get("left_out", "{}"))
    return {"methods": methods, "left_out": left_out, **counts, "setting": setting}
