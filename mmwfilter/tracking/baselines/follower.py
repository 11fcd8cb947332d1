"""Search, follow the path, and search again: the frame round the methods that only follow."""

from dataclasses import dataclass

import numpy as np

from mmwfilter.tracking.baselines.base import Baseline, Script
from mmwfilter.tracking.baselines.sectors import product


@dataclass(eq=False, kw_only=True)
class Follower(Baseline):
    """A subclass supplies ``_round()``, which sends pilots, moves `u` and returns a power.

    A search starts from sectors of `span` beam widths. At 1 it is a full sweep, as it is with a
    fixed codebook.

    Parameters
    ----------
    every : float
        Slots from one round to the next.
    period : float
        Slots from one search to the next. `effort` divides this, `every` and `gap`.
    drop_db, gap : float
        A round this far below the best since the last search starts another, if the last began at
        least `gap` slots ago.
    """

    every: float
    period: float
    drop_db: float
    gap: float

    def _round(self) -> Script[float]:
        raise NotImplementedError

    def _restart(self) -> None:
        """Forget what was learned before the search that has just ended."""

    def _prepare(self) -> None:
        """Refuse a radio that does not suit, and set up what the rounds need."""

    def _script(self) -> Script[None]:
        self._prepare()
        while True:
            began, best = self._slot, 0.0
            yield from self._descend() if self.span > 1 and self._steerable else self._sweep()
            self._restart()
            due = float(self._slot)
            while True:
                due += self.every / self.effort
                power = yield from self._round()
                best, age = max(best, power), (self._slot - began) * self.effort
                dropped = power <= best * 10 ** (-self.drop_db / 10)
                if age >= self.period or (dropped and age >= self.gap):
                    break
                yield from self._rest(due)

    def _descend(self) -> Script[None]:
        """Halve the best sector down to one beam. Take that, refined, if it beats the data beam."""
        sectors = self._sectors
        span, centres = self.span, product(sectors.ticks(self.span))
        while span:
            found = centres[(yield from self._powers(sectors.beams(centres, span))).argmax()]
            span, centres = span // 2, sectors.halves(found, span)
        last = np.vstack([self.u, found, found + sectors.cross])
        powers = yield from self._powers(sectors.beams(last))
        if powers[1:].max() >= powers[0]:
            self.u = found + sectors.between(powers[2:])
