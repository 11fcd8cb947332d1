"""Which beams a slot measures: those that promise most, at a price that keeps to a budget."""

import math
from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import summing
from mmwfilter.kernels.peak import Grid, grid_profile, improvements
from mmwfilter.tracking.codebook.levels import thin
from mmwfilter.tracking.parameters import Model

_LEEWAY = 0.09  # share by which the probes spent so far may differ from their budget
_CREDIT = 3  # slots' worth of probes that may be owed from the start
_LEAST = 0.7  # share of its budget that any slot gets


class Outlook(NamedTuple):
    """What the beams may measure in this slot, in dB. Some of them are on a shortlist."""

    grid: Grid
    width: Array  # (A,) of a lobe
    expected: Array  # (beams,)
    search: Array  # (beams,) the gain that undetected paths promise
    shortlist: Array  # (S,)
    outcomes: Array  # (points, S) for each point of the prediction
    weights: Array  # (points,)
    variances: Array  # (S,) of the residuals
    noise: float  # the variance of a reading


@summing
def rank(outlook: Outlook, least: int, most: int, price: float) -> tuple[Array, Array]:
    """Equation (21): return beams in turn, and the dB that each adds to the best of those before.

    It stops at `most` beams, or once it has `least` and the next is not worth the `price`.
    """
    grid, shortlist, weights = outlook.grid, outlook.shortlist, outlook.weights
    search, variances, top = outlook.search.copy(), outlook.variances.copy(), outlook.expected.max()
    beams, values, best = np.empty(most, np.int64), np.empty(most), np.zeros(weights.size)
    for k in range(most):
        gains = improvements(outlook.outcomes, best, variances, outlook.noise)
        worth = search.copy() if k else np.zeros(search.size)  # the first is the likeliest best
        for s, beam in enumerate(shortlist):
            for i in range(weights.size):
                worth[beam] += weights[i] * gains[i, s]
        for beam in beams[:k]:
            worth[beam] = -1
        beams[k] = chosen = worth.argmax()
        values[k] = worth[chosen]
        if k >= least and values[k] <= price:
            return beams[:k], values[:k]
        overlaps = grid_profile(grid, grid.places[:, chosen].copy(), outlook.width, None)
        thin(search, overlaps, top - outlook.expected[chosen])
        for s, beam in enumerate(shortlist):
            variances[s] *= 1 - overlaps[beam] ** 2
            if beam == chosen:
                for i in range(best.size):
                    best[i] += gains[i, s]
    return beams, values


class Budget:
    """A price for a probe: what the last one of a slot is usually worth, raised while in debt.

    Attributes
    ----------
    debt : int
        Probes spent over the budget so far; negative for savings.
    """

    def __init__(self, probes: int, cap: int, model: Model) -> None:
        self._probes, self._cap, self._model = probes, cap, model
        self._slots, self.debt, self._log_value = 0, 0, 0.0

    def buy(self, outlook: Outlook) -> Array:
        """Equation (22): return the beams that are worth the price."""
        probes, model = self._probes, self._model
        self._slots += 1
        leeway = int(probes * min(_LEEWAY * self._slots, model.lifetime))
        credit = max(leeway, _CREDIT * probes)
        least = min(max(probes - self.debt - leeway, round(_LEAST * probes)), self._cap)
        most = min(max(probes - self.debt + credit, least), self._cap)
        price = math.exp(self._log_value + min(self.debt / credit, 100))
        beams, values = rank(outlook, max(least, probes), max(most, probes), price)
        last = math.log(max(values[probes - 1], 1e-9))  # since a search's values are vast
        self._log_value += (last - self._log_value) / min(self._slots, model.lifetime)
        count = min(max(int(np.count_nonzero(values > price)), least), most)
        self.debt += count - probes
        return beams[:count]
