"""Argument checks and size limits, shared by every layer."""

import math
import numbers
from collections.abc import Collection
from difflib import get_close_matches
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

MAX_ANTENNAS = 65_536
MAX_PATHS = 256
MAX_PILOTS = 65_536
MAX_VALUES = 250_000_000

_ARRAY, _FLOAT = np.ndarray, np.dtype(float)


def count(name: str, value: object, low: int = 1, high: int | None = None) -> int:
    """Return a whole number in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < low:
        raise ValueError(f"{name} must be a whole number of at least {low}, got {value!r}")
    if high is not None and int(value) > high:
        raise ValueError(f"{name} is {value}, over the limit of {high:,}")
    return int(value)


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite real number in [low, high]."""
    result = float(finite(name, value, ()))
    if not low <= result <= high:
        rule = "not be negative" if (low, high) == (0, math.inf) else f"be in [{low:g}, {high:g}]"
        raise ValueError(f"{name} must {rule}, got {result:g}")
    return result


def positive(name: str, value: object) -> float:
    """Return a finite number above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result:g}")
    return result


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(options)}")
    return value


def hint(name: str, known: Collection[str], otherwise: str) -> str:
    """Return the question whether an unknown `name` is a `known` one misspelt, if one is close."""
    close = get_close_matches(name, known, 1)
    return f"did you mean {close[0]!r}?" if close else otherwise


def made_by(maker: str, result: object, variable: str) -> None:
    """Refuse anything but the Dataset that `maker` returns, which alone has `variable`."""
    if variable not in getattr(result, "data_vars", ()):
        raise ValueError(f"expected a result of {maker}, but this has no variable {variable!r}")


def is_plain(value: object, shape: tuple[int, ...]) -> TypeGuard[Array]:
    """Tell, at little cost, that `value` is a float array of this shape. It may hold NaN."""
    if type(value) is not _ARRAY or value.shape != shape:
        return False
    return value.dtype is _FLOAT or value.dtype == _FLOAT


def finite(
    name: str, value: object, shape: tuple[int, ...] | None = None, dtype: type = float
) -> Array:
    """Return a finite, writable, C-ordered array. It may share memory with `value`."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} must not hold masked values")
    array = np.asarray(value)
    if array.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        kind = "numeric" if dtype is complex else "real-valued"
        raise ValueError(f"{name} must be {kind}, got {value!r:.60}")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got shape {array.shape}")
    array = np.asarray(array, dtype, order="C")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array if array.flags.writeable else array.copy()


def vector(name: str, value: object, size: int) -> Array:
    """Return a flat or column vector as a flat array."""
    array = finite(name, value)
    if array.shape not in ((size,), (size, 1)):
        raise ValueError(f"{name} must have shape ({size},) or ({size}, 1), got {array.shape}")
    return array.ravel()


def angles(name: str, value: object) -> Array:
    """Return angles in radians, refusing those that are plainly degrees."""
    array = finite(name, value)
    if array.size and (largest := np.abs(array).max()) > 2 * np.pi + 1e-6:
        raise ValueError(
            f"{name} must be in radians, but {largest:g} looks like degrees; use np.radians"
        )
    return array


def covariance(name: str, value: object, size: int) -> Array:
    """Return a new (size, size) covariance from a matrix, its diagonal or one variance."""
    array = finite(name, value)
    if array.shape in ((), (size,)):
        array = np.eye(size) * array
    if array.shape != (size, size):
        raise ValueError(f"{name} must have shape ({size}, {size}), got shape {array.shape}")
    variances = array.diagonal()
    if variances.min() < 0:
        raise ValueError(f"{name} holds a negative variance, {variances.min():g}")
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))
    unit = array / np.outer(scale, scale)
    if np.abs(unit - unit.T).max() > 1e-6 or np.linalg.eigvalsh(unit)[0] < -1e-6:
        raise ValueError(f"{name} must be symmetric and positive semidefinite")
    return array.copy()


def fits(what: str, values: int) -> None:
    """Refuse work whose working array would hold more than `MAX_VALUES` numbers."""
    if values > MAX_VALUES:
        raise ValueError(f"{what} needs {values:,} numbers at once; the limit is {MAX_VALUES:,}")


def generator(seed: Seed) -> np.random.Generator:
    """Return the Generator that a ``seed`` argument stands for."""
    if isinstance(seed, numbers.Number):
        count("seed", seed, 0)
    return np.random.default_rng(seed)
