"""New paths, from what the known ones left unexplained in the last few slots.

One slot's few beams fit a path in many directions. Only the right one fits the next slot's too.
"""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import scalar, summing
from mmwfilter.kernels.sounding import power, rough_log
from mmwfilter.tracking.channel import parameters as p
from mmwfilter.tracking.channel.grid import End, Grid, Scan, matches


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
        return cls(scan, profile, *_levels(profile, scan.tones))

    def silent(self) -> "Residual":
        """Return that of a slot in which no pilot arrived."""
        scan = self.scan._replace(energy=0 * self.scan.energy)
        return Residual(scan, 0 * self.profile, 0 * self.levels, 0)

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


@summing
def _levels(profile: Array, tones: Array) -> tuple[Array, int]:
    levels, pairs = np.zeros(len(profile)), 0
    for pair, count in enumerate(tones):
        pairs += count > 0
        for delay in range(len(profile)):
            levels[delay] += power(profile[delay, pair]) / max(count, 1)
    return levels, pairs


class Candidate(NamedTuple):
    """A path that may be born. `Paths` describes the last three fields."""

    delay: int  # its cell
    place: Array
    elsewhere: Array
    power: float
    log_odds: float


@summing
def clustered(prior: Array, ends: tuple[End, End], powers: Array, distances: Array) -> Array:
    """Move the `prior` of a new path's directions, shape (cells,), towards the known paths'."""
    moved = np.zeros(len(prior))
    for cell, path in np.ndindex(distances.shape):
        moved[cell] += np.sqrt(powers[path]) * np.exp(-distances[cell, path] / 2)
    for end in ends:
        first, cells = end.first_row, len(end.cells)
        total = moved[first : first + cells].sum()
        for cell in range(first, first + cells):
            wanted = p.CLUSTERED * moved[cell] / total + (1 - p.CLUSTERED) / cells
            moved[cell] = p.CLUSTER_MEMORY * prior[cell] + (1 - p.CLUSTER_MEMORY) * wanted
    return moved


def best_candidate(
    recent: tuple[Residual, ...], grid: Grid, prior: Array, known_power: float
) -> Candidate | None:
    """Return the most probable new path in the `recent` residuals, newest first, if any is."""
    delay, powers, score = _search(recent, prior, known_power)
    if score[best := int(score.argmax())] < p.BIRTH_ODDS:
        return None
    place = grid.place(delay, *divmod(best, len(grid.tx.cells)))
    odds = np.exp(score - score[best]).reshape(len(grid.rx.cells), -1)
    near = grid.distances(place[:, None])[:, 0] < p.NEAR**2
    here = near[grid.rx.rows] @ odds @ near[grid.tx.rows]
    elsewhere = np.concatenate([odds.sum(axis=1), odds.sum(axis=0)]) * ~near / here
    log_odds = min(max(score[best] + np.log(odds.sum()), 0.1), p.MOST_ODDS)  # alive for a slot
    return Candidate(delay, place, elsewhere, powers[best], log_odds)


@summing
def _search(
    recent: tuple[Residual, ...], prior: Array, known_power: float
) -> tuple[int, Array, Array]:
    """Return the loudest delay, and a path's power and log-odds in each of its cells."""
    delay, (receive, transmit) = _loudest(recent), recent[0].scan.energy.shape
    match = [matches(each.scan, each.profile[delay]).ravel() for each in recent]
    powers = _cell_powers(recent, match)
    log_odds, typical = _cell_evidence(recent, match, delay, powers), 0.0
    if not known_power:
        for value in powers:
            typical += rough_log(value) / len(powers)
    usual, delays = p.BIRTH_POWER * (known_power or 10 * np.exp(typical)), len(recent[0].levels)
    for rx in range(receive):
        for tx in range(transmit):
            cell, chance = rx * transmit + tx, prior[rx] * prior[receive + tx] / delays
            log_odds[cell] += rough_log(chance / (1 + powers[cell] / usual) ** 2)
    return delay, powers, log_odds


@summing
def _loudest(recent: tuple[Residual, ...]) -> int:
    """The delay whose energy is most deviations above the noise's, in any number of last slots."""
    excess, count, loudest, most = np.zeros(len(recent[0].levels)), 0, 0, -np.inf
    for each in recent:
        count += each.pairs
        for delay, level in enumerate(each.levels):
            excess[delay] += level - each.pairs
            if excess[delay] > most * np.sqrt(count):
                loudest, most = delay, excess[delay] / np.sqrt(count)
    return loudest


@summing
def _cell_powers(recent: tuple[Residual, ...], match: list[Array]) -> Array:
    """Each cell's power λ, since the mean of a slot's `match` is λ·energy² + energy."""
    floor, cells = 1e-9 * recent[0].scan.energy.mean(), len(match[0])
    matched, total, squares = np.zeros(cells), np.zeros(cells), np.zeros(cells)
    for slot, each in enumerate(recent):
        energy, found = each.scan.energy.ravel(), match[slot]
        for cell in range(cells):
            matched[cell] += found[cell]
            total[cell] += energy[cell] + floor
            squares[cell] += (energy[cell] + floor) ** 2
    return np.maximum(matched - total, total) / squares


@summing
def _cell_evidence(
    recent: tuple[Residual, ...], match: list[Array], delay: int, powers: Array
) -> Array:
    """The log-likelihood ratio of a path in each cell, for its likeliest slot of birth."""
    evidence, best = np.zeros(len(powers)), np.full(len(powers), -np.inf)
    for slot, each in enumerate(recent):
        energy, found = each.scan.energy.ravel(), match[slot]
        level, pairs = each.levels[delay], each.pairs
        without = _surprise(level, pairs)
        for cell in range(len(powers)):
            growth = 1 + powers[cell] * energy[cell]
            left = level - found[cell] * powers[cell] / growth
            evidence[cell] += without - _surprise(left, pairs) - rough_log(growth)
            best[cell] = max(best[cell], evidence[cell])
    return best


@scalar
def _surprise(level: float, pairs: int) -> float:
    """−ln p of a residual with this energy, if its variance is unknown but at least the noise's."""
    return min(level, pairs) + pairs * rough_log(max(level / max(pairs, 1), 1.0))
