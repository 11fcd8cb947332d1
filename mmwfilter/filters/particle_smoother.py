"""The particle smoother."""

import copy
from typing import Any

import numpy as np

from mmwfilter._checks import Array, Seed
from mmwfilter.filters.base import isotropic
from mmwfilter.filters.particle import PARTICLES, ParticleFilter, split_start
from mmwfilter.filters.rts import regress
from mmwfilter.filters.run import Run, known_start, pack_pilots
from mmwfilter.filters.smoother import Smoother
from mmwfilter.kernels.particles import Proposal
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.process import ChannelProcess
from mmwfilter.models.statespace import StateSpaceModel


class ParticleSmoother(Smoother, ParticleFilter):
    """The particle filter with ``smooth``.

    Smoothing runs the period again, drawing angles from the Brownian bridge between the start
    and end estimates, and averages the ancestral lines of the last particles. It needs the
    model's own F and Q and one R = r·I for the period, and uses the diagonal of ``P_end``.
    """

    _measurement: BeamMeasurement

    def __init__(self, model: StateSpaceModel, particles: int = PARTICLES, seed: Seed = 0) -> None:
        if not isinstance(model.channel, ChannelProcess) or not isinstance(
            model.measurement, BeamMeasurement
        ):
            raise ValueError("the particle smoother needs a ChannelProcess and a BeamMeasurement")
        super().__init__(model, particles, seed)

    def _note(self, z: Any, R: Any = None) -> Any:
        beams = self._measurement._beams
        r = isotropic(self._noise(R))
        return (np.empty(0), beams[:0], r) if z is None else (np.ravel(self.z).copy(), beams, r)

    def _smooth(self, steps: list[Any], x_end: Array | None, P_end: Array | None) -> Array:
        # A step of the run follows each predict, so it may hold several updates, or none.
        times = np.cumsum([0] + [len(step[0]) for step in steps[1:]])
        zs, beams, rs = zip(*(step[3] for step in steps), strict=True)
        own = np.array_equal([self.F, self.Q], [self._channel.F, self._channel.Q])
        if not own or rs[0] is None or len(set(rs)) > 1:
            raise ValueError("the particle smoother needs the model's F and Q, and one R = r·I")
        counts = np.bincount(times, [len(beam) for beam in beams])
        pilots = pack_pilots(self._measurement, np.concatenate(zs)[None], counts, np.vstack(beams))
        pilots, (_, x0, P0, _) = pilots._replace(r=rs[0]), steps[0]
        run = Run(
            self._channel, pilots, x0[None], P0, None if x_end is None else x_end[None], P_end
        )
        out = np.empty((1, len(counts), self.dim_x))
        self._trials(run, out, self.particles, copy.deepcopy(self._rng))
        return out[0, times]

    @classmethod
    def _proposal(cls, run: Run, steps: int) -> Proposal:
        if run.x_end is None:
            return super()._proposal(run, steps)
        m, n, P0 = 2 * run.channel.paths, run.channel.dim_x, known_start(run.P0)
        angles, q = np.arange(m, n), run.channel.Q.diagonal()[m:]
        # Seen from step k, the end estimate is the angle plus noise of this variance.
        P_end = P0 if run.P_end is None else run.P_end
        ahead = np.arange(steps - 1, -1, -1)[:, None] * q + P_end.diagonal()[m:]
        share = np.divide(q, q + ahead, out=np.zeros_like(ahead), where=q > 0)
        pull, root = np.zeros((steps, n, n)), np.zeros((steps, n, n - m))
        pull[1:, angles, angles] = share[1:]
        root[1:, angles, angles - m] = np.sqrt(q * (1 - share[1:]))
        pull[0, :, m:] = regress(P0[:, m:], P0[m:, m:] + np.diag(ahead[0]))
        root[0], P_gains = split_start(P0 - pull[0] @ P0, m)
        return Proposal(pull, root, P_gains)
