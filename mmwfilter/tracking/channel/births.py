"""New paths, from what the known ones left unexplained in the last few slots.

One slot's few beams fit a path in many directions. Only the right one fits the next slot's too.
"""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.tracking.channel import parameters as p
from mmwfilter.tracking.channel.grid import Grid, Scan
from mmwfilter.tracking.channel.paths import Paths


class Residual(NamedTuple):
    """What one slot left unexplained."""

    scan: Scan
    profile: Array  # (delays, pairs), from `Grid.profile`
    levels: Array  # (delays,): its energy, to which the noise of each pair adds 1
    pairs: int  # that arrived

    @classmethod
    def of(cls, grid: Grid, scan: Scan, residual: Array) -> "Residual":
        """Return it for the pilots `residual`."""
        profile = grid.profile(residual)
        levels = abs(profile) ** 2 @ (1 / np.maximum(scan.tones, 1))
        return cls(scan, profile, levels, int(np.count_nonzero(scan.tones)))

    def shifted(self, cells: int) -> "Residual":
        """Return it with all delays later by so many cells."""
        profile, levels = (np.roll(part, cells, axis=0) for part in (self.profile, self.levels))
        return self._replace(profile=profile, levels=levels)

    def without(self, delay: int) -> "Residual":
        """Return it with nothing within a width of a delay's cell."""
        profile, levels = self.profile.copy(), self.levels.copy()
        near = np.arange(delay - 2, delay + 3) % len(levels)
        profile[near], levels[near] = 0, self.pairs
        return self._replace(profile=profile, levels=levels)


class Candidate(NamedTuple):
    """A path that may be born. `Paths` describes the last three fields."""

    delay: int  # its cell
    place: Array
    elsewhere: Array
    power: float
    log_odds: float


def clustered(prior: Array, paths: Paths, grid: Grid, distances: Array) -> Array:
    """Move the `prior` of a new path's directions, shape (cells,), towards the known paths'."""
    near = np.exp(-distances / 2) @ np.sqrt(paths.power)
    for end in grid.ends:
        near[end.rows] /= near[end.rows].sum()
    wanted = p.CLUSTERED * near + (1 - p.CLUSTERED) * grid.uniform
    return p.CLUSTER_MEMORY * prior + (1 - p.CLUSTER_MEMORY) * wanted


def best_candidate(
    recent: list[Residual], grid: Grid, prior: Array, known_power: float
) -> Candidate | None:
    """Return the most probable new path in the `recent` residuals, newest first, if any is."""
    pairs, levels = np.array([[r.pairs] for r in recent]), np.array([r.levels for r in recent])
    excess = np.cumsum(levels - pairs, axis=0) / np.sqrt(np.cumsum(pairs, axis=0))
    delay = int(excess.max(axis=0).argmax())
    match = np.array([r.scan.match(r.profile[delay]) for r in recent])
    energy = np.array([r.scan.energy for r in recent])
    energy += 1e-9 * energy.max()
    # The mean of |aᴴy|² is λ‖a‖⁴ + ‖a‖², which gives each cell's power λ.
    total = energy.sum(axis=0)
    power = np.maximum(match.sum(axis=0) - total, total) / np.sum(energy * energy, axis=0)
    growth, level, pairs = 1 + power * energy, levels[:, delay, None, None], pairs[..., None]
    left = level - match * power / growth
    evidence = _surprise(level, pairs) - _surprise(left, pairs) - np.log(growth)
    score = np.cumsum(evidence, axis=0).max(axis=0)  # over the slot in which the path appeared
    usual = p.BIRTH_POWER * (known_power or 10 * np.median(power))
    chance = np.outer(prior[grid.rx.rows], prior[grid.tx.rows] / levels.shape[1])
    score += np.log(chance / (1 + power / usual) ** 2)
    rx, tx = np.unravel_index(score.argmax(), score.shape)
    if score[rx, tx] < p.BIRTH_ODDS:
        return None
    place, odds = grid.place(delay, int(rx), int(tx)), np.exp(score - score[rx, tx])
    near = grid.distances(place[None])[:, 0] < p.NEAR**2
    here = near[grid.rx.rows] @ odds @ near[grid.tx.rows]
    elsewhere = np.append(odds.sum(axis=1), odds.sum(axis=0)) * ~near / here
    log_odds = np.clip(score[rx, tx] + np.log(odds.sum()), 0.1, p.MOST_ODDS)  # alive for a slot
    return Candidate(delay, place, elsewhere, power[rx, tx], log_odds)


def _surprise(level: Array, pairs: Array) -> Array:
    """−ln p of a residual with this energy, if its variance is unknown but at least the noise's."""
    return np.minimum(level, pairs) + pairs * np.log(np.maximum(level / pairs, 1))
