"""Taking apart the pilots that a user gives: shapes, complex values, and those that were missed.

A value is missed if it is None or masked. It comes back as 0, and a boolean array marks it; that
array is None if nothing was missed.
"""

import cmath
from collections.abc import Iterable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.kernels.small import largest

Pilot: TypeAlias = ArrayLike | Sequence[complex | None] | None
Item = TypeVar("Item")


def as_pilot(
    z: Pilot, dim_z: int, table: tuple[int, int] | None = None
) -> tuple[Array, Array | None]:
    """Return one step's z as a new flat real array, and which of its entries were missed.

    Complex pilots may come in the shape `table`.
    """
    if check.is_plain(z, (dim_z,)) and largest(flat := z.copy()) < cmath.inf:
        return flat, None
    if isinstance(z, complex) and dim_z == 2 and cmath.isfinite(z):
        return np.array((z.real, z.imag)), None
    if table and isinstance(z, list | tuple) and len(z) == table[0] and table[1] > 1:
        z = [[None] * table[1] if row is None else row for row in z]  # type: ignore[assignment]
    given, missed = np.asarray(_masked_as_none(z)), None
    if given.dtype == object:
        missed = np.array([value is None for value in given.flat], bool)
        if missed.all() and (given.ndim == 0 or dim_z in (given.size, 2 * given.size)):
            return np.zeros(dim_z), np.ones(dim_z, bool)
        given = np.reshape([0 if value is None else value for value in given.flat], given.shape)
    flat = np.array(given, complex).ravel().view(float) if given.dtype.kind == "c" else given
    in_order = given.ndim < 2 or given.size in given.shape or given.shape == table
    if flat.size != dim_z or not in_order:
        pairs = "" if dim_z % 2 else f" or {dim_z // 2} complex"
        pairs += f", flat or in the shape (pairs, tones) = {table}" if table else ""
        got = f"{given.dtype} of shape {given.shape}"
        raise ValueError(f"z must be {dim_z} real values{pairs}, got {got}")
    try:
        flat = check.finite("z", flat).flatten()
    except ValueError as error:
        raise ValueError(f"{error}; a missed pilot is None, or masked") from None
    return flat, missed.repeat(dim_z // given.size) if missed is not None and missed.any() else None


def _masked_as_none(z: object) -> object:
    if isinstance(z, list | tuple):
        return [_masked_as_none(part) for part in z]
    return z.tolist() if isinstance(z, np.ma.MaskedArray) else z


def as_rows(run: Iterable[Item]) -> list[Item]:
    """Return a run's steps. Those of a table are its rows, though a DataFrame yields its labels."""
    return list(np.asanyarray(run) if hasattr(run, "__array__") else run)


def as_trials(zs: ArrayLike, dim_z: int) -> tuple[Array, Array | None]:
    """Return real pilots (trials, steps, dim_z), and which were missed. They may hold NaN."""
    try:
        pilots = _stacked(zs, dim_z, depth=3)
    except (TypeError, ValueError) as error:
        raise ValueError(f"zs must have shape (trials, steps, {dim_z}): {error}") from None
    if pilots.ndim != 3 or pilots.shape[2] != dim_z or not pilots.size:
        raise ValueError(f"zs must have shape (trials, steps, {dim_z}), got {pilots.shape}")
    missed = np.ma.getmaskarray(pilots) if np.ma.is_masked(pilots) else None
    values = np.ma.filled(pilots, 0)
    # The kernels notice NaN by themselves, which saves a pass over the largest input.
    plain = values.dtype == float and values.flags.carray
    return values if plain else check.finite("zs", values), missed


def _stacked(zs: ArrayLike, dim_z: int, depth: int) -> Array:
    """The real values of trials (`depth` 3), a run (2) or a step (1), masked where missed."""
    if depth == 1:
        z, missed = as_pilot(zs, dim_z)
        return z if missed is None else np.ma.masked_array(z, missed)
    if not hasattr(zs, "__array__") or (given := np.asanyarray(zs)).dtype == object:
        parts = [_stacked(part, dim_z, depth - 1) for part in as_rows(zs)]  # type: ignore[arg-type]
        return np.ma.stack(parts) if any(map(np.ma.is_masked, parts)) else np.array(parts)
    if given.dtype.kind != "c":
        return given
    given = given[..., None] if given.ndim == depth - 1 else given
    values = np.ascontiguousarray(given, complex).view(float)
    return np.ma.masked_array(values, np.ma.getmaskarray(given).repeat(2, axis=-1))
