"""Filters side by side on the same draws."""

import copy
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter._version import __version__
from mmwfilter.filters.table import FILTERS, causal_names, is_smoother
from mmwfilter.filters.threads import count_jobs
from mmwfilter.filters.trials import Factory, run_trials
from mmwfilter.io.checkpoint import Checkpoint
from mmwfilter.io.fingerprint import Fingerprint, digest, sketch, trace_fingerprint
from mmwfilter.io.results import FORMAT_VERSION
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.simulation.model_scenario import ModelScenario
from mmwfilter.simulation.scenario import Batch, Scenario, Setting
from mmwfilter.simulation.trace_scenario import TraceScenario
from mmwfilter.study.bound import propagate_bound
from mmwfilter.study.chunk import BASELINES, Study
from mmwfilter.study.errors import UNITS, entries, metrics
from mmwfilter.study.execute import add_chunks

if TYPE_CHECKING:
    from xarray import Dataset

Filters: TypeAlias = Iterable[str] | Mapping[str, str | Factory]

PAPER_FILTERS = ("lms", "bilms", "ekf", "ukf")
DEG2 = np.degrees(1.0) ** 2  # deg² in one rad²
SHOWN = {"rad^2": ("_deg2", DEG2), "s^2": ("_ns2", 1e18), "1": ("", 1.0)}  # by stored unit

_KINDS = ("causal", "smoother")


def monte_carlo(
    scenario: Setting | StateSpaceModel | None = None,
    filters: Filters = PAPER_FILTERS,
    trials: int = 2000,
    seed: int | np.random.Generator = 0,
    *,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
    steps: int | None = None,
    bound: bool = False,
    jobs: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> "Dataset":
    """Score filters on the same draws. The numbers depend on the seed, never on where they ran.

    The baseline ``"none"``, which holds the start estimate, is always added. So is ``"line"``,
    which joins the start and end estimates, if there is a smoother.

    Parameters
    ----------
    scenario : Scenario, TraceScenario or StateSpaceModel, optional
        By default the paper's.
    filters : sequence of str, or mapping
        Names that `make_filter` takes, or a mapping from labels to names or to factories, which
        `filter_trials` describes.
    trials : int
    seed : int or numpy.random.Generator
        A Generator is asked for one number, which the result records as its seed.
    x0 : array_like, shape (dim_x,), optional
        With a model: the true first state. By default a channel's paths have their mean power and
        lie on the beams or evenly apart, and any other process starts at 0.
    P0 : array_like, shape (dim_x, dim_x), optional
        With a model: the covariance of the start and end estimates' errors; by default Q.
    steps : int, optional
        With a model: 100 by default.
    bound : bool
        Add the posterior Cramér-Rao bound. It needs a simulated channel, fixed beams, and a start
        that is not acquired.
    jobs : int, optional
        Threads; by default one per core.
    executor : concurrent.futures.Executor, optional
        Runs the chunks in place of those threads; see `dask_executor`.
    checkpoint : path, optional
        A folder for finished chunks. The same call resumes from it, and any other is refused.
    progress : callable, optional
        Called with the trials done and the total.

    Returns
    -------
    xarray.Dataset
        For each of ``aoa``, ``aod`` (rad²), ``gain`` and ``channel``: ``*_mse`` (filter, step)
        and its mean over the steps, ``*_mean`` (filter), each with the half-width of its 95%
        interval in ``*_mse_ci`` and ``*_mean_ci``. The coordinate ``kind`` tells causal filters
        from smoothers. With `bound`, also ``aoa_bound`` and ``aod_bound`` (step). With tones there
        is also ``delay`` (s²). A process other than a `ChannelProcess` has only ``state``, which is
        ‖x − x̂‖².
    """
    setting = _setting(Scenario() if scenario is None else scenario, x0, P0, steps)
    steer, acquired = getattr(setting, "steer", False), getattr(setting, "start", "") == "acquired"
    if bound and (steer or acquired or isinstance(setting, TraceScenario)):
        raise ValueError("the bound needs a simulated channel, a fixed beam and a drawn start")
    # An honest P0, whatever the filters are told.
    honest = replace(setting, trust_start=False) if isinstance(setting, Setting) else setting
    sample = next(honest.draw(1, np.random.default_rng(0)))
    methods, kinds = _line_up(filters, sample, steer)
    seed = _whole(seed)
    trials, seed = check.count("trials", trials, 2), check.count("seed", seed, 0)
    study = Study(setting, methods, trials, seed, bound)
    attrs = {
        "format_version": FORMAT_VERSION,
        "mmwfilter_version": __version__,
        "parameters": json.dumps(setting.parameters()),
        "trials": trials,
        "seed": str(seed),  # as text, since NetCDF's integers stop at 32 bits
    }
    if acquired:
        spent = [batch.acquisition_pilots for batch in honest.draw(1, np.random.default_rng(0))]
        attrs["acquisition_pilots"] = round(np.mean(spent))
    store = None
    if checkpoint is not None:
        named = {label: _identity(method, sample) for label, method in methods.items()}
        defining = {"trials": trials, "seed": seed, "bound": bound, "version": __version__}
        defining |= setting.parameters() | {"filters": list(named.items())}
        if isinstance(setting, TraceScenario):
            defining["trace"] = trace_fingerprint([setting.trace], length=16)
        if isinstance(setting, ModelScenario):
            drawn = [sample.truth, sample.zs, sample.x0]
            defining["model"] = Fingerprint("a model", sketch(drawn), digest(drawn))
        store = Checkpoint(checkpoint, defining)
    if steer and jobs is None and "particle" in methods.values():
        jobs = 1  # it then runs as an object, which holds the GIL
    with nullcontext(executor) if executor else ThreadPoolExecutor(count_jobs(jobs)) as pool:
        totals = add_chunks(study, pool, store, progress)
    return _dataset(study, totals, kinds, sample).assign_attrs(attrs)


def _setting(
    scenario: object, x0: ArrayLike | None, P0: ArrayLike | None, steps: int | None
) -> Setting | ModelScenario:
    if isinstance(scenario, StateSpaceModel):
        return ModelScenario(scenario, x0, P0, steps)
    if not isinstance(scenario, Setting):
        raise ValueError(f"scenario must be a Scenario or a StateSpaceModel, got {scenario!r:.60}")
    if any(value is not None for value in (x0, P0, steps)):
        raise ValueError("x0, P0 and steps are for a StateSpaceModel; a Scenario has its own")
    return scenario


def _whole(seed: int | np.random.Generator) -> int:
    return int(seed.integers(2**63)) if isinstance(seed, np.random.Generator) else seed


def _line_up(
    filters: Filters, sample: Batch, steer: bool
) -> tuple[dict[str, str | Factory], list[str]]:
    """The methods by label, causal ones first and each kind led by its baseline; their kinds."""
    names = [filters] if isinstance(filters, str) else filters
    given = dict(names) if isinstance(names, Mapping) else {name: name for name in names}
    groups: list[dict[str, str | Factory]] = [{"none": "none"}, {"line": "line"}]
    for label, method in given.items():
        if not isinstance(label, str) or not label or (label in BASELINES and method != label):
            raise ValueError(f"give each filter a label of its own, in a dict; got {label!r}")
        if steer and not callable(method):
            check.choice("closed-loop filter", method, ["none", *causal_names()])
        if callable(method):
            smooths = hasattr(
                method(copy.deepcopy(sample.model), sample.x0[0], sample.P0.copy()), "smooth"
            )
            if steer and smooths:
                raise ValueError(f"{label!r} has a method smooth, but a smoother cannot steer")
        else:
            check.choice("filter", method, [*FILTERS, *BASELINES])
            smooths = method == "line" or (method != "none" and is_smoother(method))
        groups[smooths][label] = method
    if len(groups[1]) == 1 and "line" not in given:
        groups[1].clear()
    kinds = [kind for kind, group in zip(_KINDS, groups, strict=True) for _ in group]
    return groups[0] | groups[1], kinds


def _identity(method: str | Factory, sample: Batch) -> str | Fingerprint:
    """What a checkpoint knows of a filter: its name, or what a factory makes of one fixed trial."""
    if isinstance(method, str):
        return method
    found = run_trials(method, sample.model, sample.zs, sample.x0, sample.P0, sample.x_end)
    return Fingerprint("a factory", sketch([found]), digest([found.astype(np.float32)]))


def _dataset(study: Study, totals: dict[str, Array], kinds: list[str], sample: Batch) -> "Dataset":
    from xarray import Dataset

    mean, square = np.moveaxis(totals["moments"] / study.trials, 2, 0)
    interval = 1.96 * np.sqrt(np.maximum(square - mean**2, 0) / (study.trials - 1))
    data: dict[str, tuple[object, ...]] = {}
    for m, metric in enumerate(metrics(sample.model)):
        unit = {"units": UNITS[metric]}
        for suffix, values in (("", mean), ("_ci", interval)):
            data[f"{metric}_mse{suffix}"] = ("filter", "step"), values[:, m, :-1], unit
            data[f"{metric}_mean{suffix}"] = "filter", values[:, m, -1], unit
    if study.bound:
        bounds = propagate_bound(sample.model, totals["information"] / study.trials, sample.P0)
        for metric, weights in entries(sample.model).items():
            if metric != "gain":
                least = bounds.diagonal(axis1=1, axis2=2) @ weights
                data[f"{metric}_bound"] = "step", least, {"units": UNITS[metric]}
    steps = np.arange(1, study.scenario.steps + 1)
    return Dataset(data, {"filter": list(study.filters), "kind": ("filter", kinds), "step": steps})


def sweep(
    scenario: Setting, parameter: str | Sequence[str], values: Iterable[float | str], **options: Any
) -> "Dataset":
    """Run `monte_carlo` for each value of a scenario parameter, always with the same seed.

    Parameters
    ----------
    scenario : Scenario or TraceScenario
    parameter : str or sequence of str
        A field of the scenario, or several that move together, such as ``("rx", "tx")``.
    values : iterable
        Numbers, text or booleans, in the field's own unit.
    **options
        Passed to `monte_carlo`. A checkpoint gets one subfolder per value.

    Returns
    -------
    xarray.Dataset
        With one more dimension, named after the parameter (``"rx_tx"`` for that pair). A sweep
        of ``steps`` keeps only the means.
    """
    import xarray

    if not isinstance(scenario, Setting):
        raise ValueError("sweep needs a Scenario; for models, call monte_carlo on each")
    names = [parameter] if isinstance(parameter, str) else list(parameter)
    for name in names:
        check.choice("parameter", name, [field.name for field in fields(scenario)])
    points = list(values)
    if not points or np.ndim(points) != 1 or np.array(points).dtype.kind not in "biufU":
        raise ValueError("values must be one or more numbers, texts or booleans")
    scenarios = [replace(scenario, **dict.fromkeys(names, value)) for value in points]  # type: ignore[arg-type]
    folder, parts = options.pop("checkpoint", None), []
    options["seed"] = _whole(options.get("seed", 0))
    if isinstance(options.get("filters"), Iterator):
        options["filters"] = list(options["filters"])
    for index, point in enumerate(scenarios):
        store = None if folder is None else Path(folder) / str(index)
        part = monte_carlo(point, checkpoint=store, **options)
        parts.append(part.drop_dims("step") if "steps" in names else part)
    dim = "_".join(names)
    joined = xarray.concat(
        parts, dim, data_vars="all", coords="minimal", compat="override", join="exact"
    )
    fixed = {k: v for k, v in scenario.parameters().items() if k not in names}
    return joined.assign_coords({dim: points}).assign_attrs(parameters=json.dumps(fixed))


def reported(study: "Dataset", maker: str) -> list[str]:
    """Return the metrics of a study, and refuse anything but a result of `maker`."""
    names = [name for name in UNITS if f"{name}_mean" in getattr(study, "data_vars", ())]
    check.made_by(maker, study, f"{names[0] if names else 'aoa'}_mean")
    return names


def summarise(study: "Dataset") -> dict[str, Any]:
    """Return the means of one study as plain data, angles in deg², as ``compare --json`` does."""
    names = reported(study, "monte_carlo")
    if study[f"{names[0]}_mean"].dims != ("filter",):
        raise ValueError("summarise takes one whole study; of a sweep, choose a value with .sel")
    filters: dict[str, dict[str, str | float]] = {}
    for index, label in enumerate(study["filter"].values.tolist()):
        row = filters[label] = {"kind": str(study["kind"].values[index])}
        for metric in names:
            unit, scale = SHOWN[UNITS[metric]]
            row[f"{metric}_mse{unit}"] = float(study[f"{metric}_mean"].values[index] * scale)
            row[f"{metric}_ci{unit}"] = float(study[f"{metric}_mean_ci"].values[index] * scale)
    summary = {"filters": filters, "trials": int(study.trials), "seed": int(study.seed)}
    if bounded := {name: SHOWN[UNITS[name]] for name in names if f"{name}_bound" in study}:
        summary["bound"] = {
            f"{name}_mse{unit}": float(study[f"{name}_bound"].mean() * scale)
            for name, (unit, scale) in bounded.items()
        }
    if "acquisition_pilots" in study.attrs:
        summary["acquisition_pilots"] = int(study.acquisition_pilots)
    return summary | {"scenario": json.loads(study.parameters)}
