"""Paths from one slot's pilots, by Newtonised orthogonal matching pursuit.

The method is that of Mamandipoor, Ramasamy and Madhow, IEEE Trans. Signal Process., 2016.
"""

import math

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.filters.threads import one_blas_thread
from mmwfilter.kernels.small import largest, solved
from mmwfilter.models.hybrid import HybridMeasurement, as_hybrid, warn_if_quiet, warn_if_unresolved
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.pilots import Pilot
from mmwfilter.models.process import join_state
from mmwfilter.models.sounding import Aperture, Observation
from mmwfilter.tracking.channel.grid import Grid, matches

FALSE_ALARM = 0.01  # the chance that noise alone gives a path
MOST_FOUND = 32  # paths, unless their number is given
_CELLS = 65_536  # searched for each path, at the delays with most energy


def acquire(
    pilot: BeamMeasurement | HybridMeasurement, y: Pilot, paths: int | None = None
) -> tuple[Array, Array]:
    """Find the paths in one slot's pilots, with no first guess.

    Each path is the best cell of a grid for what the others leave unexplained. Gauss-Newton steps
    then move all paths off the grid together.

    Parameters
    ----------
    pilot : BeamMeasurement or HybridMeasurement
        With the beams that measured `y`. Together they must cover the paths' directions.
    y : array_like
        The pilots, complex with shape (pairs, tones) or as the z of `pilot`. Any that are None
        or masked were missed.
    paths : int, optional
        How many to return. By default all that stand clear of the noise, from none to 32.

    Returns
    -------
    x0 : ndarray, shape (dim_x,)
        The state of `pilot`, strongest path first: ``[Re α, Im α, AoA, AoD]`` in radians, and
        with tones the delays in seconds. It is empty if there is no path.
    P0 : ndarray, shape (dim_x, dim_x)
        Its covariance, provided that no path was taken for one elsewhere.
    """
    hybrid = as_hybrid(pilot)
    grid, observation = Grid(hybrid.aperture), hybrid.observation(y)
    if paths is not None:
        paths = check.count("paths", paths, high=check.MAX_PATHS)
        if paths > (samples := observation.y.size):
            raise ValueError(f"{samples} pilots cannot tell {paths} paths apart")
        if not observation.y.any():
            raise ValueError("y holds no signal: every pilot is 0, or was missed")
    warn_if_unresolved(hybrid)
    if not observation.y.any():
        return np.zeros(0), np.zeros((0, 0))
    if observation.y.size >= 8:
        warn_if_quiet(float(np.mean(abs(observation.y) ** 2)))
    pursuit = Pursuit(grid, observation)
    return _state(observation, pursuit.run(paths), pursuit.power)


def matched(x: Array, like: Array, paths: int) -> Array:
    """Return the order of the entries of `x` that puts each path where the nearest of `like` is."""
    from scipy.optimize import linear_sum_assignment

    ours, theirs = (np.cos(state.reshape(-1, paths)[2:]) for state in (x, like))
    distances = np.sum((theirs[:, :, None] - ours[:, None]) ** 2, axis=0)
    return np.arange(len(x)).reshape(-1, paths)[:, linear_sum_assignment(distances)[1]].ravel()


def refine(
    observation: Observation, places: Array, power: Array | float, spread: float, rounds: int
) -> tuple[Array, Array]:
    """Move paths by Gauss-Newton steps, with a prior of `spread` widths about each step's start.

    Returns the places, and their covariance in the order of ``places.T.ravel()``.
    """
    deviations = np.repeat(spread * observation.aperture.resolved, len(places))
    (left, slopes), damping = observation.unexplained(places, power, slopes=True), 1.0
    identity = np.eye(len(deviations))
    for still in reversed(range(rounds)):
        J = slopes.view(float) * deviations[:, None]  # in units of the prior
        covariance = solved(2 * J.dot(J.T) + identity, identity)
        pull = 2 * J.dot(left.view(float))
        step = covariance.dot(pull)
        step *= damping / max(1.0, largest(step))
        moved = places + (step * deviations).reshape(places.shape[::-1]).T
        trial = observation.unexplained(moved, power, slopes=still > 0)
        if _energy(trial[0]) < _energy(left):
            places, (left, slopes), damping = moved, trial, 1.0
        else:
            damping /= 4
        if step.dot(pull) < 0.05:  # nats still to gain
            break
    return places, covariance * deviations * deviations[:, None]


def _energy(values: Array) -> float:
    return float(np.vdot(values, values).real)


def detection_threshold(aperture: Aperture) -> float:
    """Return the T that |aᴴy|²/‖a‖² passes somewhere with the chance `FALSE_ALARM`, in noise.

    The expected number of peaks over T is (resolution cells)·(πT/3)^(axes/2)·exp(−T).
    """
    least = math.log(np.prod(aperture.sizes, dtype=float) / FALSE_ALARM)
    threshold = least
    for _ in range(4):
        threshold = least + np.count_nonzero(aperture.resolved) / 2 * math.log(
            threshold * np.pi / 3
        )
    return threshold


class Pursuit:
    """The search of one slot. `power` is the prior variance of a gain.

    It is the power of one path that gives all that was received, from where the beams are best.
    """

    def __init__(self, grid: Grid, observation: Observation) -> None:
        self._grid, self._observation, self._scan = grid, observation, grid.scan(observation)
        self._energy = self._scan.energy
        self.power = _energy(observation.y) / self._energy.max()

    @one_blas_thread
    def run(self, paths: int | None) -> Array:
        """Return the places of `paths` paths, or of all that pass the threshold."""
        aperture, samples = self._grid.aperture, self._scan.tones.sum()
        threshold = detection_threshold(aperture) if paths is None else -np.inf
        places = np.zeros((0, aperture.axes))
        for _ in range(paths or min(MOST_FOUND, max(1, 2 * samples // (2 + aperture.axes)))):
            more = self._plus_one(places)
            if self._cost(places) - self._cost(more) < threshold:
                break
            places = more
        for _ in range(len(places) if len(places) > 1 else 0):  # an early choice may now be wrong
            rest, cost = places[1:], self._cost(places)
            if self._cost(fewer := self._refined(rest)) - cost < threshold:
                places = fewer
            elif self._cost(other := self._plus_one(rest)) < cost:
                places = other
            else:
                places = np.roll(places, -1, axis=0)
        return places

    def _cost(self, places: Array) -> float:
        """−ln p(y, α), up to a constant."""
        return _energy(self._observation.unexplained(places, self.power)[0])

    def _refined(self, places: Array) -> Array:
        return refine(self._observation, places, self.power, 0.5, 10)[0] if len(places) else places

    def _plus_one(self, places: Array) -> Array:
        """Add the cell that best explains the residual, and refine all."""
        profile = self._grid.profile(self._observation.fit(places, self.power).residual)
        loudest = np.argsort(-np.sum(abs(profile) ** 2, axis=1))[: 1 + _CELLS // self._energy.size]
        explained = np.array([matches(self._scan, profile[delay]) for delay in loudest])
        explained /= self._energy + 1 / self.power
        delay, rx, tx = map(int, np.unravel_index(explained.argmax(), explained.shape))
        return self._refined(np.vstack([places, self._grid.place(int(loudest[delay]), rx, tx)]))


def _state(observation: Observation, places: Array, power: float) -> tuple[Array, Array]:
    """The state in angles, and the inverse of its Fisher information with a vague prior."""
    aperture = observation.aperture
    if not len(places):
        return np.zeros(0), np.zeros((0, 0))
    strongest = np.argsort(-abs(observation.fit(places, power).gains))
    geometry, chain_rule = aperture.geometry(places[strongest])
    places = aperture.places(geometry)[0]
    gains = observation.fit(places, power).gains
    A, *slopes = observation.pilots(places, slopes=True)
    anywhere = aperture.sizes * aperture.widths / 12**0.5
    prior = np.repeat([*[(power / 2) ** 0.5] * 2, *anywhere], len(places))
    J = np.vstack([A, 1j * A, *(slopes * gains[:, None])]).view(float) * prior[:, None]
    levels, modes = np.linalg.eigh(2 * J @ J.T)
    root = modes / np.sqrt(1 + abs(levels))
    root *= (prior * np.append(np.ones(2 * len(places)), chain_rule.T))[:, None]
    return join_state(gains, geometry), root @ root.T
