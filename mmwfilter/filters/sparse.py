"""Updates with a sparse R, whose time and memory are linear in dim_z."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mmwfilter._checks import Array
from mmwfilter.filters.noise import is_diagonal
from mmwfilter.kernels.lanes import summing
from mmwfilter.kernels.small import columns_used, largest, least, solved

_RIDGE = 1e-10  # of each variance: two chains with equal weights make R singular


def _white_variance(R: sparse.sparray) -> float | None:
    """r, if R is plainly r·I."""
    return top if is_diagonal(R) and 0 < least(R.data[0]) == (top := largest(R.data[0])) else None


def _solver(R: sparse.sparray) -> tuple[Callable[[Array], Array], Array]:
    """The function M ↦ R⁻¹M, and the pivots of R. A missed value counts with a variance of 1."""
    variances = R.diagonal()
    if is_diagonal(R):
        pivots = variances + (variances == 0)
        return lambda M: (M.T / pivots).T, pivots
    factors = splu((R + sparse.diags(_RIDGE * variances + (variances == 0))).tocsc())
    return factors.solve, np.abs(factors.U.diagonal())


@summing
def _core(C: Array, information: Array) -> Array:
    """C(I + information·C)⁻¹, solved in standard deviations, since a delay's unit is so large."""
    n = len(information)
    scale, growth, scaled = np.empty(n), np.eye(n), np.empty((n, len(C)))
    for i in range(n):
        scale[i] = np.sqrt(abs(C[i, i])) or 1.0
        for j in range(len(C)):
            scaled[i, j] = C[j, i] / scale[i]
    product = scaled[:, :n].copy() @ information
    for i, j in np.ndindex(n, n):
        growth[i, j] += product[i, j] * scale[j]
    return solved(growth, scaled).T * scale


class Innovation:
    """The covariance S = ZCZᵀ + R, kept as its parts: Z (dim_z, n), C (n, n) and a sparse R.

    For the EKF, Z is the Jacobian and C is P. For the UKF, Z holds the sigma points' deviations
    and C their weights. A missed value has zeros in Z and R.
    """

    def __init__(self, Z: Array, C: Array, R: sparse.sparray) -> None:
        n = columns_used(Z)  # h may ignore the last states
        self._Z, self._C, self._seen, self._R = Z[:, :n], C, C[:n, :n], R

    @cached_property
    def _solved(self) -> tuple[Array, float, Array, Array]:
        """W and r with W/r = ZᵀR⁻¹, the information ZᵀR⁻¹Z, and the core C(I + ZᵀR⁻¹ZC)⁻¹."""
        r = _white_variance(self._R)
        W, r = (self._Z.T, r) if r else (_solver(self._R)[0](self._Z).T, 1.0)
        information = W.dot(self._Z) / r
        return W, r, information, _core(np.ascontiguousarray(self._C), information)

    def gain(self) -> Array:
        """Return CZᵀS⁻¹ = C(I + ZᵀR⁻¹ZC)⁻¹ZᵀR⁻¹, shape (n, dim_z)."""
        W, r, _, core = self._solved
        return core / r @ W

    def correction(self, y: Array) -> Array:
        """Return Ky for the K of `gain`, without building K."""
        W, r, _, core = self._solved
        return core.dot(W.dot(y)) / r

    def posterior(self) -> Array:
        """Return the Joseph form (I − KZ)C(I − KZ)ᵀ + KRKᵀ for the K of `gain`."""
        *_, information, core = self._solved
        KZ = core.dot(information)
        kept = self._C - KZ.dot(self._C[: len(information)])
        return kept - (kept[:, : len(information)] - core).dot(KZ.T)

    def distance(self, y: Array) -> float:
        """Return yᵀS⁻¹y for a flat `y`."""
        weighted = _solver(self._R)[0](y)
        return float(weighted @ (y - self._Z @ self.correction(y)[: len(self._seen)]))

    def log_determinant(self) -> float:
        """Return ln det S, over the values that were not missed."""
        growth = np.eye(len(self._seen)) + self._seen @ self._solved[2]
        return float(np.log(_solver(self._R)[1]).sum() + np.linalg.slogdet(growth)[1])

    def toarray(self) -> Array:
        """Return S, shape (dim_z, dim_z)."""
        return self._Z @ self._seen @ self._Z.T + self._R.toarray()
