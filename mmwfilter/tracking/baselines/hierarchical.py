"""Hierarchical search: IEEE 802.11ad, and Alkhateeb et al., arXiv 1401.7426."""

from dataclasses import dataclass

from mmwfilter.tracking.baselines.base import Script
from mmwfilter.tracking.baselines.follower import Follower


@dataclass(eq=False, kw_only=True)
class HierarchicalSearch(Follower):
    """Halve the sector at both ends, one level per slot. Repeat periodically, or after a drop.

    Between searches, a round is one pilot through the data beam. Extensions: the search may skip
    the widest levels, and its result is refined off the grid and checked against the data beam.
    """

    def _prepare(self) -> None:
        self._require_wide_beams()

    def _round(self) -> Script[float]:
        return (yield from self._powers(self._sectors.beams(self.u[None])))[0]
