"""Updates with a sparse R, whose time and memory are linear in dim_z."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mmwfilter._checks import Array

_RIDGE = 1e-10  # of each variance: two chains with equal weights make R singular


def _solver(R: sparse.sparray) -> tuple[Callable[[Array], Array], Array]:
    """The function M ↦ R⁻¹M, and the pivots of R. A missed value counts with a variance of 1."""
    variances = R.diagonal()
    if R.format == "dia" and not R.offsets.any():
        pivots = variances + (variances == 0)
        return lambda M: M / pivots[:, None], pivots
    factors = splu((R + sparse.diags(_RIDGE * variances + (variances == 0))).tocsc())
    return factors.solve, np.abs(factors.U.diagonal())


class Innovation:
    """The covariance S = ZCZᵀ + R, kept as its parts: Z (dim_z, n), C (n, n) and a sparse R.

    For the EKF, Z is the Jacobian and C is P. For the UKF, Z holds the sigma points' deviations
    and C their weights. A missed value has zeros in Z and R.
    """

    def __init__(self, Z: Array, C: Array, R: sparse.sparray) -> None:
        n = 1 + np.flatnonzero(Z.any(axis=0)).max(initial=0)  # h may ignore the last states
        self._Z, self._C, self._seen, self._R = Z[:, :n], C, C[:n, :n], R

    @cached_property
    def _weighted(self) -> Array:
        """ZᵀR⁻¹."""
        return _solver(self._R)[0](self._Z).T

    @cached_property
    def _information(self) -> Array:
        """ZᵀR⁻¹Z."""
        return self._weighted @ self._Z

    @cached_property
    def _core(self) -> Array:
        """C(I + ZᵀR⁻¹ZC)⁻¹, solved in standard deviations, since a delay's unit is so large."""
        scale = np.sqrt(np.abs(self._seen.diagonal()))
        scale[scale == 0] = 1.0
        growth = np.eye(len(scale)) + self._seen @ self._information * (scale / scale[:, None])
        return np.linalg.solve(growth, self._C[: len(scale)] / scale[:, None]).T * scale

    def gain(self) -> Array:
        """Return CZᵀS⁻¹ = C(I + ZᵀR⁻¹ZC)⁻¹ZᵀR⁻¹, shape (n, dim_z)."""
        return self._core @ self._weighted

    def posterior(self) -> Array:
        """Return the Joseph form (I − KZ)C(I − KZ)ᵀ + KRKᵀ for the K of `gain`."""
        KZ, keep = self._core @ self._information, np.eye(len(self._C))
        keep[:, : len(self._seen)] -= KZ
        return keep @ self._C @ keep.T + KZ @ self._core.T

    def distance(self, y: Array) -> float:
        """Return yᵀS⁻¹y for a flat `y`."""
        pull = self._weighted @ y
        white = y @ _solver(self._R)[0](y[:, None])[:, 0]
        return float(white - pull @ self._core[: len(pull)] @ pull)

    def log_determinant(self) -> float:
        """Return ln det S, over the values that were not missed."""
        growth = np.eye(len(self._seen)) + self._seen @ self._information
        return float(np.log(_solver(self._R)[1]).sum() + np.linalg.slogdet(growth)[1])

    def toarray(self) -> Array:
        """Return S, shape (dim_z, dim_z)."""
        return self._Z @ self._seen @ self._Z.T + self._R.toarray()
