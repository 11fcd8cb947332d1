"""Which errors a study reports for a model, and their values."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.score import METRICS, squared_errors
from mmwfilter.models.hybrid import HybridMeasurement, as_hybrid
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.process import ChannelProcess, split_state
from mmwfilter.models.sounding import Aperture
from mmwfilter.models.statespace import StateSpaceModel

UNITS = {"aoa": "rad^2", "aod": "rad^2", "gain": "1", "channel": "1", "delay": "s^2", "state": "1"}


def entries(model: StateSpaceModel) -> dict[str, Array]:
    """Return, by metric, the weight (dim_x,) of each entry's squared error."""
    channel = model.channel
    if not isinstance(channel, ChannelProcess):
        return {"state": np.ones(model.dim_x)}
    blocks = ["gain"] * 2 + ["aoa"] * channel.rx_axes + ["aod"] * channel.tx_axes
    kinds = np.repeat(blocks + ["delay"] * (channel.sigma_delay is not None), channel.paths)
    return {name: (kinds == name) / channel.paths for name in UNITS if name in kinds}


def metrics(model: StateSpaceModel) -> list[str]:
    """Return the names of the errors. That of H needs a measurement that knows its arrays."""
    names = [*entries(model)]
    if "gain" in names and isinstance(model.measurement, BeamMeasurement | HybridMeasurement):
        names.insert(3, "channel")
    return names


def errors(model: StateSpaceModel, truth: Array, found: Array) -> Array:
    """Return the squared errors (metrics, n) of `found` (n, dim_x), as `squared_errors` does."""
    names, pilot = metrics(model), model.measurement
    if isinstance(pilot, BeamMeasurement) and tuple(names) == METRICS:
        squared_errors(truth, found, pilot.table.axes, out := np.empty((len(names), len(found))))
        return out
    weights = entries(model)
    is_angle = weights.get("aoa", 0) + weights.get("aod", 0) > 0
    folded = [np.where(is_angle, abs((x + np.pi) % (2 * np.pi) - np.pi), x) for x in (truth, found)]
    rows = {name: (folded[0] - folded[1]) ** 2 @ weight for name, weight in weights.items()}
    if "channel" in names:
        rows["channel"] = _channel_error(as_hybrid(pilot).aperture, truth, found)  # type: ignore[arg-type]
    return np.array([rows[name] for name in names])


def _channel_error(aperture: Aperture, truth: Array, found: Array) -> Array:
    """The mean of ‖H − Ĥ‖² over the tones, from the overlaps of the paths."""
    (gains, true), (guesses, guessed) = (split_state(x, aperture.axes) for x in (truth, found))
    factors = aperture.factors(aperture.places(np.concatenate([true, guessed], axis=1))[0])
    overlaps = np.prod([a.conj() @ a.swapaxes(1, 2) for a in factors], axis=0) / aperture.band
    both = np.hstack([gains, -guesses])
    return abs(np.einsum("ni,nij,nj->n", both.conj(), overlaps, both))
