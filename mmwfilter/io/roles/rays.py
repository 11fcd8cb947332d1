"""Rays as every trace format gives them, and the one way from there to a `Trace`."""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.io.reading import Reading
from mmwfilter.io.roles.phase import settle_phase
from mmwfilter.io.roles.physical import check_rays
from mmwfilter.models.trace import Trace, pack_rays


class Rays(NamedTuple):
    """A flat list of rays in the order of their steps, and what their file says of them."""

    counts: Array  # of each step's rays
    gain: Array  # complex amplitudes, with the phase as the file has it
    fields: Array  # (5, rays): delay in s; zenith and azimuth of departure and of arrival in rad
    carrier: float | None = None
    dt: float | None = None
    phase: str | None = None  # which of `PHASES` the file holds, if it tells
    usual_phase: str = "bare"


def from_decibels(decibels: Array, radians: Array) -> Array:
    """Return complex amplitudes. A gain too large for a float stays too large, and finite."""
    with np.errstate(invalid="ignore"):
        return 10 ** (np.minimum(decibels, 1000) / 20) * np.exp(1j * radians)


def to_trace(rays: Rays, reading: Reading, carrier: float | None, phase: str | None) -> Trace:
    """Return the rays as a trace, if they are physical. `carrier` and `phase` are the user's."""
    if not (carrier := carrier or rays.carrier):
        raise ValueError(
            "nothing gives one carrier frequency; pass it in hertz with --carrier (carrier= in "
            "Python), such as 60e9"
        )
    known, present = np.isfinite(rays.fields), rays.gain != 0
    usable = known.all(axis=0) & np.isfinite(rays.gain) & present
    if dropped := np.sum(~usable & present & known.any(axis=0)):
        if not usable.any():
            raise ValueError("every path has a value that is missing or NaN")
        reading.warnings.append(f"dropped {dropped} paths with NaN")
    step = np.repeat(np.arange(len(rays.counts)), rays.counts)[usable]
    counts = np.bincount(step, minlength=len(rays.counts))
    gain, fields = rays.gain[usable], rays.fields[:, usable]
    check_rays(reading, step, gain, fields, carrier)
    stated = phase or rays.phase
    gain = settle_phase(reading, counts, gain, fields[0], carrier, stated, rays.usual_phase)
    return pack_rays(counts, gain, fields, carrier, rays.dt)
