"""Greedy choices of the measurements that tell most."""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import part, step, summing


@step
def reduce_variance(
    slopes: Array, noise: Array, variances: Array, costs: Array, least: float, most: int
) -> tuple[Array, Array]:
    """Choose readings one by one, each to take most from Σ cost·variance of some unknowns.

    Those are independent beforehand. A reading is a row of `slopes` times the unknowns, plus an
    error of the variance `noise`. Return the choices, of which any may repeat, and what each
    removes. The choice ends with the `most`-th reading, or after one that removes under `least`.
    """
    count, n = slopes.shape
    P, cross, spread = np.zeros((n, n)), np.empty((count, n)), np.empty(count)
    for i in range(n):
        P[i, i] = variances[i]
    chosen, removed, taken = np.zeros(most, np.int64), np.zeros(most), 0
    while taken < most and (taken == 0 or removed[taken - 1] >= least):
        for q in range(count):
            spread[q], gain = noise[q], 0.0
            for i in range(n):
                cross[q, i] = 0.0
                for j in range(n):
                    cross[q, i] += P[i, j] * slopes[q, j]
                spread[q] += slopes[q, i] * cross[q, i]
                gain += costs[i] * cross[q, i] ** 2
            if gain / spread[q] > removed[taken] * (1 + 1e-9):  # of equals, the first
                chosen[taken], removed[taken] = q, gain / spread[q]
        best, taken = chosen[taken], taken + 1
        for i in range(n):  # the Kalman update of the covariance
            for j in range(n):
                P[i, j] -= cross[best, i] * cross[best, j] / spread[best]
    return chosen[:taken], removed[:taken]


class Cover(NamedTuple):
    """The share of each cell of one end that each of its beams covers, as a sparse matrix."""

    starts: Array  # (beams + 1,): beam b has the entries starts[b]:starts[b + 1] of the next two
    cells: Array
    shares: Array
    halvings: Array  # (beams,) of the gain, against a beam of all antennas


@part
def _covered(rx: Cover, tx: Cover, r: int, t: int, values: Array, left: Array) -> float:
    """Sum `values` (cells, cells) over what the beam pair (r, t) covers of what is `left`."""
    total = np.float32(0)
    for e in range(rx.starts[r], rx.starts[r + 1]):
        for f in range(tx.starts[t], tx.starts[t + 1]):
            i, j = rx.cells[e], tx.cells[f]
            total += rx.shares[e] * tx.shares[f] * left[i, j] * values[i, j]
    return float(total)


@part
def _bounds(rx: Cover, tx: Cover, rewards: Array, least: float, row: Array, out: Array) -> None:
    """Write `_covered` for all pairs at once, with everything left; or 0 if under `least`."""
    for r in range(len(out)):
        halvings, whole = -1, np.float32(0)
        for t in range(out.shape[1]):
            if rx.halvings[r] + tx.halvings[t] != halvings:
                halvings = rx.halvings[r] + tx.halvings[t]
                row.fill(0.0)
                for e in range(rx.starts[r], rx.starts[r + 1]):
                    share, source = rx.shares[e], rewards[halvings, rx.cells[e]]
                    for j in range(row.size):
                        row[j] += share * source[j]
                whole = np.float32(0)
                for value in row:
                    whole += value
            total = np.float32(0)
            for f in range(tx.starts[t], tx.starts[t + 1] if whole > least else 0):
                total += tx.shares[f] * row[tx.cells[f]]
            out[r, t] = total


@summing
def cover_rewards(
    rx: Cover, tx: Cover, rewards: Array, least: float, most: int
) -> tuple[Array, Array]:
    """Choose up to `most` beam pairs one by one, each to collect most of what the others left.

    A pair's value is the sum of the `rewards` that it covers, which are (halvings, cells, cells).
    Return the pairs (2, chosen) and their values, all over
    `least`. The choice is lazy: it takes any pair within 20% of the best value last computed.
    """
    stale = np.empty((rx.halvings.size, tx.halvings.size), np.float32)
    _bounds(rx, tx, rewards, least, np.empty(rewards.shape[2], np.float32), stale)
    listed, length = np.empty((stale.size, 2), np.uint32), 0
    for r in range(stale.shape[0]):
        for t in range(stale.shape[1]):
            if stale[r, t] > least:
                listed[length, 0], listed[length, 1], length = r, t, length + 1
    left, best = np.ones(rewards.shape[1:], np.float32), np.inf
    pairs, values, taken = np.empty((2, most), np.int64), np.empty(most), 0
    while best > least and taken < most:
        bar, best = max(0.8 * best, least), 0.0
        for k in range(length):
            r, t = listed[k, 0], listed[k, 1]
            if stale[r, t] >= bar and taken < most:
                halvings = rx.halvings[r] + tx.halvings[t]
                stale[r, t] = _covered(rx, tx, r, t, rewards[halvings], left)
                if stale[r, t] >= bar:
                    pairs[0, taken], pairs[1, taken], values[taken] = r, t, stale[r, t]
                    stale[r, t], taken = 0.0, taken + 1
                    for e in range(rx.starts[r], rx.starts[r + 1]):
                        for f in range(tx.starts[t], tx.starts[t + 1]):
                            left[rx.cells[e], tx.cells[f]] *= 1 - rx.shares[e] * tx.shares[f]
            best = max(best, stale[r, t])
    return pairs[:, :taken], values[:taken]
