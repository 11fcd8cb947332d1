"""The Rao-Blackwellised particle filter."""

import copy
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array, Seed
from mmwfilter.errors import DivergenceError
from mmwfilter.filters.base import Filter, as_covariance, as_pilot, atomic
from mmwfilter.filters.run import Run, known_start
from mmwfilter.kernels import particles as cloud
from mmwfilter.kernels.draws import move
from mmwfilter.kernels.kalman import lower_root
from mmwfilter.models.measurement import Measurement, evaluate
from mmwfilter.models.process import ChannelProcess
from mmwfilter.models.statespace import StateSpaceModel

PARTICLES = 500

_NOISELESS = "a particle filter needs measurement noise above zero"
_DIVERGED = "no particle can explain the pilot; check the scale of z and R"


def split_start(P: Array, solved: int) -> tuple[Array, Array]:
    """Return the root (dim_x, sampled) of a first draw, and the covariance left in the gains."""
    sampled = len(P) - solved
    root = np.roll(lower_root(np.roll(P, -solved, (0, 1))), solved, 0)
    rest = root[:solved, sampled:]
    return np.ascontiguousarray(root[:, :sampled]), rest @ rest.T


class ParticleFilter(Filter):
    """Particles for the angles, each with an exact Kalman filter for the gains.

    Get one from ``make_filter("particle", model, x0, P0, particles=500, seed=0)``. `x` and `P` are
    the mean and covariance of the cloud; changing either draws a new cloud. With a process other
    than `ChannelProcess`, the whole state is sampled.
    """

    _options: ClassVar[tuple[str, ...]] = ("particles", "seed")
    _piece = 16
    _measurement: Measurement

    def __init__(self, model: StateSpaceModel, particles: int = PARTICLES, seed: Seed = 0) -> None:
        self.dim_x, self.dim_z, self.F = model.dim_x, model.dim_z, model.channel.F
        self.particles = check.count("particles", particles, 2)
        check.fits("the particle cloud", particles * self.dim_x**2)
        self._solved = 2 * model.channel.paths if isinstance(model.channel, ChannelProcess) else 0
        self._rng = check.generator(seed)
        self._drawn = np.full((self.dim_x + 1, self.dim_x), np.inf)

    @classmethod
    def _wire(cls, model: StateSpaceModel, x0: Array, P0: Array | None, **options: Any) -> Self:
        self = cls(model, **options)._attach(model, x0, known_start(P0))
        self._settle()
        return self

    def _settle(self) -> None:
        self._draw()
        self._miss()
        self.x_prior, self.P_prior = self.x.copy(), self.P.copy()

    def _miss(self) -> None:
        self._missed, self.z, self._evidence = True, self._no_pilot(), 0.0
        self.y, self.S = self._like_x(np.zeros(self.dim_z)), np.zeros((self.dim_z, self.dim_z))
        self.x_post, self.P_post = np.array(self.x), np.array(self.P)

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

    def _summarise(self) -> None:
        m, x = self._solved, self._x @ self._weight
        spread = self._x - x[:, None]
        P = (spread * self._weight) @ spread.T
        P[:m, :m] += self._full_P() @ self._weight
        if not np.isfinite(P).all():
            raise DivergenceError(_DIVERGED)
        self.x, self.P, self._drawn = self._like_x(x), P, np.vstack([x, P])

    @atomic
    def predict(self, u: Any = None) -> None:
        """Resample if need be, and move the cloud one step. There is no control input."""
        if u is not None and np.any(u):
            raise ValueError("the particle filter takes no control input")
        m, n = self._solved, self.dim_x
        F, Q = check.finite("F", self.F, (n, n)), as_covariance("Q", self.Q, n)
        self.Q = Q
        self._open()
        parents = np.empty(self.particles, np.int64)
        cloud.resample(self._rng, self._x, self._P, self._log_weight, self._weight, parents)
        cloud.predict_gains(self._x, self._P, F.diagonal().copy(), Q.diagonal().copy())
        sampled_F, root = np.eye(n), np.zeros((n, n - m))
        sampled_F[m:], root[m:] = F[m:], lower_root(Q[m:, m:])
        move(self._rng, self._x, sampled_F, np.zeros(n), root)
        self._summarise()
        self.x_prior, self.P_prior = self.x.copy(), self.P.copy()

    def _step(
        self, z: Any, u: Any, R: Any, HJacobian: Any, Hx: Any, args: Any, hx_args: Any
    ) -> None:
        if HJacobian is not None or Hx is not None:
            raise ValueError("the particle filter uses the measurement that it was made with")
        self._rng = copy.deepcopy(self._rng)  # so that undoing the step undoes its draws too
        self.predict(u)
        self.update(z, R)

    @atomic
    def update(self, z: ArrayLike | None, R: ArrayLike | None = None) -> None:
        """Weigh the particles by a pilot: real values, complex ones, or None if missed."""
        self._follow()
        if z is None:
            self._draw()
            return self._miss()
        pilot, noise = as_pilot(z, self.dim_z), self._noise(R)
        try:
            whiten = np.linalg.inv(np.linalg.cholesky(noise))
        except np.linalg.LinAlgError:
            raise ValueError(_NOISELESS) from None
        self._open()
        m = self._solved
        hs, Js = evaluate(self._measurement, np.ascontiguousarray(self._x.T), slopes=m > 0)
        expected = self._weight @ hs
        self.S = noise + ((hs - expected).T * self._weight) @ (hs - expected)
        J = np.zeros((self.dim_z, 0, self.particles))
        if m:
            gains = Js[:, :, :m].transpose(1, 2, 0)
            self.S += np.einsum("ain,ijn,bjn->ab", gains * self._weight, self._full_P(), gains)
            J = np.ascontiguousarray(np.tensordot(whiten, gains, 1))
        cloud.weigh(self._x, self._P, J, whiten @ (pilot - hs).T, self._log_weight)
        self._evidence = (
            cloud.normalise(self._log_weight, self._weight)
            + np.log(whiten.diagonal()).sum()
            - self.dim_z / 2 * np.log(2 * np.pi)
        )
        self._summarise()
        self._missed, self.z, self.y = False, self._like_x(pilot), self._like_x(pilot - expected)
        self.x_post, self.P_post = self.x.copy(), self.P.copy()

    @property
    def log_likelihood(self) -> float:
        """Log-density of the last pilot under the whole cloud; 0 for a missed one."""
        return float(self._evidence)

    @classmethod
    def _proposal(cls, run: Run, steps: int) -> cloud.Proposal:
        m, n = 2 * run.channel.paths, run.channel.dim_x
        first, P_gains = split_start(known_start(run.P0), m)
        later = np.ascontiguousarray(np.sqrt(run.channel.Q)[:, m:])
        return cloud.Proposal(np.zeros((2, n, n)), np.array([first, later]), P_gains)

    @classmethod
    def _trials(cls, run: Run, out: Array, particles: int = PARTICLES, seed: Seed = 0) -> None:
        if run.pilots.r <= 0:
            raise ValueError(_NOISELESS)
        steps, channel, smooth = out.shape[1], run.channel, hasattr(cls, "smooth")
        m, kept = 2 * channel.paths, steps if smooth else 1
        check.count("particles", particles, 2)
        check.fits(f"a run of {particles} particles", kept * particles * (channel.dim_x + m * m))
        x_end, r_end = run.x0, np.empty(0)
        if smooth and run.x_end is not None:
            P_end = known_start(run.P0) if run.P_end is None else run.P_end
            x_end, r_end = run.x_end, np.maximum(P_end.diagonal()[:m], 1e-12 * channel.power)
        rng, proposal = check.generator(seed), cls._proposal(run, steps)
        f, Q = channel.F.diagonal().copy(), channel.Q
        cloud.particle_trials(
            rng, run.pilots, run.x0, x_end, proposal, f, Q, r_end, particles, smooth, out
        )
        if not np.isfinite(out).all():
            raise DivergenceError(_DIVERGED)
