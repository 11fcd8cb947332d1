"""Fixed points that stand for a Gaussian, so that the trackers draw no random numbers."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from mmwfilter._checks import Array

LOGISTIC = 1.7  # a normal law's deviation over the scale of the logistic law closest to it


@lru_cache(32)
def normal_points(dimensions: int, count: int) -> Array:
    """Return evenly spread points (dimensions, count) whose mean is 0 and covariance I."""
    root = 2.0  # becomes the generalised golden ratio, whose powers give an even sequence
    for _ in range(50):
        root = (1 + root) ** (1 / (dimensions + 1))
    steps = root ** -np.arange(1.0, dimensions + 1)
    half = ndtri(((0.5 + np.outer(np.arange(1, count // 2 + 1), steps)) % 1).clip(0.002, 0.998))
    points = np.vstack([half, -half])
    return np.linalg.solve(np.linalg.cholesky(points.T @ points / count), points.T).copy()
