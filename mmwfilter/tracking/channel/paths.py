"""The known paths: how they move, and what a slot teaches about each."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from mmwfilter._checks import Array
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
        return expit(self.log_odds) / (1 + self.elsewhere.sum(axis=0))

    def entries(self, which: Array | slice) -> Array:
        """Return where the paths that `which` selects are in ``x.ravel()``."""
        return np.arange(self.x.size).reshape(self.x.shape)[..., which].ravel()

    def only(self, kept: Array) -> "Paths":
        """Return the paths where the mask `kept` is true."""
        if kept.all():
            return self
        entries = self.entries(kept)
        return Paths(self.P[entries][:, entries], *(field[..., kept] for field in self[1:]))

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
        if not rates:  # a rate then counts as part of the step
            self._walk, self._acceleration = self._walk + self._birth_rate, 0 * self._walk

    def nothing(self, cells: int) -> Paths:
        """Return a belief with no path, for a grid of so many directions."""
        x, none = np.zeros((self._order, len(self._widths), 0)), np.zeros(0)
        elsewhere = np.zeros((cells, 0))
        return Paths(np.zeros((0, 0)), x, x[0], elsewhere, none, none + 0j, none, none.astype(int))

    def matrices(self, paths: Paths, dt: float) -> tuple[Array, Array]:
        """Return F and Q for `dt` slots."""
        F, Q = (block[: self._order, : self._order, None] for block in constant_velocity(dt))
        Q = Q * (paths.agility * self._acceleration).ravel()
        Q[0, 0] += dt * (paths.agility * self._walk).ravel()
        each, n = np.eye(paths.agility.size)[:, None], paths.x.size
        return (F[:, None] * each).reshape(n, n), (Q[:, None] * each).reshape(n, n)

    def is_located(self, paths: Paths) -> Array:
        """Tell which paths are known well enough for a filter to follow them."""
        return (paths.variances <= (p.LOST_SPREAD * self._widths) ** 2).all(axis=0)

    def start(self, known: Paths, place: Array, P: Array) -> tuple[Array, Array, Array]:
        """Return P, x and the agility of a new path. It moves as the `known` ones do on average."""
        share = np.sqrt(known.power)[:, None] / np.sqrt(known.power).sum()
        x = np.concatenate([place[None, :, None], known.x[1:] @ share])
        whole = np.diag(np.resize(self._birth_rate, x.size))
        whole[: len(P), : len(P)] = P
        return whole, x, np.exp(np.log(known.agility) @ share)


def learn_agility(prior: Paths, posterior: Paths) -> Paths:
    """Raise the process noise of coordinates that an update moved further than it expected to."""
    before = prior.variances + 1e-300
    expected = np.maximum(1 - posterior.variances / before, 0)
    moved = (posterior.x[0] - prior.x[0]) ** 2 / before
    growth = 1 + p.AGILITY_STEP * np.minimum(moved - expected, 30 * expected)
    return posterior._replace(agility=(prior.agility * growth).clip(*p.AGILITY))


def weigh(paths: Paths, fit: Fit) -> Paths:
    """Take in a slot's gains, and the evidence |α|²/s − ln(λ/s) that they give for each path."""
    measured, variance = abs(fit.gains) ** 2, fit.covariance.diagonal().real
    evidence = measured / variance - np.log(paths.power / variance)
    return paths._replace(
        gains=fit.gains,
        power=p.POWER_MEMORY * paths.power + (1 - p.POWER_MEMORY) * (measured + variance),
        log_odds=paths.log_odds - p.DEATH_RATE + evidence,
    )
