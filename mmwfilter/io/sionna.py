"""Sionna paths saved as ``.npz``."""

from pathlib import Path

import numpy as np

from mmwfilter import _checks as check
from mmwfilter.errors import FormatError
from mmwfilter.io.arrays import read_arrays
from mmwfilter.models.trace import Trace, pack_rays, propagation

_FIELDS = ("tau", "theta_t", "phi_t", "theta_r", "phi_r")


def read_sionna(path: Path, carrier: float | None) -> Trace:
    """Read arrays [step, path] that are named as the attributes of ``sionna.rt.Paths``."""
    arrays = read_arrays(path)
    gain_key = "a_cir" if "a_cir" in arrays and ("a" not in arrays or carrier is None) else "a"
    if missing := [key for key in (gain_key, *_FIELDS) if key not in arrays]:
        raise FormatError(f"{path}: not a Sionna trace, as it has no array {missing[0]!r}")
    shape = arrays[gain_key].shape
    valid = arrays.get("valid", np.ones(shape, bool))
    if (
        len(shape) != 2
        or not shape[0]
        or any(arrays[k].shape != shape for k in _FIELDS)
        or valid.shape != shape
    ):
        raise FormatError(f"{path}: the arrays must all have one shape, [step, path]")
    if carrier is None:
        if "fc" not in arrays:
            raise FormatError(f"{path}: there is no 'fc'; pass the carrier in hertz with --carrier")
        carrier = check.positive("fc", arrays["fc"].squeeze())
    valid = valid.astype(bool)
    fields = np.array([check.finite(key, arrays[key][valid]) for key in _FIELDS])
    check.angles("the angles", fields[1:])
    gain = check.finite(gain_key, arrays[gain_key][valid], dtype=complex)
    if gain_key == "a":
        gain = gain * propagation(fields[0], carrier)
    dt = check.positive("dt", arrays["dt"].squeeze()) if "dt" in arrays else None
    return pack_rays(valid.sum(axis=1), gain, fields, carrier, dt)
