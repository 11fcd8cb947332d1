"""How a checkpoint recognises what it cannot store: traces, and a user's code by its results."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.models.trace import Trace

_TOLERANCE = 1e-5  # of an array's norm: far above rounding, even in single precision


@dataclass(frozen=True)
class Fingerprint:
    """A few numbers that change with the arrays they are taken of, but hardly with their rounding.

    Attributes
    ----------
    label : str
    sketch : list of [float, float]
        Each array's norm, and its projection on fixed, irregular weights.
    exact : str
        What checkpoints of format 1 hold in its place: a hash of the bytes, or "label (hash)".
    built_in : bool
        It is of our own code, which a later version may improve under the same name.
    """

    label: str
    sketch: list[list[float]]
    exact: str
    built_in: bool = False

    def has_label(self, stored: object) -> bool:
        """Tell whether a checkpoint's entry goes by this fingerprint's name."""
        if isinstance(stored, dict):
            return stored["label"] == self.label
        return str(stored).rpartition(" (")[0] == self.exact.rpartition(" (")[0]

    def matches(self, stored: object) -> bool:
        """Tell whether a checkpoint's entry is this fingerprint, to within rounding."""
        if not isinstance(stored, dict):
            return stored == self.exact
        ours, theirs = np.array(self.sketch), np.array(stored["sketch"], float)
        if not self.has_label(stored) or theirs.shape != ours.shape:
            return False
        return bool(np.all(abs(theirs - ours) <= _TOLERANCE * ours[:, :1]))


def sketch(arrays: Iterable[Array]) -> list[list[float]]:
    """Return the `Fingerprint.sketch` of real or complex arrays."""
    flat = (np.ravel(array).astype(complex).view(float) for array in arrays)
    return [[float(np.linalg.norm(x)), float(x @ np.cos(np.arange(len(x)) ** 2))] for x in flat]


def digest(arrays: Iterable[Array], length: int = 12) -> str:
    """Return the hash of `Fingerprint.exact`."""
    total = hashlib.sha256()
    for array in arrays:
        total.update(array.tobytes())
    return total.hexdigest()[:length]


def trace_fingerprint(traces: list[Trace], length: int = 12) -> Fingerprint:
    """Recognise traces, whatever the order of a step's paths and the content of unused entries."""
    sums = (
        np.einsum("sp,sp...->s...", t.gain, field)
        for t in traces
        for field in (np.ones(t.gain.shape), t.delay, t.arrival, t.departure)
    )
    rays = (part for t in traces for part in (t.gain, t.delay, t.arrival, t.departure))
    return Fingerprint(f"{sum(map(len, traces))} steps", sketch(sums), digest(rays, length))
