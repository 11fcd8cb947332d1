"""One chunk of a study: draw, filter, and add up the errors. This is what a worker runs."""

from dataclasses import dataclass

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.filters.trials import Factory, run_trials
from mmwfilter.kernels.score import add_moments
from mmwfilter.simulation.model_scenario import ModelScenario
from mmwfilter.simulation.scenario import Batch, Setting
from mmwfilter.study.bound import total_information
from mmwfilter.study.errors import errors, metrics
from mmwfilter.study.steered import steered_trials

BASELINES = ("none", "line")


@dataclass(frozen=True)
class Study:
    """All that defines a study's numbers."""

    scenario: Setting | ModelScenario
    filters: dict[str, str | Factory]
    trials: int
    seed: int
    bound: bool

    @property
    def chunk_size(self) -> int:
        """Trials in a chunk. It depends on the scenario alone, as the draws must."""
        if isinstance(self.scenario, ModelScenario):
            size = self.scenario.model.dim_x * max(self.scenario.model.dim_z, 64)
            return max(1, min(64, 4_000_000 // (self.scenario.steps * size)))
        paths = getattr(self.scenario, "paths", 1)
        return max(1, min(512, 1_000_000 // (self.scenario.steps * paths)))

    @property
    def chunks(self) -> int:
        """Number of chunks."""
        return -(-self.trials // self.chunk_size)

    def run(self, index: int) -> dict[str, Array]:
        """Run one chunk."""
        return run_chunk(self, index)


def _stream(seed: int, *key: int) -> np.random.Generator:
    """An independent stream for each key, from NumPy's fastest generator."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def run_chunk(study: Study, index: int) -> dict[str, Array]:
    """Return the chunk's ``moments`` (filters, metrics, 2, steps + 1) and ``information``."""
    # After freeing a block this large, glibc keeps freed memory instead of handing it back. Else
    # every chunk would fault its pages in anew, which takes a quarter of a study's time.
    np.empty(30_000_000, np.uint8)
    scenario, steps = study.scenario, study.scenario.steps
    trials = min(study.chunk_size, study.trials - index * study.chunk_size)
    batches = list(scenario.draw(trials, _stream(study.seed, index, 0)))
    moments = np.zeros((len(study.filters), len(metrics(batches[0].model)), 2, steps + 1))
    for sums, method in zip(moments, study.filters.values(), strict=True):
        rng = _stream(study.seed, index, 1)
        for n, batch in enumerate(batches):
            found = _estimates(scenario, method, batch, rng).reshape(trials * steps, -1)
            truth = batch.truth.reshape(-1, batch.truth.shape[2])
            if n == 0:
                mean = errors(batch.model, truth, found)
            else:
                mean += (errors(batch.model, truth, found) - mean) / (n + 1)
        for values, moment in zip(mean, sums, strict=True):
            add_moments(values.reshape(trials, steps), moment)
    information = total_information(*batches[0][:2]) if study.bound else np.zeros(0)
    return {"moments": moments, "information": information}


def _estimates(
    scenario: Setting | ModelScenario, method: str | Factory, batch: Batch, rng: np.random.Generator
) -> Array:
    model, _, zs, x0, x_end, P0, _ = batch
    if method in BASELINES:
        held = np.repeat(x0[:, None], scenario.steps, axis=1)
        if method == "line":
            held += np.linspace(0, 1, scenario.steps)[:, None] * (x_end - x0)[:, None]
        return held
    options = {} if callable(method) else scenario.filter_options(method) | {"seed": rng}
    if getattr(scenario, "steer", False):
        return steered_trials(method, batch, rng, options)
    return run_trials(method, model, zs, x0, P0, x_end, **options)
