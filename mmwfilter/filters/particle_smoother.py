"""The particle smoother."""

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter._checks import Array, Seed
from mmwfilter.filters.base import atomic, is_given
from mmwfilter.filters.noise import isotropic
from mmwfilter.filters.particle import ParticleFilter
from mmwfilter.filters.particle_runs import PARTICLES, run_particles
from mmwfilter.filters.run import Run, pack_pilots
from mmwfilter.filters.smoother import BaseSmoother, Step
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.pilots import Pilot
from mmwfilter.models.process import ChannelProcess
from mmwfilter.models.statespace import StateSpaceModel


class _Heard(NamedTuple):
    """The pilots that one update heard, their beams, and r if R = r·I."""

    z: Array
    beams: Array
    r: float | None


class ParticleSmoother(BaseSmoother[_Heard], ParticleFilter):
    """The particle filter with ``smooth``.

    Smoothing runs the period again, drawing angles from the Brownian bridge between the start
    and end estimates, and averages the ancestral lines of the last particles. It needs the
    model's own F and Q, no control input, and one R = r·I for the period. Of ``P_end`` it uses
    the diagonal.
    """

    measurement: BeamMeasurement
    _channel: ChannelProcess

    def __init__(self, model: StateSpaceModel, particles: int = PARTICLES, seed: Seed = 0) -> None:
        if not isinstance(model.channel, ChannelProcess) or not isinstance(
            model.measurement, BeamMeasurement
        ):
            raise ValueError("the particle smoother needs a ChannelProcess and a BeamMeasurement")
        super().__init__(model, particles, seed)

    def predict(self, u: ArrayLike | None = None) -> None:
        """Move the cloud one step. There is no control input."""
        if is_given(u):
            raise ValueError("the particle smoother takes no control input")
        super().predict()

    @atomic
    def update(self, z: Pilot, R: ArrayLike | None = None, H: None = None) -> None:
        """Update as the particle filter does, and remember the pilots with their beams."""
        pilot, missed = self._pilot(z)
        heard = np.ones(self.dim_z, bool) if missed is None else ~missed
        if (heard[::2] != heard[1::2]).any():
            raise ValueError("the particle smoother needs both parts of a pilot, or neither")
        super().update(z, R, H)
        beams = self.measurement.table.beams[heard[::2]]
        self._notes = self._notes.plus(_Heard(pilot[heard], beams, isotropic(self._noise(R))))

    def _smooth(self, steps: list[Step], x_end: Array | None, P_end: Array | None) -> Array:
        # A step of the run follows each predict, so it may hold several updates, or none.
        times = np.cumsum([0] + [len(step.moves) for step in steps[1:]])
        zs, beams, rs = zip(*self._notes.items(), strict=True)
        own = np.array_equal([self.F, self.Q], [self._channel.F, self._channel.Q])
        if not own or rs[0] is None or len(set(rs)) > 1:
            raise ValueError("the particle smoother needs the model's F and Q, and one R = r·I")
        counts = np.bincount(times, [len(beam) for beam in beams])
        pilots = pack_pilots(self.measurement, np.concatenate(zs)[None], counts, np.vstack(beams))
        ends = None if x_end is None else x_end[None]
        x0, P0 = steps[0].x_prior[None], steps[0].P_prior
        run = Run(self._channel, pilots._replace(r=rs[0]), x0, P0, ends, P_end)
        out = np.empty((1, len(counts), self.dim_x))
        run_particles(run, out, self.particles, copy.deepcopy(self._rng), smooth=True)
        return out[0, times]
