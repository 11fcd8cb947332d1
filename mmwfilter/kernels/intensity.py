"""The belief about paths that are not known: their expected number, by direction and level.

`mass` is (receive cells, transmit cells, LEVELS), as in a PHD filter. `levels` (LEVELS,) are the
amplitudes, rising. The rest of the notation is that of `mmwfilter.kernels.paths`.
"""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import part, summing
from mmwfilter.kernels.lobes import CELL, Probes, Record, apply_gain, phasors, wrapped
from mmwfilter.kernels.paths import TAILS, Paths

LEVELS, LEVEL_DB = 8, 4.0
USUAL = 5  # the level at which the serving path usually is

_RUNG = 10 ** (-LEVEL_DB / 40)  # an update rounds amplitudes to half a level
_DEPTH, _RUNGS = 9, 32  # rungs below a probe's own peak that it covers; and below a narrow one's


class End(NamedTuple):
    """The cells of one array."""

    sizes: Array  # (axes,) antennas
    cells: Array  # (axes, cells) directions
    neighbours: Array  # (cells, 2·axes)
    births: Array  # (2, cells): a flat share, and the habit of where strong paths have been


@part
def _apart(end: End, direction: Array, out: Array) -> None:
    """Write each cell's squared distance from a direction."""
    for i in range(end.cells.shape[1]):
        out[i] = 0.0
    for a in range(end.sizes.size):
        for i in range(end.cells.shape[1]):
            out[i] += wrapped(end.cells[a, i] - direction[a], end.sizes[a]) ** 2


@summing
def claim(mass: Array, rx: End, tx: End, direction: Array, radius: float, weight: float) -> None:
    """Clear the map around a known path, and add `weight` to the habit there."""
    apart = np.empty((2, max(mass.shape[0], mass.shape[1])))
    split = rx.sizes.size
    for end, centre, d in ((rx, direction[:split], apart[0]), (tx, direction[split:], apart[1])):
        _apart(end, centre, d)
        total = 0.0
        for i in range(end.cells.shape[1]):
            total += 1.0 / (1.0 + 4 * d[i]) ** 3
        for i in range(end.cells.shape[1]):
            end.births[1, i] += weight / total / (1.0 + 4 * d[i]) ** 3
    for r in range(mass.shape[0]):
        for t in range(mass.shape[1] if apart[0, r] < 4 * radius**2 else 0):
            far = ((apart[0, r] + apart[1, t]) / radius**2) ** 3
            for j in range(LEVELS if far < 64 else 0):
                mass[r, t, j] *= np.float32(far / (1 + far))


@summing
def _flee(
    mass: Array, rx: End, tx: End, direction: Array, amplitude: float, count: float, reach: float
) -> None:
    """Add `count` paths that have left a direction at one end, by about `reach` beam widths.

    Their `amplitude` is over the usual one.
    """
    level = min(max(round(USUAL + 20 / LEVEL_DB * np.log10(amplitude)), 0), LEVELS - 1)
    apart, split = np.empty((2, max(mass.shape[0], mass.shape[1]))), rx.sizes.size
    _apart(rx, direction[:split], apart[0])
    _apart(tx, direction[split:], apart[1])
    share, total = np.empty(mass.shape[:2]), 0.0
    for r in range(mass.shape[0]):
        for t in range(mass.shape[1]):
            near, far = min(apart[0, r], apart[1, t]), max(apart[0, r], apart[1, t])
            share[r, t] = 1 / ((1 + 4 * near) ** 3 * (1 + far / reach**2))
            total += share[r, t]
    for r in range(mass.shape[0]):
        for t in range(mass.shape[1]):
            mass[r, t, level] += count / total * share[r, t]


@summing
def predict_map(
    mass: Array, born: Array, rx: End, tx: End, paths: Paths, usual: float, c: Record
) -> None:
    """Let paths die, spread and be born. `born` (cells, cells) receives each level's births.

    A new path lies anywhere, or shares one end with the paths that were strong lately, or both.
    A known path that just faded, or that turns erratically, may also have fled along one end.
    One that was given up comes back on the map.
    """
    R, T, A = mass.shape[0], mass.shape[1], paths.sizes.size
    for end in (rx, tx):
        for i in range(end.cells.shape[1]):
            end.births[1, i] *= 1 - 1 / c.memory
    before, flow = mass.copy(), np.float32(c.blur * (1 - 1 / c.memory))
    stay = np.float32(1 - 1 / c.memory - (2 * A + 2) * flow)
    birth = c.birth / 2  # on each level, as they are 4 dB apart
    old, new = before.reshape(R, -1), mass.reshape(R, -1)
    for r in range(R):
        births, source, row = birth * (rx.births[0, r] + rx.births[1, r]), old[r], new[r]
        for t in range(T):
            born[r, t] = births * (tx.births[0, t] + tx.births[1, t])
        for i in range(row.size):
            row[i] = stay * source[i]
        for other in rx.neighbours[r]:
            beside = old[other]
            for i in range(row.size):
                row[i] += flow * beside[i]
        for t in range(T):
            for j in range(LEVELS):
                levels = before[r, t, max(j - 1, 0)] + before[r, t, min(j + 1, LEVELS - 1)]
                mass[r, t, j] += flow * levels + born[r, t]
            for e in range(tx.neighbours.shape[1]):
                for j in range(LEVELS):
                    mass[r, t, j] += flow * before[r, tx.neighbours[t, e], j]
    for k in range(paths.alive.size):
        direction, peak, alive = paths.x[k, :A], paths.peak[k], paths.alive[k]
        unsure = 1.0 if paths.vague[k] else 0.0
        for a in range(A * alive):  # Chebyshev's bound on a turn of over half a width
            unsure += paths.agility[k, a] / 0.5**2
        left = min(paths.x[k, A] / max(peak, 1.0), 1.0)
        fled, paths.fallen[k] = paths.fallen[k] ** 2 + min(unsure, 1.0) * left**2, 0.0
        if fled > birth and peak > c.audible:
            _flee(mass, rx, tx, direction, peak / usual, fled, c.reach)
        if alive:  # a blocked path is expected back, so its habit builds fast
            pace = c.learning if paths.gone[k] else 1 / c.memory
            claim(mass, rx, tx, direction, CELL, pace * min(peak / usual, 1.0) ** 2)


@part
def _rungs(end: End, steps: Array, weights: Array, work: Array, out: Array) -> int:
    """Write how many rungs below full gain a beam hears each cell, and return the fewest."""
    gain, least = work[4, : out.size], _RUNGS
    for i in range(out.size):
        gain[i] = 1.0
    apply_gain(weights, steps, end.sizes, gain, work)
    for i in range(out.size):
        out[i] = int(np.log(max(gain[i], np.float32(1e-6))) * (1 / np.log(_RUNG)) + 0.5)
        least = min(least, out[i])
    return least


@part
def _factors(mass: Array, loudest: float, z: float, known: float, noise: float, c: Record) -> None:
    """Replace the `mass` on each rung by the factor that Bayes' rule gives it.

    Rungs fall from the amplitude `loudest`, and the last stands for silence. A reading is taken to
    come from the known paths and the loudest other one. The factor of a rung is the reading's
    likelihood with one more path on that rung, over its likelihood without.
    """
    none_louder, evidence = 1.0, 0.0
    for j in range(mass.size):
        extra = loudest**2 if j < mass.size - 1 else 0.0
        variance = noise + c.diffuse**2 * (extra + known) + min(extra, known) / 2
        error = (z - np.sqrt(extra + known + 1 - 0.6 * noise)) ** 2 / variance
        likelihood = (1.0 + error / TAILS) ** -8 / np.sqrt(variance) + 1e-200
        empty = np.exp(-mass[j]) if mass[j] > 1e-3 else 1 - mass[j]
        mass[j] = evidence + none_louder * likelihood
        evidence += none_louder * (1 - empty) * likelihood
        none_louder, loudest = none_louder * empty, loudest * _RUNG
    for j in range(mass.size):
        mass[j] = min(mass[j] / mass[-1], 1e20)


@summing
def update_map(
    mass: Array,
    rx: End,
    tx: End,
    probes: Probes,
    z: Array,
    order: Array,
    known: Array,
    noise: float,
    levels: Array,
    c: Record,
) -> None:
    """Weigh the map by each reading, of whose power the known paths explain `known` (K, pilots).

    `order` sorts the readings. The loudest must come last: it leaves one path's worth of mass in
    the cells that the quiet ones allow, and a quiet one after it would only take from that.
    """
    R, T, cells = mass.shape[0], mass.shape[1], mass.reshape(-1, LEVELS)
    rx_steps = np.empty((rx.sizes.size, 2, R), np.float32)
    tx_steps = np.empty((tx.sizes.size, 2, T), np.float32)
    phasors(rx.cells, rx.sizes, rx_steps)
    phasors(tx.cells, tx.sizes, tx_steps)
    work, table = np.empty((5, max(R, T)), np.float32), np.empty((_DEPTH, LEVELS), np.float32)
    rx_rungs, tx_rungs = np.empty(R, np.int64), np.empty(T, np.int64)
    covered, ladder = np.empty((R * T + 1, 2), np.uint32), np.empty(_DEPTH + 2 * LEVELS - 1)
    for p in order:
        rx_top = _rungs(rx, rx_steps, probes.w[p], work, rx_rungs)
        top, count = rx_top + _rungs(tx, tx_steps, probes.f[p], work, tx_rungs), 0
        for r in range(R):
            for t in range(T if rx_rungs[r] - rx_top < _DEPTH else 0):
                rung = rx_rungs[r] + tx_rungs[t] - top
                covered[count, 0], covered[count, 1] = r * T + t, rung
                count += rung < _DEPTH
        table.fill(0.0)
        ladder.fill(0.0)
        for i in range(count):
            for j in range(LEVELS):
                table[covered[i, 1], j] += cells[covered[i, 0], j]
        for rung in range(_DEPTH):
            for j in range(LEVELS):
                ladder[rung + 2 * (LEVELS - 1 - j)] += table[rung, j]
        explained = 0.0
        for k in range(known.shape[0]):
            explained += known[k, p]
        _factors(ladder, levels[-1] * _RUNG**top, z[p], explained, noise, c)
        for rung in range(_DEPTH):
            for j in range(LEVELS):
                table[rung, j] = ladder[rung + 2 * (LEVELS - 1 - j)]
        for i in range(count):
            for j in range(LEVELS):  # the constant keeps clear of slow, subnormal numbers
                cell = cells[covered[i, 0], j] * table[covered[i, 1], j]
                cells[covered[i, 0], j] = cell + np.float32(1e-20)


@summing
def likeliest(mass: Array, rx: End, tx: End, levels: Array, c: Record, sums: Array) -> float:
    """Return the audible mass within a beam width of the fullest cell.

    `sums` (A + 2, A + 2) receives its moments: Σ mass·vvᵀ, with v = (direction, amplitude, 1).
    """
    R, T, split, A = mass.shape[0], mass.shape[1], rx.sizes.size, sums.shape[0] - 2
    audible, top, fullest = np.empty(LEVELS, np.float32), np.float32(-1), 0
    for j in range(LEVELS):
        audible[j] = 1 / (1 + (c.audible / levels[j]) ** 4)
    heard = np.dot(mass.reshape(-1, LEVELS), audible)
    for i in range(R * T):
        if heard[i] > top:
            top, fullest = heard[i], i
    centre, v, apart = np.empty(A), np.ones(A + 2), np.empty((2, max(R, T)))
    for a in range(A):
        centre[a] = rx.cells[a, fullest // T] if a < split else tx.cells[a - split, fullest % T]
    _apart(rx, centre[:split], apart[0])
    _apart(tx, centre[split:], apart[1])
    sums.fill(0.0)
    for r in range(R):
        for t in range(T if apart[0, r] < 1.1 else 0):
            for a in range(A if apart[1, t] < 1.1 else 0):
                end, b, i = (rx, a, r) if a < split else (tx, a - split, t)
                v[a] = centre[a] + wrapped(end.cells[b, i] - centre[a], end.sizes[b])
            for j in range(LEVELS if apart[1, t] < 1.1 else 0):
                v[A] = levels[j]
                for m in range(A + 2):
                    for n in range(A + 2):
                        sums[m, n] += mass[r, t, j] * audible[j] * v[m] * v[n]
    return sums[-1, -1]
