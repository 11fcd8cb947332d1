"""How the state moves from step to step."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array, Seed
from mmwfilter._linalg import lower_root
from mmwfilter.kernels.draws import walk
from mmwfilter.protocols import Process

SUSPECT_STEP = 0.1  # radians: no array follows such steps, and as degrees they are usual
_LONGEST_DELAY = 0.01  # seconds: 3,000 km
_SHORT = 2000  # steps that NumPy takes in less time than a kernel takes to load


def _whole_steps(dt: float) -> int:
    if np.ndim(dt) or not 0 <= dt < np.inf or dt != int(dt):
        raise ValueError(f"dt counts steps and must be a whole number, got {dt}")
    return int(dt)


def transition(F: Array, dt: float) -> Array:
    """Return the transition matrix of `dt` steps."""
    return F if type(dt) is int and dt == 1 else np.linalg.matrix_power(F, _whole_steps(dt))


def gathered_noise(F: Array, Q: Array, dt: float) -> Array:
    """Return the covariance that `dt` steps add, Σ FᵏQFᵏᵀ over k < dt, by repeated doubling."""
    total, steps = np.zeros_like(Q), _whole_steps(dt)
    while steps > 1:
        if steps % 2:
            total = F @ total @ F.T + Q
        F, Q, steps = F @ F, F @ Q @ F.T + Q, steps // 2
    return F @ total @ F.T + Q if steps else total


def is_short_run(xs: Array) -> bool:
    """Tell whether the states are one run that is not worth a kernel, let alone its compiling."""
    return xs.ndim == 2 and len(xs) <= _SHORT


class LinearProcess:
    """x ← Fx + u, with u ~ N(0, Q).

    Parameters
    ----------
    F : array_like, shape (dim_x, dim_x)
    Q : array_like, shape (dim_x, dim_x), (dim_x,) or ()
    """

    def __init__(self, F: ArrayLike, Q: ArrayLike) -> None:
        self.dim_x = len(np.atleast_2d(F))
        self._F = check.finite("F", np.atleast_2d(F), (self.dim_x, self.dim_x)).copy()
        self._Q = check.covariance("Q", Q, self.dim_x)

    @property
    def F(self) -> Array:
        """A copy of the transition matrix, shape (dim_x, dim_x)."""
        return self._F.copy()

    @property
    def Q(self) -> Array:
        """A copy of the process noise covariance, shape (dim_x, dim_x)."""
        return self._Q.copy()

    def fx(self, x: ArrayLike, dt: float = 1) -> Array:
        """Return the mean state `dt` whole steps on, in the shape of `x`; for filterpy's UKF."""
        return (transition(self._F, dt) @ check.vector("x", x, self.dim_x)).reshape(np.shape(x))

    def simulate(self, x0: ArrayLike, steps: int, seed: Seed = None) -> Array:
        """Draw states; the first is `x0` itself.

        Parameters
        ----------
        x0 : array_like, shape (dim_x,) or (trials, dim_x)
        steps : int
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray, shape (steps, dim_x) or (trials, steps, dim_x)
        """
        starts = checked_states(self, "x0", x0)
        xs = np.empty((*starts.shape[:-1], check.count("steps", steps), self.dim_x))
        rng, root = check.generator(seed), lower_root(self._Q)
        if is_short_run(xs):
            xs[0], xs[1:] = starts, rng.standard_normal((steps - 1, self.dim_x)) @ root.T
            for k in range(1, steps):
                xs[k] += self._F @ xs[k - 1]
        else:
            walk(rng, np.atleast_2d(starts), self._F, root, xs.reshape(-1, steps * self.dim_x))
        return xs


class ChannelProcess(LinearProcess):
    """The paper's channel: gains that fade as an AR(1) process, and angles that walk at random.

    α ← ρα + CN(0, (1 − ρ²)·power), θ ← θ + N(0, σθ²), φ ← φ + N(0, σφ²).

    The state is ``[Re α, Im α, AoA, AoD]``, each block with one entry per path. A planar end
    has two angle blocks, one per axis. With `sigma_delay`, a last block holds delays in seconds.

    Parameters
    ----------
    paths : int
    rho : float
        Correlation of a gain between steps, in [0, 1].
    sigma_aoa, sigma_aod : float
        Standard deviation of an angle's step, in radians. The default is 0.5°.
    power : float or array_like, shape (paths,)
        Mean of |α|², for all paths or for each.
    rx_axes, tx_axes : {1, 2}
        Angles per path at that end: 1 for a `ULA`, 2 for a `UPA`.
    sigma_delay : float, optional
        Standard deviation of a delay's step in seconds, which may be 0. Give it for a
        `HybridMeasurement` with tones.
    """

    def __init__(
        self,
        paths: int = 1,
        rho: float = 0.995,
        sigma_aoa: float = np.pi / 360,
        sigma_aod: float = np.pi / 360,
        *,
        power: ArrayLike = 1.0,
        rx_axes: int = 1,
        tx_axes: int = 1,
        sigma_delay: float | None = None,
    ) -> None:
        self.paths = check.count("paths", paths, high=check.MAX_PATHS)
        self.rho = check.number("rho", rho, 0, 1)
        self.sigma_aoa = check.number("sigma_aoa", sigma_aoa, 0)
        self.sigma_aod = check.number("sigma_aod", sigma_aod, 0)
        check.angles("sigma_aoa and sigma_aod", [sigma_aoa, sigma_aod])
        if (step := max(self.sigma_aoa, self.sigma_aod)) >= SUSPECT_STEP:
            warnings.warn(
                f"sigma_aoa and sigma_aod are in radians, so {step:g} is {np.degrees(step):.0f}° "
                "per step; for degrees, use np.radians",
                stacklevel=2,
            )
        self.power: Any = _powers(power, self.paths)
        if sigma_delay is not None:
            sigma_delay = check.number("sigma_delay, in seconds,", sigma_delay, 0, 1e-4)
        self.sigma_delay = sigma_delay
        self.rx_axes = check.count("rx_axes", rx_axes, high=2)
        self.tx_axes = check.count("tx_axes", tx_axes, high=2)
        fading = np.multiply(self.power, (1 - self.rho**2) / 2)
        steps = np.square([self.sigma_aoa, self.sigma_aod, self.sigma_delay or 0.0])
        F = np.diag(state_blocks(self, self.rho, 1.0, 1.0, 1.0))
        super().__init__(F, state_blocks(self, fading, *steps))

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):  # F and Q would not follow
            raise AttributeError(f"{name} is fixed; make a new ChannelProcess")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        given = {k: v for k, v in vars(self).items() if k[0] != "_" and v is not None}
        return f"ChannelProcess({', '.join(f'{k}={v}' for k, v in given.items() if k != 'dim_x')})"


def _powers(power: ArrayLike, paths: int) -> float | tuple[float, ...]:
    if np.ndim(power) == 0:
        return check.positive("power", power)
    return tuple(check.positive("power", one) for one in check.vector("power", power, paths))


def state_blocks(
    channel: ChannelProcess, gain: float | Array, aoa: float, aod: float, delay: float = 0.0
) -> Array:
    """Return a vector in the state's layout, with one value for each kind of entry."""
    others = [aoa] * channel.rx_axes + [aod] * channel.tx_axes
    others += [delay] * (channel.sigma_delay is not None)
    return np.append(np.resize(gain, 2 * channel.paths), np.repeat(others, channel.paths)) + 0.0


def checked_states(process: Process, name: str, x: ArrayLike) -> Array:
    """Return a user's states: (dim_x,) for a flat or column vector, else (trials, dim_x)."""
    states = check.finite(name, x)
    if states.ndim != 2 or states.shape[1] != process.dim_x:
        states = check.vector(name, states, process.dim_x)
    if isinstance(process, ChannelProcess):
        last = (2 + process.rx_axes + process.tx_axes) * process.paths
        check.angles(f"the angles in {name}", states[..., 2 * process.paths : last])
        checked_delays(name, states[..., last:])
    return states


def checked_delays(name: str, delays: Array) -> None:
    """Refuse delays that are plainly not in seconds."""
    if delays.size and (top := np.abs(delays).max()) > _LONGEST_DELAY:
        raise ValueError(f"the delays in {name} must be in seconds, but one is {top:g}")


def count_paths(dim_x: int, n_axes: int, delays: bool = False) -> int:
    """Return the paths in a state of `dim_x` entries. `n_axes` counts a path's angles and delay."""
    paths, spare = divmod(dim_x, 2 + n_axes)
    if spare or not paths:
        raise ValueError(
            f"x must have {2 + n_axes} entries per path, "
            f"[Re α, Im α, AoA, AoD{', delay' * delays}], but its shape has {dim_x}"
        )
    return paths


def split_state(x: Array, n_axes: int, delays: bool = False) -> tuple[Array, Array]:
    """Split states (..., dim_x) into complex gains (..., paths) and angles (..., paths, n_axes)."""
    blocks = x.reshape(*x.shape[:-1], 2 + n_axes, count_paths(x.shape[-1], n_axes, delays))
    return blocks[..., 0, :] + 1j * blocks[..., 1, :], blocks[..., 2:, :].swapaxes(-1, -2)


def join_state(gains: Array, angles: Array) -> Array:
    """The inverse of `split_state`."""
    return np.concatenate([gains.real, gains.imag, *np.moveaxis(angles, -1, 0)], axis=-1)
