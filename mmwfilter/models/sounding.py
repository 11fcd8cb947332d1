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
    derivatives : ndarray, shape (1 + axes, 1, M + N + tones)
        Row 0 is all ones. Row 1 + a, times the three `factors`, differentiates along axis a.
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
        turns = [-2j * np.pi * offsets for offsets in (ends[0], -ends[1], band)]
        self._turns = block_diag(*turns)  # j·phase per unit of place, (axes, M + N + tones)
        self._parts = np.s_[: rx.size], np.s_[rx.size : -self.band], np.s_[-self.band :]
        self.derivatives = np.ones((1 + self.axes, 1, self._turns.shape[1]), complex)
        first = np.cumsum([1, *map(len, turns)])
        for row, turn, part in zip(first, turns, self._parts, strict=False):
            self.derivatives[row : row + len(turn), 0, part] = turn
        self._norms = np.repeat([rx.size**-0.5, tx.size**-0.5, 1], [rx.size, tx.size, self.band])

    def factors(self, places: Array) -> tuple[Array, Array, Array]:
        """Return a_R (..., M), the conjugate of a_T (..., N), and exp(−j2πντ) (..., tones)."""
        return self.split(np.exp(places @ self._turns) * self._norms)

    def split(self, values: Array) -> tuple[Array, Array, Array]:
        """Part a last axis of M + N + tones entries into those three."""
        rx, tx, band = self._parts
        return values[..., rx], values[..., tx], values[..., band]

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


class Sounding:
    """An aperture with one slot's weights, `w` (pairs, M) and `f` (pairs, N)."""

    def __init__(self, aperture: Aperture, w: Array, f: Array) -> None:
        self.aperture, self.w, self.f = aperture, w, f
        rx, tx, self._band = aperture.split(aperture.derivatives)
        self._rx, self._tx = (rx * w.conj()).swapaxes(1, 2), (tx * f).swapaxes(1, 2)

    def pilots(self, places: Array, slopes: bool = False) -> Array:
        """Return the pilots of unit-gain paths, shape (1, paths, pairs·tones).

        With `slopes`, their derivatives along each axis follow: (1 + axes, paths, pairs·tones).
        """
        (rx, tx, band), rows = self.aperture.factors(places), np.s_[: None if slopes else 1]
        pairs = (rx @ self._rx[rows]) * (tx @ self._tx[rows])
        values = pairs[..., None] * (band * self._band[rows])[:, :, None]
        return values.reshape(len(pairs), len(places), len(self.w) * self.aperture.band)


class Fit(NamedTuple):
    """The gains that explain a slot's pilots, for paths at given places."""

    gains: Array  # α = (AᴴA + Λ⁻¹)⁻¹Aᴴy, shape (paths,)
    covariance: Array  # (AᴴA + Λ⁻¹)⁻¹
    residual: Array  # y − Aα, shape (pairs·tones,)
    slopes: Array  # the part of ∂(Aα)/∂place that no change of α explains, (axes·paths or 0, ...)


class Observation(NamedTuple):
    """One slot's pilots, scaled and mixed so that their noise is white with a variance of 1."""

    sounding: Sounding
    y: Array  # (pairs·tones,), with 0 where missed
    present: Array | None  # which were not missed; None for all

    def pilots(self, places: Array, slopes: bool = False) -> Array:
        """`Sounding.pilots`, with zeros for what was missed."""
        values = self.sounding.pilots(places, slopes)
        return values if self.present is None else values * self.present

    def fit(self, places: Array, powers: Array | float = np.inf, slopes: bool = False) -> Fit:
        """Solve for the gains, whose prior is CN(0, `powers`)."""
        values = self.pilots(places, slopes)
        A, AH = values[0], values[0].conj()  # a path is a row
        gram = AH @ A.T
        energy = gram.diagonal().real + 1e-100
        covariance = np.linalg.inv(gram + np.diag(1 / powers + 1e-10 * energy))
        gains = covariance @ (AH @ self.y)
        D = values[1:]
        if slopes:
            # A move along a path's own pilots only changes its gain, whatever its prior.
            D = D - (np.einsum("aln,ln->al", D, AH) / energy)[..., None] * A
            D = (D * gains[:, None]).reshape(-1, len(self.y))
            D -= (D @ AH.T @ covariance.T) @ A
        return Fit(gains, covariance, self.y - gains @ A, D)
