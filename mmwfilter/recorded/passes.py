"""One pass of a filter over a log: on its complex pilots, or on their amplitudes alone."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter._checks import Array
from mmwfilter.errors import DivergenceError
from mmwfilter.filters.run import Run
from mmwfilter.filters.table import is_smoother, make_filter
from mmwfilter.filters.trials import run_compiled
from mmwfilter.kernels.measure import beam_gains
from mmwfilter.kernels.pilots import Pilots, expect_run
from mmwfilter.kernels.spread import variances
from mmwfilter.models.process import LinearProcess
from mmwfilter.models.statespace import StateSpaceModel

_WORST = 1e30  # the misfit of a filter that ran away


class ComplexPass:
    """Filters a run's pilots, compiled. States are in the paper's layout throughout."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._f, self._q = run.channel.F.diagonal().copy(), run.channel.Q.diagonal().copy()

    def states(self, name: str, options: Mapping[str, Any]) -> Array:
        """Return the named filter's estimates, shape (slots, dim_x)."""
        return self._ekf if name == "ekf" else self._filter(name, dict(options))

    def _filter(self, name: str, options: dict[str, Any]) -> Array:
        return run_compiled(name, self.run, 1, options)[0]

    @cached_property
    def _ekf(self) -> Array:
        return self._filter("ekf", {})

    def _linearise(self, xs: Array) -> tuple[Array, Array, Array]:
        """The errors and slopes of the predictions from `xs`, and each slot's first row."""
        pilots = self.run.pilots
        priors = np.vstack([self.run.x0, xs[:-1] * self._f])
        hs, Js = np.empty((pilots.z.shape[1], 1)), np.empty((pilots.z.shape[1], xs.shape[1], 1))
        expect_run(pilots, priors[..., None], hs, Js)
        return pilots.z[0] - hs[:, 0], Js[..., 0], 2 * pilots.starts

    @cached_property
    def misfit(self) -> float:
        """The power of an EKF's prediction errors, over that of noise and one slot's drift."""
        try:
            errors, Js, _ = self._linearise(self._ekf)
        except DivergenceError:
            return _WORST
        expected = len(errors) * self.run.pilots.r + np.einsum("ri,ri,i->", Js, Js, self._q)
        return float(min(errors @ errors / max(expected, 1e-300), _WORST))

    @property
    def noise_share(self) -> float:
        """The power of an EKF's prediction errors, over that of the noise alone."""
        return float(np.mean(self._linearise(self._ekf)[0] ** 2) / max(self.run.pilots.r, 1e-300))

    def deviations(self, xs: Array, smooth: bool) -> Array:
        """Return the standard deviations of a Kalman filter or smoother linearised along `xs`."""
        _, Js, starts = self._linearise(xs)
        P0 = np.asarray(self.run.P0)
        found = variances(Js, starts, self._f, self._q, self.run.pilots.r, P0, smooth)
        return np.sqrt(found.clip(0))


class AmplitudePass(ComplexPass):
    """Filters the amplitudes of one path's pilots, whatever their phases do.

    The filter's state is ``[level, AoA, AoD]``, with the level as a share of the channel's. It
    walks at random, by as much as one part of the complex gain does. The gains given out are real.
    """

    _KEPT = [0, 2, 3]

    def __init__(self, run: Run) -> None:
        super().__init__(replace(run, x0=_real_gains(run.x0)))
        self._f = np.ones(4)

    def _filter(self, name: str, options: dict[str, Any]) -> Array:
        run, kept = self.run, self._KEPT
        scale = np.array([np.sqrt(run.channel.power), 1, 1])
        sensor = _Amplitudes(run.pilots, scale[0])
        model = StateSpaceModel(LinearProcess(np.eye(3), self._q[kept] / scale**2), sensor)
        if "lms" in name and name != "nlms":  # steps that mend about a third of an error
            widths = 1 / (run.pilots.axes[:, 0] * run.pilots.axes[:, 1])
            mu = np.array([0.15, *(0.3 * widths**2)]) / np.diff(run.pilots.starts).max()
            options = {"mu": mu} | options
        P0 = np.asarray(run.P0)[np.ix_(kept, kept)] / np.outer(scale, scale)
        f = make_filter(name, model, run.x0[0, kept] / scale, P0, **options)
        xs = np.zeros((len(run.pilots.starts) - 1, 4))
        for slot, x in enumerate(xs):
            if slot:
                f.predict()
            f.update(sensor.listen(slot))
            x[kept] = np.ravel(f.x)
        if is_smoother(name):
            end = None if run.x_end is None else _real_gains(run.x_end)[0, kept] / scale
            P_end = None if run.P_end is None else run.P_end[kept][:, kept] / np.outer(scale, scale)
            xs[:, kept] = f.smooth(end, P_end)
        xs[:, 0] = abs(xs[:, 0]) * scale[0]
        return xs

    def _linearise(self, xs: Array) -> tuple[Array, Array, Array]:
        pilots = self.run.pilots
        errors, Js, _ = super()._linearise(xs)
        parts = (pilots.z[0] - errors).reshape(-1, 2)
        h = _mean_amplitude(np.sum(parts**2, axis=1), pilots.r)
        slopes = np.einsum("pc,pci->pi", parts / h[:, None], Js.reshape(len(h), 2, -1))
        return abs(pilots.z[0].view(complex)) - h, np.ascontiguousarray(slopes), pilots.starts


def _real_gains(xs: Array) -> Array:
    return np.column_stack([np.hypot(xs[:, 0], xs[:, 1]), np.zeros(len(xs)), xs[:, 2:]])


def _mean_amplitude(power: Array, r: float) -> Array:
    """The mean of |y| for a signal's power: exact for noise alone, and for a strong signal."""
    return np.sqrt(power + np.pi / 2 * r + 1e-300)


class _Amplitudes:
    """The measurement |y| of one slot's pilots, in units of `scale`."""

    def __init__(self, pilots: Pilots, scale: float) -> None:
        self._pilots, self._r = pilots, max(pilots.r / scale**2, 1e-12)
        self._z = abs(pilots.z[0].view(complex)) / scale
        self._rows, self.dim_z = slice(0, 1), 1

    @property
    def R(self) -> Array:
        return self._r * np.eye(self.dim_z)

    def listen(self, slot: int) -> Array | None:
        """Turn to a slot's beams, and return its amplitudes; None if it has none."""
        start, stop = self._pilots.starts[slot : slot + 2].tolist()
        if start == stop:
            return None
        self._rows, self.dim_z = slice(start, stop), stop - start
        return self._z[self._rows]

    def _gains(self, x: ArrayLike) -> tuple[Array, Array, Array]:
        state, p, rows = np.ravel(x), self._pilots, self._rows
        g = beam_gains(np.cos(state[1:, None]), p.axes, p.beams[rows], p.weights[rows])[..., 0]
        return state, g, _mean_amplitude(abs(state[0] * g[0]) ** 2, self._r)

    def h(self, x: ArrayLike) -> Array:
        return self._gains(x)[2].reshape(-1, *np.shape(x)[1:])

    def jacobian(self, x: ArrayLike) -> Array:
        state, g, h = self._gains(x)
        chain = state[0] * np.append(1, -state[0] * np.sin(state[1:]))
        return (g[0].conj() * g).real.T * chain / h[:, None]
