"""Points that stand for a Gaussian direction, at each end of a link."""

import numpy as np

from mmwfilter.kernels.mixture import Quadrature

_GOLDEN = (5**0.5 - 1) / 2
_POINTS = 16  # for each end
_RADIUS = 2.7  # standard deviations


def quadrature(rx_axes: int, tx_axes: int) -> Quadrature:
    """Return even points over a line or a disc for each end, weighted as a unit Gaussian."""
    count = _POINTS
    shares, half = (2 * np.arange(count) + 1) / count, np.arange(count // 2)
    rows, weights, between = [], [], []
    for axes in (rx_axes, tx_axes):
        points, cell = _RADIUS * (shares[None] - 1), (2 * _RADIUS / count) ** 2
        if axes == 2:  # half of a sunflower's seeds, and their opposites
            seeds = _RADIUS * np.sqrt(shares[half]) * np.exp(1j * np.pi * _GOLDEN * half)
            points, cell = np.kron([1, -1], [seeds.real, seeds.imag]), np.pi * _RADIUS**2 / count
        weight = np.exp(-(points**2).sum(axis=0) / 2)
        weights.append(weight / weight.sum())
        root = np.linalg.cholesky(points * weights[-1] @ points.T / (1 - cell / 12))
        rows += [*np.linalg.solve(root, points)][:axes]
        between += [cell / 12] * axes
    return Quadrature(rx_axes, np.array(rows), np.array(weights), np.array(between))
