"""The tracker's two steps, as functions from one belief to the next."""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.filters.threads import one_blas_thread
from mmwfilter.models.hybrid import HybridMeasurement
from mmwfilter.models.sounding import Observation
from mmwfilter.tracking.channel import jumps
from mmwfilter.tracking.channel import parameters as p
from mmwfilter.tracking.channel.acquisition import refine
from mmwfilter.tracking.channel.births import Candidate, Residual, best_candidate, clustered
from mmwfilter.tracking.channel.filtering import PathFilter
from mmwfilter.tracking.channel.grid import Grid, Scan
from mmwfilter.tracking.channel.paths import Motion, Paths, learn_agility, weigh


class Belief(NamedTuple):
    """All that the tracker knows. It is replaced and never edited."""

    paths: Paths
    prior: Paths  # as the filter's last update found them
    F: Array  # of the last prediction
    Q: Array
    distances: Array  # (cells, paths): `Grid.distances` of the predicted places
    directions: Array  # (cells,): the prior of a new path's direction at each end
    recent: tuple[Residual, ...]  # of the last `SEARCH_SLOTS` slots, newest first
    born: int  # paths so far


class Recursion:
    """Predicts and updates a `Belief` with the named causal filter."""

    def __init__(
        self, name: str, pilot: HybridMeasurement, timing_error: float, max_paths: int
    ) -> None:
        self._pilot, self._timing_error, self._max_paths = pilot, timing_error, max_paths
        self.grid, self._filter = Grid(pilot.aperture), PathFilter(name, pilot)
        self._motion = Motion(pilot.aperture, rates="lms" not in name)

    def nothing(self) -> Belief:
        """Return the belief before any pilot."""
        none, uniform = self._motion.nothing(len(self.grid.uniform)), self.grid.uniform
        return Belief(none, none, none.P, none.P, none.elsewhere, uniform, (), 0)

    @one_blas_thread
    def predict(self, belief: Belief, dt: float) -> Belief:
        """Drop the paths that have ended, and move the others on by `dt` slots."""
        alive = belief.paths.only(belief.paths.log_odds > 0)
        paths = alive = alive._replace(log_odds=np.minimum(alive.log_odds, p.MOST_ODDS))
        (F, Q), distances = self._motion.matrices(paths, dt), paths.elsewhere
        if len(paths.ids):
            paths = self._filter.predict(paths, F, Q)
            if not (located := self._motion.is_located(paths)).all():
                return self.predict(belief._replace(paths=alive.only(located)), dt)
            distances = self.grid.distances(paths.x[0])
            elsewhere = jumps.spread(paths.elsewhere, self.grid.ends, distances, dt)
            paths = paths._replace(elsewhere=elsewhere)
        return belief._replace(paths=paths, prior=paths, F=F, Q=Q, distances=distances)

    @one_blas_thread
    def update(self, belief: Belief, observation: Observation) -> Belief:
        """Take in a slot's pilots."""
        scan, residual = self.grid.scan(observation), observation.y
        if not np.count_nonzero(scan.tones):
            return belief
        if len(belief.paths.ids):
            belief = self._after_jumps(belief, observation, scan)
            paths = self._filter.update(belief.prior, observation, belief.Q)
            fit = observation.fit(paths.places, paths.power)
            power, log_odds = weigh(paths, fit, observation.y)
            agility = learn_agility(belief.prior, paths)
            paths = paths._replace(agility=agility, power=power, gains=fit.gains, log_odds=log_odds)
            belief, residual = belief._replace(paths=paths), fit.residual
        return self._after_births(belief, observation, scan, residual)

    def _after_jumps(self, belief: Belief, observation: Observation, scan: Scan) -> Belief:
        paths, recent, grid = belief.paths, belief.recent, self.grid
        if self._timing_error and len(grid.delays) > 1:
            paths, shift = jumps.retime(paths, observation, self._timing_error)
            recent = tuple(residual.shifted(round(shift / grid.delays[1])) for residual in recent)
        paths = jumps.relocate(paths, observation, grid, scan, belief.distances)
        directions = clustered(belief.directions, grid.ends, paths.power, belief.distances)
        return belief._replace(prior=paths, directions=directions, recent=recent)

    def _after_births(
        self, belief: Belief, observation: Observation, scan: Scan, residual: Array
    ) -> Belief:
        paths, grid, newest = belief.paths, self.grid, Residual.of(self.grid, scan, residual)
        earlier = belief.recent[:-1] or (newest.silent(),) * (p.SEARCH_SLOTS - 1)
        recent = newest, *earlier
        new = best_candidate(recent, grid, belief.directions, sum(paths.power.tolist(), 0.0))
        is_full = len(paths.ids) == self._max_paths
        if new is None or (is_full and new.power < paths.power.min()):
            return belief._replace(recent=recent)
        if is_full:
            paths = paths.only(np.arange(len(paths.ids)) != paths.power.argmin())
        paths = paths.plus(self._newborn(paths, new, observation._replace(y=residual), belief.born))
        fit = observation.fit(paths.places, paths.power)
        recent = Residual.of(grid, scan, fit.residual), *(e.without(new.delay) for e in earlier)
        return belief._replace(
            paths=paths._replace(gains=fit.gains), recent=recent, born=belief.born + 1
        )

    def _newborn(self, known: Paths, new: Candidate, residual: Observation, name: int) -> Paths:
        places, P = refine(residual, new.place[None], new.power, p.CELL_SPREAD, rounds=1)
        motion = self._motion.start(known, places[0], 2 * P)  # the other paths' errors add to P
        fields = new.elsewhere, new.power, 0j, new.log_odds, name
        return Paths(*motion, *(np.asarray(field)[..., None] for field in fields))
