"""The value of a probe near a known path: better pointing, and a surer choice between paths."""

import math

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.design import reduce_variance
from mmwfilter.kernels.lanes import part, step, summing
from mmwfilter.kernels.lobes import CURVE
from mmwfilter.tracking.beam.known import Serving
from mmwfilter.tracking.beam.path import Path, amplitude, pattern_error, power
from mmwfilter.tracking.beam.probes import Axes, Offers
from mmwfilter.tracking.parameters import Model
from mmwfilter.tracking.points import LOGISTIC

_FLANK = 0.5  # widths from a lobe's peak to its steepest point


@part
def _chance_to_lead(path: Path, serving: Serving, delay: float) -> float:
    """The chance that a path is stronger than the serving one."""
    mean, variance = amplitude(path, delay)
    lead = (mean - serving.amplitude) / math.sqrt(variance + serving.variance)
    return (1 + math.tanh(LOGISTIC * lead / 2)) / 2


@step
def _losses(
    path: Path, serves: float, doubt: float, delay: float, model: Model
) -> tuple[Array, Array]:
    """Equation (10): the variances of ã·ũ along each axis and of ã, and the nats that each costs.

    The path `serves` with some chance, and `doubt` is the variance of whether it should.
    """
    variances, costs = np.empty(path.axes + 1), np.empty(path.axes + 1)
    for axis in range(path.axes):
        u = path.direction[axis]
        slope = (u.variance + delay * u.covariance) / u.apparent_variance if delay else 1.0
        variances[axis] = power(path) * u.apparent_variance
        costs[axis] = model.pointing_loss * serves * slope**2 / (power(path) + 1)
    variances[-1] = path.amplitude.apparent_variance
    costs[-1] = model.switch_loss * doubt * amplitude(path, delay)[1] / variances[-1] ** 2
    return variances, costs


@step
def _candidates(path: Path, noise: float, model: Model) -> tuple[Array, Array]:
    """The slopes of a reading in ã·ũ and ã, and its variance, on the path's centre and flanks.

    Candidate 0 is the centre, and 1 + k and 1 + A + k are the two flanks of axis k.
    """
    slopes, errors = np.zeros((2 * path.axes + 1, path.axes + 1)), np.empty(2 * path.axes + 1)
    for q in range(len(slopes)):
        gain = slopes[q, -1] = math.exp(-CURVE * _FLANK**2) if q else 1.0
        if q:
            slopes[q, (q - 1) % path.axes] = (
                2 * CURVE * _FLANK * gain * (1 if q <= path.axes else -1)
            )
        errors[q] = noise + pattern_error(path, gain * math.sqrt(power(path)), model)
    return slopes, errors


@part
def _beyond(path: Path, axis: int, offset: float, model: Model) -> float:
    """Equation (11): half the rate, times the chance that the path is within ½ of an `offset`."""
    scale = model.tail_scale * math.sqrt(path.direction[axis].variance) + 1e-9
    chance = (math.tanh((offset + 0.5) / scale / 2) - math.tanh((offset - 0.5) / scale / 2)) / 2
    return math.log1p(power(path)) * chance / 2


@part
def _offer(
    offers: Offers, i: int, value: float, path: Path, axis: int, offset: float, axes: Axes
) -> int:
    """Write the `i`-th offer, which is `offset` from a path along an `axis`. Return i + 1."""
    offers.value[i] = value
    for other in range(path.axes):
        offers.centres[i, other] = path.direction[other].mean + offset * (other == axis)
        offers.active[i, other] = axes.sizes[other]
    return i + 1


@summing
def pointing_offers(
    paths: Array,
    serving: Serving,
    delay: float,
    side: int,
    noise: float,
    price: float,
    most: int,
    axes: Axes,
    model: Model,
) -> Offers:
    """Return up to `most` offers on each path's centre and flanks, and those beyond the flanks.

    Of two equal flanks the one on the `side` ±1 is first.
    """
    A, room = axes.sizes.size, len(paths) * most + int(axes.sizes.sum())
    count = 0
    offers = Offers(np.empty(room), np.empty((room, A)), np.empty((room, A)))
    for k in range(len(paths)):
        path, chance = paths[k], _chance_to_lead(paths[k], serving, delay)
        serves, doubt = chance, chance * (1 - chance)
        if k == serving.path:
            serves, doubt = 1.0, 1 / model.lifetime
        slopes, errors = _candidates(path, noise, model)
        variances, costs = _losses(path, serves, doubt, delay, model)
        chosen, values = reduce_variance(slopes, errors, variances, costs, price, most)
        for i in range(len(chosen)):
            offset = side * _FLANK * (0 if chosen[i] == 0 else 1 if chosen[i] <= A else -1)
            count = _offer(offers, count, values[i], path, (chosen[i] - 1) % A, offset, axes)
        for axis in range(A if k == serving.path else 0):
            for whole in range(1, int(axes.sizes[axis]) // 2):
                offset = side * (_FLANK + whole)
                value = min(_beyond(path, axis, offset, model), values[0])
                if value >= price:
                    count = _offer(offers, count, value, path, axis, offset, axes)
                    count = _offer(offers, count, value, path, axis, -offset, axes)
    return Offers(offers.value[:count], offers.centres[:count], offers.active[:count])
