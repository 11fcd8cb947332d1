"""A process and a measurement together."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array, Seed
from mmwfilter.kernels.draws import add_noise
from mmwfilter.kernels.kalman import lower_root
from mmwfilter.models.measurement import BeamMeasurement, Measurement, evaluate
from mmwfilter.models.process import ChannelProcess, LinearProcess


@dataclass(frozen=True)
class StateSpaceModel:
    """x ← Fx + N(0, Q) and z = h(x) + N(0, R).

    Parameters
    ----------
    channel : ChannelProcess or LinearProcess
    measurement : BeamMeasurement, or any object with ``h``, ``jacobian``, ``R`` and ``dim_z``
    """

    channel: LinearProcess
    measurement: Measurement

    def __post_init__(self) -> None:
        if not isinstance(self.channel, LinearProcess):
            raise ValueError(f"channel must be a ChannelProcess, got {self.channel!r:.60}")
        if isinstance(self.channel, ChannelProcess) and isinstance(
            self.measurement, BeamMeasurement
        ):
            axes = len(self.measurement.rx.shape), len(self.measurement.tx.shape)
            if (self.channel.rx_axes, self.channel.tx_axes) != axes:
                raise ValueError(
                    "these arrays need ChannelProcess(rx_axes={}, tx_axes={})".format(*axes)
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
        zs = evaluate(self.measurement, xs.reshape(-1, self.dim_x), slopes=False)[0]
        if isinstance(self.measurement, BeamMeasurement):
            add_noise(rng, zs.ravel(), np.sqrt(self.measurement.noise_var / 2))
        else:
            zs = zs + rng.standard_normal(zs.shape) @ lower_root(self.measurement.R).T
        return xs, zs.reshape(*xs.shape[:-1], self.dim_z)
