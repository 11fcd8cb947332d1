"""The filters side by side on the whole channel of ray-traced links."""

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter._version import __version__
from mmwfilter.filters.threads import count_jobs
from mmwfilter.io.results import FORMAT_VERSION
from mmwfilter.models.arrays import ULA, AntennaArray
from mmwfilter.models.hybrid import HybridMeasurement
from mmwfilter.models.sounding import MAX_TONES, Aperture
from mmwfilter.models.trace import Trace
from mmwfilter.simulation.ofdm import OfdmLink
from mmwfilter.simulation.scene import street_scene
from mmwfilter.study.channel_runs import PATH_FIELDS, RUNS, SHOWN_PATHS, Experiment
from mmwfilter.study.comparison import half_interval, labelled
from mmwfilter.study.execute import in_order
from mmwfilter.study.processes import processes

if TYPE_CHECKING:
    from xarray import Dataset

COMPARED = ("acquire", "lms", "bilms", "ekf", "ukf", "genie")
ALL_COMPARED = (*COMPARED, "nlms", "rts")
_UNITS = {"aoa": "rad", "aod": "rad", "delay": "s", "power": "1"}


def track_channel(
    traces: Trace | Iterable[Trace] | Mapping[str, Trace] | None = None,
    filters: Iterable[str] = COMPARED,
    *,
    rx: AntennaArray | None = None,
    tx: AntennaArray | None = None,
    snr_db: float = 20.0,
    bandwidth: float = 400e6,
    subcarriers: int = 32,
    symbols: int = 4,
    chains: int | None = None,
    given_beams: bool = False,
    timing_error: float = 0.0,
    seed: int = 0,
    jobs: int | None = 1,
    progress: Callable[[int, int], None] | None = None,
) -> "Dataset":
    """Track the whole channel of traces from nothing, with their true phases. A step is a slot.

    Parameters
    ----------
    traces : Trace, sequence of Trace, or mapping from labels to Trace, optional
        The links; by default ``street_scene(300)``.
    filters : sequence of str
        `ChannelTracker` with ``"lms"``, ``"nlms"``, ``"ekf"`` or ``"ukf"``; its smoothers
        ``"bilms"`` and ``"rts"``; ``"acquire"`` on each slot alone, with random beams; and
        ``"genie"``, which knows each ray's place and power, and fits the gains to the EKF's pilots.
    rx, tx : ULA or UPA, optional
        By default ``ULA(16)``.
    snr_db : float
        A link's median ‖H‖² per tone, over the noise at an antenna.
    bandwidth : float
        Hertz, over which the tones are evenly spread.
    subcarriers : int
        The number of those tones.
    symbols, chains : int
        As for `ChannelTracker`.
    given_beams : bool
        The radio draws beams with random phases, and the trackers must take them.
    timing_error : float
        Each slot's timing is off by up to so many seconds. Its phase is then random too.
    seed : int
    jobs : int or None
        Processes, as for `compare_trackers`. The result does not depend on them.
    progress : callable, optional
        Called with the runs done and the total.

    Returns
    -------
    xarray.Dataset
        By filter, link and slot: ``nmse``, which is ‖Ĥ − H‖²/‖H‖², and ``rate`` in bit/s/Hz. By
        link and slot: ``ideal_rate``, and whether the slot is ``counted``. They are NaN where a
        link has no path or has ended. For the first link, by slot and path: ``true_aoa``,
        ``true_aod``, ``true_delay`` and ``true_power`` of its 12 strongest rays, and the same with
        ``tracked_`` for one tracker, the EKF if it ran.
    """
    from xarray import Dataset

    names = [filters] if isinstance(filters, str) else list(dict.fromkeys(filters))
    for name in names or [""]:
        check.choice("filter", name, ALL_COMPARED)
    count = check.count("subcarriers", subcarriers, high=MAX_TONES)
    spacing = check.number("bandwidth, in Hz,", bandwidth, 1e5, 1e11) / count
    tones = (np.arange(count) - (count - 1) / 2) * spacing
    aperture = Aperture(ULA(16) if rx is None else rx, ULA(16) if tx is None else tx, tones)
    rx, tx = aperture.rx, aperture.tx
    chains = check.count("chains", min(2, rx.size) if chains is None else chains, high=rx.size)
    w = np.ones(
        (chains * check.count("symbols", symbols, high=check.MAX_PILOTS // chains), rx.size)
    )
    noise_var = 10 ** (-check.number("snr_db", snr_db, -100, 100) / 10)
    pilot = HybridMeasurement(rx, tx, w, np.ones(tx.size), noise_var, tones=tones, chains=chains)
    experiment = Experiment(pilot, bool(given_beams), timing_error, check.count("seed", seed, 0))
    experiment.tracker("ekf", 0)  # any error or warning, before the work starts
    links = labelled({"street": street_scene(300)} if traces is None else traces)
    truths = [_link(experiment, *link, index) for index, link in enumerate(links.items())]

    runs = {run: [name for name in gives if name in names] for run, gives in RUNS.items()}
    tasks = [(index, run) for index in range(len(links)) for run in runs if runs[run]]
    rays, longest = list(links.values()), max(map(len, links.values()))
    work = (partial(experiment.run, rays[index], index, run, runs[run]) for index, run in tasks)
    scores = np.full((3, len(names), len(links), longest), np.nan)
    tracked, shown = np.full((len(PATH_FIELDS), longest, SHOWN_PATHS), np.nan), ""
    with (
        processes(min(count_jobs(jobs), len(tasks))) as pool,
        closing(in_order(work, pool, None)) as chunks,
    ):
        for done, ((index, run), chunk) in enumerate(zip(tasks, chunks, strict=True), 1):
            for name in runs[run]:
                scores[:, names.index(name), index, : len(rays[index])] = chunk[name]
            if not shown and run != "acquire":
                tracked[:, : len(rays[0])], shown = chunk["paths"], run
            if progress:
                progress(done, len(tasks))

    counted = np.array([np.pad(link.counted, (0, longest - len(link.counted))) for link in truths])
    data: dict[str, Any] = {
        "nmse": (("filter", "link", "slot"), scores[0]),
        "rate": (("filter", "link", "slot"), scores[1], {"units": "bit/s/Hz"}),
        "ideal_rate": (("link", "slot"), scores[2, 0], {"units": "bit/s/Hz"}),
        "counted": (("link", "slot"), counted),
    }
    for kind, fields in (("true", _strongest(truths[0], rx, longest)), ("tracked", tracked)):
        for field, values in zip(PATH_FIELDS, fields, strict=True):
            data[f"{kind}_{field}"] = ("slot", "path"), values, {"units": _UNITS[field]}
    radio = {"rx": rx.shape, "tx": tx.shape, "snr_db": float(snr_db), "bandwidth": float(bandwidth)}
    radio |= {"subcarriers": count, "symbols": len(w) // chains, "chains": chains}
    radio |= {"given_beams": bool(given_beams), "timing_error": float(timing_error)}
    attrs = {"format_version": FORMAT_VERSION, "mmwfilter_version": __version__, "seed": str(seed)}
    attrs |= {"parameters": json.dumps(radio), "tracked_by": shown}
    return Dataset(data, {"filter": names, "link": list(links), "slot": np.arange(longest)}, attrs)


def _link(experiment: Experiment, label: str, trace: Trace, index: int) -> OfdmLink:
    try:
        return experiment.link(trace, index)
    except ValueError as error:
        raise ValueError(f"link {label}: {error}") from None


def _strongest(link: OfdmLink, rx: AntennaArray, slots: int) -> Array:
    """The `PATH_FIELDS` of each slot's strongest rays, padded with NaN."""
    power = abs(link.gains) ** 2
    fields = np.array([*link.geometry.T[[0, len(rx.shape), -1]].swapaxes(1, 2), power])
    order = np.argsort(-power, axis=1)[None, :, :SHOWN_PATHS]
    kept = np.take_along_axis(np.where(power > 0, fields, np.nan), order, axis=2)
    missing = (0, 0), (0, slots - len(power)), (0, SHOWN_PATHS - kept.shape[2])
    return np.pad(kept, missing, constant_values=np.nan)


def summarise_channel(result: "Dataset") -> dict[str, Any]:
    """Return a result of `track_channel` as plain data, as ``track-channel --json`` does.

    Returns
    -------
    dict
        ``"filters"`` has each filter's ``"nmse_db"``, which is a link's mean NMSE over the counted
        slots in dB, and its ``"rate_share"`` of the ideal rate. Both are means over the links, and
        ``"nmse_db_ci"`` and ``"rate_share_ci"`` are the half-widths of their 95% intervals, or
        None for one link. ``"nmse_db_by_link"`` has every link's.
    """
    check.made_by("track_channel", result, "nmse")
    whole = result.expand_dims([name for name in ("filter", "link") if name not in result.dims])
    counted = whole[["nmse", "rate", "ideal_rate"]].where(whole["counted"]).mean("slot")
    nmse, share = counted["nmse"], counted["rate"] / counted["ideal_rate"]
    links, filters = whole["link"].values.tolist(), {}
    for name in whole["filter"].values.tolist():
        errors, shares = 10 * np.log10(nmse.sel(filter=name).values), share.sel(filter=name).values
        filters[name] = {
            "nmse_db": float(errors.mean()),
            "nmse_db_ci": half_interval(errors),
            "rate_share": float(shares.mean()),
            "rate_share_ci": half_interval(shares),
            "nmse_db_by_link": dict(zip(links, errors.tolist(), strict=True)),
        }
    return {
        "filters": filters,
        "links": len(links),
        "counted_slots": int(result["counted"].sum()),
        "seed": int(result.seed),
        "radio": json.loads(result.parameters),
    }
