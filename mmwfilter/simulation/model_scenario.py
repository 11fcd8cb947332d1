"""Trials of any state-space model."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter._linalg import lower_root
from mmwfilter.models.gain_free import GainFreeMeasurement
from mmwfilter.models.hybrid import HybridMeasurement
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.process import ChannelProcess, checked_states, join_state
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.simulation.scenario import Batch


class ModelScenario:
    """What `monte_carlo` makes of a `StateSpaceModel`; it describes the arguments."""

    def __init__(
        self, model: StateSpaceModel, x0: ArrayLike | None, P0: ArrayLike | None, steps: int | None
    ) -> None:
        if isinstance(model.measurement, GainFreeMeasurement):
            raise ValueError("a GainFreeMeasurement has no gains to simulate; study its pilot")
        self.model, self.steps = model, 100 if steps is None else check.count("steps", steps)
        first = _usual_state(model) if x0 is None else check.vector("x0", x0, model.dim_x)
        self.x0 = checked_states(model.channel, "x0", first)
        self.P0 = check.covariance("P0", model.channel.Q if P0 is None else P0, model.dim_x)
        check.fits(f"a trial of {self.steps:,} steps", 4 * self.steps * (model.dim_x + model.dim_z))

    def draw(self, trials: int, rng: np.random.Generator) -> Iterator[Batch]:
        """Draw `trials` trials, as one batch."""
        xs, zs = self.model.simulate(np.tile(self.x0, (trials, 1)), self.steps, rng)
        errors = rng.standard_normal((2, trials, len(self.x0))) @ lower_root(self.P0).T
        yield Batch(self.model, xs, zs, xs[:, 0] + errors[0], xs[:, -1] + errors[1], self.P0)

    def filter_options(self, name: str) -> dict[str, object]:
        """None: a factory gives a filter other options than its defaults."""
        return {}

    def parameters(self) -> dict[str, object]:
        """What can be said of the model in JSON."""
        channel, measurement = self.model.channel, self.model.measurement
        return {
            "channel": repr(channel) if type(channel) is ChannelProcess else type(channel).__name__,
            "measurement": type(measurement).__name__,
            "dim_z": self.model.dim_z,
            "steps": self.steps,
            "x0": self.x0.tolist(),
            "P0_diagonal": self.P0.diagonal().tolist(),
        }


def _usual_state(model: StateSpaceModel) -> Array:
    """Paths of their mean power, evenly spread in angle or on the beams, and 2 widths apart."""
    channel, pilot = model.channel, model.measurement
    if not isinstance(channel, ChannelProcess):
        return np.zeros(model.dim_x)
    order = np.arange(1, channel.paths + 1)
    cosines = np.outer(2 * order / (len(order) + 1) - 1, np.ones(channel.rx_axes + channel.tx_axes))
    if isinstance(pilot, BeamMeasurement):
        cosines = pilot.table.beams[(order - 1) % len(pilot.table.beams)]
    geometry = np.arccos(cosines)
    if channel.sigma_delay is not None:
        width = pilot.aperture.widths[-1] if isinstance(pilot, HybridMeasurement) else 0.0
        geometry = np.column_stack([geometry, 2 * order * width])
    return join_state(np.resize(np.sqrt(channel.power), channel.paths) + 0j, geometry)
