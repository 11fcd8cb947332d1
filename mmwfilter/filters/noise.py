"""Covariances as an update needs them: checked quickly, with missed rows, and never singular."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy import sparse

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.errors import DivergenceError
from mmwfilter.kernels.kalman import FAINT, LOST, TINY
from mmwfilter.kernels.small import largest, least, least_variance

Noise: TypeAlias = Array | sparse.sparray

_FLOAT = np.dtype(float)
VAST = 1e20  # a variance from here on is how people write "not measured"
DIVERGED = "the Kalman filter's state is no longer finite; check the scale of z, P, Q and R"


def as_covariance(name: str, value: ArrayLike | None, size: int) -> Array:
    """Return a covariance as a matrix. One that already is gets only its variances checked."""
    if type(value) is ndarray and value.shape == (size, size) and value.dtype == _FLOAT:
        top = largest(value)
        if -least_variance(value) <= 1e-12 * top < math.inf:  # rounding may dip below 0
            return value
    return check.covariance(name, value, size)


def as_noise(R: ArrayLike | sparse.sparray, size: int) -> Noise:
    """`as_covariance` for R, which may be sparse."""
    if type(R) is ndarray or not isinstance(R, sparse.sparray | sparse.spmatrix):
        return as_covariance("R", R, size)
    if R.shape != (size, size):
        raise ValueError(f"R must have shape ({size}, {size}), got shape {R.shape}")
    if largest(R.data) == math.inf or least(R.data[0] if is_diagonal(R) else R.diagonal()) <= 0:
        raise ValueError("a sparse R must be finite, with positive variances")
    return R


def is_diagonal(R: sparse.sparray) -> bool:
    """Tell, at little cost, that a sparse R stores its whole diagonal and nothing else."""
    return R.format == "dia" and R.data.shape == (1, R.shape[0]) and not R.offsets[0]


def unmeasured(R: ArrayLike | sparse.sparray, z: Array) -> Array | None:
    """Return which values have a variance that is vast, also beside `z`; None if none has."""
    if type(R) is ndarray and R.dtype is _FLOAT and largest(R) < VAST:
        return None
    variances = as_noise(R, len(z)).diagonal()
    vast = (variances >= VAST) & (variances >= 1e12 * z * z)
    return vast if vast.any() else None


def isotropic(R: ArrayLike) -> float | None:
    """Return r if R = r·I, and else None."""
    matrix = np.atleast_2d(R)
    return (
        float(matrix[0, 0]) if np.array_equal(matrix, matrix[0, 0] * np.eye(len(matrix))) else None
    )


def without(missed: Array | None, covariance: Noise) -> Noise:
    """Return a covariance with zeros in the rows and columns of the missed values."""
    if missed is None:
        return covariance
    if isinstance(covariance, ndarray):
        return np.where(missed | missed[:, None], 0.0, covariance)
    kept = sparse.diags(1.0 - missed)
    return kept @ covariance @ kept


def floored(R: Array, spread: Array) -> Array:
    """Return R, with a faint variance for any that rounding loses beside the state's `spread`."""
    lost = R.diagonal() <= LOST * np.abs(spread)
    return R + np.diag(lost * (FAINT * np.abs(spread) + TINY)) if any(lost.tolist()) else R


def inverse(
    S: Array, missed: Array | None, invert: Callable[[Array], Array] = np.linalg.inv
) -> Array:
    """Return the inverse of S over the values that were not missed, with zeros for the others."""
    whole = S if missed is None else S + np.diag(missed)
    try:
        if largest(whole) < 1e8 * least_variance(whole):
            return without(missed, invert(whole))
        scale = np.sqrt(np.abs(whole.diagonal()) + TINY)  # pivoting fails on such unequal rows
        return without(missed, invert(whole / scale / scale[:, None]) / scale / scale[:, None])
    except np.linalg.LinAlgError:
        raise ValueError("the update is singular: P and R leave no uncertainty") from None


def check_result(x: Array, P: Array) -> None:
    """Refuse a Kalman filter's new state if it has overflowed."""
    if largest(x) + largest(P) == math.inf:
        raise DivergenceError(DIVERGED)
