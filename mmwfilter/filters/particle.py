"""The Rao-Blackwellised particle filter."""

import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array, Seed
from mmwfilter._linalg import lower_root
from mmwfilter.errors import DivergenceError
from mmwfilter.filters.base import BaseFilter, Function, atomic
from mmwfilter.filters.noise import as_covariance, floored
from mmwfilter.filters.particle_runs import PARTICLES, UNEXPLAINED, split_start
from mmwfilter.filters.run import known_start
from mmwfilter.kernels import particles as cloud
from mmwfilter.kernels.draws import move
from mmwfilter.models.measurement import evaluate
from mmwfilter.models.pilots import Pilot
from mmwfilter.models.process import ChannelProcess
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.protocols import Measurement

_OWN_MEASUREMENT = "the particle filter uses the measurement that it was made with"


class ParticleFilter(BaseFilter):
    """Particles for the angles, each with an exact Kalman filter for the gains.

    Get one from ``make_filter("particle", model, x0, P0, particles=500, seed=0)``. `x` and `P` are
    the mean and covariance of the cloud; changing either draws a new cloud. With a process other
    than `ChannelProcess`, the whole state is sampled.
    """

    P: Array
    measurement: Measurement

    def __init__(self, model: StateSpaceModel, particles: int = PARTICLES, seed: Seed = 0) -> None:
        self.dim_x, self.dim_z = model.dim_x, model.dim_z
        self.particles = check.count("particles", particles, 2)
        check.fits("the particle cloud", particles * self.dim_x**2)
        self._solved = 2 * model.channel.paths if isinstance(model.channel, ChannelProcess) else 0
        self._rng = check.generator(seed)
        self._drawn = np.full((self.dim_x + 1, self.dim_x), np.inf)

    @classmethod
    def from_model(
        cls,
        model: StateSpaceModel,
        x0: Array,
        P0: Array | None,
        particles: int = PARTICLES,
        seed: Seed = 0,
    ) -> Self:
        """`make_filter`, for checked arguments."""
        self = cls(model, particles, seed)
        return self._attach(model, x0, known_start(P0))

    def _settle(self) -> None:
        self._draw()
        self._evidence = 0.0
        super()._settle()

    def _draw(self) -> None:
        """Draw a new cloud if x or P is not what the present one gave."""
        x = check.vector("x", self.x, self.dim_x)
        if np.array_equal(x, self._drawn[0]) and np.array_equal(self.P, self._drawn[1:]):
            return
        self.x, self.P = self._like_x(x), check.covariance("P", self.P, self.dim_x)
        root, P_gains = split_start(self.P, self._solved)
        self._x = np.zeros((self.dim_x, self.particles))
        self._P = np.repeat(P_gains[..., None], self.particles, axis=2)
        self._weight = np.full(self.particles, 1 / self.particles)
        self._log_weight = np.log(self._weight)
        move(self._rng, self._x, np.zeros(self.P.shape), x, root)
        self._drawn = np.vstack([x, self.P])

    def _open(self) -> None:
        """Take private copies of what the kernels edit, so that a failed call can be undone."""
        self._draw()
        self._x, self._P = self._x.copy(), self._P.copy()
        self._weight, self._log_weight = self._weight.copy(), self._log_weight.copy()

    def _full_P(self) -> Array:
        """The gains' covariances with their upper triangles filled in."""
        lower = np.tri(self._solved, dtype=bool)[..., None]
        return np.where(lower, self._P, self._P.swapaxes(0, 1))

    def _summarise(self) -> tuple[Array, Array]:
        """The cloud's mean and covariance."""
        m, x = self._solved, self._x @ self._weight
        spread = self._x - x[:, None]
        P = (spread * self._weight) @ spread.T
        P[:m, :m] += self._full_P() @ self._weight
        if not np.isfinite(P).all():
            raise DivergenceError(UNEXPLAINED)
        self._drawn = np.vstack([x, P])
        return self._like_x(x), P

    @atomic
    def predict(self, u: ArrayLike | None = None) -> None:
        """Resample if need be, and move the cloud one step: x ← Fx + Bu + N(0, Q)."""
        m, n = self._solved, self.dim_x
        F, Q = check.finite("F", self.F, (n, n)), as_covariance("Q", self.Q, n)
        control = self._control(u)
        for name, matrix in (("F", F), ("Q", Q)):
            coupling = matrix - np.diag(matrix.diagonal())
            if coupling[:m].any() or coupling[:, :m].any():
                raise ValueError(
                    f"{name} must not tie a gain to another state in a particle filter"
                )
        self.Q = Q
        self._open()
        parents = np.empty(self.particles, np.int64)
        cloud.resample(self._rng, self._x, self._P, self._log_weight, self._weight, parents)
        cloud.predict_gains(self._x, self._P, F.diagonal().copy(), Q.diagonal().copy())
        sampled_F, root = np.eye(n), np.zeros((n, n - m))
        sampled_F[m:], root[m:] = F[m:], lower_root(Q[m:, m:])
        move(self._rng, self._x, sampled_F, np.zeros(n) if control is None else control, root)
        self._predicted(*self._summarise(), F, control)

    def _step(
        self,
        z: Pilot,
        u: ArrayLike | None,
        R: ArrayLike | None,
        HJacobian: Function | None,
        Hx: Function | None,
        args: tuple[object, ...],
        hx_args: tuple[object, ...],
    ) -> None:
        if HJacobian or Hx or args or hx_args:
            raise ValueError(_OWN_MEASUREMENT)
        self._rng = copy.deepcopy(self._rng)  # so that undoing the step undoes its draws too
        self.predict(u)
        self.update(z, R)

    @atomic
    def update(self, z: Pilot, R: ArrayLike | None = None, H: None = None) -> None:
        """Weigh the particles by a pilot, as `LMSFilter.update` takes it.

        `H` is there because ``MMAEFilterBank`` passes it, and must be None.
        """
        if H is not None:
            raise ValueError(_OWN_MEASUREMENT)
        pilot, missed = self._pilot(z, R)
        heard = np.arange(self.dim_z) if missed is None else np.flatnonzero(~missed)
        pairs, noise = np.ix_(heard, heard), self._noise(R)
        noise = noise if isinstance(noise, np.ndarray) else noise.toarray()
        self._open()
        x, P, self._evidence = self.x, self.P, 0.0
        y, S = np.zeros(self.dim_z), np.zeros_like(noise)
        if heard.size:
            y[heard], S[pairs] = self._weigh(pilot[heard], heard, noise[pairs])
            x, P = self._summarise()
        self._updated(x, P, self._like_x(pilot), missed, self._like_x(y), S)

    def _weigh(self, z: Array, heard: Array, R: Array) -> tuple[Array, Array]:
        """Update each particle with the values `z` of the rows `heard`, and return y and S."""
        m = self._solved
        hs, Js = evaluate(self.measurement, np.ascontiguousarray(self._x.T), slopes=m > 0)
        hs = hs[:, heard]
        expected = self._weight @ hs
        spread = ((hs - expected).T * self._weight) @ (hs - expected)
        J = np.zeros((len(z), 0, self.particles))
        if m:
            J = Js[:, heard, :m].transpose(1, 2, 0)
            spread += np.einsum("ain,ijn,bjn->ab", J * self._weight, self._full_P(), J)
        R = floored(R, spread.diagonal())
        try:
            whiten = np.linalg.inv(np.linalg.cholesky(R))
        except np.linalg.LinAlgError:
            raise ValueError("the particle filter needs an R that is diagonal or regular") from None
        J = np.ascontiguousarray(np.tensordot(whiten, J, 1))
        cloud.weigh(self._x, self._P, J, whiten @ (z - hs).T, self._log_weight)
        self._evidence = (
            cloud.normalise(self._log_weight, self._weight)
            + np.log(whiten.diagonal()).sum()
            - len(z) / 2 * np.log(2 * np.pi)
        )
        return z - expected, spread + R

    @property
    def log_likelihood(self) -> float:
        """Log-density of the last pilot under the whole cloud; 0 for a missed one."""
        return float(self._evidence)
