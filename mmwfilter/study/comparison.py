"""Beam trackers side by side, on the same channels and the same noise."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter._version import __version__
from mmwfilter.filters.threads import count_jobs
from mmwfilter.io.checkpoint import Checkpoint, read_manifest
from mmwfilter.io.fingerprint import Fingerprint, digest, sketch, trace_fingerprint
from mmwfilter.io.results import FORMAT_VERSION
from mmwfilter.models.trace import Trace
from mmwfilter.simulation.cities import ROUTES, city_routes
from mmwfilter.simulation.radio import Radio, described
from mmwfilter.simulation.random_scene import random_scene
from mmwfilter.simulation.scene import street_scene
from mmwfilter.study.entrants import BUILT_IN, Entrant, Trackers, line_up
from mmwfilter.study.execute import Chunk, in_order
from mmwfilter.study.link_scores import SCORES, counted_slots, score_link
from mmwfilter.study.processes import processes, stop_if_abandoned

if TYPE_CHECKING:
    from xarray import Dataset

EFFORTS = (1 / 8, 1 / 3, 1.0, 3.0, 8.0)
SCENES = 20

_DIMENSIONS = "tracker", "effort", "link"
_FORMAT_1_TRACKERS = list(BUILT_IN)[:8]  # those that such a checkpoint ran by default


def compare_trackers(
    trackers: Trackers | None = None,
    traces: Trace | Iterable[Trace] | Mapping[str, Trace] | None = None,
    radio: Radio | None = None,
    seed: int | np.random.Generator = 0,
    *,
    efforts: Sequence[float] = EFFORTS,
    jobs: int | None = 1,
    executor: Executor | None = None,
    checkpoint: str | Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> "Dataset":
    """Score trackers on the same links. The numbers depend on the seed, never on where they ran.

    Parameters
    ----------
    trackers : sequence of str, or mapping, optional
        Built-in names, or a mapping from labels to names or to factories; by default all that are
        built in. ``factory(radio, noise_var)`` returns anything with ``predict()``,
        ``probe_beams()``, ``update(y)`` and ``data_beam``. If it has a parameter ``effort``, that
        is its knob. A built-in tracker that cannot run on the radio is left out.
    traces : Trace, sequence of Trace, or mapping from labels to Trace, optional
        The links; by default `random_scene` with the seeds 0 to 19.
    radio : Radio, optional
        By default ``Radio()``.
    seed : int or numpy.random.Generator
        For the radio's noise and errors. A Generator is asked for one number, which is recorded.
    efforts : sequence of float
        Settings of each tracker's knob. 1 is its default and always runs; more spends more pilots.
    jobs : int or None
        Processes; None is one per core. With more than one, a script must make this call under
        ``if __name__ == "__main__":``, and each process works on a copy of a factory.
    executor : concurrent.futures.Executor, optional
        Runs the links in place of those processes; see `dask_executor`.
    checkpoint : path, optional
        A folder for finished links. The same call resumes from it, and any other is refused. A
        factory is recognised by what it makes of one fixed link, to within rounding, so it must be
        seeded if it draws. A built-in tracker is recognised by name; if it has changed, a warning
        says so.
    progress : callable, optional
        Called with the links done and the total.

    Returns
    -------
    xarray.Dataset
        By tracker, effort and link: the shares ``within_3db``, ``within_1db`` and ``outage``;
        ``pilots_per_slot``; ``mean_recovery_slots``; and ``net_rate`` in bit/s/Hz. A tracker with
        no knob has the same values at every effort. `summarise_trackers` gives means and intervals.
    """
    from xarray import Dataset

    radio = Radio() if radio is None else radio
    if not isinstance(radio, Radio):
        raise ValueError(f"radio must be a Radio, got {radio!r:.60}")
    seed = int(seed.integers(2**63)) if isinstance(seed, np.random.Generator) else seed
    seed, workers = check.count("seed", seed, 0), count_jobs(jobs)
    knob = sorted({1.0, *(check.number("an effort", e, 1e-3, 1e3) for e in np.ravel(efforts))})
    if trackers is None and checkpoint and read_manifest(checkpoint).get("format_version") == 1:
        trackers = _FORMAT_1_TRACKERS
    (entrants, left_out), links = line_up(trackers, radio), labelled(traces)
    store = None
    if checkpoint is not None:
        defining = {"seed": seed, "efforts": knob, "version": __version__} | described(radio)
        store = Checkpoint(checkpoint, defining | _identities(entrants, [*links.values()], radio))

    tasks = (
        partial(_run_link, entrants, knob, radio, *link, np.random.SeedSequence([seed, index]))
        for index, link in enumerate(links.items())
    )
    found = []
    with (
        nullcontext(executor) if executor else processes(min(workers, len(links))) as pool,
        closing(in_order(tasks, pool, store)) as chunks,
    ):
        for chunk in chunks:
            found.append(chunk["scores"])
            if progress:
                progress(len(found), len(links))
    scores = zip(SCORES.items(), np.transpose(found, (3, 1, 2, 0)), strict=True)
    return Dataset(
        {key: (_DIMENSIONS, v, {"units": unit}) for (key, unit), v in scores},
        {"tracker": [entrant.label for entrant in entrants], "effort": knob, "link": list(links)},
        {
            "format_version": FORMAT_VERSION,
            "mmwfilter_version": __version__,
            "parameters": json.dumps(described(radio)),
            "left_out": json.dumps(left_out),
            "seed": str(seed),
        },
    )


def random_links(count: int = SCENES) -> dict[str, Trace]:
    """Return the first random scenes by label. Seeds of 1000 and up are kept for tuning."""
    return {f"scene {n}": random_scene(n) for n in range(check.count("scenes", count, high=1000))}


def city_links() -> dict[str, Trace]:
    """Return two links of each city route by label: as traced, and with both ends turned by 90°."""
    routes, yaw = dict(zip(ROUTES, city_routes(), strict=True)), [np.pi / 2, 0, 0]
    return routes | {f"{name}, turned": trace.turned(yaw, yaw) for name, trace in routes.items()}


def labelled(traces: Trace | Iterable[Trace] | Mapping[str, Trace] | None) -> dict[str, Trace]:
    """Return a user's links by label; for None, the random scenes."""
    if traces is None:
        return random_links()
    several = traces if isinstance(traces, Iterable) and not isinstance(traces, str) else [traces]
    pairs = several.items() if isinstance(several, Mapping) else enumerate(several)
    links = {}
    for label, trace in pairs:
        if not isinstance(trace, Trace):
            raise ValueError(f"link {label} must be a Trace, as from read_trace; got {trace!r:.60}")
        links[str(label)] = trace
    if not links:
        raise ValueError("traces is empty; give at least one, or None for random scenes")
    return links


def _run_link(
    entrants: list[Entrant],
    efforts: list[float],
    radio: Radio,
    label: str,
    trace: Trace,
    seed: np.random.SeedSequence,
) -> Chunk:
    """One chunk: the ``scores`` (trackers, efforts, scores) of one link."""
    try:
        connection = radio.connect(trace, seed)
        counted_slots(connection)
    except ValueError as error:
        raise ValueError(f"link {label}: {error}") from None
    scores = np.empty((len(entrants), len(efforts), len(SCORES)))
    for row, entrant in zip(scores, entrants, strict=True):
        stop_if_abandoned()
        settings = efforts if entrant.has_knob else [1.0]
        row[:] = [[*score_link(connection, *entrant.run(connection, e)).values()] for e in settings]
    return {"scores": scores}


def _identities(entrants: list[Entrant], traces: list[Trace], radio: Radio) -> dict[str, object]:
    """What a checkpoint knows: the traces, and what each tracker makes of one fixed link."""
    known: dict[str, object] = {"traces": trace_fingerprint(traces)}
    street = radio.connect(street_scene(200))
    for place, entrant in enumerate(entrants, 1):
        run, label, name = entrant.run(street, 1.0), entrant.label, entrant.built_in
        known[f"tracker {place}"] = Fingerprint(
            label if name in (None, label) else f"{label} ({name})",
            sketch(run),
            exact=f"{label} ({digest(part.astype(np.float32) for part in run)})",
            built_in=name is not None,
        )
    return known


def with_all_dimensions(result: "Dataset") -> "Dataset":
    """Return a comparison by tracker, effort and link, also after ``.sel`` has dropped some."""
    check.made_by("compare_trackers", result, "net_rate")
    if not {*result["net_rate"].dims} <= {*_DIMENSIONS} <= {*result.coords}:
        raise ValueError("expected a result of compare_trackers, by tracker, effort and link")
    dropped = [name for name in _DIMENSIONS if name not in result.dims]
    return result.expand_dims(dropped).transpose(*_DIMENSIONS, ...)


def summarise_trackers(
    result: "Dataset", effort: float = 1.0, reference: str | None = None
) -> dict[str, Any]:
    """Return the means over the links as plain data, as ``compare-trackers --json`` does.

    Parameters
    ----------
    result : xarray.Dataset
        From `compare_trackers`, whole or as ``.sel`` leaves it.
    effort : float
        One of its efforts.
    reference : str, optional
        The tracker that differences are taken from; by default the first.

    Returns
    -------
    dict
        ``"trackers"`` has each tracker's scores, such as ``"net_rate"``, and the mean of their
        differences from the reference's, link by link, such as ``"net_rate_diff"``. Each comes
        with the half-width of its 95% interval over the links, as ``"net_rate_ci"`` and
        ``"net_rate_diff_ci"``; that is None for one link. ``"left_out"`` has the reason for each
        tracker that could not run.
    """
    result = with_all_dimensions(result)
    if effort not in (efforts := result["effort"].values.tolist()):
        raise ValueError(f"this result has the efforts {efforts}, and not {effort}")
    labels = result["tracker"].values.tolist()
    reference = labels[0] if reference is None else check.choice("reference", reference, labels)
    trackers: dict[str, dict[str, float | None]] = {label: {} for label in labels}
    for key in SCORES:
        scores = result[key].sel(effort=effort).values
        for name, table in (
            (key, scores),
            (f"{key}_diff", scores - scores[labels.index(reference)]),
        ):
            for row, values in zip(trackers.values(), table, strict=True):
                row[name], row[f"{name}_ci"] = float(values.mean()), half_interval(values)
    return {
        "trackers": trackers,
        "reference": reference,
        "left_out": json.loads(result.left_out),
        "links": result.sizes["link"],
        "seed": int(result.seed),
        "radio": json.loads(result.parameters),
    }


def half_interval(values: Array) -> float | None:
    """Half the width of the mean's 95% interval, from Student's t."""
    from scipy.special import stdtrit

    n = len(values)
    return float(stdtrit(n - 1, 0.975) * values.std(ddof=1) / n**0.5) if n > 1 else None
