"""A finished period, estimated anew from its later pilots too."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter._linalg import regress
from mmwfilter.models.hybrid import HybridMeasurement
from mmwfilter.models.sounding import Observation
from mmwfilter.tracking.channel.paths import Paths
from mmwfilter.tracking.channel.recursion import Belief, Recursion


class Slot(NamedTuple):
    """What is kept of a slot."""

    dt: float  # since the one before
    pilot: HybridMeasurement  # with the slot's beams
    observation: Observation | None
    belief: Belief  # at its end


def backward(period: list[Slot], recursion: Recursion, pilot: HybridMeasurement) -> Iterator[Paths]:
    """BiLMS's second pass: run the tracker back in time from where it ended. Last slot first."""
    belief = period[-1].belief
    yield belief.paths
    for later, slot in pairwise(reversed(period)):
        belief = recursion.predict(belief, later.dt)
        if slot.observation is not None:
            pilot.steer(slot.pilot.w, slot.pilot.f)
            belief = recursion.update(belief, slot.observation)
        yield belief.paths


def rts(period: list[Slot]) -> Iterator[Paths]:
    """The Rauch-Tung-Striebel pass, over the paths that two slots share. Last slot first."""
    smoothed = period[-1].belief.paths
    yield smoothed
    for later, slot in pairwise(reversed(period)):
        paths, prior = slot.belief.paths, later.belief.prior
        shared = np.isin(prior.ids, smoothed.ids)
        entries = prior.entries(shared)
        cross = paths.P[:, paths.entries(np.isin(paths.ids, prior.ids))] @ later.belief.F[entries].T
        surprise = smoothed.x[..., np.isin(smoothed.ids, prior.ids)] - prior.x[..., shared]
        step: Array = regress(cross, prior.only(shared).P) @ surprise.ravel()
        smoothed = paths._replace(x=paths.x + step.reshape(paths.x.shape))
        if slot.observation is not None:
            smoothed = smoothed._replace(
                gains=slot.observation.fit(smoothed.places, paths.power).gains
            )
        yield smoothed
