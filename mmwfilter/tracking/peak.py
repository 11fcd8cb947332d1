"""A peak among a codebook's beams: the model that `CodebookTracker` filters."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter._checks import Array
from mmwfilter.models.arrays import ULA
from mmwfilter.models.power import PowerMeasurement, checked_patterns


def top_lobe(values: Array) -> tuple[float, float, bool]:
    """Return the centre and half-power width of the highest lobe, and whether it lies inside."""
    top = int(values.argmax())
    low = np.flatnonzero(values < values[top] / 2)
    lobe = np.arange(low[low < top].max(initial=-1) + 1, low[low > top].min(initial=len(values)))
    width = values[lobe].sum() / values[top] / 0.81  # the mean of a lobe's top half
    return (
        values[lobe] @ lobe / values[lobe].sum(),
        width,
        0 < lobe[0] <= lobe[-1] < len(values) - 1,
    )


class PeakMeasurement:
    """`PowerMeasurement` for a state of (last position, rate), both counted in beams.

    The floor is taken off beforehand, and the level is solved in each slot by least squares,
    since it can change by several dB from one slot to the next.

    Attributes
    ----------
    order : ndarray of int
        The beams worth probing, in the order of their directions. A position indexes it.
    """

    def __init__(self, beams: int, patterns: ArrayLike | None) -> None:
        self.dim_z, self.R, self.order = 1, np.eye(1), np.arange(beams)
        self._measured = patterns is not None
        if patterns is None:
            self.shape_lobe(1.0)
            return
        table = checked_patterns(patterns)
        if len(table) != beams:
            raise ValueError(
                f"patterns must have one row for each of {beams} beams, got {len(table)}"
            )
        table = table - np.quantile(table, 0.1, axis=1, keepdims=True)  # the chamber's own floor
        table, heights = table.clip(0), table.max(axis=1)
        sound = np.flatnonzero(heights > 0.25 * np.median(heights))
        angles = np.linspace(0, 1, table.shape[1])
        centres = np.array([top_lobe(table[beam])[0] for beam in sound]) * angles[1]
        if len(sound) < 2 or not np.ptp(centres):
            raise ValueError("patterns must peak in different directions")
        self.order, self._centres = sound[centres.argsort()], np.sort(centres)
        self._power = PowerMeasurement(patterns=table / table.max(), angles=angles, noise_var=0)

    def shape_lobe(self, width: float) -> None:
        """Without a table, assume ideal beams whose half-power width is `width` beams."""
        if not self._measured:
            n, to_null = len(self.order), width / 0.886
            size = max(16, math.ceil(4 * n / to_null))  # keeps all beams close to broadside
            self._centres = np.arccos((n / 2 - np.arange(n)) * 2 / (size * to_null))
            self._power = PowerMeasurement(ULA(min(size, 65_536)), self._centres, noise_var=0)

    def listen(self, beams: Array, excess: Array) -> None:
        """Take a slot's powers above the floor."""
        self._power.select(beams)
        self._excess, self.dim_z = excess, len(beams)

    def lobe(self, position: float) -> tuple[Array, Array]:
        """Return the gains of the beams listened to, and their slopes by position."""
        inside = min(max(position, 0), len(self._centres) - 1)
        around = self._centres[max(round(inside) - 2, 0) : round(inside) + 3]
        pitch = (around[-1] - around[0]) / (len(around) - 1)
        angle = np.interp(inside, np.arange(len(self._centres)), self._centres)
        J = self._power.jacobian([1.0, 0.0, angle + pitch * (position - inside)])
        return J[:, 0], J[:, 2] * pitch

    def _fitted(self, x: ArrayLike) -> tuple[Array, Array]:
        gain, slope = self.lobe(float(np.sum(x)))
        along = gain / (gain @ gain + 1e-12)
        level = along @ self._excess
        return level * gain, level * (slope - gain * (along @ slope))

    def h(self, x: ArrayLike) -> Array:
        """Return the powers that a peak in this position explains best."""
        return self._fitted(x)[0]

    def jacobian(self, x: ArrayLike) -> Array:
        """Return the slopes that no change of level can imitate."""
        return np.repeat(self._fitted(x)[1][:, None], 2, axis=1)
