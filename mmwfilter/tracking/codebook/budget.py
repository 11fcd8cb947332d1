"""How many probes a slot gets, so that their mean keeps to a budget."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from mmwfilter.tracking.parameters import Model

_LEEWAY = 0.09  # share by which the probes spent so far may differ from their budget
_CREDIT = 3  # slots' worth of probes that may be owed from the start
_LEAST = 0.7  # share of its budget that any slot gets


class Offer(NamedTuple):
    """A beam that could be measured, and the dB that this is expected to win."""

    value: float
    beam: int


class Budget:
    """A price for a probe: what the last one of a slot is usually worth, raised while in debt.

    Attributes
    ----------
    debt : int
        Probes spent over the budget so far; negative for savings.
    """

    def __init__(self, probes: int, cap: int, model: Model) -> None:
        self._probes, self._cap, self._model = probes, cap, model
        self._slots, self.debt, self._root = 0, 0, 0.0

    def buy(self, offers: Iterator[Offer]) -> list[int]:
        """Equation (21): take `offers`, which come best first, while they are worth the price."""
        probes, model = self._probes, self._model
        self._slots += 1
        leeway = int(probes * min(_LEEWAY * self._slots, model.lifetime))
        credit = max(leeway, _CREDIT * probes)
        least = min(max(probes - self.debt - leeway, round(_LEAST * probes)), self._cap)
        most = min(max(probes - self.debt + credit, least), self._cap)
        seen = list(islice(offers, max(probes, least)))
        last = math.sqrt(max(seen[probes - 1].value, 0))  # a root, since a search's values are vast
        self._root += (last - self._root) / min(self._slots, model.lifetime)
        price = self._root**2 * math.exp(self.debt / credit)
        while len(seen) < most and seen[-1].value > price:
            seen.append(next(offers))
        count = min(max(sum(offer.value > price for offer in seen), least), most)
        self.debt += count - probes
        return [offer.beam for offer in seen[:count]]
