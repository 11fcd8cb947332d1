"""Whether a file's phases already hold the propagation term, exp(−j2π·carrier·delay)."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.io.reading import Reading
from mmwfilter.models.trace import propagation

PHASES = {
    "bare": "without the propagation term, which is added",
    "total": "holding the propagation term",
    "lag": "a lag that holds the propagation term",
}


def _total_gain(gain: Array, delay: Array, carrier: float, phase: str) -> Array:
    """Return gains with their propagation term, from those that a file has as one of `PHASES`."""
    if phase == "bare":
        return gain * propagation(delay, carrier)
    return gain.conj() if phase == "lag" else gain


def _evident_phase(counts: Array, gain: Array, delay: Array, carrier: float) -> str | None:
    """Return which of `PHASES` the rays show, if they clearly do.

    Without its propagation term, the strongest path's phase hardly moves from step to step,
    apart from changes of sign.
    """
    steps = np.repeat(np.arange(len(counts)), counts)
    strongest = np.lexsort((abs(gain), steps))[np.cumsum(counts)[counts > 0] - 1]
    if len(strongest) < 5:
        return None
    gain, delay, moves = gain[strongest], delay[strongest], {}
    for phase in PHASES:
        bare = np.angle(_total_gain(gain, delay, carrier, phase) / propagation(delay, carrier))
        moves[phase] = float(np.median(abs(np.sin(np.diff(bare)))))
    best, second = sorted(moves.values())[:2]
    return min(moves, key=moves.__getitem__) if 5 * best + 1e-6 < second else None


def settle_phase(
    reading: Reading,
    counts: Array,
    gain: Array,
    delay: Array,
    carrier: float,
    stated: str | None,
    usual: str,
) -> Array:
    """Return total gains. The file's phase is as `stated`, else as is evident, else `usual`."""
    evident = None if stated else _evident_phase(counts, gain, delay, carrier)
    phase = stated or evident or usual
    note = f"the phase is taken as {PHASES[phase]}"
    if stated or evident == usual:
        reading.notes.append(note)
    else:
        why = "as the values show" if evident else "though nothing says so"
        reading.warnings.append(f"{note}, {why}; --phase {', '.join(PHASES)} decides")
    return _total_gain(gain, delay, carrier, phase)
