"""The baselines, one method to a file."""

from typing import Any

from mmwfilter.tracking.baselines.auxiliary_pair import AuxiliaryPair
from mmwfilter.tracking.baselines.base import Baseline
from mmwfilter.tracking.baselines.hierarchical import HierarchicalSearch
from mmwfilter.tracking.baselines.lms import SteeredLMS
from mmwfilter.tracking.baselines.neighbour import NeighbourSearch
from mmwfilter.tracking.baselines.posterior_matching import PosteriorMatching
from mmwfilter.tracking.baselines.standby import StandbyBeams
from mmwfilter.tracking.baselines.sweep import PeriodicSweep
from mmwfilter.tracking.baselines.tuned import TUNED
from mmwfilter.tracking.baselines.va_ekf import VaEKF
from mmwfilter.tracking.protocol import Hardware, relative_cost

BASELINES: dict[str, type[Baseline]] = {
    "sweep": PeriodicSweep,
    "hierarchical": HierarchicalSearch,
    "neighbour": NeighbourSearch,
    "lms": SteeredLMS,
    "va-ekf": VaEKF,
    "auxiliary-pair": AuxiliaryPair,
    "posterior-matching": PosteriorMatching,
    "standby": StandbyBeams,
}


def make_baseline(
    name: str, radio: Hardware, noise_var: float, effort: float = 1.0, **settings: Any
) -> Baseline:
    """Return a baseline with the parameters tuned for the radio's feedback, but for `settings`.

    Dearer pilots lower the effort: the best interval between checks grows as the cost's root.
    """
    effort /= relative_cost(radio) ** 0.5
    tuned = TUNED[name].get(radio.feedback, TUNED[name]["complex"])
    return BASELINES[name](radio, noise_var, effort, **tuned | settings)
