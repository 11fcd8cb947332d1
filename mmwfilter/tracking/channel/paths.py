"""The known paths: how they move, and what a slot teaches about each."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import summing
from mmwfilter.kernels.small import solved
from mmwfilter.kernels.sounding import power
from mmwfilter.models.sounding import Aperture, Fit
from mmwfilter.tracking.channel import parameters as p
from mmwfilter.tracking.motion import constant_velocity


class Paths(NamedTuple):
    """A belief about all known paths. It is replaced and never edited."""

    P: Array  # the covariance of x.ravel(); each other field has a last axis of paths
    x: Array  # (1 or 2, axes): the places and, for a Kalman filter, their rates
    agility: Array  # (axes,): each coordinate's process noise, over the usual one
    elsewhere: Array  # (receive and transmit cells,): the odds of that direction against x
    power: Array  # the mean of |α|²
    gains: Array  # α in the last slot that had pilots
    log_odds: Array  # that the path exists
    ids: Array

    @property
    def places(self) -> Array:
        """The places, shape (paths, axes)."""
        return self.x[0].T

    @property
    def variances(self) -> Array:
        """The variance of each coordinate of a place, shape (axes, paths)."""
        return self.P.diagonal().reshape(self.x.shape)[0]

    @property
    def probability(self) -> Array:
        """The probability that each path exists, and is where x says."""
        return expit(self.log_odds) / (1 + np.add.reduce(self.elsewhere))

    def entries(self, which: Array | slice) -> Array:
        """Return where the paths that `which` selects are in ``x.ravel()``."""
        return np.arange(self.x.size).reshape(self.x.shape)[..., which].ravel()

    def only(self, kept: Array) -> "Paths":
        """Return the paths where the mask `kept` is true."""
        if np.count_nonzero(kept) == len(kept):
            return self
        entries = self.entries(kept)
        P = self.P.take(entries, axis=0).take(entries, axis=1)
        return Paths(P, *(field.compress(kept, axis=-1) for field in self[1:]))

    def plus(self, other: Self) -> "Paths":
        """Return these paths and the `other`, independent ones."""
        fields = (np.concatenate(pair, axis=-1) for pair in zip(self[1:], other[1:], strict=True))
        both, old = Paths(np.zeros((self.x.size + other.x.size,) * 2), *fields), len(self.ids)
        for part, which in ((self, slice(old)), (other, slice(old, None))):
            entries = both.entries(which)
            both.P[entries[:, None], entries] = part.P
        return both


class Motion:
    """Each coordinate takes a random step and, with `rates`, has a rate that does so too."""

    def __init__(self, aperture: Aperture, rates: bool) -> None:
        self._widths, self._order = aperture.resolved[:, None], 1 + rates
        is_delay = np.arange(aperture.axes)[:, None] // aperture.angles
        self._walk, self._acceleration, self._birth_rate = (
            (np.take(pair, is_delay) * self._widths) ** 2
            for pair in (p.WALK, p.ACCELERATION, p.BIRTH_RATE)
        )
        self._lost = (p.LOST_SPREAD * self._widths) ** 2
        if not rates:  # a rate then counts as part of the step
            self._walk, self._acceleration = self._walk + self._birth_rate, 0 * self._walk

    def nothing(self, cells: int) -> Paths:
        """Return a belief with no path, for a grid of so many directions."""
        x, none = np.zeros((self._order, len(self._widths), 0)), np.zeros(0)
        elsewhere = np.zeros((cells, 0))
        return Paths(np.zeros((0, 0)), x, x[0], elsewhere, none, none + 0j, none, none.astype(int))

    def matrices(self, paths: Paths, dt: float) -> tuple[Array, Array]:
        """Return F and Q for `dt` slots."""
        variances = self._walk * dt, self._acceleration
        return _transition(self._order, *constant_velocity(dt), *variances, paths.agility)

    def is_located(self, paths: Paths) -> Array:
        """Tell which paths are known well enough for a filter to follow them."""
        return np.logical_and.reduce(paths.variances <= self._lost)

    def start(self, known: Paths, place: Array, P: Array) -> tuple[Array, Array, Array]:
        """Return P, x and the agility of a new path. It moves as the `known` ones do on average."""
        share = np.sqrt(known.power)[:, None] / np.sqrt(known.power).sum()
        x = np.concatenate([place[None, :, None], known.x[1:] @ share])
        whole = np.diag(self._birth_rate.T.repeat(self._order, axis=0).ravel())
        whole[: len(P), : len(P)] = P
        return whole, x, np.exp(np.log(known.agility) @ share)


@summing
def _transition(
    order: int, F: Array, Q: Array, walk: Array, acceleration: Array, agility: Array
) -> tuple[Array, Array]:
    """F and Q of all coordinates, from those of one, each axis's two variances, and the agility."""
    n = agility.size
    whole_F, whole_Q = np.zeros((order * n, order * n)), np.zeros((order * n, order * n))
    for k, (axis, path) in enumerate(np.ndindex(agility.shape)):
        for i, j in np.ndindex(order, order):
            whole_F[i * n + k, j * n + k] = F[i, j]
            whole_Q[i * n + k, j * n + k] = Q[i, j] * acceleration[axis, 0] * agility[axis, path]
        whole_Q[k, k] += walk[axis, 0] * agility[axis, path]
    return whole_F, whole_Q


@summing
def learn_agility(prior: Paths, posterior: Paths) -> Array:
    """Return the agility, raised where an update moved a coordinate further than it expected to."""
    agility = np.empty_like(prior.agility)
    for k, (axis, path) in enumerate(np.ndindex(agility.shape)):
        before = prior.P[k, k] + 1e-300
        expected = max(1 - posterior.P[k, k] / before, 0)
        moved = (posterior.x[0, axis, path] - prior.x[0, axis, path]) ** 2 / before
        growth = 1 + p.AGILITY_STEP * min(moved - expected, 30 * expected)
        agility[axis, path] = min(
            max(prior.agility[axis, path] * growth, p.AGILITY[0]), p.AGILITY[1]
        )
    return agility


@summing
def weigh(paths: Paths, fit: Fit, y: Array) -> tuple[Array, Array]:
    """Return the paths' powers λ after a slot, and their log-odds with |α|²/s − ln(λ/s) added.

    A path that the beams hardly meet may fit `y` with a vast gain, and a larger λ would allow a
    still larger one. So λ grows only up to what the best-met path would need to explain `y` alone.
    """
    powers, log_odds = paths.power.copy(), paths.log_odds.copy()
    information, best_met, most = solved(fit.covariance, np.eye(len(powers))), 1e-200, 0.0
    for path in range(len(powers)):
        best_met = max(best_met, abs(information[path, path].real - 1 / powers[path]))
    for value in y:
        most += p.MOST_ENERGY * power(value) / best_met
    for path, gain in enumerate(fit.gains):
        variance = fit.covariance[path, path].real
        log_odds[path] += power(gain) / variance - np.log(powers[path] / variance) - p.DEATH_RATE
        measured = min(power(gain) + variance, max(most, powers[path]))
        powers[path] += (1 - p.POWER_MEMORY) * (measured - powers[path])
    return powers, log_odds
