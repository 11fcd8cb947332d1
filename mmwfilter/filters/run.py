"""The inputs of a many-trial run."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.pilots import Pilots
from mmwfilter.models.measurement import BeamMeasurement, applied_weights
from mmwfilter.models.process import ChannelProcess


@dataclass(frozen=True)
class Run:
    """Checked inputs of the compiled filters. `x0` and `x_end` have one row per trial."""

    channel: ChannelProcess
    pilots: Pilots
    x0: Array
    P0: Array | None
    x_end: Array | None = None
    P_end: Array | None = None

    def part(self, trials: slice) -> Self:
        """Return the run of some trials."""
        return replace(
            self,
            pilots=self.pilots._replace(z=self.pilots.z[trials]),
            x0=self.x0[trials],
            x_end=None if self.x_end is None else self.x_end[trials],
        )


def pack_pilots(
    measurement: BeamMeasurement, z: Array, counts: Array, cosines: Array | None = None
) -> Pilots:
    """Return `Pilots` for `z` (trials, 2·pilots of the run), with `counts[k]` pilots in step k.

    `cosines` (pilots of the run, axes) replaces the beams of `measurement`.
    """
    beams, weights = measurement._beams, measurement._weights
    if cosines is not None:
        beams = np.ascontiguousarray(cosines)
        weights = applied_weights(measurement.rx, measurement.tx, beams)
    starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    return Pilots(z, starts, measurement._axes, beams, weights, measurement.noise_var / 2)


def known_start(P0: Array | None) -> Array:
    """Return P0 for a filter that cannot do without."""
    if P0 is None:
        raise ValueError("this filter needs P0, the covariance of x0; 0 means that x0 is exact")
    return P0
