"""The pilots of a hybrid or digital receiver, on one tone or many."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mmwfilter import _checks as check
from mmwfilter._checks import Array, Seed
from mmwfilter.kernels.small import largest
from mmwfilter.kernels.sounding import whitened
from mmwfilter.models.arrays import AntennaArray, weights_at
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.pilots import Pilot, as_pilot
from mmwfilter.models.process import split_state
from mmwfilter.models.sounding import Aperture, Observation

MAX_SAMPLES = 1_048_576  # pairs × tones


class HybridMeasurement:
    """Pilots through any weights: y[p, k] = w[p]ᴴ(H(ν_k) f[p] + v).

    H(ν) = Σ α exp(−j2πντ) a_R(θ) a_T(φ)ᴴ. The noise v arises at the antennas, so the RF chains of
    a symbol share it. The state is ``[Re α, Im α, AoA, AoD]``, and with `tones` a last block of
    delays in seconds. z lists ``[Re y, Im y]`` by pair, and within a pair by tone.

    Parameters
    ----------
    rx, tx : ULA or UPA
        Arrays of M and N elements.
    w, f : array_like of complex, shape (pairs, M) and (pairs, N)
        Receive and transmit weights, applied as they are. One row serves all pairs.
    noise_var : float
        Variance of the complex noise at one antenna, on one tone.
    tones : array_like, shape (tones,), optional
        Offsets from the carrier in Hz.
    chains : int
        Each run of this many pairs is one symbol. A digital receiver has M.

    Attributes
    ----------
    shape : tuple
        (pairs, tones), the shape of the complex pilots y. Our filters take y in place of z.
    dim_z : int
        2·pairs·tones.
    """

    def __init__(
        self,
        rx: AntennaArray,
        tx: AntennaArray,
        w: ArrayLike,
        f: ArrayLike,
        noise_var: float,
        *,
        tones: ArrayLike | None = None,
        chains: int = 1,
    ) -> None:
        self.aperture = Aperture(rx, tx, tones)
        self._noise_var = check.positive("noise_var", noise_var)
        self._chains = check.count("chains", chains, high=rx.size)
        self.steer(w, f)

    def steer(self, w: ArrayLike, f: ArrayLike) -> None:
        """Apply new weights; the number of pairs may change. Arguments are the class's."""
        w, f = _weights("w", w, self.aperture.rx), _weights("f", f, self.aperture.tx)
        pairs, tones = max(len(w), len(f)), self.aperture.band
        if {len(w), len(f)} - {1, pairs} or pairs % self._chains:
            raise ValueError(
                f"w and f must have one row per pair, in whole symbols of {self._chains} chains; "
                f"got {len(w)} and {len(f)} rows"
            )
        check.count("pairs × tones", pairs * tones, high=MAX_SAMPLES)
        if len(w) != len(f):
            w, f = w.repeat(pairs // len(w), axis=0), f.repeat(pairs // len(f), axis=0)
        first = f[:: self._chains].repeat(self._chains, axis=0)
        shared = f.tobytes() == first.tobytes() or abs(f - first).max() <= 1e-6 * abs(f).max()
        if not shared:
            warnings.warn("the chains of a symbol should share one transmit beam f", stacklevel=2)
        # Arrays are replaced and never edited, so a shallow copy is a lasting snapshot.
        self._w, self._f, self._mixed = w, f, self._chains if shared else 1
        self.shape, self.dim_z = (pairs, tones), 2 * pairs * tones
        self._sparse_R: sparse.sparray | None = None

    rx = property(lambda self: self.aperture.rx, doc="The receive array.")
    tx = property(lambda self: self.aperture.tx, doc="The transmit array.")
    w = property(lambda self: self._w.copy(), doc="The receive weights, shape (pairs, M).")
    f = property(lambda self: self._f.copy(), doc="The transmit weights, shape (pairs, N).")
    tones = property(lambda self: self.aperture.tones, doc="Offsets in Hz, or None.")
    chains = property(lambda self: self._chains, doc="Pairs per symbol.")
    noise_var = property(lambda self: self._noise_var, doc="The noise variance at an antenna.")

    @property
    def sparse_R(self) -> sparse.sparray:
        """`R` as a sparse array. It ties only the chains of one symbol on one tone."""
        if self._sparse_R is None:
            gram = _gram(self._w, self._chains) * (self._noise_var / 2)
            gram[abs(gram) < 1e-14 * abs(gram).max(axis=2, keepdims=True)] = 0
            pairs = sparse.block_diag([sparse.coo_array(symbol) for symbol in gram])
            values = sparse.kron(pairs, sparse.identity(self.shape[1]), "coo")
            real = sparse.kron(values.real, np.eye(2), "csr")
            self._sparse_R = sparse.csr_array(real + sparse.kron(values.imag, [[0, -1], [1, 0]]))
        return self._sparse_R

    @property
    def R(self) -> Array:
        """The noise covariance, shape (dim_z, dim_z). Our filters do not need it built."""
        check.fits("R", self.dim_z**2)
        return self.sparse_R.toarray()

    def h(self, x: ArrayLike) -> Array:
        """Return the noise-free pilots: shape (dim_z,), or (dim_z, 1) for a column `x`."""
        gains, places, _ = self._paths(x)
        y = gains @ self.aperture.pilots(places, self._w, self._f)[0]
        return y.view(float).reshape(-1, *np.shape(x)[1:])

    def jacobian(self, x: ArrayLike) -> Array:
        """Return ∂h/∂x, shape (dim_z, dim_x), with angles in radians and delays in seconds."""
        gains, places, chain_rule = self._paths(x)
        A, *slopes = self.aperture.pilots(places, self._w, self._f, slopes=True)
        moves = slopes * (gains * chain_rule.T)[..., None]
        return np.vstack([A, 1j * A, *moves]).view(float).T

    def _paths(self, x: ArrayLike) -> tuple[Array, Array, Array]:
        state = check.vector("x", x, np.size(x))
        check.fits("the Jacobian", state.size * self.dim_z)
        gains, geometry = split_state(state, self.aperture.axes, self.tones is not None)
        return gains, *self.aperture.places(geometry)

    def noise(self, steps: int, seed: Seed = None) -> Array:
        """Draw the noise of `steps` measurements, shape (steps, dim_z)."""
        levels, modes = np.linalg.eigh(_gram(self._w, self._chains) * (self._noise_var / 2))
        shape = check.count("steps", steps), len(modes), self._chains, 2 * self.shape[1]
        white = check.generator(seed).standard_normal(shape).view(complex)
        return ((modes * np.sqrt(abs(levels))[:, None]) @ white).view(float).reshape(steps, -1)

    def observation(self, y: Pilot) -> Observation:
        """Return the pilots `y` with their noise made white; the fits of the library take this."""
        z, missed = as_pilot(y, self.dim_z, self.shape)
        if largest(z) > 1e40 * self._noise_var**0.5:
            raise ValueError("y is over 800 dB above the noise; check its scale and noise_var")
        if len(z) >= 16 and not z[1] and not z[1::2].any() and z[::2].max() < 0:
            warnings.warn("y is real and negative, like dBm; give complex pilots", stacklevel=3)
        symbols = -1, self._mixed, self.shape[1]
        values, w, present = z.view(complex).reshape(symbols), self._w, None
        if missed is not None:
            gone = (missed[::2] | missed[1::2]).reshape(symbols)
            silent = gone.all(axis=2, keepdims=True)
            lost = (gone & ~silent).any(axis=1, keepdims=True)  # the chains are about to be mixed
            w, values = w * ~silent.reshape(-1, 1), values * ~(silent | lost)
            present = np.broadcast_to(~lost, values.shape).ravel()
        w, values = whitened(w, values.reshape(self.shape), self._mixed, self._noise_var)
        return Observation(self.aperture, w, self._f, values.ravel(), present)

    def __repr__(self) -> str:
        return (
            f"<HybridMeasurement: rx={self.rx}, tx={self.tx}, {self.shape[0]} pairs, "
            f"{self.shape[1]} tones, chains={self.chains}, noise_var={self.noise_var:g}>"
        )


def _weights(name: str, given: ArrayLike, array: AntennaArray) -> Array:
    """Return a checked copy, with a row for each pair."""
    weights = np.array(check.finite(name, given, dtype=complex), ndmin=2)
    if weights.shape[1:] != (array.size,) or not len(weights):
        raise ValueError(f"{name} must have shape (pairs, {array.size}), got {np.shape(given)}")
    if np.count_nonzero(weights) < weights.size and not (live := weights.any(axis=1)).all():
        raise ValueError(f"row {live.argmin()} of {name} is all zero")
    return weights


def _gram(w: Array, chains: int) -> Array:
    """w[p]ᴴw[q] within each symbol, shape (symbols, chains, chains)."""
    by_symbol = w.reshape(-1, chains, w.shape[1])
    return by_symbol.conj() @ by_symbol.swapaxes(1, 2)


def as_hybrid(pilot: BeamMeasurement | HybridMeasurement) -> HybridMeasurement:
    """Return a measurement in terms of the weights that it applies now."""
    if isinstance(pilot, HybridMeasurement):
        return pilot
    if not isinstance(pilot, BeamMeasurement):
        raise ValueError(
            f"pilot must be a BeamMeasurement or a HybridMeasurement, got {pilot!r:.60}"
        )
    arrival, departure = np.split(pilot.table.beams, [len(pilot.rx.shape)], axis=1)
    w, f = weights_at(pilot.rx, arrival), weights_at(pilot.tx, departure)
    return HybridMeasurement(pilot.rx, pilot.tx, w, f, pilot.noise_var)


def warn_if_quiet(level: float) -> None:
    """Warn if the pilots' mean power over the noise's, `level`, is less than noise alone gives."""
    if 0 < level < 0.02:
        warnings.warn(
            f"the pilots have only {level:.2g} of the noise's power, so noise_var is too large. "
            "It is a linear variance, and not in dB",
            stacklevel=3,
        )


def warn_if_unresolved(pilot: HybridMeasurement) -> None:
    """Warn if an end has too few different beams to tell its angles from an unknown gain."""
    for angle, name, array, beams in (
        ("AoA", "w", pilot.rx, pilot.w),
        ("AoD", "f", pilot.tx, pilot.f),
    ):
        if array.size > 1 and np.linalg.matrix_rank(beams, 1e-6 * abs(beams).max()) < 2:
            warnings.warn(
                f"these weights cannot resolve the {angle}: all rows of {name} are the same beam",
                stacklevel=3,
            )
