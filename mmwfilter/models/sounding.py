"""The pilots of paths through any weights and tones, and the gains that fit a slot's pilots.

A path's *place* is its direction cosine along each array axis and then, with tones, its delay in
seconds. Arrays of places have the shape (paths, axes).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.kernels.sounding import fit_gains, path_factors, path_pilots, without_gains
from mmwfilter.models.arrays import AntennaArray, axis_table, element_offsets
from mmwfilter.models.process import checked_delays

MAX_TONES = 16_384


def checked_tones(tones: ArrayLike | None) -> Array | None:
    """Return offsets from the carrier in Hz, refusing what is plainly something else."""
    if tones is None:
        return None
    offsets = check.finite("tones", tones).copy()
    if offsets.ndim != 1 or not 0 < offsets.size <= MAX_TONES:
        raise ValueError(
            f"tones must list 1 to {MAX_TONES:,} offsets from the carrier in Hz, such as "
            f"np.arange(-16, 16) * 12.5e6; got shape {offsets.shape}"
        )
    if 0 < (top := np.abs(offsets).max()) < 1e4:
        raise ValueError(f"tones must be in Hz, but the largest is {top:g}: an index, or MHz?")
    if (least := np.abs(offsets).min()) > 2.2e9:
        raise ValueError(
            f"tones must be offsets in Hz from the carrier, but the nearest is {least / 1e9:g} GHz "
            "away; subtract the carrier"
        )
    return offsets


class Aperture:
    """Two arrays and a set of tones. Each turns a path's phase in proportion to its place.

    Attributes
    ----------
    axes, angles : int
        Entries of a place, and how many of them are cosines.
    sizes : ndarray, shape (axes,)
        Elements along each array axis, and tones.
    widths : ndarray, shape (axes,)
        The resolution along each axis: a beam's width in cosine, and 1/bandwidth in seconds.
    resolved : ndarray, shape (axes,)
        `widths`, with 0 for an axis of one element or one tone, which measures nothing.
    band : int
        The number of tones; 1 if there are none.
    """

    def __init__(self, rx: AntennaArray, tx: AntennaArray, tones: ArrayLike | None) -> None:
        table = axis_table(rx, tx)
        self.rx, self.tx, self.tones = rx, tx, checked_tones(tones)
        self.sizes, self.widths = table[:, 0].astype(int), 1 / (table[:, 0] * table[:, 1])
        band = np.zeros((0, 1)) if self.tones is None else self.tones[None]
        if self.tones is not None:
            count = len(np.unique(self.tones))
            width = (count - 1) / count / np.ptp(self.tones) if count > 1 else 1e-9
            self.sizes, self.widths = np.append(self.sizes, count), np.append(self.widths, width)
        self.angles, self.axes, self.band = len(table), len(self.sizes), band.shape[1]
        self.resolved = self.widths * (self.sizes > 1)
        ends = [element_offsets(array.shape, array.spacings) for array in (rx, tx)]
        turns = -ends[0], ends[1], -band
        self._turns = block_diag(*turns)  # of phase per unit of place, (axes, M + N + tones)
        self._norms = np.repeat([rx.size**-0.5, tx.size**-0.5, 1], [rx.size, tx.size, self.band])
        # Row 0 is all ones. Row 1 + a, times the three `factors`, differentiates along axis a.
        own = block_diag(*map(np.ones_like, turns)) > 0
        slopes = np.where(own, 2j * np.pi * self._turns, 1)
        self._derivatives = np.vstack([np.ones_like(self._norms), slopes])

    def joined(self, places: Array) -> Array:
        """Return each path's three `factors` in one row, shape (paths, M + N + tones)."""
        return path_factors(np.ascontiguousarray(places), self._turns, self._norms)

    def factors(self, places: Array) -> tuple[Array, Array, Array]:
        """Return a_R (..., M), the conjugate of a_T (..., N), and exp(−j2πντ) (..., tones)."""
        values = self.joined(places.reshape(-1, self.axes))
        values = values.reshape(*places.shape[:-1], len(self._norms))
        M, band = self.rx.size, self.band
        return values[..., :M], values[..., M:-band], values[..., -band:]

    def pilots(self, places: Array, w: Array, f: Array, slopes: bool = False) -> Array:
        """Return the pilots of unit-gain paths through w and f, shape (1, paths, pairs·tones).

        With `slopes`, their derivatives along each axis follow: (1 + axes, paths, pairs·tones).
        """
        places, derivatives = (
            np.ascontiguousarray(places),
            self._derivatives[: None if slopes else 1],
        )
        return path_pilots(places, self._turns, self._norms, derivatives, w, f)

    def matrices(self, gains: Array, places: Array) -> Array:
        """Return H(ν) = Σ α exp(−j2πντ) a_R a_Tᴴ, shape (..., tones, M, N)."""
        rx, tx, band = self.factors(places)
        on_tones = (gains[..., None] * band).swapaxes(-1, -2)[..., None, :]
        return (rx.swapaxes(-1, -2)[..., None, :, :] * on_tones) @ tx[..., None, :, :]

    def places(self, geometry: Array) -> tuple[Array, Array]:
        """Return the places of paths (..., axes) given by angles, and ∂place/∂angle."""
        checked_delays("x", geometry[..., self.angles :])
        is_angle = np.arange(self.axes) < self.angles
        slopes = np.where(is_angle, -np.sin(geometry), 1.0)
        return np.where(is_angle, np.cos(geometry), geometry), slopes

    def geometry(self, places: Array) -> tuple[Array, Array]:
        """Return the angles and delays of `places`, and ∂angle/∂place.

        A cosine beyond ±1 is replaced by the one with the same response, if there is one. At
        endfire the slope is infinite, so it is taken a hundredth of a beam's width away.
        """
        period = (self.sizes * self.widths)[: self.angles]
        cosines = places[:, : self.angles]
        cosines = np.where(abs(cosines) > 1, cosines - period * np.rint(cosines / period), cosines)
        geometry, slopes = places.copy(), np.ones_like(places)
        geometry[:, : self.angles] = np.arccos(cosines.clip(-1, 1))
        sines = np.maximum(1 - cosines**2, self.widths[: self.angles] / 50) ** 0.5
        slopes[:, : self.angles] = -1 / sines
        return geometry, slopes


class Fit(NamedTuple):
    """The gains that explain a slot's pilots, for paths at given places."""

    gains: Array  # α = (AᴴA + Λ⁻¹)⁻¹Aᴴy, shape (paths,)
    covariance: Array  # (AᴴA + Λ⁻¹)⁻¹
    residual: Array  # y − Aα, shape (pairs·tones,)


class Observation(NamedTuple):
    """One slot's pilots, scaled and mixed so that their noise is white with a variance of 1."""

    aperture: Aperture
    w: Array  # (pairs, M), scaled and mixed likewise
    f: Array  # (pairs, N)
    y: Array  # (pairs·tones,), with 0 where missed
    present: Array | None  # which were not missed; None for all

    def pilots(self, places: Array, slopes: bool = False) -> Array:
        """`Aperture.pilots`, with zeros for what was missed."""
        values = self.aperture.pilots(places, self.w, self.f, slopes)
        return values if self.present is None else values * self.present

    def fit(self, places: Array, powers: Array | float = np.inf) -> Fit:
        """Solve for the gains, whose prior is CN(0, `powers`)."""
        return Fit(*fit_gains(self.pilots(places)[0], self.y, _each(powers, places)))

    def unexplained(
        self, places: Array, powers: Array | float, slopes: bool = False
    ) -> tuple[Array, Array]:
        """Return what no gains explain of y, and of ∂(Aα)/∂place, shape (axes·paths or 0, pilots).

        The first has the energy ‖y − Aα‖² + αᴴΛ⁻¹α. Without a prior it is y − Aα itself.
        """
        return without_gains(self.pilots(places, slopes), self.y, _each(powers, places))


def _each(powers: Array | float, places: Array) -> Array:
    return powers if check.is_plain(powers, (len(places),)) else np.full(len(places), powers, float)
