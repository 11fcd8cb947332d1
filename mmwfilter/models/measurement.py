"""The paper's measurement: the pilot through a steered beam pair."""

from typing import NamedTuple

import numpy as np
from numpy import empty  # which spares each step two lookups
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.kernels.measure import IDEAL, measure_states
from mmwfilter.kernels.state import measure_state
from mmwfilter.models.arrays import (
    AntennaArray,
    axis_table,
    checked_angles,
    is_ideal,
    user_angles,
    weights_at,
)
from mmwfilter.models.process import count_paths, split_state
from mmwfilter.models.sounding import Aperture
from mmwfilter.protocols import Measurement

_NO_H, _NO_J = np.empty(0), np.empty((0, 0))


class BeamTable(NamedTuple):
    """Beams as the kernels take them; `mmwfilter.kernels.measure` describes the arrays."""

    axes: Array
    beams: Array
    weights: Array


def if_any(weights: Array) -> Array | None:
    """Return the kernels' `weights`, or None for ideal beams, whose code is quicker to compile."""
    return weights if len(weights) else None


def _in_lanes(table: BeamTable, xs: Array, slopes: bool) -> tuple[Array, Array]:
    (n, dim_x), dim_z = xs.shape, 2 * len(table.beams)
    hs, Js = np.empty((n, dim_z)), np.empty((n if slopes else 0, dim_z * dim_x))
    measure_states(xs, table.axes, table.beams, if_any(table.weights), hs, Js)
    return hs, Js.reshape(-1, dim_z, dim_x)


def evaluate(measurement: Measurement, xs: Array, slopes: bool) -> tuple[Array, Array]:
    """Return h (n, dim_z) and J (n or 0, dim_z, dim_x) at the states `xs` (n, dim_x)."""
    if type(measurement) is BeamMeasurement:
        return _in_lanes(measurement.table, xs, slopes)
    Js = np.empty((len(xs) if slopes else 0, measurement.dim_z, xs.shape[1]))
    for J, x in zip(Js, xs, strict=False):
        J[:] = measurement.jacobian(x)
    return np.array([np.ravel(measurement.h(x)) for x in xs]), Js


def applied_weights(rx: AntennaArray, tx: AntennaArray, cosines: Array) -> Array:
    """Return the kernels' `weights` for beams that point at `cosines` (pilots, axes)."""
    if is_ideal(rx) and is_ideal(tx):
        return IDEAL
    split = len(rx.shape)
    return np.hstack([weights_at(rx, cosines[:, :split]), weights_at(tx, cosines[:, split:])]).view(
        float
    )


def channel_matrix(
    x: ArrayLike, rx: AntennaArray, tx: AntennaArray, tones: ArrayLike | None = None
) -> Array:
    """Return H = Σ α exp(−j2πντ) a_R(θ) a_T(φ)ᴴ, so that a pilot is wᴴHf.

    Parameters
    ----------
    x : array_like, shape (..., dim_x) or (dim_x, 1)
        States ``[Re α, Im α, AoA, AoD]``, angles in radians. With `tones`, a last block holds
        the delays τ in seconds. A state of no paths gives zeros.
    rx, tx : ULA or UPA
        Arrays of M and N elements.
    tones : array_like, shape (tones,), optional
        Offsets ν from the carrier, in Hz.

    Returns
    -------
    ndarray of complex, shape (..., M, N), or (..., tones, M, N) with `tones`
    """
    states = np.atleast_1d(check.finite("x", x))
    if states.ndim == 2 and states.shape[1] == 1:
        states = states.ravel()
    aperture = Aperture(rx, tx, tones)
    if not states.shape[-1]:
        states = np.zeros((*states.shape[:-1], 2 + aperture.axes))
    gains, geometry = split_state(states, aperture.axes, tones is not None)
    H = aperture.matrices(gains, aperture.places(geometry)[0])
    return H[..., 0, :, :] if tones is None else H


class BeamMeasurement:
    """Pilots measured through beam pairs: y = wᴴHf + CN(0, N0).

    With ideal beams, h(x) = Σ α g(M, cos θ − cos θ̄) g(N, cos φ̄ − cos φ), at a cost that does not
    depend on M or N. With phase shifters or a codebook, h sums over the weights really applied.
    z lists ``[Re y, Im y]`` for one pilot after the other. The number of paths is read from x.

    Parameters
    ----------
    rx, tx : ULA or UPA
        Arrays of M and N elements.
    rx_beam, tx_beam : array_like
        Pointing angles in radians: a number or shape (pilots,) for a ULA, shape (2,) or
        (pilots, 2) for a UPA. A single beam at one end serves all pilots.
    snr_db : float, optional
        The paper's SNR, MN/N0. An aligned unit path gives a pilot 10·log10(MN) dB less.
    noise_var : float, optional
        N0 itself. Give this or `snr_db`.

    Attributes
    ----------
    dim_z : int
        Twice the number of pilots.
    """

    def __init__(
        self,
        rx: AntennaArray,
        tx: AntennaArray,
        rx_beam: ArrayLike,
        tx_beam: ArrayLike,
        snr_db: float | None = None,
        *,
        noise_var: float | None = None,
    ) -> None:
        self._axes = axis_table(rx, tx)
        self._rx, self._tx = rx, tx
        if (snr_db is None) == (noise_var is None):
            raise ValueError("give either snr_db or noise_var")
        if snr_db is not None:
            noise_var = rx.size * tx.size / 10 ** (check.number("snr_db", snr_db, -300, 300) / 10)
        self._noise_var = check.number("noise_var", noise_var, 0)
        self.steer(rx_beam, tx_beam)

    def steer(self, rx_beam: ArrayLike, tx_beam: ArrayLike) -> None:
        """Point the beams anew; the number of pilots may change. Arguments are the class's."""
        ends = (
            checked_angles(self._rx, "rx_beam", rx_beam),
            checked_angles(self._tx, "tx_beam", tx_beam),
        )
        rx, tx = (np.atleast_2d(end) for end in ends)
        pilots = max(len(rx), len(tx))
        if rx.ndim > 2 or tx.ndim > 2 or not pilots or {len(rx), len(tx)} - {1, pilots}:
            raise ValueError(
                "rx_beam and tx_beam must each hold one beam, or one per pilot; "
                f"got shapes {np.shape(rx_beam)} and {np.shape(tx_beam)}"
            )
        beams = np.empty((check.count("pilots", pilots, high=check.MAX_PILOTS), len(self._axes)))
        beams[:, : rx.shape[1]], beams[:, rx.shape[1] :] = np.cos(rx), np.cos(tx)
        # Arrays are replaced and never edited, so a shallow copy is a lasting snapshot.
        self._beams, self._weights = beams, applied_weights(self._rx, self._tx, beams)
        self._pointing, self.dim_z = (ends[0].copy(), ends[1].copy()), 2 * pilots

    @property
    def table(self) -> BeamTable:
        """The arrays and the beams as they are now, in the kernels' form. Do not edit them."""
        return BeamTable(self._axes, self._beams, self._weights)

    @property
    def rx(self) -> AntennaArray:
        """The receive array."""
        return self._rx

    @property
    def tx(self) -> AntennaArray:
        """The transmit array."""
        return self._tx

    @property
    def rx_beam(self) -> Array:
        """Receive pointing angles in radians. Assigning to it steers."""
        return user_angles(self._rx, self._pointing[0].copy())

    @rx_beam.setter
    def rx_beam(self, angle: ArrayLike) -> None:
        self.steer(angle, self.tx_beam)

    @property
    def tx_beam(self) -> Array:
        """Transmit pointing angles in radians. Assigning to it steers."""
        return user_angles(self._tx, self._pointing[1].copy())

    @tx_beam.setter
    def tx_beam(self, angle: ArrayLike) -> None:
        self.steer(self.rx_beam, angle)

    @property
    def noise_var(self) -> float:
        """N0, the variance of a pilot's complex noise."""
        return self._noise_var

    @property
    def snr_db(self) -> float:
        """The paper's SNR, MN/N0, in dB."""
        antennas = self._rx.size * self._tx.size
        return float(10 * np.log10(antennas / self._noise_var)) if self._noise_var else np.inf

    @property
    def R(self) -> Array:
        """(N0/2)·I, shape (dim_z, dim_z)."""
        return np.eye(self.dim_z) * (self._noise_var / 2)

    def h(self, x: ArrayLike) -> Array:
        """Return the noise-free pilots: shape (dim_z,), or (dim_z, 1) for a column `x`."""
        state, h = self._flat(x), empty(self.dim_z)
        if len(self._weights) or not measure_state(state, self._axes, self._beams, h, _NO_J):
            h = _in_lanes(self.table, check.finite("x", state)[None], slopes=False)[0][0]
        return h if state is x or np.ndim(x) == 1 else h[:, None]

    def jacobian(self, x: ArrayLike) -> Array:
        """Return ∂h/∂x, shape (dim_z, dim_x), with angles in radians."""
        state = self._flat(x)
        J = empty((self.dim_z, len(state)))
        if len(self._weights) or not measure_state(state, self._axes, self._beams, _NO_H, J):
            J = _in_lanes(self.table, check.finite("x", state)[None], slopes=True)[1][0]
        return J

    def _flat(self, x: ArrayLike) -> Array:
        if check.is_plain(x, (2 + len(self._axes),)) and x.flags.carray:
            return x
        state = check.vector("x", x, np.size(x))
        count_paths(state.size, len(self._axes))
        return state

    def __repr__(self) -> str:
        return (
            f"BeamMeasurement(rx={self.rx}, tx={self.tx}, rx_beam={self.rx_beam}, "
            f"tx_beam={self.tx_beam}, noise_var={self.noise_var:g})"
        )
