"""Moves that are too large for a linearised filter, which are searched for before its update.

A slot's timing error shifts all delays. A path's direction jumps when its device turns, or when
it was born in the wrong place. So each path keeps the odds that it is in each cell of the grid.
"""

from typing import cast

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.models.sounding import Observation
from mmwfilter.tracking.channel import parameters as p
from mmwfilter.tracking.channel.grid import End, Grid, Scan
from mmwfilter.tracking.channel.paths import Paths

_SHIFTS = 8  # of the timing that are tried in a width
_MOST_ODDS = 100.0  # of one cell, so that a path which is seen again recovers at once


def retime(paths: Paths, observation: Observation, timing_error: float) -> tuple[Paths, float]:
    """Shift all delays by the seconds that best explain the slot, and return those too."""
    aperture = observation.sounding.aperture
    step, period = aperture.widths[-1] / _SHIFTS, aperture.widths[-1] * aperture.sizes[-1]
    reach = np.ceil(min(2 * timing_error, period / 2) / step)  # the last slot had an error too
    shifts, A = np.arange(-reach, reach + 1) * step, observation.pilots(paths.places)[0]
    by_tone = (A.conj() * observation.y).reshape(len(A), -1, aperture.band).sum(axis=1)
    matches = by_tone @ np.exp(2j * np.pi * np.outer(cast(Array, aperture.tones), shifts))
    gains = observation.fit(paths.places, paths.power).covariance @ matches  # AᴴA has no shift
    explained = np.sum(matches.conj() * gains, axis=0).real
    delays, shift = np.zeros(paths.x.shape), shifts[explained.argmax()]
    delays[0, -1] = 1.0
    common = min(step, timing_error) ** 2 * np.outer(delays, delays)
    return paths._replace(x=paths.x + shift * delays, P=paths.P + common), shift


def spread(paths: Paths, grid: Grid, distances: Array, probability: Array) -> Paths:
    """Add the odds of a jump to each cell, from its `probability` (2,) at the two ends."""
    odds = p.ODDS_MEMORY * paths.elsewhere
    for end, chance in zip(grid.ends, probability, strict=True):
        squares = distances[end.rows]
        kernel = (squares > p.NEAR**2) / (1 + squares / p.JUMP_SCALE**2) ** end.cells.shape[1]
        odds[end.rows] += chance * kernel / (kernel.sum(axis=0) + 1e-300)
    return paths._replace(elsewhere=odds)


def relocate(
    paths: Paths, observation: Observation, grid: Grid, scan: Scan, distances: Array
) -> tuple[Paths, Array]:
    """Weigh each path's other directions by this slot, and move it where one has become the best.

    Also returns the share of the power that jumped at each end, shape (2,).
    """
    sounding, fit = observation.sounding, observation.fit(paths.places, paths.power)
    a_rx, a_tx, band = grid.aperture.factors(paths.places)
    rx, tx = sounding.w.conj() @ a_rx.T, sounding.f @ a_tx.T  # (pairs, paths), as all below
    residual = fit.residual.reshape(len(rx), -1) @ band.conj().T  # at each path's delay
    unit, same_delay = rx * tx, band @ band.conj().T / band.shape[1]
    fitted, tones = unit * scan.tones[:, None] * fit.gains, scan.tones[:, None]
    can_share = abs(same_delay) ** 2 * (paths.power[:, None] <= paths.power)
    moved, jumped = np.zeros(len(paths.ids), bool), []
    for end, cells, other, a in ((grid.rx, scan.rx, tx, a_tx), (grid.tx, scan.tx, rx, a_rx)):
        # Weaker paths that differ at this end alone may be ghosts, so their pilots count too.
        twins = can_share * abs(a @ a.conj().T) ** 2 > 0.5
        y = (residual + fitted @ (same_delay * twins)).conj()
        noise = 1 + p.CELL_MISMATCH * (1 / np.maximum(scan.tones, 1)) @ abs(y) ** 2
        snr, squares = paths.power / noise, distances[end.rows]
        here = _evidence((unit * y).sum(axis=0), scan.tones @ abs(unit) ** 2, snr, noise)
        there = _evidence(
            cells @ (other * y), abs(cells) ** 2 @ (abs(other) ** 2 * tones), snr, noise
        )
        near = squares < p.NEAR**2
        here = np.maximum(here, np.where(near, there - 2 * squares - 1, -np.inf).max(axis=0))
        odds = paths.elsewhere[end.rows] * np.exp(there - here) * ~(near @ twins)
        best, each = odds.argmax(axis=0), np.arange(len(here))
        jumps = (odds[best, each] > 1) & (there[best, each] > p.JUMP_EVIDENCE) & ~moved
        paths, moved = _moved(paths, end, odds, np.flatnonzero(jumps)), moved | jumps
        jumped.append(paths.power @ jumps)
    return paths, np.array(jumped) / paths.power.sum()


def _evidence(match: Array, energy: Array, snr: Array, noise: Array) -> Array:
    """The log-likelihood ratio of a path with a gain CN(0, snr·noise), from aᴴy and ‖a‖²."""
    growth = 1 + snr * energy
    return abs(match) ** 2 * (snr / noise) / growth - np.log(growth)


def _moved(paths: Paths, end: End, odds: Array, jumping: Array) -> Paths:
    """Keep one end's new `odds`, and put the `jumping` paths in their best cells.

    `weigh` later adds the evidence at a path's place. What the other cells add to that of its
    existence is counted here.
    """
    before, log_odds = paths.elsewhere[end.rows], paths.log_odds.copy()
    if len(jumping):
        x, added = paths.x.copy(), np.zeros(paths.x.shape)
        for path in jumping:
            offsets = end.offsets(x[0].T[[path]])[:, 0]
            odds[np.sum(offsets**2, axis=1).argmin(), path] = 1.0
            x[0, end.axes, path] += offsets[odds[:, path].argmax()] * end.widths
            near = np.sum(end.offsets(x[0].T[[path]])[:, 0] ** 2, axis=1) < p.NEAR**2
            log_odds[path] += np.log(before[near, path].sum() + 1e-9)
            odds[:, path] *= ~near / odds[near, path].sum()
            added[:, end.axes, path] = np.outer([p.CELL_SPREAD, p.JUMP_RATE][: len(x)], end.widths)
        paths = paths._replace(x=x, P=paths.P + np.diag(added.ravel() ** 2))
    elsewhere = paths.elsewhere.copy()
    elsewhere[end.rows] = odds = np.minimum(odds, _MOST_ODDS)
    log_odds += np.log((1 + odds.sum(axis=0)) / (1 + before.sum(axis=0)))
    return paths._replace(elsewhere=elsewhere, log_odds=log_odds)
