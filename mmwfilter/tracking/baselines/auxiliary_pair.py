"""The auxiliary beam pair: Zhu, Choi, Heath et al., arXiv 1802.03867."""

from dataclasses import dataclass

from mmwfilter.tracking.baselines.base import Script
from mmwfilter.tracking.baselines.follower import Follower


@dataclass(eq=False, kw_only=True)
class AuxiliaryPair(Follower):
    """Sound two beams ±π/K about the data beam, and invert the ratio of their powers.

    Extensions: there is a pair on every axis of both ends, and the beam moves by the share `gain`
    of the offset found, which averages noise.
    """

    gain: float

    def _round(self) -> Script[float]:
        powers = yield from self._powers(self._sectors.beams(self.u + self._sectors.cross))
        self.u = self.u + self.gain * self._sectors.between(powers)
        return powers.sum()
