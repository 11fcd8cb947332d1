"""Rays over time, from a ray tracer or a measurement."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.models.arrays import AntennaArray
from mmwfilter.models.conventions import axis_angles, into_frame, unit_vectors
from mmwfilter.models.process import join_state

MAX_RAYS = 20_000_000  # steps × the most paths of any step


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """The paths of one link, step by step. ``len(trace)`` is the number of steps.

    Paths have no identity from step to step. A gain of zero marks an unused entry.
    ``trace[100:300]`` is the trace of those steps, and ``trace[::2]`` has twice the `dt`.

    Parameters
    ----------
    gain : array_like of complex, shape (steps, paths)
        Amplitude gain, propagation phase exp(−j2π·carrier·delay) included.
    delay : array_like, shape (steps, paths)
        Seconds.
    arrival, departure : array_like, shape (steps, paths, 3)
        Unit vectors from the receiver and from the transmitter, each pointing along the path.
    carrier : float
        Hertz.
    dt : float, optional
        Seconds between steps.
    """

    gain: Array
    delay: Array
    arrival: Array
    departure: Array
    carrier: float
    dt: float | None = None

    def __post_init__(self) -> None:
        gain = check.finite("gain", self.gain, dtype=complex)
        if gain.ndim != 2 or not gain.size:
            raise ValueError(f"gain must have shape (steps, paths), got {gain.shape}")
        fields: dict[str, Any] = {
            "gain": gain,
            "delay": check.finite("delay", self.delay, gain.shape),
            "carrier": check.positive("carrier", self.carrier),
            "dt": None if self.dt is None else check.positive("dt", self.dt),
        }
        for name in ("arrival", "departure"):
            fields[name] = check.finite(name, getattr(self, name), (*gain.shape, 3))
            if not np.allclose(np.linalg.norm(fields[name][gain != 0], axis=-1), 1, atol=1e-3):
                raise ValueError(f"{name} must hold unit vectors")
        vars(self).update(fields)

    def __len__(self) -> int:
        return len(self.gain)

    def __getitem__(self, steps: slice) -> "Trace":
        if not isinstance(steps, slice):
            raise TypeError(f"a Trace takes a slice of steps, such as [10:20]; got {steps!r:.60}")
        if not (kept := range(len(self))[steps]):
            raise ValueError(f"this slice holds none of the trace's {len(self)} steps")
        rays = self.gain, self.delay, self.arrival, self.departure
        gain, delay, arrival, departure = (part[steps] for part in rays)
        dt = None if self.dt is None else self.dt * abs(kept.step)
        return Trace(gain, delay, arrival, departure, self.carrier, dt)

    def __repr__(self) -> str:
        paths = self.gain.shape[1]
        return f"<Trace: {len(self)} steps, up to {paths} paths, {self.carrier / 1e9:g} GHz>"

    def states(self, rx: AntennaArray, tx: AntennaArray) -> Array:
        """Project the rays on two arrays, which lie along their ``axis`` or ``axes``.

        Returns
        -------
        ndarray, shape (steps, dim_x)
            States ``[Re α, Im α, AoA, AoD]`` of all paths, for `channel_matrix` or ``h``.
        """
        angles = axis_angles(rx, self.arrival, "rx"), axis_angles(tx, self.departure, "tx")
        return join_state(self.gain, np.concatenate(angles, axis=-1))

    def turned(self, rx: ArrayLike | None = None, tx: ArrayLike | None = None) -> "Trace":
        """Return the trace with each end's directions in the frame of its device.

        Arrays then lie along the device's own axes, as `to_sionna` and `to_matlab` need.

        Parameters
        ----------
        rx, tx : array_like, shape (3,) or (steps, 3), optional
            The device's orientation in radians, as in Sionna and 3GPP TR 38.901: a turn about z,
            then about the new y, then about the new x. An end that is not given stays as it is.

        Returns
        -------
        Trace
        """
        arrival = self.arrival if rx is None else into_frame(self.arrival, rx, "rx")
        departure = self.departure if tx is None else into_frame(self.departure, tx, "tx")
        return replace(self, arrival=arrival, departure=departure)

    @classmethod
    def from_sionna(
        cls,
        paths: Iterable[Any],
        *,
        rx: int = 0,
        tx: int = 0,
        carrier: float | None = None,
        dt: float | None = None,
        rx_orientation: ArrayLike | None = None,
        tx_orientation: ArrayLike | None = None,
    ) -> "Trace":
        """Collect a run of ``sionna.rt.Paths``, one per step.

        Gains are those between the first antenna of each device, so trace with one antenna at
        each end and let this library apply the arrays. Directions are in the scene's frame, unless
        the devices' orientations are given: ``Paths`` does not keep them.

        Parameters
        ----------
        paths : iterable of sionna.rt.Paths
        rx, tx : int
            Index of the receiver and of the transmitter.
        carrier : float, optional
            Hertz; by default the frequency that the paths were traced at.
        dt : float, optional
            Seconds between steps.
        rx_orientation, tx_orientation : array_like, shape (3,) or (steps, 3), optional
            Each device's ``orientation`` in radians, as `turned` takes it.
        """
        steps = []
        carrier = (
            None if carrier is None else check.positive("carrier", np.squeeze(np.array(carrier)))
        )
        for step in paths:
            real, imaginary = (np.asarray(part) for part in step.a)
            if carrier is None:  # Sionna keeps it under a private name
                if not hasattr(step, "_frequency"):
                    raise ValueError("these paths do not tell their frequency; give carrier")
                carrier = float(np.ravel(step._frequency)[0])
            check.count("rx", rx, 0, real.shape[0] - 1)
            check.count("tx", tx, 0, real.shape[2] - 1)
            names = ("valid", "tau", "theta_t", "phi_t", "theta_r", "phi_r")
            fields = [np.asarray(getattr(step, name)) for name in names]
            valid, delay, *angles = (
                np.asarray(f[rx, tx] if f.ndim == 3 else f[rx, 0, tx, 0], float) for f in fields
            )
            gain = (real + 1j * imaginary)[rx, 0, tx, 0] * propagation(delay, carrier)
            steps.append(np.array([gain, delay, *angles])[:, valid != 0])
        if carrier is None or not steps:
            raise ValueError("paths is empty; pass one sionna.rt.Paths per step")
        rays = np.hstack(steps)
        trace = pack_rays([s.shape[1] for s in steps], rays[0], rays[1:].real, carrier, dt)
        return trace.turned(rx_orientation, tx_orientation)


def propagation(delay: Array, carrier: float) -> Array:
    """Return the phase factor of a delay in seconds at a carrier in hertz."""
    return np.exp(-2j * np.pi * carrier * delay)


def pack_rays(
    counts: Sequence[int] | Array, gain: Array, fields: Array, carrier: float, dt: float | None
) -> Trace:
    """Build a trace from a flat list of rays, `counts[k]` of them in step k.

    The rows of `fields` (5, rays) are delay, then zenith and azimuth of departure and of arrival.
    """
    width = max(1, int(np.max(counts)))
    if len(counts) * width > MAX_RAYS:
        raise ValueError(
            f"{len(counts):,} steps of up to {width:,} paths is over the limit of {MAX_RAYS:,} rays"
        )
    used = np.arange(width) < np.asarray(counts)[:, None]
    gains, padded = np.zeros(used.shape, complex), np.zeros((5, *used.shape))
    gains[used], padded[:, used] = gain, fields
    arrival, departure = unit_vectors(padded[3], padded[4]), unit_vectors(padded[1], padded[2])
    return Trace(gains, padded[0], arrival, departure, carrier, dt)
