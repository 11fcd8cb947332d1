"""The value of a probe near a known path: better pointing, and a surer choice between paths."""

import math

import numpy as np
from scipy.special import expit

from mmwfilter._checks import Array
from mmwfilter.kernels.design import reduce_variance
from mmwfilter.kernels.lobes import CURVE, main_lobes
from mmwfilter.kernels.mixture import NULL_DEPTH
from mmwfilter.tracking.beam.known import Serving
from mmwfilter.tracking.beam.path import Path, named
from mmwfilter.tracking.beam.probes import Arrays, Offers
from mmwfilter.tracking.parameters import Model
from mmwfilter.tracking.points import LOGISTIC

_FLANK = 0.5  # widths from a lobe's peak to its steepest point
_COVER = 0.8  # widths that one probe covers, in a row of them


class Pointing:
    """Offers probes round the known paths, for a data beam that is `delay` slots ahead."""

    def __init__(self, arrays: Arrays, model: Model, delay: float) -> None:
        self._sizes, self._model, self._delay = arrays.sizes, model, delay
        flanks = _FLANK * np.eye(len(arrays.sizes))
        self._offsets = np.vstack([0 * flanks[:1], *zip(-flanks, flanks, strict=True)])
        unit = named(np.eye(3 * len(arrays.sizes) + 2))
        later = unit.direction + (delay + model.horizon) * unit.rate
        amplitude = unit.amplitude if delay else unit.apparent_amplitude
        self._targets = np.vstack([later, unit.apparent_direction, amplitude])  # (10) weighs these

    def offers(
        self, paths: list[Path], serving: Serving, noise: float, price: float, most: int
    ) -> list[Offers]:
        """Return up to `most` offers for each path."""
        if serving.path is None:
            return []
        offers, doubts = [], 1 / self._model.lifetime
        for path in paths:
            if path is not serving.path:
                chance = self._chance_to_lead(path, serving)
                doubt = chance * (1 - chance)
                doubts += doubt
                if chance > price / 10:  # or else no probe of it would pay
                    offers.append(self._around(path, chance, doubt, noise, price, most))
        near = self._around(serving.path, 1.0, doubts, noise, price, most)
        return [near, *self._beyond(serving.path, price, near.value[0]), *offers]

    def _beyond(self, path: Path, price: float, ceiling: float) -> list[Offers]:
        """Equation (11): rows of probes past the flanks, for the chance that the path is there.

        None is worth more than the `ceiling` that the best probe on a flank sets.
        """
        offers, rate = [], math.log1p(path.power)
        for axis, variance in enumerate(path.variance.direction.tolist()):
            scale, first = self._model.tail_scale * math.sqrt(variance), _FLANK + _COVER / 2
            if rate * math.exp(-first / scale) > price:  # or else none would pay
                edges = np.arange(first, self._sizes[axis] / 2, _COVER)
                values = np.minimum(rate * np.diff(expit(edges / scale)), ceiling)
                middles = edges[1:] - _COVER / 2
                offsets = np.outer([middles, -middles], np.eye(len(self._sizes))[axis])
                centres = path.mean.direction + offsets
                offers.append(Offers(np.tile(values, 2), centres, self._sizes + 0 * centres))
        return offers

    def _chance_to_lead(self, path: Path, serving: Serving) -> float:
        """The chance that a path is stronger than the serving one."""
        amplitude, variance = path.amplitude(self._delay)
        deviation = math.sqrt(variance + serving.variance)
        lead = (amplitude - math.hypot(serving.amplitude, 1)) / deviation
        return (1 + math.tanh(LOGISTIC * lead / 2)) / 2

    def _costs(self, path: Path, serves: float, doubt: float) -> Array:
        """The nats that a unit of variance costs in each of the targets."""
        pointing, axes = 2 * CURVE * serves * path.power / (path.power + 1), len(self._sizes)
        choice = self._model.switch_loss * doubt / path.amplitude(self._delay)[1]
        return np.array([pointing] * axes + [0.0 if self._delay else pointing] * axes + [choice])

    def _around(
        self, path: Path, serves: float, doubt: float, noise: float, price: float, most: int
    ) -> Offers:
        """Equation (10), for a path that `serves` with some chance, and the `doubt` about that."""
        centres, samples = path.mean.apparent_direction + self._offsets, path.samples()
        states = named(samples)
        gains = main_lobes(centres, self._sizes, states.apparent_direction)
        errors = noise + path.glint * path.power * (gains.sum(axis=1) / gains.shape[1] + NULL_DEPTH)
        chosen, values = reduce_variance(
            gains * states.apparent_amplitude,
            errors,
            self._targets @ samples,
            self._costs(path, serves, doubt),
            price / 3,  # a probe that is worth less may still prepare a better one
            most,
        )
        return Offers(values, centres.take(chosen, 0), self._sizes[None].repeat(len(chosen), 0))
