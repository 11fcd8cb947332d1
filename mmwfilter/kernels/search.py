"""Which probes are worth sending for the chance that they find a better path.

The notation is that of `mmwfilter.kernels.intensity`, and offers are as in `pointing`.
"""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.intensity import LEVELS
from mmwfilter.kernels.lanes import part, summing
from mmwfilter.kernels.lobes import LOGISTIC, Record


class Book(NamedTuple):
    """The beams that one array can search with, narrowest first."""

    beams: Array  # (beams, 2·axes): the centre, and the antennas used
    widths: Array  # (widths, 3): the first beam, the last plus one, and halvings of the gain
    starts: Array  # (beams + 1,): beam b covers the entries starts[b]:starts[b + 1] of the next two
    cells: Array
    shares: Array  # of the beam's peak


@part
def _rewards(
    levels: Array, noise: float, rival: float, doubt: float, c: Record, out: Array
) -> None:
    """Write what a path is worth to a probe, and the chance that the probe hears it.

    `out` is (those two, halvings of the gain, LEVELS). The worth is the rate that it would add.
    """
    for j in range(LEVELS):
        scale = np.sqrt(doubt + (c.diffuse * levels[j]) ** 2) / LOGISTIC
        lead = scale * np.logaddexp(0.0, (np.hypot(levels[j], 1.0) - rival) / scale)  # E max(·, 0)
        prize = 2 * np.log1p(lead / rival)
        clear = levels[j] ** 2 / (c.audible**2 * (0.5 + noise))
        for halvings in range(out.shape[1]):
            out[1, halvings, j] = clear**2 / (1 + clear**2)
            out[0, halvings, j] = out[1, halvings, j] * prize
            clear, prize = clear / 2, prize * c.vagueness


@part
def _shortlist(
    hope: Array, rx: Book, tx: Book, price: float, row: Array, worth: Array, pairs: Array
) -> int:
    """List the beam pairs whose share of `hope` (halvings, cells, cells) is over the price."""
    count = 0
    for i in range(rx.widths.shape[0]):
        for j in range(tx.widths.shape[0]):
            halvings = rx.widths[i, 2] + tx.widths[j, 2]
            for r in range(rx.widths[i, 0], rx.widths[i, 1]):
                whole = np.float32(0)
                for t in range(row.size):
                    row[t] = 0
                for e in range(rx.starts[r], rx.starts[r + 1]):
                    share, source = rx.shares[e], hope[halvings, rx.cells[e]]
                    for t in range(row.size):
                        row[t] += share * source[t]
                for t in range(row.size):
                    whole += row[t]
                for t in range(tx.widths[j, 0], tx.widths[j, 1] if whole > price else 0):
                    total = np.float32(0)
                    for e in range(tx.starts[t], tx.starts[t + 1]):
                        total += tx.shares[e] * row[tx.cells[e]]
                    if total > price:
                        worth[count] = total
                        pairs[count, 0], pairs[count, 1], pairs[count, 2] = r, t, halvings
                        count += 1
    return count


@part
def _take(maps: Array, left: Array, rx: Book, tx: Book, pair: Array, bar: float) -> float:
    """Return a pair's worth on what is `left` of each cell. If that reaches `bar`, use it up.

    A probe that is sure to hear something teaches little, so its worth falls with what it covers.
    """
    r, t, hope, heard = pair[0], pair[1], maps[0, pair[2]], maps[1, pair[2]]
    worth, crowd = np.float32(0), np.float32(0)
    for e in range(rx.starts[r], rx.starts[r + 1]):
        for f in range(tx.starts[t], tx.starts[t + 1]):
            share = rx.shares[e] * tx.shares[f] * left[rx.cells[e], tx.cells[f]]
            worth += share * hope[rx.cells[e], tx.cells[f]]
            crowd += share * heard[rx.cells[e], tx.cells[f]]
    worth /= np.float32(1) + crowd
    for e in range(rx.starts[r], rx.starts[r + 1] if worth >= bar else 0):
        for f in range(tx.starts[t], tx.starts[t + 1]):
            left[rx.cells[e], tx.cells[f]] *= np.float32(1) - rx.shares[e] * tx.shares[f]
    return float(worth)


@part
def _place(beam: Array, offer: Array, A: int) -> None:
    """Copy one end's centre, and the antennas that it uses, into an offer of A axes."""
    axes = beam.size // 2
    for a in range(axes):
        offer[a], offer[A + a] = beam[a], beam[axes + a]


@summing
def offer_search(
    mass: Array,
    born: Array,
    rx: Book,
    tx: Book,
    levels: Array,
    noise: float,
    rival: float,
    doubt: float,
    price: float,
    c: Record,
    out: Array,
) -> int:
    """Write the offers that are worth over `price`, the best first, and return their count.

    `rival` is the amplitude to beat, and `doubt` its variance. A cell counts for more, the longer
    its mass has been piling up: a path there would go unused for half as long again, or for its
    whole life if the cell is never visited. The time counts from the last probe that could have
    heard a path which just beats the rival; a wide beam may be too faint for that.
    """
    R, T, halvings = mass.shape[0], mass.shape[1], rx.widths[-1, 2] + tx.widths[-1, 2] + 1
    rewards, left = np.empty((2, halvings, LEVELS), np.float32), np.empty((R, T), np.float32)
    _rewards(levels, noise, rival, doubt, c, rewards)
    flat = np.dot(rewards.reshape(-1, LEVELS), mass.reshape(-1, LEVELS).T)
    j = 1  # the first level that is audible and has twice the rival's power
    while j < LEVELS - 1 and levels[j] < max(2**0.5 * rival, c.audible):
        j += 1
    for r in range(R):
        for t in range(T):
            waited = c.memory  # in slots. A path that fled adds to one level; time adds to all.
            for weaker in range(j + 1):
                waited = min(waited, mass[r, t, weaker] / born[r, t])
            left[r, t] = 1 + waited / (2 - waited / c.memory)
    stakes, maps = left.reshape(-1), flat.reshape(2, halvings, R, T)
    for k in range(halvings):
        for i in range(R * T):
            flat[k, i] *= stakes[i]
    left.fill(1.0)
    size = rx.beams.shape[0] * tx.beams.shape[0]
    worth, pairs = np.empty(size, np.float32), np.empty((size, 3), np.uint32)
    listed = _shortlist(maps[0], rx, tx, price, np.empty(T, np.float32), worth, pairs)

    # Lazily greedy: worth only falls as others are taken, so few need a second look.
    count, top, split, A = 0, np.inf, rx.beams.shape[1] // 2, out.shape[1] // 2
    while top > price and count < out.shape[0]:
        bar, top = max(0.8 * top, price), 0.0
        for i in range(listed):
            if worth[i] >= bar and count < out.shape[0]:
                worth[i] = _take(maps, left, rx, tx, pairs[i], bar)
                if worth[i] >= bar:
                    _place(rx.beams[pairs[i, 0]], out[count, 1:], A)
                    _place(tx.beams[pairs[i, 1]], out[count, 1 + split :], A)
                    out[count, 0], worth[i], count = worth[i], 0.0, count + 1
            top = max(top, worth[i])
    return count
