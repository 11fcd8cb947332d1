"""Saved arrays of Sionna's paths."""

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.io.reading import Reading
from mmwfilter.io.roles.rays import Rays

_FIELDS = ("tau", "theta_t", "phi_t", "theta_r", "phi_r")
_SAME_PLACE = 1e-10  # seconds: a path of 3 cm is no link
_SHAPES = "[step, path], [step, rx, tx, path] or [step, rx, rx_ant, tx, tx_ant, path]"


def is_sionna(arrays: dict[str, Array]) -> bool:
    """Tell Sionna's arrays from others, by their names."""
    return bool(arrays.keys() & {"a", "a_cir", "a_real"} and arrays.keys() & {*_FIELDS})


def read_sionna(
    arrays: dict[str, Array],
    reading: Reading,
    link: tuple[int, ...],
    carrier: float | None,
) -> Rays:
    """Return one link of arrays that are named as the attributes of ``sionna.rt.Paths``."""
    reading.layout, reading.units = "Sionna paths", {"delay": "s", "angles": "rad"}
    key = "a_cir" if "a_cir" in arrays and ("a" not in arrays or carrier is None) else "a"
    parts = [key] if key in arrays else ["a_real", "a_imag"]
    if missing := [name for name in (*parts, *_FIELDS) if name not in arrays]:
        raise ValueError(f"not a Sionna trace, as it has no array {missing[0]!r}")
    reading.columns = {"gain": parts, "delay": ["tau"], "angles": [*_FIELDS[1:]]}
    if carrier is None and "fc" in arrays:
        carrier = check.positive("fc", arrays["fc"].squeeze())
    reading.columns |= {name: [name] for name in ("valid", "fc", "dt") if name in arrays}

    shape = arrays["tau"].shape
    fields = [arrays[name] for name in _FIELDS] + [arrays.get("valid", np.ones(shape, bool))]
    if not 0 < len(shape) < 7 or not all(shape[:-1]) or any(f.shape != shape for f in fields):
        raise ValueError(f"the arrays must all have one shape: {_SHAPES}")
    a = arrays[key] if key in arrays else arrays["a_real"] + 1j * arrays["a_imag"]
    if a.shape == shape and len(shape) == 3 and max(shape[:2]) > 1:
        raise ValueError(f"the first axis of {shape} may be steps or receivers; save {_SHAPES}")
    a, from_cir = _coefficients(a, shape)
    fields = [_six_axes(field) for field in fields]
    if len(a) == 1 and a.shape[-1] > 1:  # one snapshot, moved on by its Doppler shifts
        a = a.swapaxes(0, -1)
        fields = [np.broadcast_to(field, (len(a), *field.shape[1:])) for field in fields]
    elif a.shape[-1] > 1:
        reading.notes.append(f"the first of each step's {a.shape[-1]} time samples")

    tx, rx, tx_ant, rx_ant = (*link, 0, 0, 0, 0)[:4]
    at, sizes = (rx, rx_ant, tx, tx_ant), a.shape[1:5]
    held = f"{sizes[2]} transmitters and {sizes[0]} receivers"
    if any(index >= size for index, size in zip(at, sizes, strict=True)):
        raise ValueError(f"there is no link {','.join(map(str, link))}; the file has {held}")
    if max(sizes) > 1:
        (reading.warnings if not link and sizes[0] * sizes[2] > 1 else reading.notes).append(
            f"taking link {tx},{rx} of {held}, with antennas {tx_ant},{rx_ant}; see --link"
        )
    *rays, valid = (f[:, *np.minimum(at, np.array(f.shape[1:5]) - 1)] for f in fields)
    if any(field.dtype.kind not in "iuf" for field in rays) or a.dtype.kind not in "iufc":
        raise ValueError("the delays and angles must be real numbers, and the gains numbers")
    valid = valid.astype(bool)
    values = np.array([field[valid] for field in rays], float)
    check.angles("the angles", np.nan_to_num(values[1:]))

    # Only Paths.cir has an axis of time, or counts the delays from the first path of a step,
    # which is the first over all pairs of antennas.
    delays, real = (f[:, rx % f.shape[1], :, tx % f.shape[3]] for f in (fields[0], fields[-1]))
    first = np.where((real != 0) & (delays >= 0), delays, np.inf).min((1, 2, 3), initial=np.inf)
    relative = np.any(first < _SAME_PLACE) and np.all((first < _SAME_PLACE) | np.isinf(first))
    if relative and (from_cir or key == "a"):
        reading.warnings.append(
            "the delays count from each step's first path, so the gains are those of Paths.cir, "
            "and lack that path's Doppler shift; save it with normalize_delays=False"
        )
    total = key == "a_cir" or from_cir or relative
    phase = "total" if total else "bare" if "a_cir" in arrays else None
    dt = check.positive("dt", arrays["dt"].squeeze()) if "dt" in arrays else None
    gain = a[:, *at, :, 0][valid].astype(complex)
    return Rays(valid.sum(axis=1), gain, values, carrier, dt, phase)


def _six_axes(array: Array) -> Array:
    """As [step, rx, rx_ant, tx, tx_ant, path]. An odd number of axes is a single step."""
    array = array[None] if array.ndim % 2 else array
    return np.expand_dims(array, {2: (1, 2, 3, 4), 4: (2, 4), 6: ()}[array.ndim])


def _coefficients(a: Array, shape: tuple[int, ...]) -> tuple[Array, bool]:
    """`a` with six axes and one of time, and whether it had that. `shape` is that of the delays.

    Sionna gives its real and imaginary parts as a pair, which may lie before or after the steps.
    """
    wanted = np.delete(_six_axes(np.broadcast_to(0, shape)).shape, (2, 4)).tolist()
    options = [a]
    if a.dtype.kind != "c" and a.shape != shape:
        axes = [axis for axis in (0, 1)[: 2 - len(shape) % 2] if a.shape[axis : axis + 1] == (2,)]
        options = [a.take(0, axis) + 1j * a.take(1, axis) for axis in axes] or options
    found = []
    for option in options:
        timed = option.ndim % 2 != len(shape) % 2
        if 0 < option.ndim - timed < 7 and option.shape[-1] >= timed:
            samples = np.moveaxis(option if timed else option[..., None], -1, 0)
            whole = np.stack([_six_axes(sample) for sample in samples], axis=-1)
            found += [(whole, timed)] * (np.delete(whole.shape, (2, 4, 6)).tolist() == wanted)
    if len(found) != 1:
        raise ValueError(
            f"the gains have shape {a.shape} and the delays {shape}; save the gains as complex "
            f"numbers, and all arrays as {_SHAPES}"
        )
    return found[0]
