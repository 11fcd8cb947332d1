"""Moves that are too large for a linearised filter, which are searched for before its update.

A slot's timing error shifts all delays. A path's direction jumps when its device turns, or when
it was born in the wrong place. So each path keeps the odds that it is in each cell of the grid.
"""

from typing import NamedTuple, cast

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import part, summing
from mmwfilter.kernels.small import largest
from mmwfilter.kernels.sounding import inner_product, power, rough_log
from mmwfilter.models.sounding import Fit, Observation
from mmwfilter.tracking.channel import parameters as p
from mmwfilter.tracking.channel.grid import End, Grid, Scan
from mmwfilter.tracking.channel.paths import Paths

_SHIFTS = 8  # of the timing that are tried in a width


def retime(paths: Paths, observation: Observation, timing_error: float) -> tuple[Paths, float]:
    """Shift all delays by the seconds that best explain the slot, and return those too."""
    aperture = observation.aperture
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


@summing
def spread(elsewhere: Array, ends: tuple[End, End], distances: Array, dt: float) -> Array:
    """Return `elsewhere` with the chance of a jump in `dt` slots shared among the far cells."""
    odds, density = p.ODDS_MEMORY * elsewhere, np.empty(len(elsewhere))
    chance = 1 - (1 - p.JUMP_PROBABILITY) ** dt
    for end in ends:
        first, last = end.first_row, end.first_row + len(end.cells)
        for path in range(odds.shape[1]):
            for cell in range(first, last):
                square = distances[cell, path]
                density[cell] = (square > p.NEAR**2) / (1 + square / p.JUMP_SCALE**2) ** len(
                    end.widths
                )
            scale = chance / (density[first:last].sum() + 1e-300)
            for cell in range(first, last):
                odds[cell, path] += scale * density[cell]
    return odds


class Fitted(NamedTuple):
    """The known paths in one slot."""

    ends: Array  # (2, paths, pairs): the receive and the transmit beam's response to each
    residual: Array  # (paths, pairs): y − Aα, summed over the tones for each path's delay
    alike: Array  # (3, paths, paths): their correlation at the two ends, and over the tones
    gains: Array


def relocate(
    paths: Paths, observation: Observation, grid: Grid, scan: Scan, distances: Array
) -> Paths:
    """Weigh each path's other directions by this slot, and move it if one has become the best."""
    fit, factors = observation.fit(paths.places, paths.power), grid.aperture.joined(paths.places)
    before = paths.elsewhere
    odds, log_odds = _weighed(
        paths, fit, factors, observation.w, observation.f, grid.ends, scan, distances
    )
    paths = paths._replace(elsewhere=odds, log_odds=log_odds)
    if largest(odds) > 1:
        for path in np.flatnonzero(odds.max(axis=0) > 1):
            end = grid.rx if odds[:, path].argmax() < grid.tx.first_row else grid.tx
            paths = _moved(paths, before, end, int(path))
    return paths


@summing
def _fitted(fit: Fit, factors: Array, w: Array, f: Array) -> Fitted:
    (pairs, M), N, paths = w.shape, f.shape[1], len(factors)
    left, sent = fit.residual.reshape(pairs, -1), np.conj(f)
    ends, alike = (
        np.empty((2, paths, pairs), np.complex128),
        np.empty((3, paths, paths), np.complex128),
    )
    residual = np.empty((paths, pairs), np.complex128)
    for path in range(paths):
        a_rx, a_tx, band = factors[path, :M], factors[path, M : M + N], factors[path, M + N :]
        for pair in range(pairs):
            ends[0, path, pair] = inner_product(w[pair], a_rx)
            ends[1, path, pair] = inner_product(sent[pair], a_tx)
            residual[path, pair] = inner_product(band, left[pair])
        for other in range(paths):
            alike[0, path, other] = inner_product(a_rx, factors[other])
            alike[1, path, other] = inner_product(a_tx, factors[other, M:])
            alike[2, path, other] = inner_product(band, factors[other, M + N :]) / len(band)
    return Fitted(ends, residual, alike, fit.gains)


@summing
def _weighed(
    paths: Paths,
    fit: Fit,
    factors: Array,
    w: Array,
    f: Array,
    ends: tuple[End, End],
    scan: Scan,
    distances: Array,
) -> tuple[Array, Array]:
    """Return `Paths.elsewhere` times each cell's likelihood ratio against its path's place.

    Also returns the log-odds that each path exists, with what those cells add; `weigh` later adds
    the evidence at its place.
    """
    odds, log_odds, fitted = (
        paths.elsewhere.copy(),
        paths.log_odds.copy(),
        _fitted(fit, factors, w, f),
    )
    for side, cells in enumerate((scan.rx, scan.tx)):
        first, last = ends[side].first_row, ends[side].first_row + len(cells)
        for path in range(len(log_odds)):
            ratios = _ratios(
                path, side, fitted, paths.power, cells, scan.tones, distances[first:last]
            )
            before, after = 1.0, 1.0
            for cell in range(first, last):
                before += odds[cell, path]
                odds[cell, path] *= ratios[cell - first]
                after += min(odds[cell, path], p.CELL_ODDS)
            log_odds[path] += np.log(after / before)
    return odds, log_odds


@summing
def _ratios(
    path: int,
    side: int,
    fitted: Fitted,
    powers: Array,
    cells: Array,
    tones: Array,
    distances: Array,
) -> Array:
    """The likelihood of each of the `cells` at one end over that of the path's own direction.

    A weaker path that differs at this end alone may be a ghost, which makes up for a wrong
    direction. So its pilots are offered to the cells too, except to those that it is in.
    """
    y, ratios, other = fitted.residual[path].copy(), np.ones(len(cells)), fitted.ends[1 - side]
    for ghost in range(len(powers)):  # the path itself is one of these
        same_delay = fitted.alike[2, path, ghost]
        alike = power(same_delay * fitted.alike[1 - side, path, ghost])
        if alike > p.ALIKE and powers[ghost] <= powers[path]:
            for pair in range(len(y)):
                unit = fitted.ends[side, ghost, pair] * other[ghost, pair]
                y[pair] += same_delay * fitted.gains[ghost] * unit * tones[pair]
            for cell in range(len(cells)):
                ratios[cell] *= distances[cell, ghost] >= p.NEAR**2
    noise, there = 1.0, np.empty(len(cells))
    for pair in range(len(y)):
        noise += p.CELL_MISMATCH * power(y[pair]) / max(tones[pair], 1)
    here = _evidence(fitted.ends[side, path], other[path], y, tones, powers[path], noise)
    for cell in range(len(cells)):
        there[cell] = _evidence(cells[cell], other[path], y, tones, powers[path], noise)
        if distances[cell, path] < p.NEAR**2:  # the filter may yet move the path there
            here = max(here, there[cell] - 2 * distances[cell, path] - 1)
    for cell in range(len(cells)):
        ratios[cell] *= np.exp(min(there[cell] - here, 100))
    return ratios


@part
def _evidence(
    one: Array, other: Array, y: Array, tones: Array, mean_power: float, noise: float
) -> float:
    """The log-likelihood ratio of a path with pilots one·other and a gain CN(0, mean_power)."""
    snr, growth, match = mean_power / noise, 1.0, 0j
    for pair in range(len(y)):
        unit = one[pair] * other[pair]
        growth, match = growth + snr * power(unit) * tones[pair], match + unit.conjugate() * y[pair]
    return power(match) * snr / noise / growth - rough_log(growth)


def _moved(paths: Paths, before: Array, end: End, path: int) -> Paths:
    """Put a path in its best cell at one `end`, whose odds were `before` this slot."""
    x, elsewhere, log_odds = paths.x.copy(), paths.elsewhere.copy(), paths.log_odds.copy()
    odds, before, steps = (
        elsewhere[end.rows, path],
        before[end.rows, path],
        end.steps(x[0, :, path]),
    )
    counted = 1 + np.minimum(odds, p.CELL_ODDS).sum()
    odds[np.sum(steps**2, axis=1).argmin()] = 1.0
    x[0, end.axes, path] += steps[odds.argmax()] * end.widths
    near = np.sum(end.steps(x[0, :, path]) ** 2, axis=1) < p.NEAR**2
    odds *= ~near / odds[near].sum()
    log_odds[path] += np.log((before[near].sum() + 1e-9) * (1 + odds.sum()) / counted)
    elsewhere[:, path] = np.minimum(elsewhere[:, path], p.CELL_ODDS)
    added = np.zeros(x.shape)
    added[:, end.axes, path] = np.outer([p.CELL_SPREAD, p.JUMP_RATE][: len(x)], end.widths)
    P = paths.P + np.diag(added.ravel() ** 2)
    return paths._replace(x=x, P=P, elsewhere=elsewhere, log_odds=log_odds)
