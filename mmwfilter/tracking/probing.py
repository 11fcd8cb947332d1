"""Where to point: the geometry of a link in cosine space, and the patterns of probes."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.kernels.small import largest
from mmwfilter.models.arrays import (
    AntennaArray,
    axis_table,
    realised,
    response_at,
    user_angles,
    weights_at,
)


class _Pairs(NamedTuple):
    w: Array
    f: Array
    aoa: Array
    aod: Array


class Beams(_Pairs):
    """Beam pairs, so that a pilot is ``w.conj() @ H @ f``. The data beam has no ``pilots`` axis.

    It unpacks as ``w, f, aoa, aod``.

    Attributes
    ----------
    w : ndarray of complex, shape (pilots, M)
    f : ndarray of complex, shape (pilots, N)
        Unit-norm weights, as the hardware applies them.
    aoa, aod : ndarray, shape (pilots,), or (pilots, 2) at a planar end
        Pointing angles in radians.
    rx_index, tx_index : ndarray of int, shape (pilots,), or None
        The rows of the array's codebook that `w` and `f` are; None for an array without one.
    """

    rx_index: Array | None = None
    tx_index: Array | None = None


def steer(array: AntennaArray, cosines: ArrayLike, antennas: ArrayLike | None = None) -> Array:
    """Return the weights of beams that are steered by cosine, and may be wide.

    Parameters
    ----------
    array : ULA or UPA
    cosines : array_like, shape (...) for a ULA or (..., 2) for a UPA
        The cosine of the angle from each axis. Values beyond ±1 continue the phase ramp.
    antennas : int or array_like of int, optional
        How many antennas are on along each axis, counted from the first; by default all. Half as
        many make a beam twice as wide, with half the gain. It is broadcast to `cosines`.

    Returns
    -------
    ndarray of complex, shape (..., size)
        Unit-norm weights, rounded to the array's phase shifters or codebook.
    """
    axis_table(array, array)
    planar, u = len(array.shape) > 1, check.finite("cosines", cosines)
    if planar and u.shape[-1:] != (2,):
        raise ValueError(f"cosines of a UPA must have shape (..., 2), got {u.shape}")
    on = check.finite("antennas", np.squeeze(array.shape) if antennas is None else antennas)
    u, on = (v if planar else v[..., None] for v in np.broadcast_arrays(u, on))
    if (on % 1).any() or (on < 1).any() or (on > array.shape).any():
        raise ValueError(
            f"antennas must be whole numbers from 1 to {array.shape}, got {on.ravel()[:4]}"
        )
    places = np.indices(array.shape).reshape(len(array.shape), -1)
    wanted = response_at(array, u) * (places < on[..., None]).all(axis=-2)
    return realised(array, wanted / np.linalg.norm(wanted, axis=-1, keepdims=True))


class Link:
    """Two arrays. A direction `u` is a vector of cosines, one per axis, receive axes first.

    Attributes
    ----------
    width : ndarray, shape (A,)
        From a beam's peak to its first null; also the step of a sweep. 0 on a one-antenna axis.
    live : ndarray of int
        The axes that have more than one antenna.
    grid : ndarray, shape (sweep, A)
        The directions of a full sweep.
    """

    def __init__(self, rx: AntennaArray, tx: AntennaArray) -> None:
        self.rx, self.tx, self.axes, self.split = rx, tx, axis_table(rx, tx), len(rx.shape)
        check.count("the size of a full sweep, M·N,", rx.size * tx.size, high=check.MAX_PILOTS)
        sizes, spacings = self.axes[:, 0], self.axes[:, 1]
        self.live = np.flatnonzero(sizes > 1)
        if not self.live.size:
            raise ValueError("with one antenna at each end there is no beam to track")
        self.width = np.where(sizes > 1, 1 / (sizes * spacings), 0.0)
        self.per_width = sizes * spacings * (sizes > 1)
        self.period, self._to_cosines = 1 / spacings, np.diag(self.width)[self.live]
        self.ends = [slice(0, self.split), slice(self.split, len(sizes))]
        counts = [
            min(int(k), math.ceil(2 * k * d) + 1) for k, d in zip(sizes, spacings, strict=True)
        ]
        ticks = [(np.arange(n) - n // 2) * w for n, w in zip(counts, self.width, strict=True)]
        self.grid = self.visible(
            np.stack(np.meshgrid(*ticks, indexing="ij"), -1).reshape(-1, len(sizes))
        )

    def visible(self, u: Array, margin: float | Array = 0.0) -> Array:
        """Bring cosines into ±(1 + margin), through a grating lobe if the array has one there."""
        if largest(u) <= 1:
            return u
        limit = 1 + margin
        moved = u - self.period * np.rint(u / self.period)
        return np.where(
            abs(u) <= limit, u, np.where(abs(moved) <= limit, moved, u.clip(-limit, limit))
        )

    def offset(self, u: Array, origin: Array) -> Array:
        """Return u − origin in beam widths, the short way round."""
        difference = u - origin
        return (difference - self.period * np.rint(difference / self.period)) * self.per_width

    def angles(self, u: Array) -> tuple[Array, Array]:
        """Return the AoA and the AoD of visible directions."""
        return self.by_end(np.arccos(u))

    def by_end(self, theta: Array) -> tuple[Array, Array]:
        """Split angles (..., A) into those of each end, in the shapes that users see."""
        return user_angles(self.rx, theta[..., : self.split]), user_angles(
            self.tx, theta[..., self.split :]
        )

    def beams(self, u: Array) -> Beams:
        """Return the beams that point in the visible directions `u` (..., A)."""
        w, f = weights_at(self.rx, u[..., : self.split]), weights_at(self.tx, u[..., self.split :])
        return Beams(w, f, *self.angles(u))

    def cosines(self, widths: Array) -> Array:
        """Return the directions (..., A) that lie `widths` (..., live axes) from broadside."""
        return widths @ self._to_cosines

    def gains(self, u: Array, w: Array, f: Array) -> Array:
        """Return what beam pairs receive, (directions, pilots), of unit paths from `u`."""
        arrive, leave = (
            response_at(a, u[:, e]) for a, e in zip((self.rx, self.tx), self.ends, strict=True)
        )
        return (arrive @ w.conj().T) * (leave.conj() @ f.T)

    def pairs(self, reach: float, axes: Array | None = None) -> Array:
        """Return offsets `reach` widths to either side, along each live axis or each of `axes`."""
        steps = np.diag(reach * self.width)[self.live if axes is None else axes]
        return np.stack([steps, -steps], axis=1).reshape(-1, len(self.width))

    def simplex(self, radius: float) -> Array:
        """Return the fewest offsets that surround a direction: one more than the live axes."""
        n = len(self.live)
        # Helmert's basis of the plane in which the corners of a regular simplex lie.
        basis = np.tri(n, n + 1) - np.eye(n, n + 1, 1) * np.arange(1, n + 1)[:, None]
        corners = (basis / np.linalg.norm(basis, axis=1, keepdims=True)).T
        offsets = np.zeros((n + 1, len(self.width)))
        offsets[:, self.live] = corners * np.sqrt((n + 1) / n) * radius
        return offsets * self.width
