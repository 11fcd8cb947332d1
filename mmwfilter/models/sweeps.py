"""Recorded power sweeps, with what their file says of them."""

from typing import Any

import numpy as np

from mmwfilter._checks import Array


class Sweeps(np.ndarray):
    """Linear powers (sweeps, beams) that carry their file's beam numbers and times.

    A choice of sweeps, as ``powers[:100]``, and arithmetic on each element keep the attributes.
    Any other result is without them.

    Attributes
    ----------
    numbers : tuple of ndarray, or None
        The file's beam numbers along each axis of the codebook. A grid of beam pairs has two
        axes, receive and then transmit, and its beams are listed row after row.
    times : ndarray, shape (sweeps,), or None
        Time since the file's first row: in seconds, or in the file's unit if it states none.
    stamps : ndarray, shape (sweeps,), or None
        The time stamps as the file has them, numbers or text.
    """

    numbers: tuple[Array, ...] | None = None
    times: Array | None = None
    stamps: Array | None = None

    def __getitem__(self, key: Any) -> Any:
        part = np.asarray(self)[key]
        of_rows = isinstance(key, slice) or (not isinstance(key, tuple) and np.ndim(key) == 1)
        return self._lend(part, key) if of_rows else part

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return (
            self._lend(plain, slice(None)) if context and plain.shape == self.shape else plain[()]
        )

    def _lend(self, powers: Array, rows: Any) -> Array:
        if self.numbers is None:
            return powers
        times, stamps = (None if v is None else v[rows] for v in (self.times, self.stamps))
        return labelled(powers, self.numbers, times, stamps)


def labelled(
    powers: Array, numbers: tuple[Array, ...], times: Array | None, stamps: Array | None
) -> Sweeps:
    """Return a view of `powers` (sweeps, beams) with the attributes of `Sweeps`."""
    sweeps = powers.view(Sweeps)
    sweeps.numbers = tuple(
        n if np.any((n % 1 != 0) | (abs(n) > 2**53)) else n.astype(int) for n in numbers
    )
    sweeps.times, sweeps.stamps = times, stamps
    return sweeps
