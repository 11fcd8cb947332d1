"""The periodic exhaustive sweep."""

from dataclasses import dataclass
from itertools import count

from mmwfilter.tracking.baselines.base import Baseline, Script


@dataclass(eq=False, kw_only=True)
class PeriodicSweep(Baseline):
    """Sound all M·N orthogonal pairs every `period` slots, and hold the best in between.

    Extension: the best pair is refined off the grid, coherently where the radio allows.
    """

    period: float

    def _script(self) -> Script[None]:
        for done in count(1):
            yield from self._sweep()
            yield from self._rest(done * self.period / self.effort)
