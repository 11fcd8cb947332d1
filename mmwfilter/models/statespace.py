"""A process and a measurement together."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array, Seed
from mmwfilter._linalg import lower_root
from mmwfilter.kernels.draws import add_noise
from mmwfilter.models.gain_free import GainFreeMeasurement
from mmwfilter.models.hybrid import HybridMeasurement
from mmwfilter.models.measurement import BeamMeasurement, evaluate
from mmwfilter.models.process import ChannelProcess, is_short_run
from mmwfilter.protocols import Measurement, Process


@dataclass(frozen=True)
class StateSpaceModel:
    """x ← Fx + N(0, Q) and z = h(x) + N(0, R).

    Parameters
    ----------
    channel : ChannelProcess, LinearProcess, or any `protocols.Process`
    measurement : BeamMeasurement, HybridMeasurement, or any `protocols.Measurement`
    """

    channel: Process
    measurement: Measurement

    def __post_init__(self) -> None:
        if not isinstance(self.channel, Process):
            raise ValueError(f"channel must be a ChannelProcess, got {self.channel!r:.60}")
        channel, pilot = self.channel, self.measurement
        if not isinstance(channel, ChannelProcess):
            return
        if isinstance(pilot, GainFreeMeasurement):
            raise ValueError("a state without gains needs a LinearProcess, not a ChannelProcess")
        if isinstance(pilot, BeamMeasurement | HybridMeasurement):
            axes = len(pilot.rx.shape), len(pilot.tx.shape)
            if (channel.rx_axes, channel.tx_axes) != axes:
                raise ValueError(
                    "these arrays need ChannelProcess(rx_axes={}, tx_axes={})".format(*axes)
                )
            if (channel.sigma_delay is None) != (getattr(pilot, "tones", None) is None):
                raise ValueError(
                    "give both the measurement's tones and ChannelProcess(sigma_delay=), or neither"
                )

    @property
    def dim_x(self) -> int:
        """Length of the state."""
        return self.channel.dim_x

    @property
    def dim_z(self) -> int:
        """Length of a measurement."""
        return self.measurement.dim_z

    def simulate(self, x0: ArrayLike, steps: int, seed: Seed = None) -> tuple[Array, Array]:
        """Draw states and their noisy measurements; the first state is `x0` itself.

        Parameters
        ----------
        x0 : array_like, shape (dim_x,) or (trials, dim_x)
        steps : int
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        xs : ndarray, shape (steps, dim_x) or (trials, steps, dim_x)
        zs : ndarray, shape (steps, dim_z) or (trials, steps, dim_z)
        """
        rng = check.generator(seed)
        xs = self.channel.simulate(x0, steps, rng)
        if short := is_short_run(xs):
            zs = np.array([np.ravel(self.measurement.h(x)) for x in xs])
        else:
            zs = evaluate(self.measurement, xs.reshape(-1, self.dim_x), slopes=False)[0]
        if isinstance(self.measurement, HybridMeasurement):
            zs += self.measurement.noise(len(zs), rng)
        elif not isinstance(self.measurement, BeamMeasurement):
            zs = zs + rng.standard_normal(zs.shape) @ lower_root(self.measurement.R).T
        elif short:
            zs += rng.normal(0, np.sqrt(self.measurement.noise_var / 2), zs.shape)
        else:
            add_noise(rng, zs.ravel(), np.sqrt(self.measurement.noise_var / 2))
        return xs, zs.reshape(*xs.shape[:-1], self.dim_z)
